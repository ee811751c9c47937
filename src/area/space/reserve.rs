//! A lane's reserve: one pooled block, from whose start the lane cuts blocks of any small size.

use super::carve;
use crate::area::journal::{Access, Plan};
use crate::area::layout::format::*;
use crate::area::layout::{Block, Lane, State, Store, View};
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
    #[inline(always)]
    pub fn of(view: &View, lane: Lane) -> Result<Reserve> {
        let word = view.get(lane.reserve())?;
        let mut block = Block { offset: unpack(word).0, size: 0 };
        if block.offset != 0 {
            let tag = view.get(block.offset)?;
            block.size = unpack(tag).1;
            let is_sound = block.has_tag(tag, view.salt, State::Pooled)
                && block.offset >= HEADER_BYTES
                && block.size >= LEAST_BLOCK_BYTES
                && block.end() <= view.top;
            if !is_sound {
                return Err(Error::AreaBadChain);
            }
        }
        Ok(Reserve { head: lane.reserve(), block, cuts: (word >> 32) as usize })
    }

    /// A block of `size`, and what remains. A remainder too small to be a block is not thrown in,
    /// as the reserve's end is no real bound: a lone thread's blocks must lie as they would without.
    #[inline(always)]
    pub fn cut(self, size: usize) -> Option<(Block, Reserve)> {
        let block = Block { size, ..self.block };
        let rest = Block { offset: block.end(), size: self.block.size.checked_sub(size)? };
        match rest.size {
            LEAST_BLOCK_BYTES.. => {
                Some((block, Reserve { block: rest, cuts: self.cuts + 1, ..self }))
            }
            0 => Some((block, Reserve { block: Block { offset: 0, size: 0 }, ..self })),
            _ => None,
        }
    }

    #[inline(always)]
    pub fn store(self) -> Store {
        Store {
            offset: self.head as u64,
            value: pack(self.block.offset, 0) | (self.cuts as u64) << 32,
        }
    }

    /// Merges what is left, and counts the cuts. The lane is shut, and `plan` is empty.
    pub fn give_back(self, access: Access, plan: &mut Plan) -> Result<()> {
        if self.store().value == 0 {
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
