//! Finishing transactions that nobody has asked for yet: in a file whose users died, or in a copy.

use super::holder::Holder;
use super::latch::Unsigned;
use crate::area::journal::Access;
use crate::area::layout::block::live_blocks;
use crate::area::layout::format::*;
use crate::area::layout::marks::LATCHED;
use crate::area::layout::{Block, LatchAt, Region, View};
use crate::area::lock::word::{FREE, RESERVED};
use crate::area::lock::{Caller, Judge};
use crate::area::space::RawArea;
use crate::{Error, Result};

/// No transaction raises its latch's serial by this much, however often it is jumped out of.
pub const SERIALS_OF_ONE: u64 = 1 << 16;

/// The latches from the offset `start` on, each with its block. `block` starts no later.
pub fn latches(
    view: &View,
    block: usize,
    start: usize,
) -> impl Iterator<Item = Result<(Block, LatchAt)>> {
    let is_latched = |block: &Result<Block>| !block.is_ok_and(|it| it.marks(view) & LATCHED == 0);
    live_blocks(view, block).filter(is_latched).flat_map(move |block| {
        let latches = block
            .into_iter()
            .flat_map(move |it| LatchAt::all_in(view, it, start).map(move |latch| Ok((it, latch))));
        latches.chain(block.err().map(Err))
    })
}

/// The first latch after `last` that is held or has a log, and its block.
pub fn first_unfinished(
    region: Region,
    last: Option<(Block, LatchAt)>,
) -> Result<Option<(Block, LatchAt)>> {
    if !region.has_latches() {
        return Ok(None);
    }
    Access::to(region)?.transact(|_, plan| {
        let (view, start) = (&plan.view, last.map_or(0, |it| it.1.0 + WORD));
        let stands =
            |it: &Block| view.may_probe(it.data()) && Block::if_live(view, it.data()).is_some();
        let block = last.map(|it| it.0).filter(stands).map_or(HEADER_BYTES, |it| it.offset);
        let is_quiet = |it: LatchAt| view.get(it.0) == Ok(FREE) && view.get(it.level()) == Ok(0);
        latches(view, block, start).find(|found| !found.is_ok_and(|it| is_quiet(it.1))).transpose()
    })
}

/// Finishes the transaction of each latch whose holder `is_gone`. One whose log is damaged is left for
/// its next user to report, and the first such damage is the result.
pub fn repair_all(region: Region, mut is_gone: impl FnMut(u64) -> bool) -> Result<()> {
    let (mut last, mut result) = (None, Ok(()));
    while let found @ Some((_, latch)) = first_unfinished(region, last)? {
        last = found;
        // SAFETY: the latch was found inside a block.
        result = result.and(repair(unsafe { Holder::new(region, latch) }, &mut is_gone));
    }
    result
}

fn repair(holder: Holder, is_gone: impl FnOnce(u64) -> bool) -> Result<()> {
    let (found, caller) = (holder.get(holder.latch.0), Caller::of(holder.region)?);
    if (found == FREE || found == RESERVED || is_gone(found)) && holder.swap(found, caller) {
        holder.recover()?;
        // This ends the transaction for its `plm_txn` too, though it had no log.
        let serial = holder.latch.serial();
        holder.set(serial, holder.get(serial).wrapping_add(SERIALS_OF_ONE));
        holder.release();
    }
    Ok(())
}

impl RawArea {
    /// Undoes the transaction of every holder that is proved dead, which frees what it had allocated.
    /// It takes time linear in the blocks.
    pub fn repair_latches(self) -> Result<()> {
        self.0.recognize()?;
        if self.0.is_read_only() {
            return Err(Error::AreaReadOnly);
        }
        let mut judge = Judge::new(self.0);
        repair_all(self.0, |word| judge.is_dead(word) == Ok(true))
    }

    /// Takes the latch at that offset from a holder that cannot be judged, undoes its transaction and
    /// releases the latch. It fails with [`Error::AreaOwnerAlive`] if the holder is proved alive,
    /// unless that is this thread.
    ///
    /// # Safety
    /// The holder, if any, will never go on with its transaction.
    pub unsafe fn clear_latch(self, latch: usize) -> Result<()> {
        let (holder, caller) =
            (Holder::find(self.0, latch, Unsigned::Sign)?.0, Caller::of(self.0)?);
        let found = holder.get(latch);
        if found != FREE
            && !caller.is_named_by(self.0, found)
            && Judge::new(self.0).is_alive(found)?
        {
            return Err(Error::AreaOwnerAlive);
        }
        repair(holder, |word| word == found)
    }
}
