//! Subpools: a stack of freed blocks for each small size, which are not yet merged.

use super::carve;
use crate::area::journal::{Access, Plan};
use crate::area::layout::block::LINKS;
use crate::area::layout::format::*;
use crate::area::layout::{Block, Lane, State, Store, View};
use crate::sync::IS_MODEL;
use crate::{Error, Result};

/// A subpool holds at most this much, and at most this share of the area. That bounds both the
/// memory kept from merging and the time to drain.
const MOST_BYTES: usize = if IS_MODEL { 64 } else { 64 << 10 };
const AREA_SHARE: usize = if IS_MODEL { 1 } else { 64 };
/// More lanes than this divide the area's share among them.
const FULL_LANES: usize = 4;
/// The most blocks that are merged at a time.
pub const BATCH: usize = 256;

/// The bytes at which a subpool of this area is full. It is never 0.
pub fn most_bytes(view: &View) -> usize {
    MOST_BYTES.min(view.size() / AREA_SHARE / view.lanes.count.div_ceil(FULL_LANES).max(1)).max(1)
}

#[derive(Clone, Copy)]
pub struct Subpool {
    head: usize,
    pub size: usize,
    pub first: usize,
    pub depth: usize,
}

impl Subpool {
    /// The lane's subpool for blocks of `size`, which it has.
    #[inline(always)]
    pub fn of(view: &View, lane: Lane, size: usize) -> Result<Subpool> {
        let (head, word) = (lane.head(size), view.get(lane.head(size))?);
        Ok(Subpool { head, size, first: unpack(word).0, depth: (word >> 32) as usize })
    }

    /// The depot's, if it has one for that size.
    #[inline(always)]
    pub fn in_depot(view: &View, size: usize) -> Result<Option<Subpool>> {
        let depot = view.depot().filter(|&(_, largest)| size <= largest);
        depot.map(|(depot, _)| Subpool::of(view, depot, size)).transpose()
    }

    /// Those of a lane or the depot, up to blocks of `largest`.
    pub fn all_of(
        view: &View,
        (lane, largest): (Lane, usize),
    ) -> impl Iterator<Item = Result<Subpool>> {
        (LEAST_BLOCK_BYTES..=largest)
            .step_by(GRANULE)
            .map(move |size| Subpool::of(view, lane, size))
    }

    /// Those of the depot and of each lane that `is_wanted`.
    pub fn all(
        view: &View,
        is_wanted: impl Fn(&Lane) -> bool,
    ) -> impl Iterator<Item = Result<Subpool>> {
        let lanes = view.lanes.from(0).filter(is_wanted).map(|lane| (lane, MOST_POOLED_BYTES));
        view.depot().into_iter().chain(lanes).flat_map(|it| Subpool::all_of(view, it))
    }

    #[inline(always)]
    pub fn has_room(self, most_bytes: usize) -> bool {
        self.depth * self.size < most_bytes
    }

    /// The first block, and the subpool without it.
    #[inline(always)]
    pub fn pop(self, view: &View) -> Result<(Block, Subpool)> {
        let block = Block { offset: self.first, size: self.size };
        let sound = self.depth != 0
            && block.offset >= HEADER_BYTES
            && block.end() <= view.top
            && block.has_tag(view.get(block.offset)?, view.salt, State::Pooled);
        if !sound {
            return Err(Error::AreaBadChain);
        }
        let (first, _) = unpack(view.get(block.offset + LINKS)?);
        Ok((block, Subpool { first, depth: self.depth - 1, ..self }))
    }

    /// The subpool with `block` on top.
    #[inline(always)]
    pub fn push(self, block: Block) -> Subpool {
        Subpool { first: block.offset, depth: self.depth + 1, ..self }
    }

    /// The store that gives the head these values.
    #[inline(always)]
    pub fn store(self) -> Store {
        Store { offset: self.head as u64, value: pack(self.first, 0) | (self.depth as u64) << 32 }
    }

    /// Plans to make the first block live.
    #[inline(always)]
    pub fn take(self, plan: &mut Plan) -> Result<Block> {
        let (block, rest) = self.pop(&plan.view)?;
        plan.set(block.offset, block.tag(plan.view.salt, State::Live))?;
        plan.extend(&[rest.store()])?;
        carve::recount(plan, State::Pooled, State::Live, 1).map(|()| block)
    }

    /// Plans to pool `block`, which is counted as pooled already.
    #[inline(always)]
    pub fn give(self, plan: &mut Plan, block: Block) -> Result<()> {
        plan.set(block.offset, block.tag(plan.view.salt, State::Pooled))?;
        plan.set(block.offset + LINKS, pack(self.first, 0))?;
        plan.extend(&[self.push(block).store()])
    }

    /// Moves all its blocks to `empty`, in one commit.
    pub fn hand_to(self, access: Access, empty: Subpool) -> Result<()> {
        let [from, to] =
            [Subpool { head: self.head, ..empty }, Subpool { head: empty.head, ..self }];
        access.change(&[from.store(), to.store()])
    }

    /// Merges up to `most_blocks` of the newest, in up to `most_commits`, and gives what is left.
    /// Blocks that were freed one after another and lie side by side go in one commit.
    pub fn merge(
        mut self,
        access: Access,
        most_blocks: usize,
        most_commits: usize,
    ) -> Result<Subpool> {
        let mut plan = Plan::new(access.view()?);
        let mut newest = Newest::of(self, most_blocks);
        for _ in 0..most_commits {
            let Some((run, blocks, first)) = newest.next_run(&plan.view)? else { break };
            self = Subpool { first, depth: self.depth - blocks, ..self };
            plan.extend(&[self.store()])?;
            carve::give_back(&mut plan, run, State::Pooled, blocks)?;
            access.commit(&mut plan)?;
            let swallowed =
                |offset| (offset, Block { offset, size: self.size }.swallowed_tag(plan.view.salt));
            let inner = (run.offset + self.size..run.end()).step_by(self.size);
            access.prepare_all(&plan.view, inner.map(swallowed))?;
        }
        Ok(self)
    }
}

/// The offsets of a subpool's newest blocks, in granules, read as they are needed.
struct Newest {
    offsets: [u32; BATCH + 1],
    /// `merged <= read <= len`. The offset after those read is known too.
    merged: usize,
    read: usize,
    len: usize,
    unread: Subpool,
}

impl Newest {
    fn of(subpool: Subpool, most: usize) -> Newest {
        let offsets = [pack(subpool.first, 0) as u32; BATCH + 1];
        Newest {
            offsets,
            merged: 0,
            read: 0,
            len: subpool.depth.min(most).min(BATCH),
            unread: subpool,
        }
    }

    /// The most blocks from the top that fill one stretch: that, their number, and the next block.
    fn next_run(&mut self, view: &View) -> Result<Option<(Block, usize, usize)>> {
        let (size, left) = (self.unread.size / GRANULE, self.len - self.merged);
        let (mut low, mut high, mut run) = (u32::MAX, 0, None);
        for index in self.merged..self.len {
            (low, high) = (low.min(self.offsets[index]), high.max(self.offsets[index]));
            let (span, blocks) = ((high - low) as usize + size, index + 1 - self.merged);
            if span > left * size {
                break;
            } else if index == self.read {
                self.unread = self.unread.pop(view)?.1;
                self.read += 1;
                self.offsets[self.read] = pack(self.unread.first, 0) as u32;
            }
            if span == blocks * size {
                run = Some((low, blocks));
            }
        }
        let Some((low, blocks)) = run else { return Ok(None) };
        self.merged += blocks;
        let run = Block { offset: low as usize * GRANULE, size: blocks * self.unread.size };
        let next = self.offsets[self.merged] as usize * GRANULE;
        // In a cycle, one block could stand in for another that is live.
        if (run.offset..run.end()).contains(&next) {
            Err(Error::AreaBadChain)
        } else {
            Ok(Some((run, blocks, next)))
        }
    }
}
