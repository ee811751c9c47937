//! A memory barrier that one thread makes on behalf of all.

use super::fork_mark::ForkMark;
use super::raw::system_call;
use super::thread;
use core::sync::atomic::{AtomicU64, Ordering::SeqCst, fence};

const PRIVATE_EXPEDITED: usize = 1 << 3;
const PRIVATE_EXPEDITED_RSEQ: usize = 1 << 7;

/// Has every thread of the process pass a full fence. It fails before Linux 4.14, or in a sandbox.
pub fn fence_every_thread() -> bool {
    request(PRIVATE_EXPEDITED)
}

/// `| the process's generation:32 | threads inside `unrestartable`:32 |`
static UNRESTARTABLE: AtomicU64 = AtomicU64::new(0);
/// Enough to see a running thread leave.
const LOOKS: usize = 1000;

/// Runs a few instructions that stand in for a restartable sequence. Signals are blocked.
pub fn unrestartable<T>(mark: ForkMark, run: impl FnOnce() -> T) -> T {
    // A forked child has none of its parent's threads.
    let none = mark.generation << 32;
    let enter = |word: u64| Some(if (word ^ none) >> 32 == 0 { word } else { none } + 1);
    let _ = UNRESTARTABLE.fetch_update(SeqCst, SeqCst, enter);
    fence(SeqCst);
    let result = run();
    let leave = |word: u64| ((word ^ none) >> 32 == 0 && word != none).then(|| word - 1);
    let _ = UNRESTARTABLE.fetch_update(SeqCst, SeqCst, leave);
    result
}

/// Aborts the restartable sequences that the process's other threads are in, from Linux 5.10 on.
/// It gives false if one stays inside [`unrestartable`].
pub fn restart_every_sequence() -> bool {
    request(PRIVATE_EXPEDITED_RSEQ);
    fence(SeqCst);
    let own = || ForkMark::get().map_or(0, |mark| mark.generation as u32);
    let is_clear = |word: u64| word as u32 == 0 || (word >> 32) as u32 != own();
    (0..LOOKS).any(|_| is_clear(UNRESTARTABLE.load(SeqCst)))
}

/// The command that registers for another is the next bit.
fn request(command: usize) -> bool {
    // SAFETY: the call reads and writes no memory.
    let call = |command| unsafe { system_call(libc::SYS_membarrier, [command]) }.is_some();
    thread::is_alone() || call(command) || call(command << 1) && call(command)
}
