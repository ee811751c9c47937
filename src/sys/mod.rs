//! The operating system. No other module calls libc or holds assembly.

pub mod errno;
pub mod park;
pub mod report;
pub mod tls;
