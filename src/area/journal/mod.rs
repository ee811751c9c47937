//! One atomic change of an area: under the main lock plan, commit and apply; in a lane, one step
//! that can be undone. The numbered rules are `lock`'s.

mod access;
pub mod durable;
mod exclusive;
mod held;
pub mod lane_step;
pub mod log;
mod plan;
mod reader;
pub mod shutting;
mod step;
mod twin;
pub mod undo;

pub use access::Access;
pub use exclusive::{Exclusive, exclusively, exclusively_as_it_is};
pub use plan::Plan;
