//! Transactions, on latches at the start of blocks.

use super::{Script, plain_part};
use crate::format::{DEAD_THREAD, LATCH};
use crate::input::Input;
use crate::trust::Trust;
use plimem::area::{RawArea, RawTransaction};
use std::time::Duration;

/// Leaves the transaction as the death of its thread would.
pub fn die_in(txn: RawTransaction, area: RawArea, latch: usize) {
    if txn.is_open() {
        // SAFETY: an open transaction's latch is aligned and in the area, and no call is running.
        unsafe { *area.base().add(latch).cast::<u64>() |= DEAD_THREAD };
    }
}

impl Script {
    pub(super) fn call_in_transaction(&mut self, input: &mut Input) {
        let (call, block) = (input.below(12), self.block(input));
        if call < 2 || self.open.is_empty() {
            return self.take_latch(block, call == 0, input);
        }
        let (mut txn, latch) = self.open.swap_remove(input.below(self.open.len()));
        let trust = self.trust;
        match call {
            2..5 => self.save_and_store(&mut txn, block, input),
            5 | 6 => {
                let bytes = input.size();
                trust.judge(txn.alloc(bytes)).into_iter().for_each(|it| self.note_new(it, bytes));
            }
            7 => _ = trust.judge(txn.free(block.0)),
            8 => _ = trust.judge(txn.commit()),
            9 => _ = trust.judge(txn.abort()),
            10 => _ = trust.judge(txn.wait(Duration::ZERO)),
            _ => return die_in(txn, self.area, latch),
        }
        if call >= 8 {
            self.walk();
        }
        self.open.extend(txn.is_open().then_some((txn, latch)));
    }

    fn take_latch(&mut self, block: (usize, usize), clears: bool, input: &mut Input) {
        let latch = block.0 + if input.flag() && block.1 >= 2 * LATCH { LATCH } else { 0 };
        if block.1 < LATCH {
            return;
        } else if clears {
            // SAFETY: any holder is this script, whose transaction then finds that it has ended.
            self.trust.judge_with_latches(unsafe { self.area.clear_latch(latch) });
        } else {
            // SAFETY: the memory outlives the script.
            let begun = unsafe { RawTransaction::begin(self.area, latch) };
            self.open.extend(self.trust.judge_with_latches(begun).map(|txn| (txn, latch)));
        }
        self.walk();
    }

    fn save_and_store(&self, txn: &mut RawTransaction, block: (usize, usize), input: &mut Input) {
        let plain = plain_part(block);
        let (start, bytes) = (plain.start + input.below(plain.len()), input.size());
        let bytes = if input.flag() { bytes } else { bytes.min(plain.end - start) };
        if self.trust.judge(txn.save(start, bytes)).is_none() || bytes == 0 {
            return;
        }
        assert!(start + bytes <= self.room);
        if self.trust != Trust::Unchecked && start + bytes <= plain.end {
            // SAFETY: the bytes are in a live block.
            unsafe { self.area.base().add(start).write_bytes(input.byte(), bytes) };
        }
    }
}
