//! Where the lanes lie. They form a table, which borrows the far end of the unused space or, failing
//! that, is a pooled block. Its last place is the depot, whose subpools are the main lock's own.
//!
//! ```text
//! table  | ... | lane 1 | lane 0 | depot |
//! lane   | padding | subpool heads, the smallest size last | reserve | lock | undo record | most |
//! ```

use super::format::*;
use crate::sync::IS_MODEL;

pub const MOST_LANES: usize = 64;

/// It keeps neighbours off each other's cache lines, however the area is aligned.
pub const PADDING_BYTES: usize = if IS_MODEL { GRANULE } else { 64 };
pub const BELOW_LOCK: usize = PADDING_BYTES + (MOST_SUBPOOLS + 1) * WORD;
const FROM_LOCK: usize = 5 * WORD;
pub const LANE_BYTES: usize = BELOW_LOCK + FROM_LOCK;
const _: () = assert!(LANE_BYTES.is_multiple_of(GRANULE));

/// What the lock word of an open lane holds, but for its offset and number. No thread has such a name.
pub const KEY: u64 = 0xB5A3_9E00_0000_0280;

#[derive(Clone, Copy)]
pub struct Lane {
    /// The offset of its lock word.
    pub lock: usize,
    pub number: usize,
}

impl Lane {
    /// The subpools of version 1, as the depot of an area of `size`. It has nothing but heads.
    pub fn of_version_1(size: usize) -> Lane {
        Lane { lock: size + WORD, number: 0 }
    }

    /// What the lock word holds while the lane is open and nobody has it. A lane can go at any
    /// moment, and its place be allocated; no caller's data will hold this there.
    #[inline(always)]
    pub fn key(self) -> u64 {
        KEY ^ ((self.lock * WORD + self.number) as u64) << 10
    }

    /// The head of the subpool for blocks of `size`: `| depth:32 | first block:32 |`.
    #[inline(always)]
    pub fn head(self, size: usize) -> usize {
        self.lock - size / GRANULE * WORD
    }

    /// `| blocks cut from it:32 | the pooled block that is being cut up:32 |`
    #[inline(always)]
    pub fn reserve(self) -> usize {
        self.lock - WORD
    }

    /// What is needed to undo a change: which it is, the old head, and a word of the block.
    #[inline(always)]
    pub fn undo_record(self) -> [usize; 3] {
        [1, 2, 3].map(|word| self.lock + word * WORD)
    }

    /// If the call has a note, that word's offset and old value. They take the end of the padding.
    pub fn note_record(self) -> [usize; 2] {
        [2, 1].map(|word| self.head(MOST_POOLED_BYTES) - word * WORD)
    }

    /// The most bytes in one of its subpools, or 0 if it has never been opened.
    #[inline(always)]
    pub fn most(self) -> usize {
        self.lock + 4 * WORD
    }
}

/// `count` is a power of two, or 0 if there is no table.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub struct Lanes {
    pub end: usize,
    pub count: usize,
}

impl Lanes {
    /// What a header's word states. Version 1's word states a count of 0.
    #[inline(always)]
    pub fn in_word(word: u64) -> Lanes {
        Lanes { end: unpack(word).0, count: (word >> 32) as usize }
    }

    pub fn word(self) -> u64 {
        pack(self.end, 0) | (self.count as u64) << 32
    }

    /// The same, if it is a table that can lie in an area of `size`.
    pub fn checked(word: u64, size: usize) -> Option<Lanes> {
        let lanes = Lanes::in_word(word);
        let fits = lanes.count.is_power_of_two()
            && lanes.count <= MOST_LANES
            && (HEADER_BYTES + BLOCK_HEADER_BYTES + lanes.bytes()..=size).contains(&lanes.end);
        fits.then_some(lanes)
    }

    pub fn bytes(self) -> usize {
        if self.count == 0 { 0 } else { (self.count + 1) * LANE_BYTES }
    }

    pub fn start(self) -> usize {
        self.end - self.bytes()
    }

    /// The lane that `choice`, which is below `MOST_LANES`, leads to in an area of `size`. The table
    /// need not be checked, and where there is none, it ends too soon to hold one.
    #[inline(always)]
    pub fn chosen(self, choice: usize, size: usize) -> Option<Lane> {
        let number = choice & self.count.wrapping_sub(1);
        let start = self.end.wrapping_sub((number + 2) * LANE_BYTES);
        let is_inside = self.end <= size && start as isize >= HEADER_BYTES as isize;
        is_inside.then(|| Lane { lock: start + BELOW_LOCK, number })
    }

    pub fn depot(self) -> Option<Lane> {
        (self.count != 0).then(|| Lane { lock: self.end - FROM_LOCK, number: 0 })
    }

    /// Every lane of a checked table, starting with the one that `choice` leads to.
    pub fn from(self, choice: usize) -> impl Iterator<Item = Lane> + Clone {
        (choice..choice + self.count)
            .filter_map(move |choice| self.chosen(choice % MOST_LANES, self.end))
    }
}
