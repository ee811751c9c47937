//! Planning any allocation or free under the main lock: a subpool if it serves, and otherwise the
//! strata. Each may first make commits of its own, which change no live block.

use super::reserve::Reserve;
use super::subpool::{self, Subpool};
use super::{carve, strata, table, unmarking};
use crate::area::journal::{Access, Plan};
use crate::area::layout::format::*;
use crate::area::layout::{Block, State};
use crate::{Error, Result};

pub fn plan_alloc(access: Access, plan: &mut Plan, size: usize) -> Result<Block> {
    if let Some(subpool) = stocked_subpool(access, plan, size)? {
        return subpool.take(plan);
    }
    let gap = find_gap(access, plan, [size; 2], |gap| gap.size >= size)?;
    carve::cut(plan, gap, Block { size, ..gap }, State::Live)
}

/// The caller's own lane comes first, if it is shut: its blocks were freed the most lately.
fn stocked_subpool(access: Access, plan: &Plan, size: usize) -> Result<Option<Subpool>> {
    let view = &plan.view;
    if size <= MOST_POOLED_BYTES
        && let Some(lane) = access.own_lane(view).filter(|&it| access.has_shut(it))
        && let own @ Subpool { depth: 1.., .. } = Subpool::of(view, lane, size)?
    {
        return Ok(Some(own));
    }
    Ok(Subpool::in_depot(view, size)?.filter(|it| it.depth != 0))
}

/// A free block that `suits`, or else the unused space. No gap below `size` does, and every one
/// from `ample` on. It fails only after every pooled block has been merged.
pub fn find_gap(
    access: Access,
    plan: &mut Plan,
    [size, ample]: [usize; 2],
    suits: impl Fn(Block) -> bool,
) -> Result<Block> {
    if size > plan.view.size() - HEADER_BYTES {
        return Err(Error::AreaFull);
    }
    strata::sort(access, &plan.view)?;
    let ample = ample.min(plan.view.size());
    loop {
        let gap = match strata::fit(plan, size)? {
            Some(gap) if !suits(gap) => strata::fit(plan, ample)?,
            gap => gap,
        };
        if let Some(gap) = gap {
            return Ok(gap);
        }
        give_back_reserve_at(access, plan, |reserve, top| reserve.end() == top)?;
        if let Some(gap) = Some(carve::unused(&plan.view)).filter(|&it| suits(it)) {
            return Ok(gap);
        } else if let Some(gap) = strata::overlooked_fit(plan, ample)? {
            return Ok(gap);
        } else if plan.view.depot().is_none() {
            return Err(Error::AreaFull);
        }
        plan.view = table::drain(access)?;
    }
}

/// Merges the reserve of the caller's lane, if it `is_in_the_way` of a block, given `top`.
pub fn give_back_reserve_at(
    access: Access,
    plan: &mut Plan,
    is_in_the_way: impl Fn(Block, usize) -> bool,
) -> Result<()> {
    let view = plan.view;
    // Until the lane is shut, another of its users may be cutting the reserve.
    let seems_so =
        |lane| Reserve::of(&view, lane).is_ok_and(|it| is_in_the_way(it.block, view.top));
    if let Some(lane) = access.own_lane(&view).filter(|&it| seems_so(it))
        && access.try_to_shut(lane)?
    {
        Reserve::of(&view, lane)?.give_back(access, &mut Plan::new(view))?;
        plan.view = access.view()?;
    }
    Ok(())
}

/// The live block whose data is at `offset`, with no marks, and out of the reach of any lane (rule 8).
pub fn claim(access: Access, plan: &Plan, offset: usize) -> Result<Block> {
    let block = match Block::if_live(&plan.view, offset) {
        Some(block) if block.size > MOST_POOLED_BYTES => block,
        // A free that has been cut off in a lane looks like one that has happened.
        _ => access.shut_lanes().and_then(|()| Block::live(&plan.view, offset))?,
    };
    if let marks @ 1.. = block.marks(&plan.view) {
        unmarking::refuse(marks)?;
        unmarking::unlatch(access, &plan.view, block)?;
    }
    Ok(block)
}

pub fn plan_free(access: Access, plan: &mut Plan, offset: usize) -> Result<Block> {
    let block = claim(access, plan, offset)?;
    strata::sort(access, &plan.view)?;
    if table::provide(access, &plan.view, block.size)? {
        plan.view = access.view()?;
    }
    let has_room = |it: &Subpool| it.has_room(subpool::most_bytes(&plan.view));
    match Subpool::in_depot(&plan.view, block.size)?.filter(has_room) {
        Some(subpool) => {
            carve::recount(plan, State::Live, State::Pooled, 1)?;
            subpool.give(plan, block)?;
        }
        None => carve::give_back(plan, block, State::Live, 1)?,
    }
    Ok(block)
}
