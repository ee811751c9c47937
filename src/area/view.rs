//! Checked access to an area's untrusted bytes.

use super::format::*;
use crate::sync::atomic::{AtomicU64, Ordering::Relaxed};
use crate::sys::prefetch::prefetch;
pub use crate::sys::rseq::Store;
use crate::{Error, Result};
use core::ptr::NonNull;

/// The memory of an area.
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

    #[inline(always)]
    pub fn base(self) -> NonNull<u8> {
        self.base.cast()
    }

    /// Checks that an area of `size` fits the limit, or a file that has since grown.
    #[inline(always)]
    pub fn reach(self, size: usize) -> Result<()> {
        match size <= self.limit {
            true => Ok(()),
            #[cfg(not(loom))]
            false => super::file::bounds::reach(self.base(), size),
            #[cfg(loom)]
            false => Err(Error::AreaBadHeader),
        }
    }

    #[inline(always)]
    pub fn header(&self, offset: usize) -> &AtomicU64 {
        assert!(offset < HEADER_BYTES);
        // SAFETY: the header is always valid.
        unsafe { self.word(offset) }
    }

    /// # Safety
    /// `offset` is inside the area.
    #[inline(always)]
    pub unsafe fn word(&self, offset: usize) -> &AtomicU64 {
        // SAFETY: the caller's promise.
        unsafe { self.base.add(offset / WORD).as_ref() }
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
        let magic = self.header(MAGIC).load(Relaxed);
        if magic == MAGIC_VALUE && self.flags() & !(PRIVATE | POLICIES) == 0 {
            Ok(())
        } else if magic << 8 == MAGIC_VALUE << 8 {
            Err(Error::AreaVersion)
        } else {
            Err(Error::NotAnArea)
        }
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

    /// Whether this is an area with just these flags.
    #[inline(always)]
    pub fn has_flags(self, flags: u64) -> bool {
        self.header(MAGIC).load(Relaxed) == MAGIC_VALUE && self.header(FLAGS).load(Relaxed) == flags
    }

    #[inline(always)]
    pub fn size(self) -> Result<usize> {
        let word = self.header(SIZE).load(Relaxed);
        let (size, _) = unpack(word);
        let sound = word >> 32 == check_bits(word & u64::from(u32::MAX));
        let sound = sound && size >= LEAST_AREA_BYTES;
        if sound { self.reach(size).map(|()| size) } else { Err(Error::AreaBadHeader) }
    }
}

/// An area's bounds, read under its lock. The lock may be lost at any time, so what is read through
/// a view may be nonsense; it is never outside the area.
///
/// `HEADER_BYTES <= top <= size - WORD * subpools`
#[derive(Clone, Copy)]
pub struct View {
    region: Region,
    size: usize,
    pub top: usize,
    pub subpools: usize,
    pub salt: u64,
}

impl View {
    #[inline(always)]
    pub fn of(region: Region) -> Result<View> {
        let size = region.size()?;
        let read = |offset| region.header(offset).load(Relaxed);
        let (top, subpools, salt) = (read(TOP) as usize, read(SUBPOOLS) as usize, read(SALT));
        let sound = subpools <= MOST_SUBPOOLS
            && (HEADER_BYTES..=size).contains(&top)
            && top + subpools * WORD <= size
            && (top % GRANULE) as u64 | salt >> SALT_BITS | read(UNFINISHED) == 0;
        if sound {
            Ok(View { region, size, top, subpools, salt })
        } else if read(UNFINISHED) == 1 {
            Err(Error::AreaUnfinished)
        } else {
            Err(Error::AreaBadHeader)
        }
    }

    #[inline(always)]
    pub fn size(&self) -> usize {
        self.size
    }

    /// The bytes between the last block and the subpool heads.
    pub fn unused(&self) -> usize {
        self.size - self.subpools * WORD - self.top
    }

    #[inline(always)]
    pub fn header(&self, offset: usize) -> u64 {
        self.region.header(offset).load(Relaxed)
    }

    #[inline(always)]
    pub fn get(&self, offset: usize) -> Result<u64> {
        let offset = self.inside(offset)?;
        // SAFETY: just checked.
        Ok(unsafe { self.region.word(offset) }.load(Relaxed))
    }

    /// Asks early for the word at `offset`, which may be anywhere.
    #[inline(always)]
    pub fn prefetch(&self, offset: usize) {
        prefetch(self.region.base().as_ptr().wrapping_add(offset));
    }

    /// The two words of the granule at `offset`.
    #[inline(always)]
    pub fn pair(&self, offset: usize) -> Option<[u64; 2]> {
        let last = self.inside(offset | WORD).ok()?;
        // SAFETY: the later word has just been checked.
        Some([last - WORD, last].map(|offset| unsafe { self.region.word(offset) }.load(Relaxed)))
    }

    /// A store that is inside the area. Every store of a plan is made here.
    #[inline(always)]
    pub fn store(&self, offset: usize, value: u64) -> Result<Store> {
        Ok(Store { offset: self.inside(offset)? as u64, value })
    }

    #[inline(always)]
    fn inside(&self, offset: usize) -> Result<usize> {
        debug_assert!(offset.is_multiple_of(WORD));
        if offset < self.size { Ok(offset) } else { Err(Error::AreaBadChain) }
    }
}
