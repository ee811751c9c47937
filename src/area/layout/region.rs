//! The memory of an area, and how far it reaches.

use super::format::*;
use super::lanes::Lanes;
use super::opening::Opening;
use crate::sync::atomic::{AtomicU64, Ordering::Relaxed};
use crate::sys::prefetch::prefetch;
use crate::sys::sequences::Store;
use crate::{Error, Result};
use core::ptr::NonNull;
use core::time::Duration;

#[derive(Clone, Copy, Debug)]
pub struct Region {
    base: NonNull<AtomicU64>,
    limit: usize,
}

impl Region {
    /// # Safety
    /// While the region is used, the header's words are valid at `base`, and so are the words up to
    /// the size that the header states or to `limit` bytes, whichever is less.
    #[inline(always)]
    pub unsafe fn new(base: NonNull<AtomicU64>, limit: usize) -> Region {
        Region { base, limit }
    }

    /// The area at `base`, limited by its file if it is in one.
    ///
    /// # Safety
    /// As for [`Region::new`].
    #[inline(always)]
    pub unsafe fn at(base: *mut u8, limit: usize) -> Result<Region> {
        let base = NonNull::new(base).ok_or(Error::NullArgument)?;
        if !base.addr().get().is_multiple_of(GRANULE) {
            return Err(Error::AreaMisaligned);
        }
        if limit < LEAST_AREA_BYTES {
            return Err(Error::AreaTooSmall);
        }
        Ok(Region { base: base.cast(), limit: Opening::at(base).map_or(limit, Opening::reach) })
    }

    /// The same, with what this process has since learned of its file's growth.
    #[inline(always)]
    pub fn refreshed(self) -> Region {
        Region { limit: self.opening().map_or(self.limit, Opening::reach), ..self }
    }

    pub fn limit(self) -> usize {
        self.limit
    }

    #[inline(always)]
    pub fn base(self) -> NonNull<u8> {
        self.base.cast()
    }

    /// Checks that an area of `size` fits the limit, or a file that has since grown.
    #[inline(always)]
    pub fn reach(self, size: usize) -> Result<()> {
        match size <= self.limit {
            true => Ok(()),
            false => Region::reach_in_file(self.base(), size),
        }
    }

    #[cold]
    #[inline(never)]
    fn reach_in_file(base: NonNull<u8>, size: usize) -> Result<()> {
        Opening::at(base).map_or(Err(Error::AreaBadHeader), |opening| opening.reach_to(size))
    }

    /// The opening of the file that the area is in, if it is in one.
    #[inline(always)]
    pub fn opening(self) -> Option<&'static Opening> {
        Opening::at(self.base())
    }

    /// Makes sure that stores from `start` to `end`, in free space, cannot fail for want of a disk block.
    #[inline(always)]
    pub fn back(self, start: usize, end: usize) -> Result<()> {
        #[cold]
        fn in_file(base: NonNull<u8>, start: usize, end: usize) -> Result<()> {
            Opening::at(base).map_or(Ok(()), |opening| opening.file().back(start..end))
        }
        if self.flags() & TRIMMED == 0 { Ok(()) } else { in_file(self.base(), start, end) }
    }

    /// How long a caller waits for a live owner.
    pub fn lock_wait(self) -> Duration {
        Duration::from_millis(self.header(LOCK_WAIT).load(Relaxed))
    }

    /// Whether it is a read-only opening's area, or lies in a block of one.
    #[inline(always)]
    pub fn is_read_only(self) -> bool {
        Opening::forbids_stores_at(self.base().addr().get())
    }

    /// Whether `address` is in this area.
    pub fn holds(self, address: usize) -> bool {
        self.size().is_ok_and(|size| address.wrapping_sub(self.base().addr().get()) < size)
    }

    #[inline(always)]
    pub fn header(&self, offset: usize) -> &AtomicU64 {
        assert!(offset < HEADER_BYTES);
        // SAFETY: the header is always valid.
        unsafe { self.word(offset) }
    }

    /// # Safety
    /// `offset` is that of a word inside the area.
    #[inline(always)]
    pub unsafe fn word(&self, offset: usize) -> &AtomicU64 {
        // SAFETY: the caller's promise. A model's atomics are larger than a word.
        unsafe { self.base.byte_add(offset * (size_of::<AtomicU64>() / WORD)).as_ref() }
    }

    /// # Safety
    /// Both stretches of `words` are inside the area.
    #[inline(always)]
    pub unsafe fn copy(self, from: usize, to: usize, words: usize) {
        let at = |offset: usize| {
            self.base.as_ptr().wrapping_byte_add(offset * (size_of::<AtomicU64>() / WORD))
        };
        // SAFETY: the caller's promise.
        unsafe { crate::sync::copy_words(at(from), at(to), words) }
    }

    /// Makes `stores` with neither lock nor log, as a private area does.
    ///
    /// # Safety
    /// They were made by a view of this area.
    #[inline(always)]
    pub unsafe fn make(self, stores: &[Store]) {
        for store in stores {
            // SAFETY: the caller's promise.
            unsafe { self.word(store.offset as usize) }.store(store.value, Relaxed);
        }
    }

    /// Checks that this is an area, of a kind that this release can lock.
    #[inline(always)]
    pub fn recognize(self) -> Result<()> {
        version_in(self.header(MAGIC).load(Relaxed))?;
        let is_known = self.flags() & !(PRIVATE | POLICIES | TRIMMED) == 0;
        if is_known { Ok(()) } else { Err(Error::AreaVersion) }
    }

    /// Checks that this is an area with offsets and a value.
    pub fn require_offsets(self) -> Result<()> {
        self.recognize()?;
        if self.flags() & EXTEND == 0 { Ok(()) } else { Err(Error::AreaExtensible) }
    }

    #[inline(always)]
    pub fn flags(self) -> u64 {
        self.header(FLAGS).load(Relaxed)
    }

    #[inline(always)]
    pub fn is_private(self) -> bool {
        self.flags() & PRIVATE != 0 && self.recognize().is_ok()
    }

    /// Whether this is an area with just these flags, trimmed or not.
    #[inline(always)]
    pub fn has_flags(self, flags: u64) -> bool {
        version_in(self.header(MAGIC).load(Relaxed)).is_ok() && self.flags() & !TRIMMED == flags
    }

    /// The flags that bear on its calls, if it is an area of version 2.
    #[inline(always)]
    pub fn plain_flags(self) -> Option<u64> {
        (self.header(MAGIC).load(Relaxed) == MAGIC_2).then(|| self.flags() & !TRIMMED)
    }

    /// Asks early for the word at `offset`, which may be anywhere.
    #[inline(always)]
    pub fn prefetch(self, offset: usize) {
        prefetch(self.base().as_ptr().wrapping_add(offset));
    }

    /// Whether its logged words are version 2's.
    #[inline(always)]
    pub fn is_upgraded(self) -> bool {
        self.header(SALT).load(Relaxed) & UPGRADED != 0
    }

    #[inline(always)]
    pub fn salt(self) -> u64 {
        self.header(SALT).load(Relaxed) & (UPGRADED - 1)
    }

    pub fn has_latches(self) -> bool {
        self.header(SALT).load(Relaxed) & HAS_LATCHES != 0
    }

    /// Checks that this is an area that can have transactions and names.
    pub fn require_marks(self) -> Result<()> {
        self.require_offsets()?;
        if self.is_upgraded() { Ok(()) } else { Err(Error::AreaNeedsUpgrade) }
    }

    /// The address of the word at `offset`, for a sequence.
    #[inline(always)]
    pub fn address(self, offset: usize) -> *mut u64 {
        self.base().as_ptr().wrapping_add(offset).cast()
    }

    /// The table of lanes, which may go at any moment unless the caller has the main lock.
    pub fn lanes(self) -> Lanes {
        let word = self.header(LANES).load(Relaxed);
        let checked = || Lanes::checked(word, self.size().ok()?).filter(|_| self.is_upgraded());
        if word >> 32 == 0 { Lanes::default() } else { checked().unwrap_or_default() }
    }

    #[inline(always)]
    pub fn size(self) -> Result<usize> {
        let size =
            self.stated_size().filter(|&it| it >= LEAST_AREA_BYTES).ok_or(Error::AreaBadHeader)?;
        self.reach(size).map(|()| size)
    }

    /// The size, if it is within what this process has found the memory or the file to hold.
    #[inline(always)]
    pub fn known_size(self) -> Option<usize> {
        self.stated_size().filter(|&size| size <= self.limit)
    }

    #[inline(always)]
    fn stated_size(self) -> Option<usize> {
        let word = self.header(SIZE).load(Relaxed);
        (word >> 32 == check_bits(word as u32 as u64)).then_some(unpack(word).0)
    }
}
