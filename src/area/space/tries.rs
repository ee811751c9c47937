//! The strata of version 2: each is a binary trie on the bits of its blocks' sizes.
//!
//! A node is a free block, and heads a chain of the others of its size. It may have any size that
//! begins with the bits of its path, so no change rebalances anything: each is at most three stores.
//! No path is longer than a size has bits.

use super::free_block::*;
use crate::area::journal::Plan;
use crate::area::layout::Block;
use crate::area::layout::block::{CHILDREN, LINKS};
use crate::area::layout::format::*;
use crate::{Error, Result};

/// The last has all the larger sizes too.
pub const STRATA_COUNT: usize = 16;
const LAST: usize = STRATA_COUNT - 1;
const MOST_DEPTH: usize = u32::BITS as usize + 1;

#[inline(always)]
pub fn trie_of(size: usize) -> usize {
    stratum_of(size).min(LAST)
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

/// The link that leads to the node of `size`, or that would, and that node's offset or 0.
#[inline(always)]
fn descend(plan: &Plan, size: usize) -> Result<(Link, usize)> {
    let (mut link, mut key) = (Link::of_stratum(trie_of(size)), key_of(size));
    for _ in 0..=MOST_DEPTH {
        let offset = link.get(plan)?;
        if offset == 0 || node(plan, offset, trie_of(size))?.size == size {
            return Ok((link, offset));
        }
        (link, key) = (Link::at(offset + CHILDREN, (key >> 31) as usize), key << 1);
    }
    Err(Error::AreaBadChain)
}

/// Follows links from `link` to a leaf, by the child on `side` where there is one. It gives the last
/// link and the leaf, and shows `visit` every node.
#[inline(always)]
fn to_leaf(
    plan: &Plan,
    (trie, mut link): (usize, Link),
    side: usize,
    mut visit: impl FnMut(Block),
) -> Result<(Link, usize)> {
    for _ in 0..=MOST_DEPTH {
        let offset = link.get(plan)?;
        visit(node(plan, offset, trie)?);
        let children = plan.get(offset + CHILDREN)?;
        if children == 0 {
            return Ok((link, offset));
        }
        let has_side = (children >> (32 * side)) as u32 != 0;
        link = Link::at(offset + CHILDREN, if has_side { side } else { 1 - side });
    }
    Err(Error::AreaBadChain)
}

pub fn insert(plan: &mut Plan, block: Block) -> Result<()> {
    let (link, node) = descend(plan, block.size)?;
    if node == 0 {
        plan.set(block.offset + LINKS, 0)?;
        plan.set(block.offset + CHILDREN, 0)?;
        return link.set(plan, block.offset);
    }
    let (next, _) = links(plan, node)?;
    relink_back(plan, next, (node, block.offset), |size| size == block.size)?;
    plan.set(block.offset + LINKS, pack(next, node))?;
    plan.set(node + LINKS, pack(block.offset, 0))
}

pub fn remove(plan: &mut Plan, block: Block) -> Result<()> {
    let (is_same, (next, previous)) = (|size| size == block.size, links(plan, block.offset)?);
    relink_back(plan, next, (block.offset, previous), is_same)?;
    if previous != 0 {
        return relink_forward(plan, previous, (block.offset, next), is_same);
    }
    let (link, node) = descend(plan, block.size)?;
    if node != block.offset {
        return Err(Error::AreaBadChain);
    }
    let mut heir = next;
    if heir == 0 {
        // Any leaf below it can take its place.
        let last_link;
        (last_link, heir) = to_leaf(plan, (trie_of(block.size), link), 1, |_| {})?;
        last_link.set(plan, 0)?;
        if heir == block.offset {
            return Ok(());
        }
    }
    plan.set(heir + CHILDREN, plan.get(block.offset + CHILDREN)?)?;
    link.set(plan, heir)
}

/// The smallest block of `size` or more.
pub fn best_fit(plan: &Plan, size: usize) -> Result<Option<Block>> {
    let (mut trie, mut key) = (trie_of(size), key_of(size));
    // The last subtree passed whose sizes are all larger.
    let (mut link, mut larger, mut best) = (Link::of_stratum(trie), None, None::<Block>);
    let mut consider = |block: Block| {
        if block.size >= size && best.is_none_or(|best| block.size < best.size) {
            best = Some(block);
        }
    };
    for depth in 0.. {
        let offset = link.get(plan)?;
        if offset == 0 {
            break;
        } else if depth == MOST_DEPTH {
            return Err(Error::AreaBadChain);
        }
        let block = node(plan, offset, trie)?;
        if block.size == size {
            return newest_like(plan, block).map(Some);
        }
        consider(block);
        let high = Link::at(offset + CHILDREN, 1);
        if key >> 31 == 0 && high.get(plan)? != 0 {
            larger = Some(high);
        }
        (link, key) = (Link::at(offset + CHILDREN, (key >> 31) as usize), key << 1);
    }
    if let Some(link) = larger {
        to_leaf(plan, (trie, link), 0, &mut consider)?;
    }
    if best.is_none()
        && let Some(higher) = (trie + 1..STRATA_COUNT).find(|&it| has_blocks(plan, it))
    {
        trie = higher;
        to_leaf(plan, (trie, Link::of_stratum(trie)), 0, |block| {
            best = best.filter(|best| best.size <= block.size).or(Some(block));
        })?;
    }
    best.map(|block| newest_like(plan, block)).transpose()
}

fn has_blocks(plan: &Plan, trie: usize) -> bool {
    Link::of_stratum(trie).get(plan) != Ok(0)
}

/// The next of a node's chain is both warmer and quicker to remove.
fn newest_like(plan: &Plan, node: Block) -> Result<Block> {
    match links(plan, node.offset)?.0 {
        0 => Ok(node),
        next => member(plan, next, |size| size == node.size),
    }
}

pub fn largest(plan: &Plan) -> Result<usize> {
    let mut most = 0;
    if let Some(trie) = (0..STRATA_COUNT).rfind(|&it| has_blocks(plan, it)) {
        to_leaf(plan, (trie, Link::of_stratum(trie)), 1, |block| most = block.size.max(most))?;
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
