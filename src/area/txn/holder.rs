//! A latch that its caller holds, and plain access to what it guards.

use crate::Result;
use crate::area::layout::format::*;
use crate::area::layout::{LatchAt, Opening, Region, View};
use crate::area::lock::Door;
use crate::area::lock::word::FREE;
use crate::sync::atomic::AtomicU64;
use crate::sync::atomic::Ordering::{Relaxed, Release};
use crate::sync::may_die;
use core::ops::Range;

/// The latch lies inside the area.
#[derive(Clone, Copy)]
pub struct Holder {
    pub region: Region,
    pub latch: LatchAt,
    /// The file that the area is in, if that is durable.
    pub durable: Option<&'static Opening>,
}

impl Holder {
    /// # Safety
    /// The latch is aligned, and lies inside the area.
    #[inline(always)]
    pub unsafe fn new(region: Region, latch: LatchAt) -> Holder {
        Holder { region, latch, durable: region.opening().filter(|it| it.is_durable()) }
    }

    /// One of the latch's words.
    #[inline(always)]
    pub fn word(&self, offset: usize) -> &AtomicU64 {
        debug_assert!((self.latch.0..self.latch.end()).contains(&offset));
        // SAFETY: the type's promise.
        unsafe { self.region.word(offset) }
    }

    #[inline(always)]
    pub fn get(self, offset: usize) -> u64 {
        self.word(offset).load(Relaxed)
    }

    /// Stores into one of the latch's words, after all earlier stores.
    #[inline(always)]
    pub fn set(self, offset: usize, value: u64) {
        may_die();
        self.word(offset).store(value, Release);
    }

    #[inline(always)]
    pub fn view(self) -> Result<View> {
        View::unlocked(self.region)
    }

    /// In a durable file, keeps later stores from reaching the disk before the earlier ones.
    #[inline(always)]
    pub fn sync(self) -> Result<()> {
        #[cold]
        #[inline(never)]
        fn sync(opening: &Opening) -> Result<()> {
            opening.file().sync()
        }
        self.durable.map_or(Ok(()), sync)
    }

    #[inline(always)]
    pub fn door(self) -> Door {
        // SAFETY: the type's promise.
        unsafe { Door::at(self.region, self.latch.0) }
    }

    #[inline(always)]
    pub fn release(self) {
        self.set(self.latch.0, FREE);
        self.door().ring();
    }
}

/// The word at `offset`, if that is inside the area.
#[inline(always)]
pub fn word_in(view: &View, offset: usize) -> Result<&AtomicU64> {
    // SAFETY: a store is made only for a word inside the area.
    view.store(offset, 0).map(|_| unsafe { view.region.word(offset) })
}

/// Gives those bytes of the word at `offset` the ones of `value`.
#[inline(always)]
pub fn store_part(view: &View, offset: usize, part: Range<usize>, value: u64) -> Result<()> {
    let word = word_in(view, offset)?;
    may_die();
    if part.len() == WORD {
        word.store(value, Release);
        return Ok(());
    }
    // The other bytes may be another latch's to change.
    let mask =
        u64::from_ne_bytes(core::array::from_fn(
            |byte| if part.contains(&byte) { u8::MAX } else { 0 },
        ));
    // The closure never refuses.
    let _ = word.fetch_update(Release, Relaxed, |now| Some(now & !mask | value & mask));
    Ok(())
}
