//! Sleeping on a word that other processes can see, and the clock that times the sleep.

use super::errno;
use core::sync::atomic::AtomicU64;
use core::time::Duration;

/// The time on the monotonic clock.
pub fn now() -> Duration {
    let mut time = libc::timespec { tv_sec: 0, tv_nsec: 0 };
    // SAFETY: `time` is writable, and this clock always exists.
    unsafe { libc::clock_gettime(libc::CLOCK_MONOTONIC, &mut time) };
    Duration::new(time.tv_sec as u64, time.tv_nsec as u32)
}

/// Sleeps in `queue`, a single bit, while the low half of `word` holds `expected`, at most until
/// `deadline`. Tells whether [`wake_one`] ended the sleep.
pub fn wait(word: &AtomicU64, expected: u32, queue: u32, deadline: Duration) -> bool {
    let deadline =
        libc::timespec { tv_sec: deadline.as_secs() as _, tv_nsec: deadline.subsec_nanos().into() };
    futex(word, libc::FUTEX_WAIT_BITSET, expected, &deadline, queue) == 0
}

/// Wakes the longest sleeper in `queue`, and tells whether there was one.
pub fn wake_one(word: &AtomicU64, queue: u32) -> bool {
    futex(word, libc::FUTEX_WAKE_BITSET, 1, core::ptr::null(), queue) > 0
}

pub fn wake_all(word: &AtomicU64, queue: u32) {
    futex(word, libc::FUTEX_WAKE_BITSET, i32::MAX as u32, core::ptr::null(), queue);
}

fn futex(word: &AtomicU64, call: i32, value: u32, time: *const libc::timespec, queue: u32) -> i64 {
    let low_half = word.as_ptr().cast::<u32>().wrapping_add(cfg!(target_endian = "big").into());
    // SAFETY: the kernel only reads the word and the time.
    errno::preserved(|| unsafe {
        libc::syscall(libc::SYS_futex, low_half, call, value, time, 0usize, queue)
    })
}
