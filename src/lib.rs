//! The storage subsystem of a language runtime.
//!
//! - A [`Task`] has a stack, which it lends as scoped [`Frame`]s, and a heap.
//! - An [`Area`] is a relocatable heap that processes can share, and that survives their deaths.
//!   Its blocks are named by typed [`Offset`]s. [`area::AreaFile`] keeps one in a file.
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
#![cfg_attr(not(loom), warn(missing_docs))]

#[cfg(not(all(target_os = "linux", target_pointer_width = "64")))]
compile_error!("plimem runs on 64-bit Linux");

pub mod area;
mod error;
#[cfg(not(loom))]
mod ffi;
mod guard;
#[cfg(not(loom))]
mod pli;
#[cfg(not(loom))]
mod safe;
mod size;

// The lower layers are public only with `internals`, and their auditors unused without it.
#[cfg(feature = "internals")]
#[doc(hidden)]
pub mod heap;
#[cfg(not(feature = "internals"))]
#[allow(dead_code, unused_imports)]
mod heap;
#[cfg(feature = "internals")]
#[doc(hidden)]
pub mod stack;
#[cfg(not(feature = "internals"))]
#[allow(dead_code, unused_imports)]
mod stack;
#[cfg(feature = "internals")]
#[doc(hidden)]
pub mod swap;
#[cfg(not(feature = "internals"))]
#[allow(dead_code, unused_imports)]
mod swap;
#[cfg(feature = "internals")]
#[doc(hidden)]
pub mod sync;
#[cfg(not(feature = "internals"))]
#[allow(dead_code, unused_imports)]
mod sync;
#[cfg(feature = "internals")]
#[doc(hidden)]
pub mod sys;
#[cfg(not(feature = "internals"))]
#[allow(dead_code, unused_imports)]
mod sys;
#[cfg(feature = "internals")]
#[doc(hidden)]
pub mod task;
#[cfg(not(feature = "internals"))]
#[allow(dead_code, unused_imports)]
mod task;
#[cfg(feature = "internals")]
#[doc(hidden)]
pub mod wholesaler;
#[cfg(not(feature = "internals"))]
#[allow(dead_code, unused_imports)]
mod wholesaler;

pub use error::{Error, Result};
#[cfg(not(loom))]
pub use safe::*;
#[cfg(feature = "internals")]
#[doc(hidden)]
pub use size::parse_size;

/// The alignment of every block, in bytes.
pub const ALIGN: usize = 16;
