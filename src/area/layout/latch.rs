//! The words of a latch, which lies among the caller's data.

use super::block::Block;
use super::format::*;
use super::view::View;
use core::ops::Range;

pub const LATCH_BYTES: usize = 256;
/// In a latch's word of changes.
pub const AWAITED: u64 = 1;
const SIGN: u64 = 0x6C61_7463_6800_0005;

/// A latch, by its offset. That is its lock word's, which its bell follows.
#[derive(Clone, Copy, PartialEq, Eq)]
pub struct LatchAt(pub usize);

impl LatchAt {
    /// The word that holds [`LatchAt::signature`] from the latch's first use until its block is freed.
    pub const fn sign(self) -> usize {
        self.0 + 2 * WORD
    }

    /// Where its log ends, and how far its transaction has got. It is 0 if there is nothing to undo.
    pub const fn level(self) -> usize {
        self.0 + 3 * WORD
    }

    /// It rises just before a transaction that has a log is decided or ends, and again just after.
    pub const fn serial(self) -> usize {
        self.0 + 4 * WORD
    }

    /// A futex: `| commits that woke anybody:63 | somebody waits for one:1 |`
    pub const fn changes(self) -> usize {
        self.0 + 5 * WORD
    }

    /// `| size:32 | offset:32 |` of the block that it lies in.
    pub const fn home(self) -> usize {
        self.0 + 6 * WORD
    }

    pub const fn log(self) -> usize {
        self.0 + 7 * WORD
    }

    pub const fn end(self) -> usize {
        self.0 + LATCH_BYTES
    }

    /// It depends on the place and the salt, so neither a copy of a latch nor a leftover is one.
    #[inline(always)]
    pub const fn signature(self, salt: u64) -> u64 {
        SIGN ^ self.0 as u64 ^ salt << 40
    }

    /// Whether the sign of a latch is among those bytes.
    pub fn is_any_signed_in(view: &View, bytes: Range<usize>) -> bool {
        let signs = (bytes.start / WORD * WORD..bytes.end).step_by(WORD);
        signs
            .map(|sign| LatchAt(sign - 2 * WORD))
            .any(|it| view.get(it.sign()) == Ok(it.signature(view.salt)))
    }

    /// The latches in `block` from the offset `start` on. It reads all of that.
    pub fn all_in(view: &View, block: Block, start: usize) -> impl Iterator<Item = LatchAt> {
        let places = start.max(block.data())..(block.end() + WORD).saturating_sub(LATCH_BYTES);
        places
            .step_by(WORD)
            .map(LatchAt)
            .filter(|it| view.get(it.sign()) == Ok(it.signature(view.salt)))
    }
}
