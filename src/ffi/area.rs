//! Areas.

use super::status::{Status, status_of};
use crate::pli::area;
use core::ffi::c_void;
use core::time::Duration;

/// Makes an empty area of `bytes` (544 to just under 64 GiB) in memory aligned to 16 bytes.
/// Threads, processes and signal handlers may share it once this call has returned.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn plm_area_init(area: *mut c_void, bytes: usize) -> Status {
    // SAFETY: the header's rules.
    status_of(unsafe { area::init(area, bytes) })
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
    unsafe { area::alloc(area, bytes) }.unwrap_or(core::ptr::null_mut())
}

/// Frees a block of this area. A NULL block is ignored; a foreign or freed one raises ERROR.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn plm_area_free(area: *mut c_void, block: *mut c_void) -> Status {
    // SAFETY: the header's rules.
    status_of(unsafe { area::free(area, block) })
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
/// The caller vouches that the owner is dead: clearing a live owner's lock can damage the area.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn plm_area_clear_lock(area: *mut c_void) -> Status {
    // SAFETY: the header's rules.
    status_of(unsafe { area::clear_lock(area) })
}
