//! What a process with open files does when it forks, and when one of its threads ends.
//!
//! A seat outlives a thread, and a waiter in another PID namespace cannot judge a thread id. So a
//! thread that ends inside a call, from a handler or after `longjmp`, releases the lock itself.

use super::forks;
use super::open_file::OpenFile;
use crate::area::journal::shutting;
use crate::area::layout::format::LOCK;
use crate::area::lock::name::{Resident, SEATED, kind};
use crate::area::lock::{Caller, Held};
use crate::sys::fork_mark::ForkMark;
use crate::sys::thread::{self, AtThreadEnd};
use crate::sys::{errno, file, identity};
use core::ffi::c_void;
use core::sync::atomic::AtomicBool;
use core::sync::atomic::Ordering::{Acquire, SeqCst};
use std::os::fd::AsRawFd;

static AT_THREAD_END: AtThreadEnd = AtThreadEnd::new(release_own_locks);

/// Call it before a file is opened. It may call malloc.
pub fn watch_forks_and_thread_ends() {
    static IS_WATCHING: AtomicBool = AtomicBool::new(false);
    AT_THREAD_END.prepare();
    if !IS_WATCHING.swap(true, SeqCst) {
        thread::at_fork(forks::before, forks::after_in_parent, seat_child);
    }
}

pub fn watch_this_thread() {
    AT_THREAD_END.arm_without_malloc(1);
}

extern "C" fn release_own_locks(_: *mut c_void) {
    for file in OpenFile::all() {
        file.visit(|region| {
            if let Some(caller) = Caller::known(region) {
                shutting::leave_own(region, caller);
            }
            let found = region.header(LOCK).load(Acquire);
            let may_be_own =
                kind(found) == SEATED && Resident::in_word(found).thread() == identity::thread_id();
            if may_be_own && Caller::of(region).is_ok_and(|it| it.is_named_by(region, found)) {
                // Damage is for the next caller to report.
                let _ = Held::acquire(region).map(|held| held.finish(&[]));
            }
        });
    }
}

/// A child takes its seats at once, before it can lose its privileges or its root directory. Not
/// where a descriptor would keep the seat, though: a new child may well close all that it has.
extern "C" fn seat_child() {
    forks::after_in_child();
    errno::preserved(|| {
        for open in OpenFile::all() {
            open.after_fork();
            if !open.opening.base().is_null()
                && open.require_writable().is_ok()
                && open.plain().is_ok_and(|it| file::mapping_keeps_locks(it.as_raw_fd()))
                && let Some(mark) = ForkMark::get()
            {
                open.sit(mark);
            }
        }
    });
}
