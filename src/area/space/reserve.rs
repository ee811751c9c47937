//! A lane's reserve: one pooled block, from whose start the lane cuts blocks of any small size.

use super::carve;
use crate::area::journal::{Access, Plan};
use crate::area::layout::format::*;
use crate::area::layout::{Block, Lane, State, View};
use crate::{Error, Result};

#[derive(Clone, Copy)]
pub struct Reserve {
    head: usize,
    /// All zero if there is none.
    pub block: Block,
    /// How many blocks its cuts have added to those that the header counts.
    pub cuts: usize,
}

impl Reserve {
    pub fn of(view: &View, lane: Lane) -> Result<Reserve> {
        let word = view.get(lane.reserve())?;
        let mut block = Block { offset: unpack(word).0, size: 0 };
        if block.offset != 0 {
            let tag = view.get(block.offset)?;
            block.size = unpack(tag).1;
            let is_sound = tag == block.tag(view.salt, State::Pooled)
                && block.offset >= HEADER_BYTES
                && block.size >= LEAST_BLOCK_BYTES
                && block.end() <= view.top;
            if !is_sound {
                return Err(Error::AreaBadChain);
            }
        }
        Ok(Reserve { head: lane.reserve(), block, cuts: (word >> 32) as usize })
    }

    /// Whether the lane can cut a block of `size` from it, and leave nothing or a block.
    pub fn serves(self, size: usize) -> bool {
        self.block.size == size || self.block.size >= size + LEAST_BLOCK_BYTES
    }

    /// Merges what is left, and counts the cuts. The lane is shut, and `plan` is empty.
    pub fn give_back(self, access: Access, plan: &mut Plan) -> Result<()> {
        if self.block.size == 0 && self.cuts == 0 {
            return Ok(());
        }
        plan.set(self.head, 0)?;
        carve::recount(plan, State::Free, State::Pooled, self.cuts)?;
        if self.block.size != 0 {
            carve::give_back(plan, self.block, State::Pooled, 1)?;
        }
        access.commit(plan)
    }
}
