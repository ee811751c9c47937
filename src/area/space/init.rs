//! Making an empty area.

use crate::area::layout::Region;
use crate::area::layout::format::*;
use crate::area::lock::Caller;
use crate::sync::atomic::Ordering::{Relaxed, Release};
use crate::{Error, Result};

pub fn check_flags(flags: u64) -> Result<()> {
    if flags & !(PRIVATE | POLICIES & !EXTEND) == 0 { Ok(()) } else { Err(Error::BadFlags) }
}

/// Makes an empty area of `bytes`, rounded down to a multiple of 16. It writes only the header.
///
/// # Safety
/// The memory is writable, and nothing uses it during this call.
pub unsafe fn init(base: *mut u8, bytes: usize, flags: u64) -> Result<Region> {
    check_flags(flags)?;
    // SAFETY: the caller's promise, once the size is known to hold a header.
    let region = unsafe { Region::at(base, usize::MAX) }?;
    let size = usable_size(bytes)?;
    region.reach(size).or(Err(Error::AreaTooLarge))?;
    region.reveal_anew(size);
    for offset in (0..HEADER_BYTES).step_by(WORD) {
        region.header(offset).store(0, Release);
    }
    region.header(FLAGS).store(flags, Relaxed);
    region.header(LOCK_WAIT).store(DEFAULT_LOCK_WAIT_MS, Relaxed);
    region.header(SIZE).store(size_word(size), Relaxed);
    // A new salt makes foreign blocks of those that the memory held before.
    region.header(SALT).store((Caller::fresh_salt() % (1 << SALT_BITS)) | UPGRADED, Relaxed);
    region.header(TOP).store(HEADER_BYTES as u64, Relaxed);
    if flags & PRIVATE == 0 {
        Caller::of(region)?;
    }
    region.header(MAGIC).store(MAGIC_2, Release);
    Ok(region)
}
