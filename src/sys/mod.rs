//! The operating system. No other module calls libc or holds assembly.

pub mod calls;
pub mod checker;
pub mod descriptor;
pub mod environment;
pub mod errno;
pub mod file;
pub mod fork_mark;
pub mod kept_file;
pub mod lane_calls;
pub mod lifeline;
pub mod mapping;
pub mod mappings;
pub mod memory;
pub mod output;
pub mod page_table;
pub mod prefetch;
pub mod process_lock;
mod procfs;
pub mod random;
mod raw;
pub mod region;
pub mod report;
pub mod rseq;
pub mod sequences;
pub mod swap_file;
pub mod thread;

// Under loom, a model stands in for these.
#[cfg(not(loom))]
pub mod barrier;
#[cfg(not(loom))]
pub mod identity;
#[cfg(not(loom))]
pub mod park;
#[cfg(not(loom))]
pub mod shared_futex;
#[cfg(not(loom))]
pub mod signals;
#[cfg(not(loom))]
pub mod tls;

#[cfg(loom)]
pub mod model;
#[cfg(loom)]
pub use model::{identity, park, shared_futex, signals, tls};
