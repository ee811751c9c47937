//! An area's lock, and the plan, commit and apply protocol that it guards.
//!
//! 1. Only the thread that the lock word names stores into the log or a logged word, and only in a
//!    step, which tests the word and which no handler can split (`step`).
//! 2. The word is taken from its owner only if that is proved dead (`judge`), or is the taker's own
//!    thread, which then is interrupted or has left by `longjmp`.
//! 3. A call has happened once `COMMITTED` is set. Whoever takes such a word applies the log first.
//! 4. So a holder can lose the lock at any instruction outside a step. What it has read counts only
//!    if a later step finds the word unchanged; otherwise it starts again.
//! 5. A taker reads the word before its own serial. If the word is not its thread's, any call that
//!    it interrupted has lost the lock and had its serial retired, so that serial never returns.

#[cfg(not(loom))]
mod caller;
#[cfg(not(loom))]
pub mod durable;
#[cfg(not(loom))]
mod judge;
#[cfg(loom)]
pub mod model;
#[cfg(not(loom))]
mod name;
#[cfg(not(loom))]
mod seat;
#[cfg(not(loom))]
mod second;
mod step;
#[cfg(not(loom))]
mod turn;
#[cfg(not(loom))]
mod wait;
#[cfg(not(loom))]
mod watch;
mod word;

#[cfg(all(not(loom), feature = "internals"))]
pub use caller::forgo_rseq;
#[cfg(loom)]
pub use model::Caller;
#[cfg(loom)]
use model::{Waiter, ring_bell, without_handlers};
#[cfg(not(loom))]
use {
    crate::sys::signals::blocked as without_handlers,
    wait::{Waiter, ring_bell},
};
#[cfg(not(loom))]
pub use {
    caller::Caller,
    seat::{LockOwner, Seat, describe_owner},
    watch::watch_forks_and_thread_ends,
};

use super::format::*;
use super::plan::Plan;
use super::view::{Region, Store, View};
use crate::sync::atomic::Ordering::{AcqRel, Acquire, Relaxed};
use crate::{Error, Result};
use step::Progress;
use word::{COMMITTED, FREE};

/// How often a call starts again before it keeps handlers out, lest a timer starve a long call.
const OPEN_ATTEMPTS: usize = 2;

/// A lock that was taken, and may since have been lost (rule 4). It has no destructor, because a
/// handler may leave by `longjmp`.
#[derive(Clone, Copy)]
pub struct Held {
    region: Region,
    caller: Caller,
}

impl Held {
    /// Takes the lock, and recovers the area if its last owner was cut off.
    #[inline(always)]
    pub fn acquire(region: Region) -> Result<Held> {
        Held::try_acquire(region).map_or_else(|| Held::acquire_slowly(region), Ok)
    }

    /// [`Held::acquire`], once [`Held::try_acquire`] has failed.
    pub fn acquire_slowly(region: Region) -> Result<Held> {
        // A first call has collided with nobody, and a handler gains nothing by resting.
        #[cfg(not(loom))]
        if region.has_flags(0)
            && let Some(caller) = Caller::known(region)
            && !caller.is_named_by(region.header(LOCK).load(Relaxed))
        {
            return turn::after_collision(region, || Held::contend(region, false));
        }
        Held::contend(region, false)
    }

    /// Takes the lock if it is free, and the area needs no special care.
    #[inline(always)]
    pub fn try_acquire(region: Region) -> Option<Held> {
        let is_free = region.has_flags(0) && region.header(LOCK).load(Acquire) == FREE;
        let caller = is_free.then(|| Caller::known(region))??;
        region.header(LOCK).compare_exchange(FREE, caller.word, AcqRel, Relaxed).ok()?;
        #[cfg(not(loom))]
        turn::count_call();
        Some(Held { region, caller })
    }

    /// Takes the lock from whoever has it.
    ///
    /// # Safety
    /// The owner, if any, will never go on with its call.
    pub unsafe fn seize(region: Region) -> Result<Held> {
        Held::contend(region, true)
    }

    #[cold]
    fn contend(region: Region, mut seize: bool) -> Result<Held> {
        let lock = region.header(LOCK);
        let mut waiter = Waiter::new(region);
        loop {
            region.recognize()?;
            let found = lock.load(Acquire);
            let mut caller = Caller::of(region)?;
            // Only the owner that was found first is seized: the next is someone else.
            let seized = core::mem::take(&mut seize);
            if caller.is_named_by(found) {
                caller = caller.with_new_serial(found);
            } else if found != FREE && !seized && !waiter.wait_or_claim(found)? {
                continue;
            }
            if lock
                .compare_exchange(found, caller.word | found & COMMITTED, AcqRel, Relaxed)
                .is_err()
            {
                continue;
            }
            waiter.leave();
            let held = Held { region, caller };
            if found & COMMITTED == 0 || held.replay(found)? {
                return Ok(held);
            }
        }
    }

    /// Applies the log that `found` committed, and tells whether the lock is still held.
    fn replay(self, found: u64) -> Result<bool> {
        let mut stores = [Store::default(); LOG_CAPACITY];
        match read_log(self.region, &mut stores) {
            Ok(stores) => {
                Ok(step::apply(self, self.caller.word | COMMITTED, stores, self.caller.word))
            }
            // The word goes back, so that every later call finds the same damage.
            Err(damage) if step::apply(self, self.caller.word | COMMITTED, &[], found) => {
                Err(damage)
            }
            Err(_) => Ok(false),
        }
    }

    #[inline(always)]
    pub fn view(self) -> Result<View> {
        View::of(self.region)
    }

    /// Makes `stores` as one change, and keeps the lock. Under [`Held::transact`], the error that a
    /// lost lock gives starts the call again.
    pub fn change(self, stores: &[Store]) -> Result<()> {
        match step::commit_and_apply(self, stores, self.caller.word) {
            Progress::Applied => Ok(()),
            Progress::Committed | Progress::None => Err(Error::AreaLockWait),
        }
    }

    /// Makes `stores` into free space, where they need no log, and keeps the lock.
    pub fn prepare(self, stores: &[Store]) -> Result<()> {
        let kept = step::apply(self, self.caller.word, stores, self.caller.word);
        if kept { Ok(()) } else { Err(Error::AreaLockWait) }
    }

    /// A quicker [`Held::finish`], for two or three stores and the new count. If it gives false,
    /// nothing has changed, and the caller goes on to [`Held::transact`].
    #[inline(always)]
    pub fn finish_short<const N: usize>(self, stores: [Store; N], count: u64) -> bool {
        let happened = step::finish_short(self, stores, count);
        if happened {
            ring_bell(self.region);
        }
        happened
    }

    /// Makes `stores` as one change, and releases the lock. False if the lock was lost first.
    #[inline(always)]
    pub fn finish(self, stores: &[Store]) -> bool {
        let happened = if stores.is_empty() {
            step::apply(self, self.caller.word, &[], FREE)
        } else {
            step::commit_and_apply(self, stores, FREE) != Progress::None
        };
        ring_bell(self.region);
        happened
    }

    /// Runs `call` until it has held the lock throughout, makes the change that it planned unless
    /// it failed, and releases the lock. A call that uses [`Held::change`] renews its plan after it.
    pub fn transact<T>(mut self, call: impl Fn(Held, &mut Plan) -> Result<T>) -> Result<T> {
        let mut attempts = 0;
        loop {
            let attempt = || self.attempt(&call);
            let result =
                if attempts < OPEN_ATTEMPTS { attempt() } else { without_handlers(attempt) };
            if let Some(result) = result {
                return result;
            }
            attempts += 1;
            self = Held::acquire(self.region)?;
        }
    }

    fn attempt<T>(self, call: &impl Fn(Held, &mut Plan) -> Result<T>) -> Option<Result<T>> {
        let mut plan = match self.view() {
            Ok(view) => Plan::new(view),
            Err(damage) => return self.finish(&[]).then_some(Err(damage)),
        };
        let result = call(self, &mut plan);
        self.finish(if result.is_ok() { plan.stores() } else { &[] }).then_some(result)
    }
}

/// Copies the log, and checks that it stays among the logged words.
fn read_log(region: Region, stores: &mut [Store; LOG_CAPACITY]) -> Result<&[Store]> {
    parse_log(|offset| region.header(offset).load(Relaxed), region.size()?, stores)
}

/// The stores that recovery would make in an area of `size`, whose header `read` gives.
#[cfg(not(loom))]
pub fn committed_log(read: impl Fn(usize) -> u64, size: usize) -> Vec<Store> {
    let mut stores = [Store::default(); LOG_CAPACITY];
    let log = parse_log(&read, size, &mut stores).unwrap_or_default();
    let is_torn = ![0, durable::sum_of(log)].contains(&read(LOG_SUM));
    if read(LOCK) & COMMITTED == 0 || is_torn { Vec::new() } else { log.to_vec() }
}

fn parse_log(
    read: impl Fn(usize) -> u64,
    size: usize,
    stores: &mut [Store; LOG_CAPACITY],
) -> Result<&[Store]> {
    let logged = FIRST_LOGGED as u64..size as u64;
    let stores = stores.get_mut(..read(LOG_LEN) as usize).ok_or(Error::AreaBadLog)?;
    for (store, entry) in stores.iter_mut().zip((LOG..).step_by(size_of::<Store>())) {
        *store = Store { offset: read(entry), value: read(entry + WORD) };
        if !logged.contains(&store.offset) || !store.offset.is_multiple_of(WORD as u64) {
            return Err(Error::AreaBadLog);
        }
    }
    Ok(stores)
}
