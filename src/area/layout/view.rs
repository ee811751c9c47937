//! Checked access to an area's untrusted bytes.

use super::format::*;
use super::lanes::{Lane, Lanes};
use super::region::Region;
use crate::sync::atomic::Ordering::Relaxed;
use crate::sys::sequences::Store;
use crate::{Error, Result};

/// An area's bounds, read under its lock. The lock may be lost at any time, so what is read through
/// a view may be nonsense; it is never outside the area.
///
/// `HEADER_BYTES <= top <= size - borrowed`
#[derive(Clone, Copy)]
pub struct View {
    pub region: Region,
    size: usize,
    pub top: usize,
    pub salt: u64,
    pub is_upgraded: bool,
    pub lanes: Lanes,
    /// The bytes at the far end that lanes or subpool heads have.
    pub borrowed: usize,
}

impl View {
    #[inline(always)]
    pub fn of(region: Region) -> Result<View> {
        let read = |offset| region.header(offset).load(Relaxed);
        let mut view = View { top: read(TOP) as usize, ..View::whole(region, region.size()?) };
        let (word, size) = (read(LANES), view.size);
        let has_sound_lanes = if !view.is_upgraded {
            view.borrowed = (word as usize).wrapping_mul(WORD);
            word <= MOST_SUBPOOLS as u64
        } else if let Some(lanes) = Lanes::checked(word, size) {
            view.lanes = lanes;
            view.borrowed = if lanes.end == size { lanes.bytes() } else { 0 };
            lanes.end == size || lanes.end <= view.top
        } else {
            word == 0
        };
        let sound = has_sound_lanes
            && (HEADER_BYTES..=size).contains(&view.top)
            && view.top + view.borrowed <= size
            && (view.top % GRANULE) as u64 | (read(SALT) / (2 * COPYING)) | read(UNFINISHED) == 0
            && (!view.is_upgraded || read(MAGIC) == MAGIC_2);
        if sound {
            Ok(view)
        } else if read(UNFINISHED) == 1 {
            Err(Error::AreaUnfinished)
        } else {
            Err(Error::AreaBadHeader)
        }
    }

    /// A view that takes all of the area for blocks. `size` is what [`Region::size`] gave.
    #[inline(always)]
    pub fn whole(region: Region, size: usize) -> View {
        let (salt, is_upgraded) = (region.salt(), region.is_upgraded());
        View { region, size, top: size, salt, is_upgraded, lanes: Lanes::default(), borrowed: 0 }
    }

    /// A view for a caller that has no lock: only the size, the top and the salt as they are now.
    #[inline(always)]
    pub fn unlocked(region: Region) -> Result<View> {
        let view = View::whole(region, region.size()?);
        Ok(View { top: view.size.min(view.header(TOP) as usize), ..view })
    }

    /// The subpools that the main lock's holder may always use, and the largest size among them.
    #[inline(always)]
    pub fn depot(&self) -> Option<(Lane, usize)> {
        if self.is_upgraded {
            return self.lanes.depot().map(|depot| (depot, MOST_POOLED_BYTES));
        }
        let largest = LEAST_BLOCK_BYTES + (self.borrowed / WORD).checked_sub(1)? * GRANULE;
        Some((Lane::of_version_1(self.size), largest))
    }

    pub fn log_capacity(&self) -> usize {
        if self.is_upgraded { LOG_CAPACITY } else { SHORT_LOG }
    }

    #[inline(always)]
    pub fn size(&self) -> usize {
        self.size
    }

    /// Whether the header before `data` may be loaded, though another user may have freed the block.
    /// In full shared memory, even a load from a hole gives SIGBUS.
    #[inline(always)]
    pub fn may_probe(&self, data: usize) -> bool {
        #[cold]
        fn in_file(view: &View, header: usize) -> bool {
            header >= view.top || view.region.opening().is_none_or(|it| it.file().is_backed(header))
        }
        self.region.flags() & TRIMMED == 0 || in_file(self, data.wrapping_sub(BLOCK_HEADER_BYTES))
    }

    /// The bytes between the last block and what is borrowed.
    pub fn unused(&self) -> usize {
        self.size - self.borrowed - self.top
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
        if offset < self.size { Ok(offset / WORD * WORD) } else { Err(Error::AreaBadChain) }
    }
}
