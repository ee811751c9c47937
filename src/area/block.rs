//! Block headers: the boundary tags.
//!
//! ```text
//! tag    | size:32 | seal:16 | salted seal:14 | state:2 |
//! place  | size of the block before, if that is free:32 | own offset:32 |
//! links  | previous:32 | next:32 |        the first word of data, unless the block is live
//! ```
//!
//! A header that merging swallows is left marked free. So a sealed header that says "live" is a
//! live block, which is what names a second free and what a salvager can rely on.

use super::format::*;
use super::view::View;
use crate::{Error, Result};

pub const PLACE: usize = WORD;
pub const LINKS: usize = BLOCK_HEADER_BYTES;
const STATE_BITS: u32 = 2;
const STATE_MASK: u64 = (1 << STATE_BITS) - 1;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum State {
    Live = 1,
    /// In a stratum, or swallowed by a neighbour.
    Free = 2,
    /// In a subpool. Its neighbours do not merge with it.
    Pooled = 3,
}

impl State {
    #[inline(always)]
    pub fn of(tag: u64) -> State {
        match tag & STATE_MASK {
            1 => State::Live,
            2 => State::Free,
            _ => State::Pooled,
        }
    }
}

/// A block, header included.
#[derive(Clone, Copy, Debug)]
pub struct Block {
    pub offset: usize,
    pub size: usize,
}

impl Block {
    /// The size of the block that holds `bytes` of data.
    #[inline(always)]
    pub fn size_for(bytes: usize) -> Result<usize> {
        if bytes > isize::MAX as usize - LEAST_BLOCK_BYTES {
            return Err(Error::SizeOverflow);
        }
        Ok((bytes.max(1) + BLOCK_HEADER_BYTES + GRANULE - 1) & !(GRANULE - 1))
    }

    #[inline(always)]
    pub fn end(self) -> usize {
        self.offset + self.size
    }

    #[inline(always)]
    pub fn data(self) -> usize {
        self.offset + BLOCK_HEADER_BYTES
    }

    #[inline(always)]
    pub fn tag(self, salt: u64, state: State) -> u64 {
        let seal = check_bits(pack(self.offset, self.size)) & !STATE_MASK;
        pack(0, self.size) | (seal ^ salt << STATE_BITS) | state as u64
    }

    /// The salt under which `tag` is this block's.
    #[cfg(not(loom))]
    pub fn salt_in(self, tag: u64) -> u64 {
        (tag ^ self.tag(0, State::Live)) >> STATE_BITS
    }

    /// The header at `offset`, if there is a sealed one. It may be one that merging has swallowed.
    #[inline(always)]
    pub fn sealed_at(view: &View, offset: usize) -> Option<(Block, State)> {
        let tag = view.get(offset).ok()?;
        let block = Block { offset, size: unpack(tag).1 };
        let state = State::of(tag);
        let sealed = tag == block.tag(view.salt, state)
            && offset >= HEADER_BYTES
            && block.size >= LEAST_BLOCK_BYTES
            && unpack(view.get(offset + PLACE).ok()?).0 == offset;
        sealed.then_some((block, state))
    }

    /// The block that the area's own records place at `offset`.
    #[inline(always)]
    pub fn at(view: &View, offset: usize) -> Result<(Block, State)> {
        Block::sealed_at(view, offset)
            .filter(|(block, _)| block.end() <= view.top)
            .ok_or(Error::AreaBadBlock)
    }

    /// The live block whose data a caller places at `data`.
    #[inline(always)]
    pub fn if_live(view: &View, data: usize) -> Option<Block> {
        if !data.is_multiple_of(GRANULE) || data <= HEADER_BYTES || data >= view.top {
            return None;
        }
        let offset = data - BLOCK_HEADER_BYTES;
        let [tag, place] = view.pair(offset)?;
        let block = Block { offset, size: unpack(tag).1 };
        let is_live = tag == block.tag(view.salt, State::Live)
            && unpack(place).0 == offset
            && block.size >= LEAST_BLOCK_BYTES
            && block.end() <= view.top;
        is_live.then_some(block)
    }

    /// [`Block::if_live`], or the reason why there is none.
    pub fn live(view: &View, data: usize) -> Result<Block> {
        Block::if_live(view, data).ok_or_else(|| {
            let header =
                data.is_multiple_of(GRANULE).then(|| data.wrapping_sub(BLOCK_HEADER_BYTES));
            match header.and_then(|offset| Block::sealed_at(view, offset)) {
                Some((_, State::Free | State::Pooled)) => Error::DoubleFree,
                _ => Error::ForeignBlock,
            }
        })
    }

    /// The block that these two words describe, judged without its area and so without the salt.
    pub fn from_header(tag: u64, place: u64) -> Option<Block> {
        let block = Block { offset: unpack(place).0, size: unpack(tag).1 };
        let sealed = (tag ^ block.tag(0, State::Live)) >> (STATE_BITS + SALT_BITS) == 0;
        let possible = block.offset >= HEADER_BYTES && block.size >= LEAST_BLOCK_BYTES;
        (sealed && possible && tag & STATE_MASK != 0).then_some(block)
    }
}
