//! The strata of version 2: each is a binary trie on the bits of its blocks' sizes.
//!
//! A node is a free block, and heads a chain of the others of its size. It may have any size that
//! begins with the bits of its path, so no change rebalances anything: each is at most three stores.
//! No path is longer than a size has bits. A search only keeps inside the area; it is a block that is
//! to be stored into, or handed on, whose seal is checked.

use super::free_block::*;
use crate::area::journal::Plan;
use crate::area::layout::Block;
use crate::area::layout::block::{CHILDREN, LINKS};
use crate::area::layout::format::*;
use crate::{Error, Result};
use core::cmp::min_by_key;

/// The last has all the larger sizes too. No block is small enough for the first, whose head is the
/// directory of names.
pub const STRATA_COUNT: usize = 16;
const LAST: usize = STRATA_COUNT - 1;
const MOST_DEPTH: usize = u32::BITS as usize + 1;

#[inline(always)]
pub fn trie_of(size: usize) -> usize {
    stratum_of(size).clamp(1, LAST)
}

/// The bits that tell `size` from the others of its trie, the first one highest.
#[inline(always)]
fn key_of(size: usize) -> u32 {
    let width = if trie_of(size) == LAST { u32::BITS } else { trie_of(size) as u32 };
    ((size as u64 / GRANULE as u64) << (u32::BITS - width)) as u32
}

#[inline(always)]
fn node(plan: &Plan, offset: usize, trie: usize) -> Result<Block> {
    member(plan, offset, |size| trie_of(size) == trie)
}

/// A node as a search finds it, and the link that leads to it.
#[derive(Clone, Copy)]
struct Spot {
    /// The node that holds the link, or 0 for the trie's head.
    parent: usize,
    side: usize,
    /// 0 if there is no node there.
    offset: usize,
}

impl Spot {
    #[inline(always)]
    fn root(plan: &Plan, trie: usize) -> Result<Spot> {
        Ok(Spot { parent: 0, side: 0, offset: Link::of_stratum(trie).get(plan)? })
    }

    #[inline(always)]
    fn child(self, children: u64, side: usize) -> Spot {
        Spot { parent: self.offset, side, offset: unpack(children >> (32 * side)).0 }
    }

    /// No plan changes the tag of a node that a later search of its own can meet.
    #[inline(always)]
    fn size(self, plan: &Plan) -> Result<usize> {
        Ok(unpack(plan.view.get(self.offset)?).1)
    }

    /// Has the link lead to `offset`.
    #[inline(always)]
    fn relink(self, plan: &mut Plan, trie: usize, offset: usize) -> Result<()> {
        let link = match self.parent {
            0 => Link::of_stratum(trie),
            parent => Link::at(node(plan, parent, trie)?.offset + CHILDREN, self.side),
        };
        link.set(plan, offset)
    }
}

/// Where the node of `size` is, or would be.
#[inline(always)]
fn descend(plan: &Plan, size: usize) -> Result<Spot> {
    let (mut spot, mut key) = (Spot::root(plan, trie_of(size))?, key_of(size));
    for _ in 0..=MOST_DEPTH {
        if spot.offset == 0 || spot.size(plan)? == size {
            return Ok(spot);
        }
        (spot, key) =
            (spot.child(plan.get(spot.offset + CHILDREN)?, (key >> 31) as usize), key << 1);
    }
    Err(Error::AreaBadChain)
}

/// Goes from a node to a leaf, by the child on `side` where there is one, and shows `visit` each.
#[inline(always)]
fn to_leaf(
    plan: &Plan,
    mut spot: Spot,
    side: usize,
    mut visit: impl FnMut(Spot) -> Result<()>,
) -> Result<Spot> {
    for _ in 0..=MOST_DEPTH {
        visit(spot)?;
        let children = plan.get(spot.offset + CHILDREN)?;
        if children == 0 {
            return Ok(spot);
        }
        spot = spot.child(children, side ^ usize::from(spot.child(children, side).offset == 0));
    }
    Err(Error::AreaBadChain)
}

pub fn insert(plan: &mut Plan, block: Block) -> Result<()> {
    let (spot, is_same) = (descend(plan, block.size)?, |size| size == block.size);
    if spot.offset == 0 {
        plan.set(block.offset + LINKS, 0)?;
        plan.set(block.offset + CHILDREN, 0)?;
        return spot.relink(plan, trie_of(block.size), block.offset);
    }
    let (next, _) = links(plan, member(plan, spot.offset, is_same)?.offset)?;
    relink_back(plan, next, (spot.offset, block.offset), is_same)?;
    plan.set(block.offset + LINKS, pack(next, spot.offset))?;
    plan.set(spot.offset + LINKS, pack(block.offset, 0))
}

pub fn remove(plan: &mut Plan, block: Block) -> Result<()> {
    let (is_same, (next, previous)) = (|size| size == block.size, links(plan, block.offset)?);
    relink_back(plan, next, (block.offset, previous), is_same)?;
    if previous != 0 {
        return relink_forward(plan, previous, (block.offset, next), is_same);
    }
    let (spot, trie, mut heir) = (descend(plan, block.size)?, trie_of(block.size), next);
    if spot.offset != block.offset {
        return Err(Error::AreaBadChain);
    }
    if heir == 0 {
        // Any leaf below it can take its place.
        let leaf = to_leaf(plan, spot, 1, |_| Ok(()))?;
        leaf.relink(plan, trie, 0)?;
        if leaf.offset == block.offset {
            return Ok(());
        }
        heir = node(plan, leaf.offset, trie)?.offset;
    }
    plan.set(heir + CHILDREN, plan.get(block.offset + CHILDREN)?)?;
    spot.relink(plan, trie, heir)
}

/// The smallest block of `size` or more.
pub fn best_fit(plan: &Plan, size: usize) -> Result<Option<Block>> {
    let (mut trie, mut key) = (trie_of(size), key_of(size));
    // The spare bytes and the offset of the best so far. A smaller block's wrap round.
    let mut best = (MOST_AREA_BYTES, 0);
    let rate = |spot: Spot| spot.size(plan).map(|found| (found.wrapping_sub(size), spot.offset));
    // The last subtree passed whose sizes are all larger.
    let (mut spot, mut larger) = (Spot::root(plan, trie)?, None);
    for depth in 0.. {
        if spot.offset == 0 || best.0 == 0 {
            break;
        } else if depth == MOST_DEPTH {
            return Err(Error::AreaBadChain);
        }
        let (children, side) = (plan.get(spot.offset + CHILDREN)?, (key >> 31) as usize);
        best = min_by_key(best, rate(spot)?, |it| it.0);
        larger = Some(spot.child(children, 1)).filter(|it| side == 0 && it.offset != 0).or(larger);
        (spot, key) = (spot.child(children, side), key << 1);
    }
    if best.1 == 0 && larger.is_none() {
        let Some(higher) = (trie + 1..STRATA_COUNT).find(|&it| has_blocks(plan, it)) else {
            return Ok(None);
        };
        (trie, larger) = (higher, Some(Spot::root(plan, higher)?));
    }
    if let Some(spot) = larger.filter(|_| best.0 != 0) {
        to_leaf(plan, spot, 0, |spot| rate(spot).map(|it| best = min_by_key(best, it, |it| it.0)))?;
    }
    let found = member(plan, best.1, |found| found >= size && trie_of(found) == trie)?;
    // The next of a node's chain is both warmer and quicker to remove.
    match links(plan, found.offset)?.0 {
        0 => Ok(Some(found)),
        next => member(plan, next, |size| size == found.size).map(Some),
    }
}

fn has_blocks(plan: &Plan, trie: usize) -> bool {
    Link::of_stratum(trie).get(plan) != Ok(0)
}

pub fn largest(plan: &Plan) -> Result<usize> {
    let mut most = 0;
    if let Some(trie) = (1..STRATA_COUNT).rfind(|&it| has_blocks(plan, it)) {
        let measure = |spot: Spot| node(plan, spot.offset, trie).map(|it| most = it.size.max(most));
        to_leaf(plan, Spot::root(plan, trie)?, 1, measure)?;
    }
    Ok(most)
}

/// Shows `visit` the blocks of a trie while it gives true, and tells whether it always did.
pub fn walk(plan: &Plan, trie: usize, visit: &mut impl FnMut(Block) -> bool) -> Result<bool> {
    // Each entry is a node's offset, its depth, and its path.
    let mut waiting = [(Link::of_stratum(trie).get(plan)?, 0, 0u64); MOST_DEPTH + 1];
    let mut len = usize::from(waiting[0].0 != 0);
    // The paths keep a node from being met twice at one depth, so the walk ends.
    while let Some(last) = len.checked_sub(1) {
        let (offset, depth, path) = waiting[last];
        let size = node(plan, offset, trie)?.size;
        if depth == MOST_DEPTH || u64::from(key_of(size)) << depth >> 32 != path {
            return Err(Error::AreaBadChain);
        } else if !walk_chain(plan, offset, |other| other == size, visit)? {
            return Ok(false);
        }
        len = last;
        for side in 0..2 {
            let child = Link::at(offset + CHILDREN, side).get(plan)?;
            if child != 0 {
                waiting[len] = (child, depth + 1, path << 1 | side as u64);
                len += 1;
            }
        }
    }
    Ok(true)
}
