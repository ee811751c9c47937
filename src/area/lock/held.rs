//! Taking the lock word.

use super::caller::Caller;
use super::crowding;
use super::wait::{Door, Waiter};
use super::word::{COMMITTED, FREE, name};
use crate::Result;
use crate::area::layout::Region;
use crate::area::layout::format::LOCK;
use crate::sync::atomic::AtomicU64;
use crate::sync::atomic::Ordering::{AcqRel, Acquire, Relaxed};
use crate::sys::tls;
use core::time::Duration;

/// A lock that was taken, and may since have been lost (rule 4). It has no destructor, because a
/// handler may leave by `longjmp`.
#[derive(Clone, Copy)]
pub struct Held {
    pub region: Region,
    pub caller: Caller,
    /// The offset of the lock word: the main one, or a lane's.
    pub lock: usize,
}

/// How a caller asks for the lock.
#[derive(Clone, Copy)]
pub struct Claim {
    /// A word that it takes without waiting, as it knows the owner to be gone.
    pub seized: u64,
    pub patience: Duration,
}

impl Claim {
    pub const USUAL: Claim = Claim { seized: FREE, patience: Duration::MAX };
}

impl Held {
    /// Takes the lock if it is free, and the area needs no special care.
    #[inline(always)]
    pub fn try_acquire(region: Region) -> Option<Held> {
        let is_free = region.has_flags(0) && region.header(LOCK).load(Acquire) == FREE;
        let caller = is_free.then(|| Caller::known(region))??;
        crowding::count_call();
        Held::swap_in(region, caller, FREE)
    }

    /// Takes the main lock if its word still holds `found`, and keeps the `COMMITTED` bit.
    #[inline(always)]
    pub fn swap_in(region: Region, caller: Caller, found: u64) -> Option<Held> {
        let is_new = name(found) != name(caller.word);
        count_holds(is_new.into());
        let own = caller.word | found & COMMITTED;
        if region.header(LOCK).compare_exchange(found, own, AcqRel, Relaxed).is_err() {
            count_holds(-isize::from(is_new));
            return None;
        }
        Some(Held { region, caller, lock: LOCK })
    }

    /// Whether this thread has the main lock, in a call that is interrupted or was left by a jump.
    #[inline(always)]
    pub fn is_left_with(region: Region, caller: Caller) -> bool {
        Held::may_have_any() && caller.is_named_by(region, region.header(LOCK).load(Relaxed))
    }

    /// False if this thread has no area's main lock.
    #[inline(always)]
    pub fn may_have_any() -> bool {
        tls::get::<{ tls::AREA_HOLDS }>() != 0
    }

    /// Call it once a step has released the main lock.
    #[inline(always)]
    pub fn was_released(self) {
        count_holds(-1);
        Door::main(self.region).ring();
    }

    #[inline(always)]
    pub fn word(&self) -> &AtomicU64 {
        // SAFETY: the word was inside the area when it was taken.
        unsafe { self.region.word(self.lock) }
    }

    /// Waits for the word, and gives what it held. The caller must apply the log if that is
    /// committed (rule 3). `before_sleep` lets go of whatever the owner may be waiting for.
    #[inline]
    pub fn take_word(
        region: Region,
        mut claim: Claim,
        before_sleep: fn(Region, Caller),
    ) -> Result<(Held, u64)> {
        let lock = region.header(LOCK);
        let mut waiter = Waiter::new(Door::main(region), claim.patience);
        loop {
            region.recognize()?;
            let found = lock.load(Acquire);
            let mut caller = Caller::of(region)?;
            // Only the owner that was found first is seized: the next is someone else.
            let seized = core::mem::take(&mut claim.seized) == found;
            if caller.is_named_by(region, found) {
                caller = caller.with_new_serial(found);
            } else if found != FREE
                && !seized
                && !waiter.wait_or_claim(found, || before_sleep(region, caller))?
            {
                continue;
            }
            if let Some(held) = Held::swap_in(region, caller, found) {
                waiter.leave();
                return Ok((held, found));
            }
        }
    }

    /// Whether the lock has not been lost. It stays so while handlers are kept out.
    pub fn is_kept(self) -> bool {
        self.word().load(Relaxed) == self.caller.word && self.caller.mark.holds()
    }
}

#[inline(always)]
fn count_holds(change: isize) {
    tls::set::<{ tls::AREA_HOLDS }>(
        tls::get::<{ tls::AREA_HOLDS }>().saturating_add_signed(change),
    );
}
