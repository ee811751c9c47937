//! What stands in for the kernel under loom: threads and their deaths, the clock, and sleep.
//! Whatever it does not define here is the real thing.
#![allow(dead_code, reason = "the real calls that it replaces")]

use super::{errno, procfs, thread};
use core::cell::{Cell, OnceCell};
use loom::sync::atomic::AtomicU64;
use loom::sync::atomic::Ordering::{Acquire, Release};
use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};
use std::sync::Arc;

#[path = "identity.rs"]
mod real_identity;
#[path = "tls.rs"]
#[allow(unused_imports, reason = "the model has its own `get` and `set`")]
mod real_tls;

/// The threads of one execution, and which of them have died.
#[derive(Default)]
pub struct Kernel {
    dead: AtomicU64,
}

#[derive(Default)]
struct Thread {
    kernel: OnceCell<Arc<Kernel>>,
    id: Cell<u32>,
    stores_left: Cell<usize>,
    words: [Cell<usize>; 32],
    milliseconds: Cell<u64>,
}

loom::thread_local!(static THREAD: Thread = Thread::default());

struct Death;

impl Kernel {
    /// Gives this thread its id, from 1 to 63. Every thread that calls an area needs one.
    pub fn enter(self: &Arc<Kernel>, id: u32) {
        THREAD.with(|thread| {
            thread.kernel.get_or_init(|| self.clone());
            thread.id.set(id);
            thread.stores_left.set(usize::MAX);
        });
    }

    /// Runs `work`, unless the thread dies: it does so rather than make more than `stores` stores.
    pub fn run_mortal<T>(stores: usize, work: impl FnOnce() -> T) -> Option<T> {
        THREAD.with(|thread| thread.stores_left.set(stores));
        match catch_unwind(AssertUnwindSafe(work)) {
            Ok(result) => Some(result),
            Err(death) if death.is::<Death>() => {
                Kernel::current().dead.fetch_or(1 << identity::thread_id(), Release);
                None
            }
            Err(failure) => resume_unwind(failure),
        }
    }

    fn current() -> Arc<Kernel> {
        THREAD.with(|thread| thread.kernel.get().expect("the thread has entered").clone())
    }
}

/// No area call has a destructor pending, so unwinding from here is as abrupt as a kill.
pub fn may_die() {
    match THREAD.with(|thread| thread.stores_left.get().checked_sub(1)) {
        Some(left) => THREAD.with(|thread| thread.stores_left.set(left)),
        None => resume_unwind(Box::new(Death)),
    }
}

pub mod identity {
    pub use super::real_identity::*;
    use super::{Acquire, Kernel, THREAD};

    pub fn thread_id() -> u32 {
        THREAD.with(|thread| thread.id.get())
    }

    pub fn domain() -> Option<Domain> {
        Some(Domain { boot: 1, pid_namespace: 1 })
    }

    pub fn is_unused(thread: u32) -> bool {
        Kernel::current().dead.load(Acquire) >> thread & 1 != 0
    }

    pub fn own_portrait() -> Option<Portrait> {
        Some(Portrait { has_ended: false, birth: Some(0), has_called_exec: true, image: Some(0) })
    }

    pub fn portrait(_: u32) -> Option<Portrait> {
        own_portrait()
    }

    pub fn is_in_other_address_space(_: u32) -> bool {
        false
    }
}

pub mod tls {
    use super::THREAD;
    pub use super::real_tls::*;

    pub fn get<const WORD: usize>() -> usize {
        THREAD.with(|thread| thread.words[WORD].get())
    }

    pub fn set<const WORD: usize>(value: usize) {
        THREAD.with(|thread| thread.words[WORD].set(value));
    }
}

pub mod signals {
    pub fn blocked<T>(call: impl FnOnce() -> T) -> T {
        call()
    }
}

pub mod park {
    use loom::sync::atomic::{AtomicU32, Ordering::Relaxed};

    pub fn wait(word: &AtomicU32, expected: u32) {
        while word.load(Relaxed) == expected {
            loom::thread::yield_now();
        }
    }

    pub fn wake_one(_: &AtomicU32) {}
}

/// Every sleep runs to its deadline, which comes at once.
pub mod shared_futex {
    use super::{AtomicU64, THREAD};
    use core::time::Duration;

    pub fn now() -> Duration {
        let tick = |clock: &core::cell::Cell<u64>| clock.replace(clock.get() + 1);
        Duration::from_millis(THREAD.with(|thread| tick(&thread.milliseconds)))
    }

    pub fn wait(_: &AtomicU64, _expected: u32, _queue: u32, _deadline: Duration) -> bool {
        loom::thread::yield_now();
        false
    }

    pub fn wake_all(_: &AtomicU64, _queue: u32) {}

    pub fn wake_one(_: &AtomicU64, _queue: u32) -> bool {
        false
    }
}
