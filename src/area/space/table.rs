//! Making the table of lanes, and giving it up.
//!
//! It borrows only room that is to spare, and gives that back when a request needs it. So it costs
//! an area nothing. In version 1 the same goes for the subpool heads.

use super::carve;
use super::reserve::Reserve;
use super::strata::{self, Gaps};
use super::subpool::Subpool;
use crate::area::journal::{Access, Plan};
use crate::area::layout::format::*;
use crate::area::layout::lanes::{LANE_BYTES, MOST_LANES, PADDING_BYTES};
use crate::area::layout::{Block, Lanes, State, View};
use crate::sync::IS_MODEL;
use crate::{Error, Result};

/// The room that each lane and the depot need before they are made: a tight area is better off
/// merging at once.
const ROOM_FOR_LANE: usize = if IS_MODEL { LANE_BYTES + 48 } else { 16 << 10 };
/// Enough that a first owner that is stopped holds up nobody.
const FIRST_LANES: usize = if IS_MODEL { 2 } else { 4 };
const LANES_AFTER_COLLISION: usize = if IS_MODEL { 2 } else { 16 };

fn room_for(lanes: usize) -> usize {
    (lanes + 1) * ROOM_FOR_LANE
}

/// How many lanes an area should have, once threads collide on that processor.
pub fn lanes_for(cpu: usize) -> usize {
    (2 * (cpu + 1)).next_power_of_two().clamp(LANES_AFTER_COLLISION, MOST_LANES)
}

/// The pooled block that holds the table, unless that borrows unused space.
pub fn block(view: &View) -> Result<Option<Block>> {
    if view.lanes.count == 0 || view.borrowed != 0 {
        return Ok(None);
    }
    match Block::at(view, view.lanes.start() - BLOCK_HEADER_BYTES)? {
        (block, State::Pooled) if block.end() >= view.lanes.end => Ok(Some(block)),
        _ => Err(Error::AreaBadBlock),
    }
}

/// Makes subpools for blocks of `size`, if there are none and the area has room to spare. It
/// tells whether it did.
#[inline]
pub fn provide(access: Access, view: &View, size: usize) -> Result<bool> {
    let free_bytes = if view.is_upgraded { Gaps::of(view).bytes } else { 0 };
    if size > MOST_POOLED_BYTES
        || view.depot().is_some_and(|(_, largest)| size <= largest)
        || view.unused().max(free_bytes) < room_for(1)
        || access.is_durable()
    {
        return Ok(false);
    }
    let is_shared = view.region.flags() & (PRIVATE | ZERO_ON_FREE | DONT_FREE | NO_FREEING) == 0;
    match view.is_upgraded {
        true => make(access, view, if is_shared { FIRST_LANES } else { 1 }),
        false => add_heads(access, view),
    }
}

/// The largest table of at most `wanted` lanes for which there is room, and the gap for it.
fn site(plan: &Plan, wanted: usize) -> Result<Option<(usize, Block)>> {
    for count in (0..=wanted.ilog2()).rev().map(|bits| 1 << bits) {
        let unused = Some(carve::unused(&plan.view)).filter(|it| it.size >= room_for(count));
        if let Some(gap) =
            unused.map_or_else(|| strata::fit(plan, room_for(count)), |it| Ok(Some(it)))?
        {
            return Ok(Some((count, gap)));
        }
    }
    Ok(None)
}

#[cold]
fn make(access: Access, view: &View, wanted: usize) -> Result<bool> {
    strata::sort(access, view)?;
    let mut plan = Plan::new(*view);
    let Some((count, gap)) = site(&plan, wanted)? else { return Ok(false) };
    let mut lanes = Lanes { end: view.size(), count };
    let block = Block { offset: gap.offset, size: BLOCK_HEADER_BYTES + lanes.bytes() };
    let is_inside = gap.offset != view.top;
    if is_inside {
        lanes.end = block.end();
    }
    // A full disk only keeps the area slow.
    if view.region.back(lanes.start(), view.size().min(lanes.end + LEAST_BLOCK_BYTES)).is_err() {
        return Ok(false);
    } else if is_inside {
        carve::cut(&mut plan, gap, block, State::Pooled)?;
    }
    // The first padding holds the gap's links until the commit. Zeros make every lane shut and empty.
    let words = (lanes.start() + PADDING_BYTES..lanes.end).step_by(WORD);
    access.prepare_all(view, words.map(|offset| (offset, 0)))?;
    plan.set(LANES, lanes.word())?;
    access.change(plan.stores()).map(|()| true)
}

/// Gives version 1 a few more subpool heads.
#[cold]
fn add_heads(access: Access, view: &View) -> Result<bool> {
    let (old, size) = (view.borrowed / WORD, view.size());
    if view.region.back(size - MOST_SUBPOOLS * WORD, size).is_err() {
        return Ok(false);
    }
    let (new, mut plan) = (MOST_SUBPOOLS.min(old + SHORT_LOG - 1), Plan::new(*view));
    (old..new).try_for_each(|index| plan.set(size - (index + 1) * WORD, 0))?;
    plan.set(SUBPOOLS, new as u64)?;
    access.change(plan.stores()).map(|()| true)
}

/// Replaces the table by a larger one, if there is room and no lane is taken just now.
#[cold]
pub fn widen(access: Access, plan: &mut Plan, wanted: usize) -> Result<()> {
    let lanes = plan.view.lanes;
    if site(plan, wanted)?.is_some_and(|(count, _)| count > lanes.count)
        && lanes.from(0).try_fold(true, |all, lane| Ok(all && access.try_to_shut(lane)?))?
    {
        make(access, &drain(access)?, wanted)?;
        plan.view = access.view()?;
    }
    Ok(())
}

/// Merges every pooled block, and gives up the table. Then `top` is the end of the last live block,
/// and all the rest is in the strata or unused.
pub fn drain(access: Access) -> Result<View> {
    let before = access.view()?;
    strata::sort(access, &before)?;
    if before.depot().is_none() {
        return Ok(before);
    }
    access.shut_lanes()?;
    for subpool in Subpool::all(&before, |_| true) {
        // A merged block stops being pooled, so even a cycle ends.
        let mut subpool = subpool?;
        while subpool.depth != 0 {
            subpool = subpool.merge(access, subpool.depth)?;
        }
    }
    let mut plan = Plan::new(access.view()?);
    for lane in before.lanes.from(0) {
        Reserve::of(&plan.view, lane)?.give_back(access, &mut plan)?;
    }
    if let Some(table) = block(&plan.view)? {
        carve::give_back(&mut plan, table, State::Pooled, 1)?;
    }
    plan.set(LANES, 0)?;
    access.commit(&mut plan).map(|()| plan.view)
}
