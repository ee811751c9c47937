//! The auditor: checks every invariant of an area, with no memory of its own.

use crate::area::journal::Plan;
use crate::area::layout::block::PLACE;
use crate::area::layout::format::*;
use crate::area::layout::{Block, State, View};
use crate::area::space::reserve::Reserve;
use crate::area::space::strata::{self, Gaps};
use crate::area::space::subpool::Subpool;
use crate::area::space::table;
use crate::area::space::tally::Tally;
use crate::area::txn::names::{self, Marked};
use crate::{Error, Result};

/// What an audit found.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Census {
    /// The size of the area, in bytes.
    pub size: usize,
    /// The number of live blocks.
    pub live_blocks: usize,
    /// The bytes in live blocks, with their headers, names and open transactions' logs.
    pub live_bytes: usize,
    /// The number of blocks that are neither live nor merged: those in subpools, and the lanes' own.
    pub pooled_blocks: usize,
    /// The most that one allocation can get, in bytes.
    pub largest_allocation: usize,
}

impl Census {
    /// The census of two components together.
    pub(super) fn with(self, other: Census) -> Census {
        Census {
            size: self.size + other.size,
            live_blocks: self.live_blocks + other.live_blocks,
            live_bytes: self.live_bytes + other.live_bytes,
            pooled_blocks: self.pooled_blocks + other.pooled_blocks,
            largest_allocation: self.largest_allocation.max(other.largest_allocation),
        }
    }
}

/// Stands for a set of blocks, so that two sets can be compared.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
struct Digest {
    blocks: usize,
    bytes: usize,
    sum: u64,
}

impl Digest {
    fn add(&mut self, block: Block) {
        let bits = check_bits(pack(block.offset, block.size));
        (self.blocks, self.bytes) = (self.blocks + 1, self.bytes + block.size);
        self.sum = self.sum.wrapping_add(bits * bits);
    }
}

/// A walk that checks that blocks tile the extent.
pub struct Audit {
    /// The next block.
    pub offset: usize,
    /// The size of the free block before it, or 0.
    free_before: usize,
    gap_start: usize,
    largest_gap: usize,
    live: Digest,
    free: Digest,
    pooled: Digest,
    marked: Marked,
}

impl Audit {
    /// It starts at the first block, or else at one that is known to be there.
    pub fn from(view: &View, offset: usize) -> Result<Audit> {
        let free_before =
            if offset == HEADER_BYTES { 0 } else { unpack(view.get(offset + PLACE)?).1 };
        let [live, free, pooled] = [Digest::default(); 3];
        Ok(Audit {
            offset,
            free_before,
            gap_start: offset,
            largest_gap: 0,
            live,
            free,
            pooled,
            marked: Marked::default(),
        })
    }

    /// Checks the next block, which is below `top`, and that a free one could be merged.
    pub fn step(&mut self, plan: &mut Plan) -> Result<State> {
        let (view, offset) = (&plan.view, self.offset);
        let (block, state) = Block::at(view, offset)?;
        let unmerged = state == State::Free && (self.free_before != 0 || block.end() == view.top);
        if unmerged || view.get(offset + PLACE)? != pack(offset, self.free_before) {
            return Err(Error::AreaBadBlock);
        }
        match state {
            State::Free if strata::is_unsorted(view) => self.free.add(block),
            State::Free => {
                self.free.add(block);
                strata::remove(plan, block)?;
                plan.clear();
            }
            State::Pooled => self.pooled.add(block),
            State::Live | State::Record => {
                self.marked.add(block.marks(view));
                self.live.add(block);
                self.live.blocks -= usize::from(state == State::Record);
                self.largest_gap = self.largest_gap.max(offset - self.gap_start);
                self.gap_start = block.end();
            }
        }
        self.free_before = if state == State::Free { block.size } else { 0 };
        self.offset = block.end();
        Ok(state)
    }

    /// Compares the counts and the chains with a walk that has seen every block. It leaves the strata
    /// once `goes_on` gives false.
    pub fn finish(self, view: &View, mut goes_on: impl FnMut() -> bool) -> Result<Census> {
        self.marked.check(view)?;
        // Lanes are made only once the strata are sorted, and rely on that.
        let has_early_lanes = strata::is_unsorted(view) && view.lanes.count != 0;
        if pooled_blocks(view)? != self.pooled || has_early_lanes {
            return Err(Error::AreaBadChain);
        }
        let (tally, gaps) =
            (Tally::of(view)?, Gaps { count: self.free.blocks, bytes: self.free.bytes });
        let is_counted = tally.live_blocks == self.live.blocks
            && tally.live_bytes.is_none_or(|it| it == self.live.bytes && Gaps::of(view) == gaps);
        if !is_counted {
            return Err(Error::AreaBadCount);
        }
        let mut free = Digest::default();
        let is_whole = strata::walk(view, 0, |block| {
            free.add(block);
            goes_on()
        })?;
        if is_whole && free != self.free {
            return Err(Error::AreaBadChain);
        }
        let largest_gap = self.largest_gap.max(view.size() - self.gap_start);
        Ok(Census {
            size: view.size(),
            live_blocks: self.live.blocks,
            live_bytes: self.live.bytes,
            pooled_blocks: self.pooled.blocks,
            largest_allocation: largest_gap.saturating_sub(BLOCK_HEADER_BYTES),
        })
    }
}

/// Checks the whole area at one go.
pub fn audit(view: &View) -> Result<Census> {
    let (mut audit, mut plan) = (Audit::from(view, HEADER_BYTES)?, Plan::new(*view));
    while audit.offset < view.top {
        audit.step(&mut plan)?;
    }
    audit.finish(view, || true)
}

/// Checks the lanes and the depot, and gives the census that the header's counts imply.
pub fn census_by_counts(plan: &Plan) -> Result<Census> {
    let view = &plan.view;
    pooled_blocks(view)?;
    names::walk(plan, |_, _| ())?;
    let Tally { live_blocks, live_bytes, pooled_blocks } = Tally::of(view)?;
    let largest_allocation =
        strata::largest(plan)?.max(view.unused()).saturating_sub(BLOCK_HEADER_BYTES);
    let live_bytes = live_bytes.unwrap_or(0);
    Ok(Census { size: view.size(), live_blocks, live_bytes, pooled_blocks, largest_allocation })
}

fn pooled_blocks(view: &View) -> Result<Digest> {
    let mut pooled = Digest::default();
    for subpool in Subpool::all(view, |_| true) {
        let mut subpool = subpool?;
        while subpool.depth != 0 && pooled.bytes < view.top {
            let block;
            (block, subpool) = subpool.pop(view)?;
            pooled.add(block);
        }
        if subpool.depth != 0 || subpool.first != 0 {
            return Err(Error::AreaBadChain);
        }
    }
    for lane in view.lanes.from(0) {
        Some(Reserve::of(view, lane)?.block)
            .filter(|it| it.size != 0)
            .inspect(|&it| pooled.add(it));
    }
    table::block(view)?.inspect(|&it| pooled.add(it));
    Ok(pooled)
}
