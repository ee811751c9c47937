//! What a reader sees of a file whose users died in transactions.
//!
//! It may not undo them in the file, so a private view in which they are undone lies over its mapping.
//! Its first call after a writer has come puts the file itself back.

use super::descriptor::Descriptor;
use super::error::Result;
use super::label::TRIM_EPOCH;
use super::trial::Trial;
use crate::area::layout::format::{LABEL_BYTES, WORD};
use crate::area::txn::repair::{first_unfinished, repair_all};
use crate::sys::mapping::Mapping;
use core::mem::ManuallyDrop;
use core::ptr::{NonNull, null_mut};
use core::sync::atomic::Ordering::{Relaxed, SeqCst};
use core::sync::atomic::{AtomicPtr, AtomicU64, AtomicUsize};
use std::os::fd::{AsRawFd, RawFd};

/// A file's area with its open transactions undone.
pub struct Undone {
    view: Mapping,
    /// Where in the file the first such latch has its serial, and what that was.
    serial: (usize, u64),
}

impl Undone {
    pub fn of(trial: Trial) -> Option<Undone> {
        let (_, latch) = first_unfinished(trial.area.0, None).ok()??;
        let at = LABEL_BYTES + latch.serial();
        let serial = (at, word_of(&trial.mapping, at));
        // A damaged log is left as it is, as a writer would leave it.
        let _ = repair_all(trial.area.0, |_| true);
        Some(Undone { view: trial.mapping, serial })
    }

    /// Lays it over `mapping`. The file had that `epoch` before it was found to have no writer.
    pub fn draw(self, mapping: &Mapping, user: &Descriptor, epoch: u64) -> Result<Drawn> {
        let file = Mapping::shared_for_reading(user.as_raw_fd(), self.view.len)?;
        self.view.move_for_reading(mapping)?;
        Ok(Drawn { file, epoch, serial: self.serial })
    }
}

/// A veil that lies over a mapping which no opening has yet.
pub struct Drawn {
    file: Mapping,
    epoch: u64,
    serial: (usize, u64),
}

#[derive(Default)]
pub struct Veil {
    /// A second mapping of the file, in which a writer's coming is seen, or null.
    file: AtomicPtr<u8>,
    len: AtomicUsize,
    /// A first writer renews the epoch. Its closing may put that back, but never the serial.
    epoch: AtomicU64,
    serial_at: AtomicUsize,
    serial: AtomicU64,
}

fn word_of(mapping: &Mapping, offset: usize) -> u64 {
    assert!(offset + WORD <= mapping.len);
    // SAFETY: the word is in the mapping, and offsets of words are aligned.
    unsafe { mapping.start.add(offset).cast::<AtomicU64>().as_ref() }.load(Relaxed)
}

impl Veil {
    pub fn keep(&self, drawn: Drawn) {
        self.epoch.store(drawn.epoch, Relaxed);
        self.serial_at.store(drawn.serial.0, Relaxed);
        self.serial.store(drawn.serial.1, Relaxed);
        self.len.store(drawn.file.len, Relaxed);
        self.file.store(drawn.file.leak(), SeqCst);
    }

    /// Puts the file back in `mapping` if a writer has come, and tells whether it has. Threads may race.
    pub fn lift_if_stale(&self, mapping: &Mapping, plain: impl FnOnce() -> Option<RawFd>) -> bool {
        let Some(start) = NonNull::new(self.file.load(SeqCst)) else { return true };
        let file = ManuallyDrop::new(Mapping { start, len: self.len.load(Relaxed) });
        let is_stale = word_of(&file, TRIM_EPOCH) != self.epoch.load(Relaxed)
            || word_of(&file, self.serial_at.load(Relaxed)) != self.serial.load(Relaxed);
        // The program may have closed the descriptor, and an emulator may not duplicate mappings.
        is_stale
            && (file.duplicate_over(mapping).is_ok()
                || plain().is_some_and(|plain| mapping.fill(plain, false).is_ok()))
    }

    /// Nothing uses the area any more.
    pub fn discard(&self) {
        if let Some(start) = NonNull::new(self.file.swap(null_mut(), SeqCst)) {
            drop(Mapping { start, len: self.len.load(Relaxed) });
        }
    }
}
