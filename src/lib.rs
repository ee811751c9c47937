//! The storage subsystem of a language runtime.
//!
//! - A [`Task`] has a stack, which it lends as scoped [`Frame`]s, and a heap.
//! - An [`Area`] is a relocatable heap that processes can share, and that survives their deaths.
//!   Its blocks are named by typed [`Offset`]s. [`area::AreaFile`] keeps one in a file,
//!   and a [`Transaction`] keeps the data in it whole.
//! - A [`Swapper`] parks idle [`Session`]s to keep them within a memory budget.
//! - [`GlobalHeap`] is a global allocator.
//! - With the `allocator-api2` feature, collections can live in a frame, a task or a `PrivateArea`.
//!
//! ```
//! let task = plimem::Task::new()?;
//! let length = task.scope(|frame| frame.alloc_str("AUTOMATIC").map(|text| text.len()))?;
//! assert_eq!(length, 9);
//! # Ok::<(), plimem::Error>(())
//! ```
#![warn(missing_docs)]

#[cfg(not(all(target_os = "linux", target_pointer_width = "64")))]
compile_error!("plimem runs on 64-bit Linux");

pub mod area;
mod error;
mod ffi;
mod guard;
mod pli;
mod safe;
mod size;

/// The lower layers, which are public only with `internals`.
#[path = ""]
mod lower {
    #![allow(missing_docs, reason = "no release keeps these")]
    pub mod heap;
    pub mod stack;
    pub mod swap;
    pub mod sync;
    pub mod sys;
    pub mod task;
    pub mod wholesaler;
}
#[cfg(not(feature = "internals"))]
use lower::*;
#[cfg(feature = "internals")]
#[doc(hidden)]
pub use lower::*;

pub use error::{Error, Result};
pub use safe::*;
#[cfg(feature = "internals")]
#[doc(hidden)]
pub use size::parse_size;

/// The alignment of every block, in bytes.
pub const ALIGN: usize = 16;
