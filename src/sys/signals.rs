//! Keeping signal handlers out of a stretch of code.

use super::errno;

/// The signals that an instruction raises. The kernel kills a thread that has blocked its fault.
const FAULTS: [i32; 6] =
    [libc::SIGSEGV, libc::SIGBUS, libc::SIGILL, libc::SIGFPE, libc::SIGTRAP, libc::SIGSYS];

/// Runs `call` with every asynchronous signal blocked.
pub fn blocked<T>(call: impl FnOnce() -> T) -> T {
    let asynchronous = FAULTS.iter().fold(u64::MAX, |mask, signal| mask & !(1 << (signal - 1)));
    let before = change_mask(libc::SIG_BLOCK, asynchronous);
    let result = call();
    change_mask(libc::SIG_SETMASK, before);
    result
}

/// Calls the kernel itself, since libc's wrapper will not block thread cancellation.
fn change_mask(how: i32, mask: u64) -> u64 {
    let mut before = 0u64;
    // SAFETY: both masks have the size that the kernel is told.
    errno::preserved(|| unsafe {
        libc::syscall(libc::SYS_rt_sigprocmask, how, &mask, &mut before, size_of::<u64>())
    });
    before
}
