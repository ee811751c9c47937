//! Taking a latch. Its holder is named and judged as the main lock's is.

use super::holder::Holder;
use super::within::block_holding;
use crate::area::journal::{Access, shutting};
use crate::area::layout::format::*;
use crate::area::layout::latch::LATCH_BYTES;
use crate::area::layout::marks::{DOOMED, FRESH, LATCHED};
use crate::area::layout::{LatchAt, Region, View};
use crate::area::lock::word::{FREE, name};
use crate::area::lock::{Caller, Held, Waiter};
use crate::area::space::unmarking;
use crate::sync::atomic::Ordering::{AcqRel, Acquire, Relaxed};
use crate::{Error, Result};
use core::time::Duration;

/// What to do about a latch that has not been signed.
#[derive(Clone, Copy, PartialEq)]
pub enum Unsigned {
    Sign,
    /// It was signed before, so its block has been freed.
    Refuse,
}

impl Holder {
    /// The latch at `offset`, which has been signed and is not yet held, and the area's size.
    #[inline(always)]
    pub fn find(region: Region, offset: usize, unsigned: Unsigned) -> Result<(Holder, usize)> {
        let is_usual = region.plain_flags().is_some_and(|flags| flags & !(POLICIES & !EXTEND) == 0);
        if !is_usual || !region.is_upgraded() {
            region.require_marks()?;
        }
        let view = View::whole(region, region.size()?);
        let places = HEADER_BYTES..=view.size().saturating_sub(LATCH_BYTES);
        let latch = LatchAt(offset);
        if !offset.is_multiple_of(WORD)
            || !places.contains(&offset)
            || !view.may_probe(latch.sign() + GRANULE)
        {
            return Err(Error::BadLatch);
        }
        // SAFETY: just checked.
        let holder = unsafe { Holder::new(region, latch) };
        match unsigned {
            _ if holder.is_signed() => {}
            Unsigned::Sign => sign(region, latch)?,
            Unsigned::Refuse => return Err(Error::BadLatch),
        }
        Ok((holder, view.size()))
    }

    #[inline(always)]
    fn is_signed(self) -> bool {
        self.get(self.latch.sign()) == self.latch.signature(self.region.salt())
            && self.region.has_latches()
    }

    /// Takes the latch at `offset` if it is signed, free and finished with, in a plain area that is not
    /// durable. It gives the area's size too.
    #[inline(always)]
    pub fn take_at_once(region: Region, caller: Caller, offset: usize) -> Option<(Holder, usize)> {
        let (size, latch) = (region.known_size()?, LatchAt(offset));
        if region.plain_flags().is_none()
            || region.flags() != 0
            || !region.has_latches()
            || !offset.is_multiple_of(WORD)
            || offset < HEADER_BYTES
            || offset.saturating_add(LATCH_BYTES) > size
        {
            return None;
        }
        let holder = Holder { region, latch, durable: None };
        if holder.get(latch.sign()) != latch.signature(region.salt()) || !holder.swap(FREE, caller)
        {
            return None;
        } else if holder.level().0 != 0 {
            // A sleeper is woken by the release that soon follows.
            holder.set(latch.0, FREE);
            return None;
        }
        Some((holder, size))
    }

    /// Waits until the latch is `caller`'s.
    #[inline(always)]
    pub fn take(self, caller: Caller) -> Result<()> {
        if self.swap(FREE, caller) { Ok(()) } else { self.contend(caller) }
    }

    #[inline(always)]
    pub fn swap(self, found: u64, caller: Caller) -> bool {
        self.word(self.latch.0).compare_exchange(found, name(caller.word), AcqRel, Relaxed).is_ok()
    }

    #[cold]
    fn contend(self, caller: Caller) -> Result<()> {
        let mut waiter = Waiter::new(self.door(), Duration::MAX);
        loop {
            let found = self.word(self.latch.0).load(Acquire);
            if !self.is_signed() {
                return Err(Error::BadLatch);
            } else if caller.is_named_by(self.region, found) {
                return Err(Error::LatchHeld);
            } else if !caller.mark.holds() {
                // A handler has forked, and this is the child, which must not go by its parent's name.
                return Err(Error::TxnEnded);
            } else if (found == FREE || waiter.wait_or_claim(found, || self.let_go(caller))?)
                && self.is_signed()
                && self.swap(found, caller)
            {
                waiter.leave();
                return Ok(());
            }
        }
    }

    /// Releases what this thread has of the area's locks, in a call that a handler has interrupted or
    /// left. The latch's holder may be waiting for them.
    fn let_go(self, caller: Caller) {
        shutting::leave_own(self.region, caller);
        if Held::is_left_with(self.region, caller) {
            // Damage is for the next holder of the main lock to report.
            let _ = Access::to(self.region).and_then(|it| it.transact_beside_lanes(|_, _| Ok(())));
        }
    }

    /// Has the area finish or undo a call that was cut off, which may have yet to change its note.
    pub fn await_notes(self) -> Result<()> {
        Access::to(self.region)?.transact(|_, _| Ok(()))
    }

    /// Finishes what the last holder left, if anything. After a failure the latch is released.
    #[inline(always)]
    pub fn recover(self) -> Result<()> {
        #[cold]
        fn recover(holder: Holder) -> Result<()> {
            holder.await_notes().and_then(|()| holder.finish()).inspect_err(|_| holder.release())
        }
        if self.level().0 == 0 { Ok(()) } else { recover(self) }
    }
}

/// Marks the latch and its block, so that a free and a copy can find it.
#[cold]
fn sign(region: Region, latch: LatchAt) -> Result<()> {
    Access::to(region)?.transact(|access, plan| {
        let view = plan.view;
        let block = block_holding(&view, latch.0, LATCH_BYTES).ok_or(Error::BadLatch)?;
        let marks = block.marks(&view);
        if marks & DOOMED != 0 {
            return Err(Error::BadLatch);
        } else if marks & FRESH != 0 {
            // An undo could not free a block whose latch is held.
            return Err(Error::BlockInTxn);
        } else if marks & LATCHED == 0 || !region.has_latches() {
            plan.set(SALT, view.header(SALT) | HAS_LATCHES)?;
            plan.set(block.offset, block.marked_tag(view.salt, marks | LATCHED))?;
            access.commit(plan)?;
        }
        if view.get(latch.sign())? == latch.signature(view.salt) {
            return Ok(());
        }
        // A free that was cut off may have left sleepers.
        unmarking::dismiss_waiters(access, &view, latch)?;
        // What is here is no latch's state, though it may be a copy of one that was held. Others may
        // take the latch as soon as it is signed, so no step that could be made again does both.
        let zeros = [latch.0, latch.0 + WORD, latch.level(), latch.changes()].map(|word| (word, 0));
        access.prepare_all(
            &view,
            zeros.into_iter().chain([(latch.home(), pack(block.offset, block.size))]),
        )?;
        access.prepare(&[view.store(latch.sign(), latch.signature(view.salt))?])
    })
}
