//! The safe Rust interface. It returns errors, and runs no on-units.

#[cfg(feature = "allocator-api2")]
mod allocator;
mod area;
mod frame;
mod global;
mod layout;
mod offset;
#[cfg(feature = "allocator-api2")]
mod private_area;
mod process;
mod scopes;
mod session;
mod swapper;
mod task;
mod transaction;

pub use crate::heap::Stats;
pub use crate::swap::SwapStats;
pub use area::Area;
pub use frame::Frame;
pub use global::GlobalHeap;
pub use offset::Offset;
#[cfg(feature = "allocator-api2")]
pub use private_area::PrivateArea;
pub use process::{set_limit, stats, trim};
pub(crate) use session::Handle;
pub use session::{Poster, Session, Stored};
pub use swapper::Swapper;
pub use task::Task;
pub use transaction::{Lent, Transaction};
