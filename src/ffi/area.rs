//! Areas.

use super::status::{Status, status_of};
use crate::area::{AreaLink, RawArea};
use crate::pli::area;
use crate::{Error, Result};
use core::ffi::c_void;
use core::time::Duration;

/// A flag: the area has neither lock nor log. One call at a time may use it, and a call that is
/// cut off can damage it.
pub const PLM_AREA_PRIVATE: u32 = 1;
/// As the value of a link, stands for the offset of the block that the call allocates.
pub const PLM_AREA_NEW_BLOCK: u64 = 0xFFFF_FFFF_FFFF_FFFF;
const _: () =
    assert!(PLM_AREA_PRIVATE == RawArea::PRIVATE && PLM_AREA_NEW_BLOCK == AreaLink::NEW_BLOCK);

/// An array of the caller's, which may be NULL if it is empty.
pub(super) unsafe fn array<'a, T>(start: *const T, count: usize) -> Result<&'a [T]> {
    match count {
        0 => Ok(&[]),
        _ if start.is_null() => Err(Error::NullArgument),
        _ if count > isize::MAX as usize / size_of::<T>() => Err(Error::SizeOverflow),
        // SAFETY: the caller's promise.
        _ => Ok(unsafe { core::slice::from_raw_parts(start, count) }),
    }
}

/// Makes an empty area of `bytes` (544 to just under 64 GiB) in memory aligned to 16 bytes.
/// Threads, processes and signal handlers may share it once this call has returned.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn plm_area_init(area: *mut c_void, bytes: usize) -> Status {
    // SAFETY: the header's rules.
    status_of(unsafe { area::init(area, bytes, 0) })
}

/// `plm_area_init`, with any `PLM_AREA_` flags but `PLM_AREA_EXTEND`.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn plm_area_init_with(area: *mut c_void, bytes: usize, flags: u32) -> Status {
    // SAFETY: the header's rules.
    status_of(unsafe { area::init(area, bytes, flags) })
}

/// Changes the size of an area, unless that would cut off a live block.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn plm_area_redef(area: *mut c_void, bytes: usize) -> Status {
    // SAFETY: the header's rules.
    status_of(unsafe { area::redef(area, bytes) })
}

/// Allocates `bytes`, not zeroed. Raises AREA if no free block fits.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn plm_area_alloc(area: *mut c_void, bytes: usize) -> *mut c_void {
    // SAFETY: the header's rules.
    unsafe { area::alloc(area, bytes) }
}

/// Frees a block of this area. A NULL block is ignored; a foreign or freed one raises ERROR.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn plm_area_free(area: *mut c_void, block: *mut c_void) -> Status {
    // SAFETY: the header's rules.
    unsafe { area::free(area, block, status_of) }
}

/// `plm_area_alloc`, at a multiple of `alignment`, a power of two. The block stays so aligned
/// wherever the area's address has the same remainder; in every opening of a file, up to 64 KiB.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn plm_area_alloc_aligned(
    area: *mut c_void,
    bytes: usize,
    alignment: usize,
) -> *mut c_void {
    // SAFETY: the header's rules.
    unsafe { area::alloc_aligned(area, bytes, alignment) }.unwrap_or(core::ptr::null_mut())
}

/// Resizes a block, in place where it can. A NULL block is allocated, and 0 bytes still get a block;
/// so NULL always means failure, and the old block is then as it was.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn plm_area_realloc(
    area: *mut c_void,
    block: *mut c_void,
    bytes: usize,
) -> *mut c_void {
    // SAFETY: the header's rules.
    unsafe { area::realloc(area, block, bytes) }.unwrap_or(core::ptr::null_mut())
}

/// Brings an area of version 1 to the current format, which older releases refuse. Others may be
/// using it. A call that is cut off leaves the area whole, and can be made again.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn plm_area_upgrade(area: *mut c_void) -> Status {
    // SAFETY: the header's rules.
    status_of(unsafe { area::upgrade(area) })
}

/// The root: a slot in the header, 0 in a new area. `UINT64_MAX` on failure.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn plm_area_root(area: *mut c_void) -> u64 {
    // SAFETY: the header's rules.
    unsafe { area::root(area) }.unwrap_or(u64::MAX)
}

/// In one commit, allocates `bytes` that begin with `contents`, and changes up to three slots.
/// Unless `block` is NULL, it gets the new block's offset. If a slot does not hold what is
/// expected, the call does nothing, raises nothing, and gives `PLM_AREA_SLOT_CHANGED`.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn plm_area_alloc_linked(
    area: *mut c_void,
    bytes: usize,
    contents: *const c_void,
    contents_bytes: usize,
    links: *const AreaLink,
    link_count: usize,
    block: *mut u64,
) -> Status {
    // SAFETY: the header's rules.
    status_of(unsafe {
        let contents = array(contents.cast(), contents_bytes);
        area::alloc_linked(area, bytes, contents, array(links, link_count)).map(|offset| {
            if let Some(block) = block.as_mut() {
                *block = offset as u64;
            }
        })
    })
}

/// In one commit, changes up to three slots and frees the block at offset `block`, unless that is
/// 0. A slot that does not hold what is expected is treated as by `plm_area_alloc_linked`.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn plm_area_free_linked(
    area: *mut c_void,
    block: u64,
    links: *const AreaLink,
    link_count: usize,
) -> Status {
    // SAFETY: the header's rules.
    status_of(unsafe { area::free_linked(area, block as usize, array(links, link_count)) })
}

/// The number of live blocks, or `SIZE_MAX` on failure.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn plm_area_count(area: *mut c_void) -> usize {
    // SAFETY: the header's rules.
    unsafe { area::count(area) }.unwrap_or(usize::MAX)
}

/// Checks every block, chain and count of an area, and names the first damage that it finds.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn plm_area_check(area: *mut c_void) -> Status {
    // SAFETY: the header's rules.
    status_of(unsafe { area::check(area) })
}

/// Sets how long callers wait for a live owner before they raise area_lock_wait. It starts at 1000.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn plm_area_set_lock_wait(area: *mut c_void, milliseconds: u64) -> Status {
    // SAFETY: the header's rules.
    status_of(unsafe { area::set_lock_wait(area, Duration::from_millis(milliseconds)) })
}

/// Takes the lock from an owner that the library cannot judge, and recovers the area.
/// An owner that is proved alive gives `PLM_AREA_OWNER_ALIVE`. Of any other, the caller vouches that
/// it is dead: clearing a live owner's lock can damage the area.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn plm_area_clear_lock(area: *mut c_void) -> Status {
    // SAFETY: the header's rules.
    status_of(unsafe { area::clear_lock(area) })
}
