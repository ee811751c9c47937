//! The strata of version 1: each is one doubly linked chain, and a map tells which have blocks.

use super::free_block::*;
use crate::area::journal::Plan;
use crate::area::layout::Block;
use crate::area::layout::block::LINKS;
use crate::area::layout::format::*;
use crate::{Error, Result};

pub const STRATA_COUNT: usize = 32;
/// How many blocks of the request's own stratum are tried before a larger one is split.
const QUICK_VISITS: usize = 4;

fn is_in(stratum: usize) -> impl Fn(usize) -> bool + Copy {
    move |size| stratum_of(size) == stratum
}

fn set_head(plan: &mut Plan, stratum: usize, (old, new): (usize, usize)) -> Result<()> {
    let head = Link::of_stratum(stratum);
    if head.get(plan)? != old {
        return Err(Error::AreaBadChain);
    } else if (old == 0) != (new == 0) {
        plan.set(STRATA_MAP, plan.get(STRATA_MAP)? ^ 1 << stratum)?;
    }
    head.set(plan, new)
}

pub fn insert(plan: &mut Plan, block: Block) -> Result<()> {
    let stratum = stratum_of(block.size);
    let first = Link::of_stratum(stratum).get(plan)?;
    relink_back(plan, first, (0, block.offset), is_in(stratum))?;
    plan.set(block.offset + LINKS, pack(first, 0))?;
    set_head(plan, stratum, (first, block.offset))
}

pub fn remove(plan: &mut Plan, block: Block) -> Result<()> {
    let (stratum, (next, previous)) = (stratum_of(block.size), links(plan, block.offset)?);
    relink_back(plan, next, (block.offset, previous), is_in(stratum))?;
    match previous {
        0 => set_head(plan, stratum, (block.offset, next)),
        _ => relink_forward(plan, previous, (block.offset, next), is_in(stratum)),
    }
}

pub fn walk(plan: &Plan, stratum: usize, visit: &mut impl FnMut(Block) -> bool) -> Result<bool> {
    let first = Link::of_stratum(stratum).get(plan)?;
    if (first != 0) != (plan.view.header(STRATA_MAP) >> stratum & 1 != 0) {
        return Err(Error::AreaBadChain);
    }
    walk_chain(plan, first, is_in(stratum), visit)
}

/// The first block of `size` or more among the first `visits` of that stratum.
pub fn first_fit(
    plan: &Plan,
    stratum: usize,
    size: usize,
    mut visits: usize,
) -> Result<Option<Block>> {
    let mut found = None;
    walk(plan, stratum, &mut |block| {
        (found, visits) = (Some(block).filter(|it| it.size >= size), visits - 1);
        found.is_none() && visits != 0
    })?;
    Ok(found)
}

/// A block of `size` or more that can be had with no long walk.
pub fn quick_fit(plan: &Plan, size: usize) -> Result<Option<Block>> {
    let higher = plan.view.header(STRATA_MAP) as u32 & (u32::MAX - 1) << stratum_of(size);
    match first_fit(plan, stratum_of(size), size, QUICK_VISITS)? {
        None if higher != 0 => first_fit(plan, higher.trailing_zeros() as usize, size, 1),
        found => Ok(found),
    }
}

pub fn largest(plan: &Plan) -> Result<usize> {
    let (highest, mut most) = ((plan.view.header(STRATA_MAP) as u32).checked_ilog2(), 0);
    walk(plan, highest.unwrap_or(0) as usize, &mut |block| {
        most = block.size.max(most);
        true
    })?;
    Ok(most)
}
