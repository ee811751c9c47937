//! What the holder of the lock does: recover the area, change it, and let go.

use super::plan::Plan;
use super::twin::Progress;
use super::{log, shutting, step};
use crate::area::layout::format::*;
use crate::area::layout::{Region, Store, View};
use crate::area::lock::word::{COMMITTED, FREE};
use crate::area::lock::{Caller, Claim, Door, Held, SPELL, crowding, nap};
use crate::sync::atomic::Ordering::{Acquire, Relaxed};
use crate::sys::{shared_futex, signals};
use crate::{Error, Result};
use core::time::Duration;

/// How often a call starts again before it keeps handlers out, lest a timer starve a long call.
const OPEN_ATTEMPTS: usize = 2;
/// How long a caller leaves the main lock to others, between spells of waiting for a lane.
pub const REST: Duration = SPELL.checked_div(4).unwrap();

impl Held {
    /// Takes the lock, and recovers the area if its last owner was cut off.
    #[inline(always)]
    pub fn acquire(region: Region) -> Result<Held> {
        Held::try_acquire(region).map_or_else(|| Held::acquire_slowly(region), Ok)
    }

    /// [`Held::acquire`], once [`Held::try_acquire`] has failed.
    pub fn acquire_slowly(region: Region) -> Result<Held> {
        // A first call has collided with nobody, and a handler gains nothing by resting.
        if region.has_flags(0)
            && let Some(caller) = Caller::known(region)
            && !caller.is_named_by(region, region.header(LOCK).load(Relaxed))
        {
            return crowding::after_collision(region, || Held::contend(region, Claim::USUAL));
        }
        Held::contend(region, Claim::USUAL)
    }

    /// Takes the lock unless another thread has it. Handlers are kept out.
    ///
    /// Processes map areas at different addresses, so they cannot agree on an order of locks.
    /// Instead, whoever holds one takes a second this way, and never waits for it.
    pub fn acquire_at_once(region: Region) -> Result<Option<Held>> {
        region.recognize()?;
        let found = region.header(LOCK).load(Acquire);
        let caller = Caller::of(region)?;
        if caller.is_named_by(region, found) {
            return Held::contend(region, Claim::USUAL).map(Some);
        }
        Ok(Held::swap_in(region, caller, FREE))
    }

    /// Takes the lock as `claim` says, and recovers the area.
    #[cold]
    pub fn contend(region: Region, mut claim: Claim) -> Result<Held> {
        loop {
            let (held, found) = Held::take_word(region, claim, shutting::leave_own)?;
            claim.seized = FREE;
            if found & COMMITTED == 0 || held.replay(found)? {
                return Ok(held);
            }
        }
    }

    /// Applies the log that `found` committed, and tells whether the lock is still held.
    fn replay(self, found: u64) -> Result<bool> {
        let mut stores = [Store::default(); LOG_CAPACITY];
        match log::read(self.region, &mut stores) {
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
            Progress::Committed | Progress::None => {
                let syncs = self.region.opening().map_or(Ok(()), |it| it.file().check_syncs());
                syncs.and(Err(Error::AreaLockWait))
            }
        }
    }

    /// Makes `stores` into free space, where they need no log, and keeps the lock.
    pub fn prepare(self, stores: &[Store]) -> Result<()> {
        let kept = step::apply(self, self.caller.word, stores, self.caller.word);
        if kept { Ok(()) } else { Err(Error::AreaLockWait) }
    }

    /// Makes `stores` as one change, and releases the lock. False if the lock was lost first.
    #[inline(always)]
    pub fn finish(self, stores: &[Store]) -> bool {
        let progress = match stores {
            [] if step::apply(self, self.caller.word, &[], FREE) => Progress::Applied,
            [] => Progress::None,
            _ => step::commit_and_apply(self, stores, FREE),
        };
        if progress == Progress::Applied {
            self.was_released();
        } else {
            self.finish_for_handler(progress);
        }
        progress != Progress::None
    }

    /// A handler that took the lock may have jumped out before the log was applied. Lanes must not
    /// see the call's block until it is.
    #[cold]
    fn finish_for_handler(self, progress: Progress) {
        if progress == Progress::Committed && Held::is_left_with(self.region, self.caller) {
            // Damage is for the next caller to report.
            let _ = Held::acquire(self.region).map(|held| held.finish(&[]));
        }
        Door::main(self.region).ring();
    }

    /// Runs `call` until it has held the lock throughout, makes the change that it planned unless
    /// it failed, and releases the lock. A call that uses [`Held::change`] renews its plan after it.
    pub fn transact<T>(mut self, call: impl Fn(Held, &mut Plan) -> Result<T>) -> Result<T> {
        let (mut attempts, mut waiting_since) = (0, None);
        loop {
            let attempt = || self.attempt(&call);
            let result =
                if attempts < OPEN_ATTEMPTS { attempt() } else { signals::blocked(attempt) };
            match result {
                Some(Err(Error::AreaUnfinished)) if resume(self.region)? => {}
                Some(Err(Error::AreaBusy)) => {
                    let now = shared_futex::now();
                    if now - *waiting_since.get_or_insert(now) + SPELL >= self.region.lock_wait() {
                        return Err(Error::AreaLockWait);
                    }
                    nap(REST);
                }
                Some(result) => return result,
                None => attempts += 1,
            }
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

/// Has a file finish the assignment that was cut off, and tells whether it could.
#[cold]
pub fn resume(region: Region) -> Result<bool> {
    region.opening().map_or(Ok(false), |opening| opening.file().resume())
}
