//! Areas as values, and areas with memory from the wholesaler.

use super::area::array;
use super::status::{Status, status_of};
use crate::Error;
use crate::area::{AreaInfo, RawArea};
use crate::pli::{area_stream, area_value, defined_area, storage};
use core::ffi::{c_int, c_void};
use core::ptr::null_mut;

/// A flag: every block is zeroed when it is allocated.
pub const PLM_AREA_ZERO_ON_ALLOC: u32 = 2;
/// A flag: every block's data is zeroed when it is freed.
pub const PLM_AREA_ZERO_ON_FREE: u32 = 4;
/// A flag for debugging: a free checks its block, and leaves it live.
pub const PLM_AREA_DONT_FREE: u32 = 8;
/// A flag: bump allocation. Blocks stay live until the area is emptied.
pub const PLM_AREA_NO_FREEING: u32 = 16;
/// A flag for `plm_area_define`: a private area that grows by components when it is full. It has
/// no offsets and cannot be assigned.
pub const PLM_AREA_EXTEND: u32 = 32;
const _: () = assert!(
    PLM_AREA_ZERO_ON_ALLOC == RawArea::ZERO_ON_ALLOC
        && PLM_AREA_ZERO_ON_FREE == RawArea::ZERO_ON_FREE
        && PLM_AREA_DONT_FREE == RawArea::DONT_FREE
        && PLM_AREA_NO_FREEING == RawArea::NO_FREEING
        && PLM_AREA_EXTEND == RawArea::EXTEND
);

/// The size to reserve for AREA(`bytes`): the least that holds one block of `bytes`. 0 on failure.
#[unsafe(no_mangle)]
pub extern "C" fn plm_area_size_for(bytes: usize) -> usize {
    storage::retrying(bytes, || RawArea::size_for(bytes)).unwrap_or(0)
}

/// The out-of-line part of `plm_area_offset`.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn plm_area_offset_slow(area: *mut c_void, pointer: *const c_void) -> u64 {
    // SAFETY: the header's rules.
    unsafe { area_value::offset(area, pointer) }.map_or(u64::MAX, |offset| offset as u64)
}

/// The out-of-line part of `plm_area_pointer`.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn plm_area_pointer_slow(area: *mut c_void, offset: u64) -> *mut c_void {
    // SAFETY: the header's rules.
    unsafe { area_value::pointer(area, offset as usize) }.unwrap_or(null_mut()).cast()
}

/// cbindgen:ignore
#[unsafe(no_mangle)]
pub unsafe extern "C" fn plm_area_offset(area: *mut c_void, pointer: *const c_void) -> u64 {
    // SAFETY: the header's rules.
    if pointer.is_null() { 0 } else { unsafe { plm_area_offset_slow(area, pointer) } }
}

/// cbindgen:ignore
#[unsafe(no_mangle)]
pub unsafe extern "C" fn plm_area_pointer(area: *mut c_void, offset: u64) -> *mut c_void {
    // SAFETY: the header's rules.
    if offset == 0 { null_mut() } else { unsafe { plm_area_pointer_slow(area, offset) } }
}

/// EMPTY: frees every block and clears the root. The size and the flags stay.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn plm_area_empty(area: *mut c_void) -> Status {
    // SAFETY: the header's rules.
    status_of(unsafe { area_value::empty(area) })
}

/// AVAILABLEAREA: the most bytes that one allocation can get. 0 if none would succeed, or on failure.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn plm_area_available(area: *mut c_void) -> usize {
    // SAFETY: the header's rules.
    unsafe { area_value::available(area) }.unwrap_or(0)
}

/// Gives `target`, which is an area, the root and the live blocks of `source` at the same offsets.
/// If they do not fit, it raises AREA with `target` untouched and the size needed in `bytes`.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn plm_area_assign(target: *mut c_void, source: *mut c_void) -> Status {
    // SAFETY: the header's rules.
    status_of(unsafe { area_value::assign(target, source) })
}

/// Steps `*block` to the next live block: from NULL to the first, and from the last to NULL.
/// Unless `bytes` is NULL, it gets that block's usable size.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn plm_area_next_block(
    area: *mut c_void,
    block: *mut *mut c_void,
    bytes: *mut usize,
) -> Status {
    if block.is_null() {
        return status_of(storage::refuse(Error::NullArgument));
    }
    // SAFETY: the header's rules.
    status_of(unsafe {
        area_value::next_block(area, *block).map(|(next, size)| {
            *block = next;
            if let Some(bytes) = bytes.as_mut() {
                *bytes = size;
            }
        })
    })
}

/// Fills in `info`. Pass `sizeof *info` as `bytes`; fields that this release lacks become zero.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn plm_area_info_get(
    area: *mut c_void,
    info: *mut AreaInfo,
    bytes: usize,
) -> Status {
    // SAFETY: the header's rules.
    status_of(unsafe { area_value::info(area).and_then(|it| super::copy_out(&it, info, bytes)) })
}

/// How many bytes `plm_area_write` would write now. 0 on failure.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn plm_area_stored_bytes(area: *mut c_void) -> usize {
    // SAFETY: the header's rules.
    unsafe { area_value::stored_bytes(area) }.unwrap_or(0)
}

/// Writes the area's extent to a buffer of `bytes`, and gives its length. 0 on failure.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn plm_area_write(
    area: *mut c_void,
    buffer: *mut c_void,
    bytes: usize,
) -> usize {
    // SAFETY: the header's rules.
    unsafe { area_value::write(area, buffer.cast(), bytes) }.unwrap_or(0)
}

/// Checks the extent at the start of a buffer of `bytes`, and assigns it to the area.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn plm_area_read(
    area: *mut c_void,
    buffer: *const c_void,
    bytes: usize,
) -> Status {
    // SAFETY: the header's rules.
    status_of(unsafe { area_value::read(area, array(buffer.cast(), bytes)) })
}

/// `plm_area_write`, to a file, pipe or socket. It does not sync.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn plm_area_write_fd(area: *mut c_void, descriptor: c_int) -> Status {
    // SAFETY: the header's rules.
    status_of(unsafe { area_stream::write(area, descriptor) })
}

/// `plm_area_read`, from a file, pipe or socket. It reads no further than the extent's end.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn plm_area_read_fd(area: *mut c_void, descriptor: c_int) -> Status {
    // SAFETY: the header's rules.
    status_of(unsafe { area_stream::read(area, descriptor) })
}

/// Makes an area of `bytes` with any `PLM_AREA_` flags, and gives its address. If `memory` is NULL,
/// the wholesaler supplies it. End it with `plm_area_release`.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn plm_area_define(
    memory: *mut c_void,
    bytes: usize,
    flags: u32,
) -> *mut c_void {
    // SAFETY: the header's rules.
    unsafe { defined_area::define(memory, bytes, flags) }.unwrap_or(null_mut())
}

/// Returns all that the wholesaler supplied for an area. An area in the caller's memory is left
/// empty and not extensible. NULL does nothing.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn plm_area_release(area: *mut c_void) -> Status {
    // SAFETY: the header's rules.
    status_of(unsafe { defined_area::release(area) })
}

/// The system free area: an extensible area that all threads share, and that lasts for good.
#[unsafe(no_mangle)]
pub extern "C" fn plm_area_system() -> *mut c_void {
    defined_area::system().unwrap_or(null_mut())
}
