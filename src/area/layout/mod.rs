//! What an area's bytes mean, read with bounds checks.

pub mod block;
mod concealment;
pub mod format;
pub mod lanes;
pub mod latch;
pub mod marks;
mod opening;
mod region;
mod view;

pub use crate::sys::sequences::Store;
pub use block::{Block, State};
pub use lanes::{Lane, Lanes};
pub use latch::LatchAt;
pub use opening::{Backing, Life, Mode, Opening};
pub use region::Region;
pub use view::View;
