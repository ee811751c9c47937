//! Moving blocks between a lane and the rest of the area, many at a time, under the main lock.
//!
//! A full subpool goes to the depot whole, where any lane can fetch it. So blocks that one process
//! frees reach another that allocates with no merging. Only what the depot has no room for is merged.

use super::reserve::Reserve;
use super::subpool::{self, Subpool};
use super::{carve, strata};
use crate::Result;
use crate::area::journal::{Access, Plan};
use crate::area::layout::format::*;
use crate::area::layout::{Block, Lane, State};
use crate::sync::IS_MODEL;

const RESERVE_BYTES: usize = if IS_MODEL { 128 } else { 16 << 10 };
/// A gap becomes a reserve only if it holds this many of the block that is wanted.
const LEAST_CUTS: usize = 3;
/// How many gaps of just the right size are fetched at a time.
const MOST_GAPS: usize = 16;

/// Gives `lane`, which is shut, a block of `size`, unless it is better to allocate that by itself.
pub fn supply(access: Access, plan: &mut Plan, lane: Lane, size: usize) -> Result<bool> {
    let reserve = Reserve::of(&plan.view, lane)?;
    if fetch(access, plan, lane, size)? {
        return Subpool::of(&plan.view, lane, size)?.pop(&plan.view).map(|_| true);
    } else if reserve.serves(size) {
        return Ok(true);
    }
    reserve.give_back(access, plan)?;
    // The lane asks for a size only when its reserve is spent, so it takes the others' now.
    if reserve.cuts >= MOST_GAPS {
        let view = plan.view;
        let is_stocked =
            |&size: &usize| view.lanes.depot().is_some_and(|it| view.get(it.head(size)) != Ok(0));
        for size in (0..MOST_SUBPOOLS).map(|it| LEAST_BLOCK_BYTES + it * GRANULE).filter(is_stocked)
        {
            fetch(access, plan, lane, size)?;
        }
    }
    let mut gap = strata::fit(plan, size)?;
    let mut pooled = 0;
    while let Some(exact) = gap.filter(|it| it.size == size && pooled < MOST_GAPS) {
        carve::cut(plan, exact, exact, State::Pooled)?;
        Subpool::of(&plan.view, lane, size)?.give(plan, exact)?;
        access.commit(plan)?;
        (gap, pooled) = (strata::fit(plan, size)?, pooled + 1);
    }
    let gap = gap.unwrap_or(carve::unused(&plan.view));
    let block = Block { size: gap.size.min(RESERVE_BYTES), ..gap };
    // A disk that is too full for a reserve may still have room for one block.
    let is_backed =
        || plan.view.region.back(gap.offset, gap.end().min(block.end() + LEAST_BLOCK_BYTES));
    if pooled != 0 || block.size < LEAST_CUTS * size || is_backed().is_err() {
        return Ok(pooled != 0);
    }
    carve::cut(plan, gap, block, State::Pooled)?;
    plan.set(lane.reserve(), pack(block.offset, 0))?;
    access.commit(plan).map(|()| true)
}

/// Gives the lane the depot's blocks of `size` if it has none, and tells whether it now has any.
#[inline(always)]
fn fetch(access: Access, plan: &Plan, lane: Lane, size: usize) -> Result<bool> {
    let own = Subpool::of(&plan.view, lane, size)?;
    match Subpool::in_depot(&plan.view, size)? {
        Some(depot) if depot.depth != 0 && own.depth == 0 => {
            depot.hand_to(access, own).map(|()| true)
        }
        _ => Ok(own.depth != 0),
    }
}

/// Makes room for a block of `size` in `lane`, which is shut.
pub fn make_room(access: Access, plan: &mut Plan, lane: Lane, size: usize) -> Result<()> {
    let own = Subpool::of(&plan.view, lane, size)?;
    match Subpool::in_depot(&plan.view, size)? {
        _ if own.has_room(subpool::most_bytes(&plan.view)) => Ok(()),
        Some(depot) if depot.depth == 0 => own.hand_to(access, depot),
        _ => own.merge(access, own.depth.div_ceil(2)).map(drop),
    }
}
