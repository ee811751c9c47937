//! The strata, which hold the free blocks by size: as tries, or in version 1 as chains.

use super::free_block::stratum_of;
use super::{chains, tries};
use crate::area::journal::{Access, Plan};
use crate::area::layout::block::blocks;
use crate::area::layout::format::*;
use crate::area::layout::{Block, State, View};
use crate::{Error, Result};

/// How many free blocks there are, and their bytes. Version 2 keeps this in its header.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub struct Gaps {
    pub count: usize,
    pub bytes: usize,
}

impl Gaps {
    pub fn of(view: &View) -> Gaps {
        let word = view.header(GAPS);
        Gaps { count: (word & (UNSORTED - 1)) as usize, bytes: unpack(word).1 }
    }

    pub fn with(self, block: Block) -> Gaps {
        Gaps { count: self.count + 1, bytes: self.bytes + block.size }
    }

    pub fn word(self) -> u64 {
        self.count as u64 | pack(0, self.bytes)
    }
}

pub fn is_unsorted(view: &View) -> bool {
    view.is_upgraded && view.header(GAPS) & UNSORTED != 0
}

/// Whether the strata are tries. Whoever may change them has called [`sort`].
#[inline(always)]
fn has_tries(plan: &Plan) -> Result<bool> {
    if is_unsorted(&plan.view) { Err(Error::AreaBadChain) } else { Ok(plan.view.is_upgraded) }
}

/// The words that hold the strata's heads.
pub fn head_words(view: &View) -> impl Iterator<Item = usize> + use<> {
    (STRATA..if view.is_upgraded { LOG_OVERFLOW } else { HEADER_BYTES }).step_by(WORD)
}

/// Puts the free blocks in their tries, if an upgrade has left that to do. It needs no log, as
/// nothing that it stores counts until its last commit.
#[inline(always)]
pub fn sort(access: Access, view: &View) -> Result<()> {
    #[cold]
    fn sort_all(access: Access, view: &View) -> Result<()> {
        access.prepare_all(view, head_words(view).map(|offset| (offset, 0)))?;
        let mut plan = Plan::new(*view);
        for found in blocks(view, HEADER_BYTES) {
            if let (block, State::Free) = found? {
                tries::insert(&mut plan, block)?;
                access.prepare(plan.stores())?;
                plan.clear();
            }
        }
        access.change(&[view.store(GAPS, Gaps::of(view).word())?])
    }
    if is_unsorted(view) { sort_all(access, view) } else { Ok(()) }
}

pub fn insert(plan: &mut Plan, block: Block) -> Result<()> {
    if !has_tries(plan)? {
        return chains::insert(plan, block);
    }
    plan.set(GAPS, plan.get(GAPS)?.wrapping_add(Gaps::default().with(block).word()))?;
    tries::insert(plan, block)
}

pub fn remove(plan: &mut Plan, block: Block) -> Result<()> {
    if !has_tries(plan)? {
        return chains::remove(plan, block);
    }
    plan.set(GAPS, plan.get(GAPS)?.wrapping_sub(Gaps::default().with(block).word()))?;
    tries::remove(plan, block)
}

/// A free block of `size` or more, which is at most the area's. Version 1 may overlook one.
pub fn fit(plan: &Plan, size: usize) -> Result<Option<Block>> {
    if has_tries(plan)? { tries::best_fit(plan, size) } else { chains::quick_fit(plan, size) }
}

/// A block that [`fit`] has overlooked. The search is long, so it comes last.
pub fn overlooked_fit(plan: &Plan, size: usize) -> Result<Option<Block>> {
    if has_tries(plan)? {
        Ok(None)
    } else {
        chains::first_fit(plan, stratum_of(size), size, usize::MAX)
    }
}

/// The size of the largest free block, or 0.
pub fn largest(plan: &Plan) -> Result<usize> {
    if has_tries(plan)? { tries::largest(plan) } else { chains::largest(plan) }
}

/// Shows `visit` the free blocks from the stratum of `size` on, while it gives true, and tells
/// whether it always did.
pub fn walk(view: &View, size: usize, mut visit: impl FnMut(Block) -> bool) -> Result<bool> {
    let plan = &Plan::new(*view);
    if is_unsorted(view) {
        let is_free = |found: &Result<_>| {
            !matches!(found, Ok((_, State::Live | State::Pooled | State::Record)))
        };
        let mut free = blocks(view, HEADER_BYTES).filter(is_free);
        free.try_fold(true, |goes_on, found| Ok(goes_on && visit(found?.0)))
    } else if view.is_upgraded {
        (tries::trie_of(size)..tries::STRATA_COUNT)
            .try_fold(true, |goes_on, trie| Ok(goes_on && tries::walk(plan, trie, &mut visit)?))
    } else {
        (stratum_of(size)..chains::STRATA_COUNT)
            .try_fold(true, |goes_on, it| Ok(goes_on && chains::walk(plan, it, &mut visit)?))
    }
}
