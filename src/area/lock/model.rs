//! What stands in for the kernel under loom: thread names, death and sleep.
//! The lock word, the log and the steps are the production code.

use super::word::{self, OWNER_SHIFT, RESERVED, SERIAL, SERIAL_STEP};
use crate::area::format::LOCK;
use crate::area::view::Region;
use crate::sync::atomic::AtomicU64;
use crate::sync::atomic::Ordering::{Acquire, Relaxed, Release};
use crate::{Error, Result};
use core::cell::Cell;
use std::sync::Arc;

/// The threads of one execution, and which of them have died.
#[derive(Default)]
pub struct Kernel {
    dead: AtomicU64,
}

loom::thread_local! {
    static KERNEL: std::cell::OnceCell<Arc<Kernel>> = std::cell::OnceCell::new();
    static NUMBER: Cell<u64> = Cell::new(0);
    static STORES_LEFT: Cell<Option<usize>> = Cell::new(None);
}

impl Kernel {
    /// Gives this thread its number, from 1 to 63. Every thread that calls an area needs one.
    /// It dies instead of making more than `stores` stores in steps, and then its calls fail.
    pub fn enter(self: &Arc<Kernel>, number: u64, stores: usize) {
        KERNEL.with(|kernel| drop(kernel.set(self.clone())));
        NUMBER.with(|own| own.set(number));
        STORES_LEFT.with(|left| left.set(Some(stores)));
    }

    /// Whether this thread has died.
    pub fn has_died() -> bool {
        STORES_LEFT.with(Cell::get).is_none()
    }

    fn current() -> Arc<Kernel> {
        KERNEL.with(|kernel| kernel.get().expect("the thread has entered").clone())
    }
}

#[derive(Clone, Copy)]
pub struct Caller {
    pub(super) word: u64,
}

impl Caller {
    pub fn known(_: Region) -> Option<Caller> {
        (!Kernel::has_died()).then(|| Caller { word: NUMBER.with(Cell::get) << OWNER_SHIFT })
    }

    pub fn of(region: Region) -> Result<Caller> {
        Caller::known(region).ok_or(Error::AreaLockWait)
    }

    pub fn fresh_salt() -> u64 {
        0
    }

    pub(super) fn is_named_by(self, found: u64) -> bool {
        word::name(found) == word::name(self.word)
    }

    pub(super) fn with_new_serial(self, found: u64) -> Caller {
        Caller { word: word::name(self.word) | (found + SERIAL_STEP) & SERIAL }
    }

    pub(super) fn may_store(self) -> bool {
        let left = STORES_LEFT.with(|left| left.replace(left.get()?.checked_sub(1)));
        if left == Some(0) {
            Kernel::current().dead.fetch_or(1 << (self.word >> OWNER_SHIFT), Release);
        }
        !Kernel::has_died()
    }
}

pub(super) struct Waiter(Region);

impl Waiter {
    pub fn new(region: Region) -> Waiter {
        Waiter(region)
    }

    pub fn wait_or_claim(&mut self, found: u64) -> Result<bool> {
        while self.0.header(LOCK).load(Relaxed) == found {
            let dead = Kernel::current().dead.load(Acquire);
            if found == RESERVED || dead >> (found >> OWNER_SHIFT) & 1 != 0 {
                return Ok(true);
            }
            loom::thread::yield_now();
        }
        Ok(false)
    }

    pub fn leave(&self) {}
}

pub(super) fn ring_bell(_: Region) {}

pub(super) fn without_handlers<T>(call: impl FnOnce() -> T) -> T {
    call()
}
