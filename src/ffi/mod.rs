//! The C ABI. It converts arguments and holds no logic.
//!
//! `include/plimem.h` states the rules for pointers once; they are every export's safety contract.
#![allow(clippy::missing_safety_doc)]

mod area;
mod area_file;
mod area_value;
#[allow(dead_code, reason = "only C reads the constants")]
mod condition;
mod controlled;
mod heap;
mod malloc;
mod multics;
mod stack;
mod status;
mod swap;
mod task;
mod version;

use crate::pli::storage;
use crate::{Error, Result};
use core::ffi::c_void;

fn block_or_null(result: Result<usize>) -> *mut c_void {
    result.unwrap_or(0) as *mut c_void
}

/// Copies a struct to a caller whose header may declare more fields, or fewer.
///
/// # Safety
/// `out` is null, or has `bytes` writable bytes.
unsafe fn copy_out<T>(value: &T, out: *mut T, bytes: usize) -> Result<()> {
    if out.is_null() {
        return storage::refuse(Error::NullArgument);
    }
    // SAFETY: the caller's promise.
    unsafe {
        out.cast::<u8>().write_bytes(0, bytes);
        out.cast::<u8>().copy_from((value as *const T).cast(), bytes.min(size_of::<T>()));
    }
    Ok(())
}
