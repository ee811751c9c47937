//! An area in any memory, and its basic calls. The layers above add the rest.

use super::clearing::Owners;
use super::in_lane::{Alloc, Free};
use super::quick::{self, Sequel};
use super::tally::Tally;
use super::{aligned, checked, extension, flagged, plain, realloc, resize};
use crate::area::journal::lane_step::Note;
use crate::area::journal::{Access, Plan};
use crate::area::layout::format::*;
use crate::area::layout::{Block, Opening, Region};
use crate::sync::atomic::Ordering::Relaxed;
use crate::sys::checker;
use crate::{Error, Result};
use core::time::Duration;

/// An area in memory that its caller keeps valid. Blocks are named by the offsets of their data.
///
/// Any call may be made from any thread or process, or from a signal handler. One that waits for a
/// live owner for longer than the area allows fails with [`Error::AreaLockWait`].
#[derive(Clone, Copy, Debug)]
pub struct RawArea(pub(in crate::area) Region);

// SAFETY: the area's own words are only accessed atomically, under its lock.
unsafe impl Send for RawArea {}
// SAFETY: as above.
unsafe impl Sync for RawArea {}

impl RawArea {
    /// The size of every area's header.
    pub const HEADER_BYTES: usize = HEADER_BYTES;
    /// The size of every block's header.
    pub const BLOCK_HEADER_BYTES: usize = BLOCK_HEADER_BYTES;

    /// The flag for an area with neither lock nor log. One call at a time may use it, and a call
    /// that is cut off can damage it.
    pub const PRIVATE: u32 = PRIVATE as u32;

    /// The flag that has every block zeroed when it is allocated.
    pub const ZERO_ON_ALLOC: u32 = ZERO_ON_ALLOC as u32;
    /// The flag that has every block's data zeroed when it is freed.
    pub const ZERO_ON_FREE: u32 = ZERO_ON_FREE as u32;
    /// The flag, for debugging, that has a free check its block and leave it live.
    pub const DONT_FREE: u32 = DONT_FREE as u32;
    /// The flag for bump allocation. Blocks stay live until the area is emptied.
    pub const NO_FREEING: u32 = NO_FREEING as u32;
    pub(crate) const EXTEND: u32 = EXTEND as u32;

    /// The area at `base`. No call reaches past `limit` bytes, whatever the memory holds; with a
    /// limit of `usize::MAX`, the size in the header is believed if its check bits agree. The area
    /// of an open file is limited by that file instead.
    ///
    /// # Safety
    /// While the result is used, the memory is writable up to that size or `limit`, whichever is
    /// less, and at least for a header. Only area calls touch what is outside live blocks.
    #[inline(always)]
    pub unsafe fn at(base: *mut u8, limit: usize) -> Result<RawArea> {
        // SAFETY: the caller's promise.
        unsafe { Region::at(base, limit) }.map(RawArea)
    }

    /// The area that the block at `data` belongs to, found from the block's header.
    ///
    /// # Safety
    /// The 16 bytes before an aligned `data` are readable. If they are a block's header, its area
    /// is as [`RawArea::at`] requires.
    pub unsafe fn of_block(data: *mut u8) -> Result<RawArea> {
        // SAFETY: the caller's promise.
        unsafe { RawArea::around(data).and_then(|(base, limit)| RawArea::at(base, limit)) }
    }

    /// The address and the limit for [`RawArea::of_block`].
    #[inline(always)]
    pub(crate) unsafe fn around(data: *mut u8) -> Result<(*mut u8, usize)> {
        if !data.addr().is_multiple_of(GRANULE) || data.addr() <= HEADER_BYTES {
            return Err(if data.is_null() { Error::NullArgument } else { Error::ForeignBlock });
        }
        // SAFETY: the caller's promise. A neighbour's call may be rewriting the second word.
        let [tag, place] = unsafe { &*data.cast::<[core::sync::atomic::AtomicU64; 2]>().sub(1) };
        let block = Block::from_any_header(tag.load(Relaxed), place.load(Relaxed))
            .filter(|block| block.data() < data.addr())
            .ok_or(Error::ForeignBlock)?;
        let base = data.wrapping_sub(block.data());
        Ok((base, Opening::limit_for_block(base, data)?))
    }

    /// The address that offsets count from.
    #[inline(always)]
    pub fn base(self) -> *mut u8 {
        self.0.base().as_ptr()
    }

    pub(crate) fn is_private(self) -> bool {
        self.0.is_private()
    }

    pub(crate) fn require_offsets(self) -> Result<()> {
        self.0.require_offsets()
    }

    /// Allocates `bytes`, not zeroed, and gives their offset. It fails with [`Error::AreaFull`]
    /// only if no gap between live blocks is large enough.
    #[inline(always)]
    pub fn alloc(self, bytes: usize) -> Result<usize> {
        let sequel = Sequel {
            done: |_, data| Ok(data),
            otherwise: move |_, bytes| self.alloc_slowly(bytes),
        };
        // SAFETY: the promise made to `at`.
        unsafe { quick::attempt::<Alloc, _>(self.base(), bytes, self.0.limit(), sequel) }
    }

    #[inline(never)]
    pub(crate) fn alloc_slowly(self, bytes: usize) -> Result<usize> {
        let size = Block::size_for(bytes)?;
        let alloc = || match self.0.flags() & POLICIES {
            0 => plain::alloc(self.0, size, None),
            _ => extension::alloc(self.0, size),
        };
        if checker::is_present() { checked::alloc(self.0, size, alloc) } else { alloc() }
    }

    /// Frees the block whose data is at `offset`.
    #[inline(always)]
    pub fn free(self, offset: usize) -> Result<()> {
        let sequel =
            Sequel { done: |_, _| Ok(()), otherwise: move |_, offset| self.free_slowly(offset) };
        // SAFETY: the promise made to `at`.
        unsafe { quick::attempt::<Free, _>(self.base(), offset, self.0.limit(), sequel) }
    }

    #[inline(never)]
    pub(crate) fn free_slowly(self, offset: usize) -> Result<()> {
        if self.0.flags() & POLICIES == 0 && !checker::is_present() {
            return plain::free(self.0, offset, None);
        }
        let (area, data) = extension::locate(self.0, offset)?;
        let free = || flagged::free(area, data, None);
        if checker::is_present() { checked::free(area, data, free) } else { free() }
    }

    /// Allocates in one change with `note`. The area has offsets.
    pub(in crate::area) fn alloc_noted(self, size: usize, note: Note) -> Result<usize> {
        let alloc = || flagged::alloc(self.0, size, Some(note));
        if checker::is_present() { checked::alloc(self.0, size, alloc) } else { alloc() }
    }

    /// Frees in one change with `note`. The area has offsets.
    pub(in crate::area) fn free_noted(self, offset: usize, note: Note) -> Result<()> {
        let free = || flagged::free(self.0, offset, Some(note));
        if checker::is_present() { checked::free(self.0, offset, free) } else { free() }
    }

    /// [`RawArea::alloc`], at an address that is a multiple of `align`, a power of two. The block
    /// stays so aligned wherever the area's address has the same remainder. The call may fail
    /// unless some gap has `align + 16` bytes to spare.
    pub fn alloc_aligned(self, bytes: usize, align: usize) -> Result<usize> {
        if !align.is_power_of_two() {
            return Err(Error::BadAlignment);
        } else if align <= GRANULE {
            return self.alloc(bytes);
        }
        let size = Block::size_for(bytes)?;
        let alloc = |area| aligned::alloc(area, size, align);
        let alloc = || extension::in_any_component(self.0, aligned::padded(size, align)?, alloc);
        if checker::is_present() { checked::alloc(self.0, size, alloc) } else { alloc() }
    }

    /// Gives the block whose data is at `offset` room for `bytes`, where it lies if it can, and gives
    /// its offset. Offset 0 allocates. After a failure the block is as it was.
    ///
    /// A move is an allocation, a copy and a free, and keeps no more than the usual alignment.
    ///
    /// # Safety
    /// Nothing else reads, writes or frees the block during this call.
    pub unsafe fn realloc(self, offset: usize, bytes: usize) -> Result<usize> {
        if offset == 0 {
            return self.alloc(bytes);
        }
        let (size, (area, data)) = (Block::size_for(bytes)?, extension::locate(self.0, offset)?);
        let (false, kept) = realloc::in_place(area, data, size)? else { return Ok(offset) };
        let new = match self.alloc(bytes) {
            // Every pooled block has now been merged, which may have made room.
            Err(Error::AreaFull) if realloc::in_place(area, data, size)?.0 => return Ok(offset),
            new => new?,
        };
        let address = |offset: usize| self.base().addr().wrapping_add(offset) as *mut u8;
        // SAFETY: both blocks are the caller's, and the new one is the larger.
        unsafe { address(new).copy_from(address(offset), kept) };
        // To give up a wait now would leak a block.
        let free = |offset| loop {
            match self.free(offset) {
                Err(Error::AreaLockWait) => {}
                result => break result,
            }
        };
        free(offset).map(|()| new).inspect_err(|_| _ = free(new))
    }

    /// The number of live blocks.
    pub fn count(self) -> Result<usize> {
        let count = |_, plan: &mut Plan| Ok(Tally::of(&plan.view)?.live_blocks);
        extension::components(self.0)?.map(|area| Access::to(area)?.transact(count)).sum()
    }

    /// Changes the area's size to `bytes`, rounded down to a multiple of 16, unless that would cut
    /// off a live block.
    ///
    /// # Safety
    /// The memory is writable up to the new size, in every process that uses the area.
    pub unsafe fn redef(self, bytes: usize) -> Result<()> {
        let size = usable_size(bytes)?;
        extension::check_room(self.0, size)?;
        resize::redef(self.0, size)
    }

    /// Sets how long every caller waits for a live owner, to the millisecond. It takes no lock.
    pub fn set_lock_wait(self, wait: Duration) -> Result<()> {
        self.0.recognize()?;
        if self.0.is_read_only() {
            return Err(Error::AreaReadOnly);
        }
        self.0.header(LOCK_WAIT).store(wait.as_millis().try_into().unwrap_or(u64::MAX), Relaxed);
        Ok(())
    }

    /// Takes the locks from owners that cannot be judged, recovers the area and releases them.
    /// It fails with [`Error::AreaOwnerAlive`] if an owner is proved alive.
    ///
    /// # Safety
    /// The main lock's owner, if any, will never go on with its call. Nor will one that keeps a lane
    /// for a tenth of a second.
    pub unsafe fn clear_lock(self) -> Result<()> {
        // SAFETY: the caller's promise.
        unsafe { self.seize(Owners::that_stay(self.0)?) }
    }

    /// Recovers the area and releases its locks, with no wait for those `owners`.
    ///
    /// # Safety
    /// They will never go on with their calls.
    pub(in crate::area) unsafe fn seize(self, owners: Owners) -> Result<()> {
        // SAFETY: the caller's promise.
        RawArea::unless_unfinished(unsafe { owners.seize(self.0) })
    }

    /// Lets an unfinished area pass, so that it can be reached and mended.
    pub(in crate::area) fn unless_unfinished(result: Result<()>) -> Result<()> {
        if result == Err(Error::AreaUnfinished) { Ok(()) } else { result }
    }
}
