//! The walk over an area's live blocks.

use crate::area::journal::Access;
use crate::area::layout::block::{held_blocks, live_blocks};
use crate::area::layout::format::*;
use crate::area::layout::{Block, State, View};
use crate::area::space::tally::Tally;
use crate::area::space::{RawArea, extension};
use crate::area::txn::names::Marked;
use crate::{Error, Result};

/// How much room a value takes.
#[derive(Clone, Copy)]
pub struct Measure {
    /// The end of the last live block, or of the header.
    pub extent: usize,
    /// The bytes in live blocks, their headers and names included.
    pub live_bytes: usize,
}

impl Measure {
    /// Checks all that the value depends on.
    pub fn of(view: &View) -> Result<Measure> {
        let (mut measure, mut count) = (Measure { extent: HEADER_BYTES, live_bytes: 0 }, 0);
        let mut marked = Marked::default();
        for found in held_blocks(view, HEADER_BYTES) {
            let (block, state) = found?;
            measure = Measure { extent: block.end(), live_bytes: measure.live_bytes + block.size };
            count += usize::from(state == State::Live);
            marked.add(block.marks(view));
        }
        marked.check(view)?;
        if count == Tally::of(view)?.live_blocks { Ok(measure) } else { Err(Error::AreaBadCount) }
    }
}

impl RawArea {
    /// The offset and the usable bytes of the live block that follows the one at `offset`, or of
    /// the first if that is 0.
    pub fn next_block(self, offset: usize) -> Result<Option<(usize, usize)>> {
        let mut after = (offset != 0).then(|| self.base().addr().wrapping_add(offset));
        for area in extension::components(self.0)?.map(RawArea) {
            if after.is_some_and(|address| !area.0.holds(address)) {
                continue;
            }
            let start = after.take().map(|address| address - area.base().addr());
            if let Some(block) = area.next_block_here(start)? {
                return Ok(Some((
                    extension::offset_through(self.0, area.0, block.data()),
                    block.end() - block.data(),
                )));
            }
        }
        if after.is_some() { self.0.size().and(Err(Error::ForeignBlock)) } else { Ok(None) }
    }

    fn next_block_here(self, after: Option<usize>) -> Result<Option<Block>> {
        Access::to(self.0)?.transact(|_, plan| {
            if after.is_some_and(|data| !plan.view.may_probe(data)) {
                return Err(Error::ForeignBlock);
            }
            let after = after.map(|data| Block::live(&plan.view, data)).transpose()?;
            live_blocks(&plan.view, after.map_or(HEADER_BYTES, Block::end)).next().transpose()
        })
    }
}
