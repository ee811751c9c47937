//! A monotonic clock that needs no waiting for.
//!
//! The library naps before it judges an owner, and most of a run would go on that. This clock steps
//! on at each reading, and lies so far behind the kernel's that each nap is over before it begins.

use std::sync::atomic::{AtomicI64, Ordering::Relaxed};

const STEP_MICROS: i64 = 2000;
static MICROS: AtomicI64 = AtomicI64::new(0);

pub fn reset() {
    MICROS.store(1_000_000, Relaxed);
}

/// Takes the place of the C library's.
#[unsafe(no_mangle)]
extern "C" fn clock_gettime(clock: libc::clockid_t, time: &mut libc::timespec) -> libc::c_int {
    if clock != libc::CLOCK_MONOTONIC {
        // SAFETY: `time` is writable.
        return unsafe { libc::syscall(libc::SYS_clock_gettime, clock, time) } as libc::c_int;
    }
    let micros = MICROS.fetch_add(STEP_MICROS, Relaxed);
    *time = libc::timespec { tv_sec: micros / 1_000_000, tv_nsec: micros % 1_000_000 * 1000 };
    0
}
