//! Keeping area calls inside a file, whatever its bytes claim.

use super::Entry;
use crate::{Error, Result};
use core::ptr::NonNull;

/// The limit for the area at `base`, where the caller knows of `limit`.
#[inline(always)]
pub fn limit_at(base: NonNull<u8>, limit: usize) -> usize {
    Entry::at(base).map_or(limit, Entry::reach)
}

/// Allows a size beyond an area's limit if it is a file's, which has since grown that far.
#[cold]
#[inline(never)]
pub fn reach(base: NonNull<u8>, size: usize) -> Result<()> {
    Entry::at(base).map_or(Err(Error::AreaBadHeader), |file| file.reach_to(size))
}

/// The limit for the area at `base` that a block's header, just before `data`, claims to be in.
#[inline]
pub fn limit_for_block(base: *mut u8, data: *mut u8) -> Result<usize> {
    let Some(file) = Entry::around(data.addr()) else { return Ok(usize::MAX) };
    // Any other base is that of an area inside one of the file's blocks.
    let inset = base.addr().checked_sub(file.base().addr()).ok_or(Error::ForeignBlock)?;
    if inset != 0 {
        file.measure()?;
    }
    Ok(file.reach().saturating_sub(inset))
}
