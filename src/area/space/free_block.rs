//! What the strata of both versions share: links, and the free blocks that they lead to.

use crate::area::journal::Plan;
use crate::area::layout::block::LINKS;
use crate::area::layout::format::*;
use crate::area::layout::{Block, State};
use crate::{Error, Result};

/// Stratum `n` has the free blocks of 2^n granules up to 2^(n+1).
#[inline(always)]
pub fn stratum_of(size: usize) -> usize {
    (size / GRANULE).max(1).ilog2() as usize
}

/// The half of a word that holds an offset.
#[derive(Clone, Copy)]
pub struct Link {
    word: usize,
    shift: u32,
}

impl Link {
    /// The lower half of the word at that offset, or with `half` 1 the upper.
    #[inline(always)]
    pub fn at(word: usize, half: usize) -> Link {
        Link { word, shift: half as u32 * 32 }
    }

    #[inline(always)]
    pub fn of_stratum(stratum: usize) -> Link {
        Link::at(STRATA + stratum / 2 * WORD, stratum % 2)
    }

    #[inline(always)]
    pub fn get(self, plan: &Plan) -> Result<usize> {
        Ok(unpack(plan.get(self.word)? >> self.shift).0)
    }

    #[inline(always)]
    pub fn set(self, plan: &mut Plan, offset: usize) -> Result<()> {
        let other_half = plan.get(self.word)? & !(u64::from(u32::MAX) << self.shift);
        plan.set(self.word, other_half | pack(offset, 0) << self.shift)
    }
}

/// The free block that a link leads to, if its size `fits`. Checking it keeps a wild link from a
/// store into live data.
#[inline(always)]
pub fn member(plan: &Plan, offset: usize, fits: impl Fn(usize) -> bool) -> Result<Block> {
    let tag = plan.get(offset)?;
    let block = Block { offset, size: unpack(tag).1 };
    let is_sound = tag == block.tag(plan.view.salt, State::Free)
        && offset >= HEADER_BYTES
        && block.size >= LEAST_BLOCK_BYTES
        && block.end() <= plan.view.top
        && fits(block.size);
    if is_sound { Ok(block) } else { Err(Error::AreaBadChain) }
}

/// The next block of its chain, and the previous one.
#[inline(always)]
pub fn links(plan: &Plan, offset: usize) -> Result<(usize, usize)> {
    plan.get(offset + LINKS).map(unpack)
}

/// Has the member at `offset`, unless that is 0, lead back to `new` where it led to `old`.
#[inline(always)]
pub fn relink_back(
    plan: &mut Plan,
    offset: usize,
    (old, new): (usize, usize),
    fits: impl Fn(usize) -> bool,
) -> Result<()> {
    if offset == 0 {
        return Ok(());
    }
    match links(plan, member(plan, offset, fits)?.offset)? {
        (next, previous) if previous == old => plan.set(offset + LINKS, pack(next, new)),
        _ => Err(Error::AreaBadChain),
    }
}

/// Has the member at `offset` lead on to `new` where it led to `old`.
#[inline(always)]
pub fn relink_forward(
    plan: &mut Plan,
    offset: usize,
    (old, new): (usize, usize),
    fits: impl Fn(usize) -> bool,
) -> Result<()> {
    match links(plan, member(plan, offset, fits)?.offset)? {
        (next, previous) if next == old => plan.set(offset + LINKS, pack(new, previous)),
        _ => Err(Error::AreaBadChain),
    }
}

/// Shows `visit` the chain that starts at `first`, while it gives true, and tells whether it always
/// did. A cycle breaks a back link, so the walk ends.
pub fn walk_chain(
    plan: &Plan,
    first: usize,
    fits: impl Fn(usize) -> bool,
    visit: &mut impl FnMut(Block) -> bool,
) -> Result<bool> {
    let (mut offset, mut previous) = (first, 0);
    // The bound is for a walk that has lost the lock, and sees the chain change.
    for _ in 0..=plan.view.top / LEAST_BLOCK_BYTES {
        if offset == 0 {
            return Ok(true);
        }
        let (block, (next, back)) = (member(plan, offset, &fits)?, links(plan, offset)?);
        if back != previous {
            break;
        } else if !visit(block) {
            return Ok(false);
        }
        (offset, previous) = (next, offset);
    }
    Err(Error::AreaBadChain)
}
