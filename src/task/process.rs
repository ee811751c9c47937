//! The process's one wholesaler and shared heap.

use crate::heap::{ShardCell, SharedHeap};
use crate::sys::memory::Linux;
use crate::sys::{thread, tls};
use crate::wholesaler::Wholesaler;
use core::sync::atomic::{AtomicBool, Ordering};

/// One plain shard, and 32 for tasks with subpools.
static SHARDS: [ShardCell; 33] = [const { ShardCell::new() }; 33];
static WHOLESALER: Wholesaler = Wholesaler::new(&Linux);
static HEAP: SharedHeap = SharedHeap::new(&WHOLESALER, &SHARDS);

/// The shared heap. The first call arranges for it to survive `fork`, and may call malloc.
pub fn heap() -> &'static SharedHeap {
    static GUARDED: AtomicBool = AtomicBool::new(false);
    if !GUARDED.load(Ordering::Relaxed) && !GUARDED.swap(true, Ordering::Relaxed) {
        thread::around_fork(before_fork, after_fork);
    }
    &HEAP
}

extern "C" fn before_fork() {
    HEAP.before_fork();
    tls::set::<{ tls::FORKING }>(1);
}

unsafe extern "C" fn after_fork() {
    tls::set::<{ tls::FORKING }>(0);
    // SAFETY: libc ran `before_fork` on this thread, or on the one that it is a copy of.
    unsafe { HEAP.after_fork() };
}
