//! Allocating and freeing in an area whose flags change them. No other area comes this way.

use super::access::Access;
use super::block::{Block, PLACE, State};
use super::format::*;
use super::link::plan_links;
use super::plan::Plan;
use super::tenure::exclusively;
use super::view::{Store, View};
use super::{AreaLink, RawArea, plan_alloc, plan_free, recount, subpool};
use crate::{Error, Result};

impl RawArea {
    /// The flag that has every block zeroed when it is allocated.
    pub const ZERO_ON_ALLOC: u32 = ZERO_ON_ALLOC as u32;
    /// The flag that has every block's data zeroed when it is freed.
    pub const ZERO_ON_FREE: u32 = ZERO_ON_FREE as u32;
    /// The flag, for debugging, that has a free check its block and leave it live.
    pub const DONT_FREE: u32 = DONT_FREE as u32;
    /// The flag for bump allocation. Blocks stay live until the area is emptied.
    pub const NO_FREEING: u32 = NO_FREEING as u32;
    pub(crate) const EXTEND: u32 = EXTEND as u32;

    #[inline(never)]
    pub(super) fn alloc_flagged(self, size: usize) -> Result<usize> {
        match self.chain()? {
            Some(holdings) => {
                let (area, data) = holdings.alloc(size)?;
                Ok(self.offset_through(area, data))
            }
            None => self.alloc_here(size),
        }
    }

    /// Allocates a block of `size` in this component.
    pub(super) fn alloc_here(self, size: usize) -> Result<usize> {
        let flags = self.0.flags();
        let block = match self.take_privately(size)? {
            Some(block) => block,
            None => Access::to(self.0)?.transact(|access, plan| {
                if flags & NO_FREEING != 0
                    && let Some((block, stores)) = bump(&plan.view, size)?
                {
                    return plan.extend(&stores).map(|()| block);
                }
                let block = plan_alloc(access, plan, size)?;
                plan.extend(&[recount(&plan.view, 1)?]).map(|()| block)
            })?,
        };
        if flags & ZERO_ON_ALLOC != 0 {
            // SAFETY: the block is inside the area, and nobody else has been given it.
            unsafe { self.zero(block.data(), block.end()) };
        }
        Ok(block.data())
    }

    /// The usual allocation in a private area, which needs no plan.
    #[inline(always)]
    fn take_privately(self, size: usize) -> Result<Option<Block>> {
        if !self.0.is_private() {
            return Ok(None);
        }
        let view = View::of(self.0)?;
        if self.0.flags() & NO_FREEING != 0 {
            let Some((block, stores)) = bump(&view, size)? else { return Ok(None) };
            // SAFETY: the view made them.
            unsafe { self.0.make(&stores) };
            return Ok(Some(block));
        }
        let Some((block, [tag, head])) = subpool::take(&view, size)? else { return Ok(None) };
        // SAFETY: the view made them.
        unsafe { self.0.make(&[tag, head, recount(&view, 1)?]) };
        Ok(Some(block))
    }

    /// The usual free in a private area, which needs no plan. It tells whether it served.
    #[inline(always)]
    fn pool_privately(self, offset: usize) -> Result<bool> {
        if !self.0.is_private() || self.0.flags() & (DONT_FREE | NO_FREEING | ZERO_ON_FREE) != 0 {
            return Ok(false);
        }
        let view = View::of(self.0)?;
        let stores = subpool::give_back(&view, Block::live(&view, offset)?)?;
        let Some([tag, link, head]) = stores else { return Ok(false) };
        // SAFETY: the view made them.
        unsafe { self.0.make(&[tag, link, head, recount(&view, -1)?]) };
        Ok(true)
    }

    #[inline(never)]
    pub(super) fn free_flagged(self, offset: usize) -> Result<()> {
        let address = self.base().addr().wrapping_add(offset);
        if self.chain()?.is_some() && !self.holds(address) {
            let area = self.components()?.find(|area| area.holds(address));
            let area = area.ok_or(Error::ForeignBlock)?;
            return area.free(address - area.base().addr());
        }
        if self.pool_privately(offset)? { Ok(()) } else { self.free_here(offset, &[]) }
    }

    /// Changes the slots, and frees a block of this component as the flags say.
    pub(super) fn free_here(self, offset: usize, links: &[AreaLink]) -> Result<()> {
        let flags = self.0.flags();
        let keeps_blocks = flags & (DONT_FREE | NO_FREEING) != 0;
        let free = |access, plan: &mut Plan| {
            plan_links(plan, links)?;
            let block = Block::live(&plan.view, offset)?;
            if !keeps_blocks {
                plan_free(access, plan, offset)?;
                plan.extend(&[recount(&plan.view, -1)?])?;
            }
            Ok(block)
        };
        if keeps_blocks || flags & ZERO_ON_FREE == 0 {
            return Access::to(self.0)?.transact(free).map(drop);
        }
        // The zeros follow the commit, so that a crash never leaves a live block wiped.
        exclusively(self.0, |tenure| {
            let mut plan = Plan::new(tenure.access.view()?);
            let block = free(tenure.access, &mut plan)?;
            tenure.access.change(plan.stores())?;
            let is_link = plan.stores().iter().any(|store| store.offset == offset as u64);
            // SAFETY: the block is inside the area and free, and the lock is held.
            unsafe { self.zero(offset + usize::from(is_link) * WORD, block.end()) };
            self.0.conceal(offset, block.end());
            Ok(())
        })
    }

    /// # Safety
    /// The bytes are inside the area, and the caller's to change.
    unsafe fn zero(self, start: usize, end: usize) {
        self.0.reveal(start, end);
        // SAFETY: the caller's promise.
        unsafe { self.base().add(start).write_bytes(0, end - start) };
    }
}

/// Plans a block at the top, if it fits there.
#[inline(always)]
fn bump(view: &View, size: usize) -> Result<Option<(Block, [Store; 4])>> {
    if size > view.unused() {
        return Ok(None);
    }
    let block = Block { offset: view.top, size };
    let stores = [
        view.store(block.offset, block.tag(view.salt, State::Live))?,
        view.store(block.offset + PLACE, pack(block.offset, 0))?,
        view.store(TOP, block.end() as u64)?,
        recount(view, 1)?,
    ];
    Ok(Some((block, stores)))
}
