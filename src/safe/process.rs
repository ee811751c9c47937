//! The calls that concern the whole process.

use crate::heap::Stats;
use crate::task::{process, thread};

/// The figures of all stacks and heaps together.
pub fn stats() -> Stats {
    process::stats()
}

/// Returns free memory to the system now.
pub fn trim() {
    thread::trim();
}

/// Caps the bytes that stacks and heaps hold together; `usize::MAX` lifts the cap.
pub fn set_limit(bytes: usize) {
    process::heap().wholesaler.set_limit(bytes);
}
