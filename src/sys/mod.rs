//! The operating system. No other module calls libc or holds assembly.

pub mod errno;
pub mod memory;
pub mod park;
pub mod report;
pub mod thread;
pub mod tls;
