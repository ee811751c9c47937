//! Areas: relocatable heaps that processes can share, after Klensin and Sorrentino.
//!
//! [`Area`](crate::Area) is the safe interface, and [`RawArea`] the one for any memory.
//! [`AreaFile`] keeps an area in a file; [`AreaCopy`] and [`FileStatus`] look at one from outside.

// Lowest first: `layout`, `lock`, `journal`, `space`, `txn`, `value`, `survey`, `file`.
mod file;
mod journal;
mod layout;
mod lock;
mod space;
mod survey;
mod txn;
mod value;

pub use file::{AreaCopy, AreaFile, FileError, FileKind, FileOptions, FileStatus, LockOwner};
pub use space::RawArea;
pub(crate) use space::{Supply, in_lane, quick};
pub use survey::{AreaInfo, Census};
pub(crate) use txn::Unsigned;
pub use txn::{AreaLink, Latch, RawTransaction};
pub(crate) use value::{ExtentLabel, Refusal};
#[cfg(feature = "internals")]
#[doc(hidden)]
pub use {
    lock::forgo_rseq,
    survey::{Holding, Salvaged, Stretch, Survey},
};
