//! Calls on an area, drawn from the input. They are a correct program's, but for offsets and sizes
//! that the library must refuse.

mod blocks;
mod transactions;
mod values;

pub use transactions::die_in;

use crate::format::LATCH;
use crate::input::Input;
use crate::trust::Trust;
use plimem::area::{RawArea, RawTransaction};
use std::ops::Range;

const MOST_CALLS: usize = 64;

pub struct Script {
    area: RawArea,
    /// How much memory the area has.
    room: usize,
    pub trust: Trust,
    /// The offsets and lengths of the live blocks' data, or guesses if the area is unchecked.
    blocks: Vec<(usize, usize)>,
    /// Each with the offset of its latch.
    open: Vec<(RawTransaction, usize)>,
}

/// The bytes of a block that the script may store into. Its latches, up to two, come before them.
fn plain_part((data, len): (usize, usize)) -> Range<usize> {
    data + (len / LATCH).min(2) * LATCH..data + len
}

impl Script {
    pub fn new(area: RawArea, room: usize, trust: Trust, guesses: &[usize]) -> Script {
        let blocks = guesses.iter().map(|&data| (data, 2 * LATCH + 64)).collect();
        let mut script = Script { area, room, trust, blocks, open: Vec::new() };
        if trust != Trust::Unchecked {
            script.check();
        }
        script
    }

    /// Makes calls until the input says to stop, and leaves no transaction of its own open.
    pub fn run(&mut self, input: &mut Input) {
        // A check recovers the area, which other calls must get to do too.
        if !input.flag() {
            self.check();
        }
        for _ in 0..MOST_CALLS {
            match input.below(32) {
                0 => break,
                1 => self.check(),
                2..13 => self.call_on_blocks(input),
                13..19 => self.call_on_value(input),
                _ => self.call_in_transaction(input),
            }
        }
        while let Some((txn, latch)) = self.open.pop() {
            die_in(txn, self.area, latch);
        }
        self.check();
    }

    fn check(&mut self) {
        let Some(census) = self.trust.judge(self.area.check()) else { return };
        if self.trust == Trust::Unchecked {
            self.trust = Trust::Checked;
        }
        if self.walk() {
            assert_eq!(self.blocks.len(), census.live_blocks);
        }
    }

    /// Learns the live blocks again, and tells whether it found them all.
    fn walk(&mut self) -> bool {
        let mut found: Vec<(usize, usize)> = Vec::new();
        let is_whole = loop {
            let last = found.last().map_or(0, |it| it.0);
            match self.trust.judge(self.area.next_block(last)) {
                Some(Some((data, len))) => {
                    assert!(last < data && data + len <= self.room);
                    found.push((data, len));
                }
                end => break end.is_some(),
            }
        };
        if is_whole || self.trust != Trust::Unchecked {
            self.blocks = found;
        }
        is_whole
    }

    fn note_new(&mut self, data: usize, len: usize) {
        assert!(data + len <= self.room);
        let is_apart = |it: &(usize, usize)| it.0 + it.1 <= data || data + len <= it.0;
        assert!(self.trust == Trust::Unchecked || self.blocks.iter().all(is_apart));
        self.blocks.push((data, len.max(1).next_multiple_of(16)));
    }

    fn forget(&mut self, data: usize) {
        self.blocks.retain(|it| it.0 != data);
    }

    /// A block, or now and then any offset at all.
    fn block(&mut self, input: &mut Input) -> (usize, usize) {
        if input.byte() != u8::MAX {
            return input.pick(&self.blocks);
        }
        // A block's data may hold a forged header, which no check can see.
        self.trust = Trust::Unchecked;
        (input.size().min(usize::MAX - 4096), 1024)
    }
}
