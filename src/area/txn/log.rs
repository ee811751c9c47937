//! A transaction's log: a stack of entries that starts in the latch, and spills into records of the
//! area. Its bytes are untrusted.
//!
//! ```text
//! level  | spill:32 | words used there:29 | has chores:1 | phase:2 |
//! spill  | the level before it | entries ... |
//! entry  | the words that hold saved bytes ... | kind:2 | bytes:26 | offset:36 |
//! ```

use super::holder::Holder;
use crate::area::journal::Access;
use crate::area::layout::format::*;
use crate::area::layout::marks::SPILL;
use crate::area::layout::{Block, State, View};
use crate::area::space::planning::find_gap;
use crate::area::space::{carve, flagged, strata};
use crate::{Error, Result};
use core::ops::Range;

const OFFSET_BITS: u32 = 36;
pub const SAVED: u64 = 1 << 62;
pub const ALLOCATED: u64 = 2 << 62;
pub const FREED: u64 = 3 << 62;

/// A spill is twice the size of the last, within these bounds, or else what the area has room for.
const FIRST_SPILL_BYTES: usize = 1 << 10;
const MOST_SPILL_BYTES: usize = 1 << 20;
/// Room for its link, and for one saved word.
const LEAST_SPILL_BYTES: usize = BLOCK_HEADER_BYTES + 2 * GRANULE;

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Phase {
    /// It is undone if it goes no further.
    Open,
    Committed,
    /// Its saved bytes are back.
    Undone,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub struct Level(pub u64);

impl Level {
    /// Its end needs more than one store.
    pub const CHORES: u64 = 1 << 2;
    pub const WORD_USED: u64 = 1 << 3;

    #[inline(always)]
    pub fn spill(self) -> usize {
        unpack(self.0).1
    }

    #[inline(always)]
    pub fn used(self) -> usize {
        self.0 as u32 as usize / Level::WORD_USED as usize
    }

    pub fn phase(self) -> Result<Phase> {
        [Phase::Open, Phase::Committed, Phase::Undone]
            .get(self.0 as usize % 4)
            .copied()
            .ok_or(Error::AreaBadLog)
    }

    pub fn decided(self, phase: Phase) -> Level {
        Level(self.0 | phase as u64)
    }

    #[inline(always)]
    pub fn raised(self, words: usize) -> Level {
        Level(self.0 + words as u64 * Level::WORD_USED)
    }

    /// `earlier`'s place, with this one's phase.
    fn back_to(self, earlier: u64) -> Level {
        Level(earlier & !(Level::WORD_USED - 1) | self.0 & (Level::WORD_USED - 1))
    }
}

/// The last word of an entry. One that is 0 stands for nothing.
#[derive(Clone, Copy)]
pub struct Entry(pub u64);

impl Entry {
    #[inline(always)]
    pub fn saved(offset: usize, bytes: usize) -> Entry {
        Entry(SAVED | (bytes as u64) << OFFSET_BITS | offset as u64)
    }

    pub fn kind(self) -> u64 {
        self.0 & FREED
    }

    pub fn offset(self) -> usize {
        self.0 as usize % (1 << OFFSET_BITS)
    }

    pub fn bytes(self) -> usize {
        if self.kind() == SAVED { ((self.0 ^ SAVED) >> OFFSET_BITS) as usize } else { 0 }
    }

    /// How many words come before it.
    #[inline(always)]
    pub fn words(self) -> usize {
        if self.bytes() == 0 { 0 } else { (self.offset() % WORD + self.bytes()).div_ceil(WORD) }
    }
}

/// What lies at the top of a log.
pub enum Top {
    /// An entry, and the offset of its last word.
    Entry(Entry, usize),
    /// A spill that has no entries.
    Spill(Block),
}

impl Holder {
    #[inline(always)]
    pub fn level(self) -> Level {
        Level(self.get(self.latch.level()))
    }

    #[inline(always)]
    pub fn set_level(self, level: Level) {
        self.set(self.latch.level(), level.0);
    }

    /// The offsets of the words that hold the newest entries, and those after them that are spare.
    #[inline(always)]
    pub fn segment(self, view: &View, level: Level) -> Result<[Range<usize>; 2]> {
        let (start, end) = match level.spill() {
            0 => (self.latch.log(), self.latch.end()),
            offset => spill_at(view, offset).map(|block| (block.data() + WORD, block.end()))?,
        };
        let top = start + level.used() * WORD;
        if top <= end { Ok([start..top, top..end]) } else { Err(Error::AreaBadLog) }
    }

    /// What is on top at `level`, and the level beneath it.
    #[inline(always)]
    pub fn top(self, view: &View, level: Level) -> Result<Option<(Top, Level)>> {
        let [used, _] = self.segment(view, level)?;
        if used.is_empty() && level.spill() == 0 {
            return Ok(None);
        } else if used.is_empty() {
            let block = spill_at(view, level.spill())?;
            return Ok(Some((Top::Spill(block), level.back_to(view.get(block.data())?))));
        }
        let entry = Entry(view.get(used.end - WORD)?);
        let left = level.used().checked_sub(entry.words() + 1).ok_or(Error::AreaBadLog)?;
        let beneath = level.back_to(pack(0, level.spill())).raised(left);
        Ok(Some((Top::Entry(entry, used.end - WORD), beneath)))
    }

    /// Gives the log a new spill, for at least two words and if it can for `words`.
    #[cold]
    pub fn spill(self, words: usize) -> Result<()> {
        let level = self.level();
        let [used, spare] = self.segment(&self.view()?, level)?;
        let wanted = (2 * (spare.end - used.start))
            .max(LEAST_SPILL_BYTES + words.min(MOST_SPILL_BYTES) * WORD);
        let wanted = wanted.clamp(FIRST_SPILL_BYTES, MOST_SPILL_BYTES).next_multiple_of(GRANULE);
        Access::to(self.region)?.transact_beside_lanes(|access, plan| {
            let gap = match find_gap(access, plan, [wanted; 2], |gap| gap.size >= wanted) {
                Err(Error::AreaFull) => {
                    let most = strata::largest(plan)?
                        .max(plan.view.unused())
                        .clamp(LEAST_SPILL_BYTES, wanted);
                    find_gap(access, plan, [most; 2], |gap| gap.size >= most)?
                }
                gap => gap?,
            };
            let block =
                carve::cut(plan, gap, Block { size: wanted.min(gap.size), ..gap }, State::Record)?;
            self.region.reveal(block.offset, block.end());
            plan.set(block.offset, block.marked_tag(plan.view.salt, SPILL))?;
            plan.set(block.data(), level.0)?;
            plan.set(self.latch.level(), pack(0, block.offset) | Level::CHORES)
        })
    }

    /// Frees the spill on top, and lowers the level in the same commit.
    #[cold]
    pub fn drop_spill(self, block: Block, beneath: Level) -> Result<()> {
        if self.region.flags() & ZERO_ON_FREE != 0 {
            // SAFETY: the spill is this holder's, and only its link is still needed.
            unsafe { flagged::zero(self.region, block.data() + WORD, block.end()) };
        }
        Access::to(self.region)?.transact_beside_lanes(|access, plan| {
            strata::sort(access, &plan.view)?;
            carve::give_back(plan, spill_at(&plan.view, block.offset)?, State::Record, 1)?;
            plan.set(self.latch.level(), beneath.0)
        })
    }
}

fn spill_at(view: &View, offset: usize) -> Result<Block> {
    let block =
        view.may_probe(offset + BLOCK_HEADER_BYTES).then(|| Block::at(view, offset).ok()).flatten();
    block.map(|it| it.0).filter(|it| it.marks(view) == SPILL).ok_or(Error::AreaBadLog)
}
