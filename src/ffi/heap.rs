//! The sized heap calls. `plimem.h` defines the first three inline; they are exported for callers
//! that cannot use a C header.

use super::block_or_null;
use crate::ALIGN;
use crate::pli::storage::retrying_on;
use crate::task::Task;
use core::ffi::c_void;

/// cbindgen:ignore
#[unsafe(no_mangle)]
pub unsafe extern "C" fn plm_heap_alloc(task: *mut Task, bytes: usize) -> *mut c_void {
    // SAFETY: the header's rules.
    unsafe {
        match task.as_mut().and_then(|task| task.try_allocate(bytes)) {
            Some(block) => block as *mut c_void,
            None => plm_heap_alloc_slow(task, bytes),
        }
    }
}

/// cbindgen:ignore
#[unsafe(no_mangle)]
pub unsafe extern "C" fn plm_heap_free(task: *mut Task, block: *mut c_void, bytes: usize) {
    // SAFETY: the header's rules.
    unsafe { plm_heap_free_slow(task, block, bytes) }
}

/// cbindgen:ignore
#[unsafe(no_mangle)]
pub unsafe extern "C" fn plm_heap_realloc(
    task: *mut Task,
    block: *mut c_void,
    old_bytes: usize,
    new_bytes: usize,
) -> *mut c_void {
    // SAFETY: the header's rules.
    unsafe { plm_heap_realloc_slow(task, block, old_bytes, new_bytes) }
}

/// Allocates a heap block whose address is a multiple of `alignment`, a power of two.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn plm_heap_alloc_aligned(
    task: *mut Task,
    bytes: usize,
    alignment: usize,
) -> *mut c_void {
    // SAFETY: the header's rules.
    block_or_null(unsafe { retrying_on(task, bytes, |task| task.allocate(bytes, alignment)) })
}

/// The out-of-line part of `plm_heap_alloc`.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn plm_heap_alloc_slow(task: *mut Task, bytes: usize) -> *mut c_void {
    // SAFETY: the header's rules.
    block_or_null(unsafe { retrying_on(task, bytes, |task| task.allocate(bytes, ALIGN)) })
}

/// The out-of-line part of `plm_heap_free`.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn plm_heap_free_slow(task: *mut Task, block: *mut c_void, bytes: usize) {
    if !block.is_null() {
        // SAFETY: the header's rules. A failure has been raised and recorded.
        let _ = unsafe { retrying_on(task, bytes, |task| task.free_sized(block as usize, bytes)) };
    }
}

/// The out-of-line part of `plm_heap_realloc`.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn plm_heap_realloc_slow(
    task: *mut Task,
    block: *mut c_void,
    old_bytes: usize,
    new_bytes: usize,
) -> *mut c_void {
    // SAFETY: the header's rules.
    unsafe {
        if block.is_null() {
            return plm_heap_alloc(task, new_bytes);
        }
        block_or_null(retrying_on(task, new_bytes, |task| {
            task.reallocate(block as usize, old_bytes, new_bytes)
        }))
    }
}
