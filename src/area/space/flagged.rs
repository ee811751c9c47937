//! Allocating and freeing as an area's flags say.

use super::planning::{claim, plan_alloc, plan_free};
use super::{carve, plain};
use crate::Result;
use crate::area::journal::lane_step::Note;
use crate::area::journal::{Access, Plan, exclusively};
use crate::area::layout::block::PLACE;
use crate::area::layout::format::*;
use crate::area::layout::{Block, Region, State, View};

/// The flags with which a free does more, or less, than a lane would.
pub const CHANGE_FREEING: u64 = ZERO_ON_FREE | DONT_FREE | NO_FREEING;

/// Allocates a block of `size` in this component.
pub fn alloc(region: Region, size: usize, note: Option<Note>) -> Result<usize> {
    let data = match region.flags() & CHANGE_FREEING {
        0 => plain::alloc(region, size, note)?,
        _ => alloc_without_lanes(region, size, note)?,
    };
    // SAFETY: nobody else has been given the block.
    unsafe { zero_if_asked(region, data, 0) }.map(|()| data)
}

#[inline(always)]
fn alloc_without_lanes(region: Region, size: usize, note: Option<Note>) -> Result<usize> {
    let bumps = |view: &View| region.flags() & NO_FREEING != 0 && size <= view.unused();
    if region.is_private()
        && note.is_none()
        && let Some(view) = Some(View::of(region)?).filter(bumps)
    {
        return bump_privately(&view, size);
    }
    Access::to(region)?.transact(|access, plan| {
        let block = match carve::unused(&plan.view) {
            unused if bumps(&plan.view) => {
                carve::cut(plan, unused, Block { size, ..unused }, State::Live)?
            }
            _ => plan_alloc(access, plan, size)?,
        };
        plan.extend(note.map(|it| it.of_alloc(block.data())).as_slice()).map(|()| block.data())
    })
}

/// Zeroes the block whose data is at `data`, but for its first `kept` bytes, if the flags ask.
///
/// # Safety
/// Those bytes are the caller's alone.
pub unsafe fn zero_if_asked(region: Region, data: usize, kept: usize) -> Result<()> {
    if region.flags() & ZERO_ON_ALLOC != 0 {
        let block = Block::live(&View::whole(region, region.size()?), data)?;
        // SAFETY: the block is inside the area; the rest is the caller's promise.
        unsafe { zero(region, block.end().min(data + kept), block.end()) };
    }
    Ok(())
}

pub fn free(region: Region, offset: usize, note: Option<Note>) -> Result<()> {
    match region.flags() & CHANGE_FREEING {
        0 => plain::free(region, offset, note),
        _ => free_after(region, offset, |plan| plan.extend(note.map(Note::of_free).as_slice())),
    }
}

/// Frees a block of this component as the flags say, in one commit with what `first` plans.
#[inline(never)]
pub fn free_after(
    region: Region,
    offset: usize,
    first: impl Fn(&mut Plan) -> Result<()>,
) -> Result<()> {
    let flags = region.flags();
    let keeps_blocks = flags & (DONT_FREE | NO_FREEING) != 0;
    let free = |access, plan: &mut Plan| {
        first(plan)?;
        if keeps_blocks { claim(access, plan, offset) } else { plan_free(access, plan, offset) }
    };
    if keeps_blocks || flags & ZERO_ON_FREE == 0 {
        return Access::to(region)?.transact(free).map(drop);
    }
    // The zeros follow the commit, so that a crash never leaves a live block wiped.
    exclusively(region, |exclusive| {
        let mut plan = Plan::new(exclusive.access.view()?);
        let block = free(exclusive.access, &mut plan)?;
        exclusive.access.change(plan.stores())?;
        let is_link = |&word: &usize| plan.stores().iter().any(|store| store.offset == word as u64);
        for word in [offset, offset + WORD].into_iter().filter(|word| !is_link(word)) {
            // SAFETY: the block is inside the area and free, and the lock is held.
            unsafe { zero(region, word, word + WORD) };
        }
        // SAFETY: as above.
        unsafe { zero(region, offset + GRANULE, block.end()) };
        region.conceal(offset, block.end());
        Ok(())
    })
}

/// # Safety
/// The bytes are inside the area, and the caller's to change.
pub unsafe fn zero(region: Region, start: usize, end: usize) {
    region.reveal(start, end);
    // SAFETY: the caller's promise.
    unsafe { region.base().add(start).write_bytes(0, end - start) };
}

/// Makes a block at the top of a private area, where it fits. That needs no plan.
#[inline(always)]
fn bump_privately(view: &View, size: usize) -> Result<usize> {
    let block = Block { offset: view.top, size };
    let stores = [
        view.store(block.offset, block.tag(view.salt, State::Live))?,
        view.store(block.offset + PLACE, pack(block.offset, 0))?,
        view.store(TOP, block.end() as u64)?,
        view.store(COUNT, view.header(COUNT).wrapping_add(1))?,
    ];
    // SAFETY: the view made them.
    unsafe { view.region.make(&stores) };
    Ok(block.data())
}
