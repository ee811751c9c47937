//! A memory barrier that one thread makes on behalf of all.

use super::raw::system_call;
use super::thread;

const PRIVATE_EXPEDITED: usize = 1 << 3;
const PRIVATE_EXPEDITED_RSEQ: usize = 1 << 7;

/// Has every thread of the process pass a full fence. It fails before Linux 4.14, or in a sandbox.
pub fn fence_every_thread() -> bool {
    request(PRIVATE_EXPEDITED)
}

/// Aborts the restartable sequences that the process's other threads are in, from Linux 5.10 on.
pub fn restart_every_sequence() {
    request(PRIVATE_EXPEDITED_RSEQ);
}

/// The command that registers for another is the next bit.
fn request(command: usize) -> bool {
    // SAFETY: the call reads and writes no memory.
    let call = |command| unsafe { system_call(libc::SYS_membarrier, [command]) }.is_some();
    thread::is_alone() || call(command) || call(command << 1) && call(command)
}
