//! The memo's allocation and freeing: splitting and merging, as plans.
//!
//! No two free blocks touch, and the block that ends at `top` is not free.

use super::strata;
use crate::area::journal::Plan;
use crate::area::layout::block::PLACE;
use crate::area::layout::format::*;
use crate::area::layout::{Block, State, View};
use crate::{Error, Result};

/// Plans to count `blocks` that go from one state to another. Version 1 counts the live ones.
/// Version 2 counts the pooled ones too, so that a lane need not.
#[inline(always)]
pub fn recount(plan: &mut Plan, from: State, to: State, blocks: usize) -> Result<()> {
    let is_upgraded = plan.view.is_upgraded;
    let counted = |state| i64::from(state == State::Live || state == State::Pooled && is_upgraded);
    let change = (counted(to) - counted(from)) * blocks as i64;
    if change == 0 {
        return Ok(());
    }
    // Version 2's may be below 0, by blocks that were cut from a reserve and are not yet in it.
    let count = plan.get(COUNT)?.wrapping_add_signed(change);
    let least = if is_upgraded { i64::from(i32::MIN) } else { 0 };
    if !(least..=(plan.view.size() / LEAST_BLOCK_BYTES) as i64).contains(&(count as i64)) {
        return Err(Error::AreaBadCount);
    }
    plan.set(COUNT, count)
}

/// The unused space, as a gap that [`cut`] can take from.
pub fn unused(view: &View) -> Block {
    Block { offset: view.top, size: view.unused() }
}

/// Plans to give `block` a state. It lies in `gap`, which is a free block or the unused space, at
/// the start or far enough in to leave a block. It grows by a remainder too small to be one.
pub fn cut(plan: &mut Plan, gap: Block, mut block: Block, state: State) -> Result<Block> {
    plan.view.region.back(gap.offset, gap.end().min(block.end() + LEAST_BLOCK_BYTES))?;
    let rest = Block { offset: block.end(), size: gap.end() - block.end() };
    if gap.offset == plan.view.top {
        plan.set(gap.offset + PLACE, pack(gap.offset, 0))?;
        plan.set(TOP, block.end() as u64)?;
    } else if rest.size < LEAST_BLOCK_BYTES {
        strata::remove(plan, gap)?;
        block.size += rest.size;
        plan.set(gap.end() + PLACE, pack(gap.end(), 0))?;
    } else {
        strata::remove(plan, gap)?;
        plan.set(rest.offset + PLACE, pack(rest.offset, 0))?;
        make_free(plan, rest)?;
    }
    if block.offset != gap.offset {
        make_free(plan, Block { offset: gap.offset, size: block.offset - gap.offset })?;
    }
    plan.set(block.offset, block.tag(plan.view.salt, state))?;
    recount(plan, State::Free, state, 1).map(|()| block)
}

/// Plans to free `run`, which is so many blocks in `state`, and to merge it with its free
/// neighbours. With the counts it needs at most 15 stores, or 11 in version 1.
pub fn give_back(plan: &mut Plan, run: Block, state: State, blocks: usize) -> Result<()> {
    let view = plan.view;
    recount(plan, state, State::Free, blocks)?;
    plan.set(run.offset, run.swallowed_tag(view.salt))?;
    let mut merged = run;

    let (_, free_before) = unpack(plan.get(run.offset + PLACE)?);
    if free_before != 0 {
        let (before, state) = Block::at(&view, run.offset.wrapping_sub(free_before))?;
        if state != State::Free || before.size != free_before {
            return Err(Error::AreaBadBlock);
        }
        strata::remove(plan, before)?;
        merged = Block { offset: before.offset, size: before.size + run.size };
    }
    if run.end() == view.top {
        plan.set(merged.offset, merged.swallowed_tag(view.salt))?;
        return plan.set(TOP, merged.offset as u64);
    }
    let (after, State::Free) = Block::at(&view, run.end())? else {
        return make_free(plan, merged);
    };
    strata::remove(plan, after)?;
    make_free(plan, Block { size: merged.size + after.size, ..merged })?;
    // Only version 1's largest merge, beside three slots, leaves no room for this.
    if plan.room() != 0 {
        plan.set(after.offset, after.swallowed_tag(view.salt))?;
    }
    Ok(())
}

fn make_free(plan: &mut Plan, block: Block) -> Result<()> {
    plan.set(block.offset, block.tag(plan.view.salt, State::Free))?;
    plan.set(block.end() + PLACE, pack(block.end(), block.size))?;
    strata::insert(plan, block)
}
