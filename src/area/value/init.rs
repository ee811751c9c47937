//! Making an empty area, in memory or in the place of a file's.

use super::empty::empty;
use crate::area::layout::format::*;
use crate::area::layout::{Opening, Region};
use crate::area::space::{RawArea, init, resize};
use crate::sync::atomic::Ordering::Relaxed;
use crate::{Error, Result};
use core::ptr::NonNull;

impl RawArea {
    /// Makes an empty area of `bytes`, rounded down to a multiple of 16. It writes only the header.
    ///
    /// # Safety
    /// As for [`RawArea::at`] with `bytes` writable, and nothing uses the memory during this call.
    pub unsafe fn init(base: *mut u8, bytes: usize) -> Result<RawArea> {
        // SAFETY: the caller's promise.
        unsafe { RawArea::init_with(base, bytes, 0) }
    }

    /// [`RawArea::init`], with any of this type's flags, such as [`RawArea::PRIVATE`]. The area
    /// of a file cannot be private.
    ///
    /// # Safety
    /// As for [`RawArea::init`]. No two calls on a private area overlap.
    pub unsafe fn init_with(base: *mut u8, bytes: usize, flags: u32) -> Result<RawArea> {
        // SAFETY: the caller's promise.
        let made = unsafe {
            match NonNull::new(base).and_then(Opening::at) {
                Some(opening) => init_file(opening, bytes, flags.into()),
                None => init::init(base, bytes, flags.into()),
            }
        };
        made.map(RawArea)
    }
}

/// Each step leaves a file that opens, where wiping the header would not.
///
/// # Safety
/// Nothing else uses the area during this call.
unsafe fn init_file(opening: &Opening, bytes: usize, flags: u64) -> Result<Region> {
    init::check_flags(flags)?;
    if opening.is_read_only() {
        return Err(Error::AreaReadOnly);
    } else if flags & PRIVATE != 0 {
        return Err(Error::BadFlags);
    }
    // SAFETY: the file is open.
    let (area, size) = (unsafe { Region::at(opening.base(), usize::MAX) }?, usable_size(bytes)?);
    resize::check_reach(area, size)?;
    // SAFETY: the caller's promise.
    match unsafe { RawArea(area).clear_lock() }.and_then(|()| empty(area)) {
        Err(Error::NotAnArea | Error::AreaVersion | Error::AreaBadHeader | Error::AreaBadLog) => {
            // The header is past saving.
            opening.file().back(0..opening.file().length()?.min(MOST_AREA_BYTES))?;
            // SAFETY: the caller's promise.
            return unsafe { init::init(opening.base(), size, flags) };
        }
        emptied => emptied?,
    }
    area.header(FLAGS).store(area.flags() & TRIMMED | flags, Relaxed);
    area.header(LOCK_WAIT).store(DEFAULT_LOCK_WAIT_MS, Relaxed);
    resize::redef(area, size).map(|()| area)
}
