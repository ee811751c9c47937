//! The process's one wholesaler and shared heap.

use crate::heap::{ShardCell, SharedHeap};
use crate::sys::memory::Linux;
use crate::sys::{thread, tls};
use crate::wholesaler::Wholesaler;

/// One plain shard, and 32 for tasks with subpools.
static SHARDS: [ShardCell; 33] = [const { ShardCell::new() }; 33];
pub(crate) static WHOLESALER: Wholesaler = Wholesaler::new(&Linux);
static HEAP: SharedHeap = SharedHeap::new(&WHOLESALER, &SHARDS);

pub fn heap() -> &'static SharedHeap {
    &HEAP
}

/// Fork handlers that are registered first lock last. The heap's must, since a program's own
/// handler may wait for a thread that is allocating.
#[used]
#[unsafe(link_section = ".init_array.00099")]
static AT_LOAD: extern "C" fn() = {
    extern "C" fn guard_forks() {
        thread::around_fork(before_fork, after_fork);
    }
    guard_forks
};

extern "C" fn before_fork() {
    HEAP.before_fork();
    tls::set::<{ tls::FORKING }>(1);
}

unsafe extern "C" fn after_fork() {
    tls::set::<{ tls::FORKING }>(0);
    // SAFETY: libc ran `before_fork` on this thread, or on the one that it is a copy of.
    unsafe { HEAP.after_fork() };
}
