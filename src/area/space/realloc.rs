//! Changing the size of a live block where it lies.

use super::flagged::{self, CHANGE_FREEING};
use super::planning::{claim, give_back_reserve_at};
use super::subpool::Subpool;
use super::{carve, strata};
use crate::Result;
use crate::area::journal::{Access, Plan};
use crate::area::layout::block::PLACE;
use crate::area::layout::format::*;
use crate::area::layout::{Block, Region, State, View};
use crate::sys::checker;

/// How many pooled neighbours are merged to make room.
const MOST_NEIGHBOURS: usize = 4;

/// Gives the block whose data is at `offset` that `size` if it can. It tells whether it did, and how
/// many bytes of data the block had.
pub fn in_place(region: Region, offset: usize, size: usize) -> Result<(bool, usize)> {
    let (old, new) = checker::unobserved(|| match glance(region, offset, size) {
        Some(answer) => Ok(answer),
        None => Access::to(region)?
            .transact_beside_lanes(|access, plan| resize(access, plan, offset, size)),
    })?;
    let kept = old.end() - offset;
    region.conceal(new.end(), old.end());
    if new.size > old.size {
        region.reveal(old.end(), new.end());
        // SAFETY: nobody else has been given the new part.
        checker::unobserved(|| unsafe { flagged::zero_if_asked(region, offset, kept) })?;
    }
    Ok((new.size >= size, kept))
}

/// Tells with no lock that the block stays as it is, as it fits or has a live neighbour.
fn glance(region: Region, offset: usize, size: usize) -> Option<(Block, Block)> {
    let view =
        View::of(region).ok().filter(|_| !region.is_read_only() && region.recognize().is_ok())?;
    let block = Block::if_live(&view, offset).filter(|it| it.marks(&view) == 0)?;
    let stays = match block.size.checked_sub(size) {
        Some(spare) => spare < LEAST_BLOCK_BYTES,
        // The next page could be cut off and unmapped at any moment.
        None if (region.base().addr().get() + block.end()).is_multiple_of(LEAST_PAGE_BYTES) => {
            false
        }
        None => Block::if_live(&view, block.end() + BLOCK_HEADER_BYTES).is_some(),
    };
    stays.then_some((block, block))
}

/// Gives the block as it was, and as it is to be.
fn resize(access: Access, plan: &mut Plan, offset: usize, size: usize) -> Result<(Block, Block)> {
    let unmarked = Block::if_live(&plan.view, offset).filter(|it| it.marks(&plan.view) == 0);
    let old = unmarked.map_or_else(|| claim(access, plan, offset), Ok)?;
    strata::sort(access, &plan.view)?;
    let gap = match old.size.checked_sub(size) {
        // A tail that is cut off would have to be kept, or wiped.
        Some(spare)
            if spare < LEAST_BLOCK_BYTES || plan.view.region.flags() & CHANGE_FREEING != 0 =>
        {
            return Ok((old, old));
        }
        Some(_) => None,
        None => match gap_after(access, plan, old, size - old.size)? {
            None => return Ok((old, old)),
            gap => gap,
        },
    };
    if old.size.min(size) <= MOST_POOLED_BYTES {
        access.shut_lanes()?;
    }
    // Until now a lane could have freed it.
    Block::live(&plan.view, offset)?;
    let mut new = Block { size, ..old };
    if let Some(gap) = gap {
        let added = carve::cut(plan, gap, Block { size: size - old.size, ..gap }, State::Live)?;
        carve::recount(plan, State::Live, State::Free, 1)?;
        plan.set(gap.offset, gap.swallowed_tag(plan.view.salt))?;
        new.size = old.size + added.size;
    } else {
        let tail = Block { offset: new.end(), size: old.size - size };
        plan.set(tail.offset + PLACE, pack(tail.offset, 0))?;
        carve::give_back(plan, tail, State::Live, 0)?;
    }
    plan.set(new.offset, new.tag(plan.view.salt, State::Live)).map(|()| (old, new))
}

/// The gap of at least `bytes` just after `block`. Blocks that this thread has just freed there are
/// merged, and so is its lane's reserve.
fn gap_after(access: Access, plan: &mut Plan, block: Block, bytes: usize) -> Result<Option<Block>> {
    for _ in 0..=MOST_NEIGHBOURS {
        let gap = match block.end() {
            end if end == plan.view.top => {
                return Ok(Some(carve::unused(&plan.view)).filter(|it| it.size >= bytes));
            }
            end => {
                Some(Block::at(&plan.view, end)?).filter(|it| it.1 == State::Free).map(|it| it.0)
            }
        };
        if gap.is_some_and(|it| it.size >= bytes) {
            return Ok(gap);
        }
        let (next, state) = Block::at(&plan.view, gap.unwrap_or(block).end())?;
        if state != State::Pooled {
            break;
        }
        match subpool_headed_by(access, &plan.view, next)? {
            Some(subpool) => {
                subpool.merge(access, 1)?;
                plan.view = access.view()?;
            }
            None => give_back_reserve_at(access, plan, |reserve, _| reserve.offset == next.offset)?,
        }
    }
    Ok(None)
}

fn subpool_headed_by(access: Access, view: &View, block: Block) -> Result<Option<Subpool>> {
    let is_it = |subpool: &Subpool| subpool.depth != 0 && subpool.first == block.offset;
    if block.size <= MOST_POOLED_BYTES
        && let Some(lane) = access.own_lane(view)
        && is_it(&Subpool::of(view, lane, block.size)?)
        && access.try_to_shut(lane)?
    {
        return Ok(Some(Subpool::of(view, lane, block.size)?).filter(is_it));
    }
    Ok(Subpool::in_depot(view, block.size)?.filter(is_it))
}
