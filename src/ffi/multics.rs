//! The Multics entries.

use crate::pli::multics;
use crate::pli::multics_later::{self, MulticsAreaInfo};
use core::ffi::c_void;

/// Makes an empty area of `words` 4-byte words, header included. The Multics entries round the
/// origin up to 16 bytes, and shorten the area by what they skip.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn area_(words: *const i32, area: *const *mut c_void) {
    // SAFETY: the header's rules.
    unsafe { multics::init(words, area) }
}

/// Changes the size of an area, unless that would cut off a live block. Also `area_$redef`.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn area_redef_(words: *const i32, area: *const *mut c_void) {
    // SAFETY: the header's rules.
    unsafe { multics::redef(words, area) }
}

/// The number of live blocks. Also `area_$no_alloc`.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn area_no_alloc_(area: *const *mut c_void) -> i32 {
    // SAFETY: the header's rules.
    unsafe { multics::count(area) }
}

/// Allocates `words` zeroed words. `*block` is never set to NULL.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn alloc_(
    words: *const i32,
    area: *const *mut c_void,
    block: *mut *mut c_void,
) {
    // SAFETY: the header's rules.
    unsafe { multics::alloc(words, area, block) }
}

/// Frees a block, and finds its area from the 16 bytes before it.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn freen_(block: *const *mut c_void) {
    // SAFETY: the header's rules.
    unsafe { multics::free(block) }
}

/// Makes an area of `size` words with the flags in `control`, at `areap`. If that is NULL, the
/// wholesaler supplies the memory, `areap` is set, and size 0 means 261,120. `*code` is a status.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn define_area_(info: *const *mut MulticsAreaInfo, code: *mut i32) {
    // SAFETY: the header's rules.
    unsafe { multics_later::define(info, code) }
}

/// As `plm_area_release`. It sets `*area` to NULL if the wholesaler supplied the area's memory.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn release_area_(area: *mut *mut c_void) {
    // SAFETY: the header's rules.
    unsafe { multics_later::release(area) }
}

/// Fills in the structure for the area at its `areap`. `*code` is a status.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn area_info_(info: *const *mut MulticsAreaInfo, code: *mut i32) {
    // SAFETY: the header's rules.
    unsafe { multics_later::describe(info, code) }
}

/// As `plm_area_assign`.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn area_assign_(target: *const *mut c_void, source: *const *mut c_void) {
    // SAFETY: the header's rules.
    unsafe { multics_later::assign(target, source) }
}

/// As `plm_area_system`, but never NULL.
#[unsafe(no_mangle)]
pub extern "C" fn get_system_free_area_() -> *mut c_void {
    multics_later::system()
}

// Standard C has no `$` in names, so the header leaves these two out.

/// cbindgen:ignore
#[unsafe(export_name = "area_$redef")]
pub unsafe extern "C" fn redef_by_multics_name(words: *const i32, area: *const *mut c_void) {
    // SAFETY: the header's rules.
    unsafe { multics::redef(words, area) }
}

/// cbindgen:ignore
#[unsafe(export_name = "area_$no_alloc")]
pub unsafe extern "C" fn no_alloc_by_multics_name(area: *const *mut c_void) -> i32 {
    // SAFETY: the header's rules.
    unsafe { multics::count(area) }
}
