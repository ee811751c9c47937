//! Block headers: the boundary tags.
//!
//! ```text
//! tag    | size:32 | seal:16 | salted seal:14 | state:2 |
//! place  | size of the block before, if that is free:32 | own offset:32 |
//! links  | previous:32 | next:32 |        the first word of data, unless the block is live
//! children | larger:32 | smaller:32 |     the second, if it is free and in a trie
//! ```
//!
//! A header that merging swallows is left marked free, with its seal inverted. So a sealed header
//! that says "live" is a live block, which a free and a salvager rely on, even when the header has
//! since become part of a block whose owner has stored a byte or two over its state.

use super::format::*;
use super::lanes::MOST_LANES;
use super::marks::{NAME, RECORDS, SPILL};
use super::view::View;
use crate::{Error, Result};

pub const PLACE: usize = WORD;
pub const LINKS: usize = BLOCK_HEADER_BYTES;
pub const CHILDREN: usize = LINKS + WORD;
const STATE_BITS: u32 = 2;
const STATE_MASK: u64 = (1 << STATE_BITS) - 1;
/// The part of the seal that has no salt.
const PLAIN_SEAL: u64 = 0xFFFF << (STATE_BITS + SALT_BITS);
/// The part of a pooled block's salt that the number of a lane changes. A block's marks go there too.
const LANE_MARK: u64 = (MOST_LANES as u64 - 1) << STATE_BITS;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum State {
    /// One of the library's own. A live block that has marks has these bits too.
    Record = 0,
    Live = 1,
    /// In a stratum.
    Free = 2,
    /// In a subpool, or a lane's reserve, or the table of lanes. Its neighbours do not merge with it.
    Pooled = 3,
}

impl State {
    #[inline(always)]
    pub fn of(tag: u64) -> State {
        match tag & STATE_MASK {
            1 => State::Live,
            2 => State::Free,
            3 => State::Pooled,
            _ => State::Record,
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
        Ok(Block::size_for_few(bytes))
    }

    /// The same, where it cannot overflow.
    #[inline(always)]
    pub fn size_for_few(bytes: usize) -> usize {
        (bytes.max(1) + BLOCK_HEADER_BYTES + GRANULE - 1) & !(GRANULE - 1)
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

    /// Whether `tag` is this block's in that state.
    #[inline(always)]
    pub fn has_tag(self, tag: u64, salt: u64, state: State) -> bool {
        let mark = if matches!(state, State::Pooled | State::Record) { LANE_MARK } else { 0 };
        (tag ^ self.tag(salt, state)) & !mark == 0
    }

    /// The tag of a live block or a record with those marks.
    #[inline(always)]
    pub fn marked_tag(self, salt: u64, marks: u64) -> u64 {
        self.tag(salt ^ marks, if marks == 0 { State::Live } else { State::Record })
    }

    /// The marks in `tag`, if that is this block's as a live block or a record.
    #[inline(always)]
    pub fn marks_in(self, tag: u64, salt: u64) -> Option<u64> {
        match tag ^ self.tag(salt, State::Record) {
            1 => Some(0),
            bits => (bits != 0 && bits & !LANE_MARK == 0).then_some(bits >> STATE_BITS),
        }
    }

    /// The state that `tag` gives this block, if it is sealed.
    #[inline(always)]
    pub fn state_in(self, tag: u64, salt: u64) -> Option<State> {
        match State::of(tag) {
            State::Record => match self.marks_in(tag, salt)? {
                NAME | SPILL => Some(State::Record),
                // A record has no other mark.
                marks => (marks & RECORDS == 0).then_some(State::Live),
            },
            state => self.has_tag(tag, salt, state).then_some(state),
        }
    }

    /// The marks that it has now.
    #[inline(always)]
    pub fn marks(self, view: &View) -> u64 {
        view.get(self.offset).ok().and_then(|tag| self.marks_in(tag, view.salt)).unwrap_or(0)
    }

    /// The tag that `lane` gives a block when it is freed there. By its mark, a rescuer of the lane
    /// tells that free from a rival's.
    #[inline(always)]
    pub fn pooled_from(live_tag: u64, lane: usize) -> u64 {
        live_tag ^ (State::Live as u64 ^ State::Pooled as u64 | (lane as u64) << STATE_BITS)
    }

    /// Whether `tag` is one that [`Block::pooled_from`] could give.
    #[inline(always)]
    pub fn is_pooled_from(tag: u64, live_tag: u64) -> bool {
        (tag ^ Block::pooled_from(live_tag, 0)) & !LANE_MARK == 0
    }

    /// The tag that the block leaves behind when it is merged away.
    #[inline(always)]
    pub fn swallowed_tag(self, salt: u64) -> u64 {
        self.tag(salt, State::Free) ^ PLAIN_SEAL
    }

    /// The salt under which `tag` is this block's.
    #[cfg(feature = "internals")]
    pub fn salt_in(self, tag: u64) -> u64 {
        (tag ^ self.tag(0, State::Live)) >> STATE_BITS
    }

    /// The header at `offset`, if there is a sealed one. A free one may be a swallowed one that
    /// kept its seal.
    #[inline(always)]
    pub fn sealed_at(view: &View, offset: usize) -> Option<(Block, State)> {
        let tag = view.get(offset).ok()?;
        let block = Block { offset, size: unpack(tag).1 };
        let state = block.state_in(tag, view.salt)?;
        let sealed = offset >= HEADER_BYTES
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
        let is_live = block.marks_in(tag, view.salt)? & RECORDS == 0
            && unpack(place).0 == offset
            && block.size >= LEAST_BLOCK_BYTES
            && block.end() <= view.top;
        is_live.then_some(block)
    }

    /// [`Block::if_live`], or the reason why there is none.
    pub fn live(view: &View, data: usize) -> Result<Block> {
        Block::if_live(view, data).ok_or_else(|| {
            let offset = data.wrapping_sub(BLOCK_HEADER_BYTES);
            let was_freed = data.is_multiple_of(GRANULE) && Block::was_freed(view, offset);
            if was_freed { Error::DoubleFree } else { Error::ForeignBlock }
        })
    }

    fn was_freed(view: &View, offset: usize) -> bool {
        let is_swallowed = |[tag, place]: [u64; 2]| {
            tag == Block { offset, size: unpack(tag).1 }.swallowed_tag(view.salt)
                && unpack(place).0 == offset
        };
        matches!(Block::sealed_at(view, offset), Some((_, State::Free | State::Pooled)))
            || view.pair(offset).is_some_and(is_swallowed)
    }

    /// [`Block::from_header`], or the block that was there until it was merged away.
    #[inline(always)]
    pub fn from_any_header(tag: u64, place: u64) -> Option<Block> {
        Block::from_header(tag, place).or_else(|| Block::from_header(tag ^ PLAIN_SEAL, place))
    }

    /// The block that these two words describe, judged without its area and so without the salt.
    #[inline(always)]
    pub fn from_header(tag: u64, place: u64) -> Option<Block> {
        let block = Block { offset: unpack(place).0, size: unpack(tag).1 };
        let sealed = (tag ^ block.tag(0, State::Live)) >> (STATE_BITS + SALT_BITS) == 0;
        let possible = block.offset >= HEADER_BYTES && block.size >= LEAST_BLOCK_BYTES;
        (sealed && possible).then_some(block)
    }
}

/// The blocks from the header at `offset` on. It reads no header before it needs it.
pub fn blocks(view: &View, mut offset: usize) -> impl Iterator<Item = Result<(Block, State)>> {
    core::iter::from_fn(move || {
        let found = (offset < view.top).then(|| Block::at(view, offset))?;
        offset = found.map_or(view.top, |(block, _)| block.end());
        Some(found)
    })
}

/// Those that are not to be allocated: the live blocks and the records.
pub fn held_blocks(view: &View, offset: usize) -> impl Iterator<Item = Result<(Block, State)>> {
    blocks(view, offset).filter(|found| !matches!(found, Ok((_, State::Free | State::Pooled))))
}

pub fn live_blocks(view: &View, offset: usize) -> impl Iterator<Item = Result<Block>> {
    let is_no_record = |found: &Result<_>| !matches!(found, Ok((_, State::Record)));
    held_blocks(view, offset).filter(is_no_record).map(|found| Ok(found?.0))
}
