//! The unsized heap calls, on this thread's own task.

use super::block_or_null;
use crate::heap::Found;
use crate::pli::storage::retrying;
use crate::task::thread::{self, with_own};
use crate::{ALIGN, Error};
use core::ffi::c_void;

/// Allocates a heap block through this thread's own task. Even 0 bytes get a block.
#[unsafe(no_mangle)]
pub extern "C" fn plm_malloc(bytes: usize) -> *mut c_void {
    match thread::try_allocate(bytes) {
        Some(block) => block as *mut c_void,
        None => plm_aligned_alloc(ALIGN, bytes),
    }
}

/// Like `plm_malloc`, at a multiple of `alignment`, a power of two.
#[unsafe(no_mangle)]
#[inline(never)]
pub extern "C" fn plm_aligned_alloc(alignment: usize, bytes: usize) -> *mut c_void {
    block_or_null(retrying(bytes, || with_own(|task| task.allocate(bytes, alignment))))
}

/// Allocates `count` elements of `size` bytes, all zero.
#[unsafe(no_mangle)]
pub extern "C" fn plm_calloc(count: usize, size: usize) -> *mut c_void {
    block_or_null(retrying(count.saturating_mul(size), || {
        let bytes = count.checked_mul(size).ok_or(Error::SizeOverflow)?;
        with_own(|task| task.allocate_zeroed(bytes, ALIGN))
    }))
}

/// Resizes a block, in place where it can. A NULL block is allocated, and 0 bytes still get a
/// block; so NULL always means failure, and the old block is then as it was.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn plm_realloc(block: *mut c_void, bytes: usize) -> *mut c_void {
    if block.is_null() {
        return plm_malloc(bytes);
    }
    // SAFETY: the header's rules.
    let resize = || with_own(|task| unsafe { task.reallocate(block as usize, usize::MAX, bytes) });
    block_or_null(retrying(bytes, resize))
}

/// Frees a heap block of any task that is not confined, from any thread. NULL does nothing.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn plm_free(block: *mut c_void) {
    #[inline(never)]
    unsafe extern "C" fn slowly(block: usize) {
        if block != 0 {
            // SAFETY: the header's rules. A failure has been raised and recorded.
            let _ = retrying(0, || unsafe { thread::free(block) });
        }
    }
    // SAFETY: the header's rules.
    unsafe {
        if !thread::try_free(block as usize) {
            slowly(block as usize);
        }
    }
}

/// How many bytes of the block may be used, at least what was asked for; 0 for NULL.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn plm_usable_size(block: *const c_void) -> usize {
    if block.is_null() {
        return 0;
    }
    // SAFETY: the header's rules.
    retrying(0, || unsafe { Found::at(block as usize) }).map_or(0, Found::capacity)
}
