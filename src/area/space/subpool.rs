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
/// The most blocks that are merged at a time, and in how many commits. These bound the time for which
/// a batch keeps the main lock.
const BATCH: usize = 512;
const MOST_RUNS: usize = 32;

/// The bytes at which a subpool of this area is full. It is never 0.
#[inline]
pub fn most_bytes(view: &View) -> usize {
    let share = (view.size() / AREA_SHARE) >> (view.lanes.count / FULL_LANES).max(1).ilog2();
    share.clamp(1, MOST_BYTES)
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

    /// Merges up to `most_blocks` of the newest, and gives what is left. Blocks that were freed one
    /// after another and lie side by side, as those of a tree or a list do, go in one commit.
    pub fn merge(mut self, access: Access, most_blocks: usize) -> Result<Subpool> {
        let mut plan = Plan::new(access.view()?);
        let mut runs = [Run::default(); MOST_RUNS];
        let len = self.newest_runs(&plan.view, most_blocks.min(BATCH), &mut runs)?;
        for &Run { start, end, next } in &runs[..len] {
            let (size, salt) = (self.size, plan.view.salt);
            let blocks = (end - start) / size;
            self = Subpool { first: next, depth: self.depth - blocks, ..self };
            plan.extend(&[self.store()])?;
            carve::give_back(
                &mut plan,
                Block { offset: start, size: end - start },
                State::Pooled,
                blocks,
            )?;
            access.commit(&mut plan)?;
            let inner = (1..blocks).map(|number| Block { offset: start + number * size, size });
            access.prepare_all(&plan.view, inner.map(|it| (it.offset, it.swallowed_tag(salt))))?;
        }
        Ok(self)
    }

    /// Fills `runs` with the newest blocks, in the stack's order, and gives their number.
    fn newest_runs(
        mut self,
        view: &View,
        most_blocks: usize,
        runs: &mut [Run; MOST_RUNS],
    ) -> Result<usize> {
        let mut len = 0;
        for _ in 0..self.depth.min(most_blocks) {
            let block;
            (block, self) = self.pop(view)?;
            let mut run = Run { start: block.offset, end: block.end(), next: self.first };
            while let Some(&last) =
                runs[..len].last().filter(|it| it.start == run.end || it.end == run.start)
            {
                run = Run { start: run.start.min(last.start), end: run.end.max(last.end), ..run };
                len -= 1;
            }
            runs[len] = run;
            len += 1;
            if len == MOST_RUNS {
                break;
            }
        }
        // In a cycle, the next block is one of these too.
        let has_cycle = runs[..len].iter().any(|it| (it.start..it.end).contains(&self.first));
        if has_cycle { Err(Error::AreaBadChain) } else { Ok(len) }
    }
}

/// Blocks that follow one another in a subpool and fill a stretch, and the block after them there.
#[derive(Clone, Copy, Default)]
struct Run {
    start: usize,
    end: usize,
    next: usize,
}
