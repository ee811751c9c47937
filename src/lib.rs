//! The storage subsystem of a language runtime.

#[cfg(not(all(target_os = "linux", target_pointer_width = "64")))]
compile_error!("plimem runs on 64-bit Linux");

pub mod area;
mod error;
#[cfg(not(loom))]
mod ffi;
#[doc(hidden)]
pub mod heap;
#[cfg(not(loom))]
#[doc(hidden)]
pub mod pli;
mod size;
#[doc(hidden)]
pub mod stack;
#[doc(hidden)]
pub mod sync;
#[doc(hidden)]
pub mod sys;
#[doc(hidden)]
pub mod task;
#[doc(hidden)]
pub mod wholesaler;

pub use error::{Error, Result};
pub use size::parse_size;

/// The alignment of every block, in bytes.
pub const ALIGN: usize = 16;
