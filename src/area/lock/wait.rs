//! Waiting for the main lock, or for a latch. Either is a lock word and then a bell word.
//!
//! Waiters sleep until a release wakes one. Nobody rings when an owner dies, so one of them, the
//! watcher, also wakes now and then to judge the owner. It keeps that post by a lease in the bell
//! word, which the others look at only after a long sleep.
//!
//! A running thread may overtake sleepers, which keeps the area in one processor's cache. A waiter
//! that has been overtaken for too long joins the starving queue, and then each release reserves
//! the lock for that queue's oldest member. Only the watcher joins it soon: were a whole crowd to,
//! every call would cost a switch of processes.
//!
//! The bell word is only a hint: every sleep is timed, so a waiter or a waker that dies or stops
//! costs the others a nap and no more.

use super::judge::Judge;
use super::word::{FREE, RESERVED, name};
use crate::area::layout::Region;
use crate::area::layout::format::{BELL, LOCK};
use crate::sync::atomic::AtomicU64;
use crate::sync::atomic::Ordering::{Relaxed, SeqCst};
use crate::sync::pause;
use crate::sys::shared_futex;
use crate::{Error, Result};
use core::time::Duration;

// The bell word: `| end of the lease, in milliseconds:32 | 0:30 | starving:1 | sleeping:1 |`
const SLEEPING: u64 = 1;
const STARVING: u64 = 2;

/// Pauses between looks at the lock. They start long, as each look slows the owner.
const FIRST_SPIN: u32 = 64;
const LAST_SPIN: u32 = 512;
/// Times between the watcher's judgements.
pub const FIRST_NAP: Duration = Duration::from_millis(1);
const LONGEST_NAP: Duration = Duration::from_millis(16);
/// By how much a lease outlasts a nap.
const GRACE: Duration = Duration::from_millis(4);
/// With the longest lease, this bounds the time to notice that owner and watcher have both died.
const LONG_SLEEP: Duration = Duration::from_millis(60);
const WATCHER_STARVES_AFTER: Duration = Duration::from_millis(3);
/// How long a caller waits for an owner whose death it could not see.
pub const BLIND_PATIENCE: Duration = Duration::from_secs(1);

/// A lock word that is inside its area, and so is the bell.
#[derive(Clone, Copy)]
pub struct Door {
    region: Region,
    lock: usize,
}

impl Door {
    #[inline(always)]
    pub fn main(region: Region) -> Door {
        Door { region, lock: LOCK }
    }

    /// # Safety
    /// Both words are inside the area.
    #[inline(always)]
    pub unsafe fn at(region: Region, lock: usize) -> Door {
        Door { region, lock }
    }

    #[inline(always)]
    fn lock(&self) -> &AtomicU64 {
        // SAFETY: the type's promise.
        unsafe { self.region.word(self.lock) }
    }

    #[inline(always)]
    fn bell(&self) -> &AtomicU64 {
        // SAFETY: the type's promise.
        unsafe { self.region.word(self.lock + (BELL - LOCK)) }
    }

    /// Whether somebody may be asleep until the lock is released.
    #[inline(always)]
    pub fn has_waiters(self) -> bool {
        self.bell().load(Relaxed) & (SLEEPING | STARVING) != 0
    }

    /// Wakes a sleeper, if there may be one. Call it after releasing the lock.
    #[inline(always)]
    pub fn ring(self) {
        if self.has_waiters() {
            wake_next(self);
        }
    }
}

pub struct Waiter {
    door: Door,
    judge: Judge,
    patience: Duration,
    spin: u32,
    /// When the first sleep began.
    since: Option<Duration>,
    /// The last owner that it found, and when it first did.
    owner: (u64, Duration),
    /// Its lease, or 0, and since when it has been the watcher.
    watch: (u64, Duration),
    alarm: Duration,
    /// The queues that it has slept in.
    queues: u64,
}

impl Waiter {
    /// It gives up once one owner has kept the lock for `patience`, or for the area's own wait if
    /// that is shorter.
    pub fn new(door: Door, patience: Duration) -> Waiter {
        let (judge, never) = (Judge::new(door.region), (0, Duration::ZERO));
        let (spin, alarm) = (FIRST_SPIN, Duration::ZERO);
        Waiter {
            door,
            judge,
            patience,
            spin,
            since: None,
            owner: never,
            watch: never,
            alarm,
            queues: 0,
        }
    }

    /// Tells the caller to take the lock word from `found`, or else waits a little.
    pub fn wait_or_claim(&mut self, found: u64, before_sleep: impl Fn()) -> Result<bool> {
        let is_starving = self.queues & STARVING != 0;
        if found == RESERVED && is_starving {
            return Ok(true);
        }
        // Where others have given up spinning, the owner is probably not running.
        let last_spin = if self.door.has_waiters() { FIRST_SPIN } else { LAST_SPIN };
        if self.spin <= last_spin && !is_starving {
            pause(self.spin);
            self.spin *= 2;
            return Ok(false);
        }

        let now = shared_futex::now();
        if name(found) != self.owner.0 {
            self.owner = (name(found), now);
        }
        if self.since.is_none() {
            before_sleep();
            self.set_alarm(now);
        } else if now >= self.alarm {
            let is_late = now - self.owner.1 >= self.patience().0;
            if is_late
                || !self.judge.is_competent
                || self.lease(now).is_none_or(|it| it == self.watch.0)
            {
                if found == RESERVED || self.judge.is_dead(found)? {
                    return Ok(true);
                }
                let (patience, cause) = self.patience();
                if now - self.owner.1 >= patience {
                    self.leave();
                    return Err(cause);
                }
            }
            self.set_alarm(now);
        }
        let starves = now.saturating_sub(*self.since.get_or_insert(now)) >= LONG_SLEEP
            || self.watch.0 != 0 && now - self.watch.1 >= WATCHER_STARVES_AFTER;
        self.sleep(found, if starves || is_starving { STARVING } else { SLEEPING });
        Ok(false)
    }

    fn patience(&self) -> (Duration, Error) {
        match self.judge.is_blind {
            true => (BLIND_PATIENCE, Error::AreaFileLost),
            false => (self.patience.min(self.door.region.lock_wait()), Error::AreaLockWait),
        }
    }

    /// The lease that some waiter holds. One from another clock is out of range, and is none.
    fn lease(&self, now: Duration) -> Option<u64> {
        let lease = self.door.bell().load(Relaxed) >> 32;
        let left = (lease as u32).wrapping_sub(now.as_millis() as u32);
        (lease != 0 && u128::from(left) <= (LONGEST_NAP + GRACE).as_millis()).then_some(lease)
    }

    /// Takes or keeps the watcher's post if it can, and chooses when to wake.
    fn set_alarm(&mut self, now: Duration) {
        let is_vacant = self.lease(now).is_none_or(|lease| lease == self.watch.0);
        let since = if self.watch.0 != 0 { self.watch.1 } else { now };
        let mut nap = (2 * (now - since)).clamp(FIRST_NAP, LONGEST_NAP);
        if is_vacant && self.judge.is_competent {
            // Two may both think that they have the post, until one looks again.
            self.watch = (u64::from((now + nap + GRACE).as_millis() as u32), since);
            self.change_bell(|bell| bell as u32 as u64 | self.watch.0 << 32);
        } else {
            self.resign();
            nap = LONG_SLEEP;
        }
        let left = self.patience().0.saturating_sub(now - self.owner.1);
        self.alarm = now + nap.min(left.max(FIRST_NAP));
    }

    fn resign(&mut self) {
        let own = core::mem::take(&mut self.watch.0);
        if own != 0 {
            self.change_bell(|bell| if bell >> 32 == own { bell as u32 as u64 } else { bell });
        }
    }

    fn change_bell(&self, change: impl Fn(u64) -> u64) {
        // The closure never refuses.
        let _ = self.door.bell().fetch_update(SeqCst, Relaxed, |bell| Some(change(bell)));
    }

    fn sleep(&mut self, found: u64, queue: u64) {
        let door = self.door;
        let bell = door.bell();
        let rung = bell.fetch_or(queue, SeqCst) | queue;
        self.queues |= queue;
        let lock = self.door.lock().load(SeqCst);
        if (lock == found || (lock != FREE && lock != RESERVED))
            && shared_futex::wait(bell, rung as u32, queue as u32, self.alarm)
        {
            self.spin = FIRST_SPIN;
        }
    }

    /// Whoever woke this waiter cleared its queue's bit, though others may still sleep there.
    pub fn leave(&mut self) {
        self.resign();
        if self.queues != 0 {
            self.door.bell().fetch_or(self.queues, SeqCst);
        }
    }
}

/// Sleeps, keeps errno, and is no cancellation point.
pub fn nap(length: Duration) {
    shared_futex::wait(&AtomicU64::new(0), 0, 1, shared_futex::now() + length);
}

#[cold]
#[inline(never)]
fn wake_next(door: Door) {
    let (lock, bell) = (door.lock(), door.bell());
    let wake = |queue: u64| {
        bell.fetch_and(!queue, SeqCst) & queue != 0 && shared_futex::wake_one(bell, queue as u32)
    };
    if bell.load(Relaxed) & STARVING != 0 {
        // If the lock has a new owner already, that one rings in its turn.
        if lock.compare_exchange(FREE, RESERVED, SeqCst, Relaxed).is_err() || wake(STARVING) {
            return;
        }
        let _ = lock.compare_exchange(RESERVED, FREE, SeqCst, Relaxed);
    }
    wake(SLEEPING);
}
