//! The memo's entries. Sizes are in words, and arguments come by reference, so a retry reads them
//! again: an on-unit may have mended them. A failure that no on-unit retries ends the program.
//!
//! Every function here requires that its references are null or valid, and of its area what
//! [`RawArea::at`] does.

use super::area::{address_in, raise};
use super::signal;
use crate::area::RawArea;
use crate::area::in_lane::{Alloc, Free};
use crate::area::quick::{self, Sequel};
use crate::{ALIGN, Error, Result};
use core::ffi::c_void;
use core::ptr::null_mut;

pub(super) const WORD_BYTES: usize = 4;

/// Reads an argument. Fortran and COBOL need not align it.
pub(super) unsafe fn read<T>(argument: *const T) -> Result<T> {
    // SAFETY: the caller's promise.
    (!argument.is_null()).then(|| unsafe { argument.read_unaligned() }).ok_or(Error::NullArgument)
}

pub(super) unsafe fn bytes_of(words: *const i32) -> Result<usize> {
    // SAFETY: the caller's promise.
    match unsafe { read(words) }? {
        words @ 1.. => Ok(words as usize * WORD_BYTES),
        _ => Err(Error::BadWordCount),
    }
}

/// Where an area starts: its origin rounded up, and the bytes that this skips.
pub(super) fn round_up(origin: *mut c_void) -> (*mut u8, usize) {
    let skipped = origin.addr().wrapping_neg() % ALIGN;
    (origin.cast::<u8>().wrapping_add(skipped), skipped)
}

pub(super) unsafe fn area_at(origin: *mut c_void) -> Result<RawArea> {
    // SAFETY: the caller's promise.
    unsafe { RawArea::at(round_up(origin).0, usize::MAX) }
}

pub(super) fn raise_or_abort(entry: &str, cause: Error, area: &mut *mut c_void, bytes: usize) {
    if raise(cause, area, bytes).is_err() {
        // SAFETY: the current task is live, and this thread's to use.
        unsafe { signal::system_action(None, Some(entry)) };
    }
}

/// Runs `call` on the origin and the size in bytes until it succeeds.
pub(super) unsafe fn insisting<T>(
    entry: &str,
    area: *const *mut c_void,
    bytes: impl Fn() -> Result<usize>,
    call: impl Fn(*mut c_void, usize) -> Result<T>,
) -> T {
    let mut named_by_on_unit = None;
    loop {
        // SAFETY: the caller's promise.
        let origin =
            named_by_on_unit.unwrap_or_else(|| unsafe { read(area) }.unwrap_or(null_mut()));
        let bytes = bytes();
        match bytes.and_then(|bytes| call(origin, bytes)) {
            Ok(value) => return value,
            Err(cause) => {
                let mut named = origin;
                raise_or_abort(entry, cause, &mut named, bytes.unwrap_or(0));
                if named != origin {
                    named_by_on_unit = Some(named);
                }
            }
        }
    }
}

pub(crate) unsafe fn init(words: *const i32, area: *const *mut c_void) {
    // SAFETY: the caller's promise.
    unsafe {
        let init = |origin, bytes: usize| {
            let (base, skipped) = round_up(origin);
            RawArea::init(base, bytes.saturating_sub(skipped)).map(drop)
        };
        insisting("area_", area, || bytes_of(words), init)
    }
}

pub(crate) unsafe fn redef(words: *const i32, area: *const *mut c_void) {
    // SAFETY: the caller's promise.
    unsafe {
        let redef =
            |origin, bytes: usize| area_at(origin)?.redef(bytes.saturating_sub(round_up(origin).1));
        insisting("area_$redef", area, || bytes_of(words), redef)
    }
}

pub(crate) unsafe fn count(area: *const *mut c_void) -> i32 {
    // SAFETY: the caller's promise.
    let count =
        unsafe { insisting("area_$no_alloc", area, || Ok(0), |at, _| area_at(at)?.count()) };
    // The largest area holds fewer than 2^31 of the smallest block.
    count as i32
}

#[inline(always)]
pub(crate) unsafe fn alloc(words: *const i32, area: *const *mut c_void, block: *mut *mut c_void) {
    // SAFETY: the caller's promise, and the new block holds `bytes`.
    unsafe {
        if let (Ok(bytes), Ok(origin), false) = (bytes_of(words), read(area), block.is_null()) {
            let sequel = Sequel { done: <*mut u8>::wrapping_add, otherwise: |_, _| null_mut() };
            let data = quick::attempt::<Alloc, _>(round_up(origin).0, bytes, usize::MAX, sequel);
            if !data.is_null() {
                block.write_unaligned(data.cast());
                return data.write_bytes(0, bytes);
            }
        }
        alloc_slowly(words, area, block)
    }
}

#[inline(never)]
unsafe fn alloc_slowly(words: *const i32, area: *const *mut c_void, block: *mut *mut c_void) {
    // SAFETY: the caller's promise, and the new block holds `bytes`.
    unsafe {
        let alloc = |origin, bytes| {
            if block.is_null() {
                return Err(Error::NullArgument);
            }
            let area = area_at(origin)?;
            let data = address_in(area, area.alloc_slowly(bytes)?).cast::<u8>();
            data.write_bytes(0, bytes);
            block.write_unaligned(data.cast());
            Ok(())
        };
        insisting("alloc_", area, || bytes_of(words), alloc)
    }
}

#[inline(always)]
pub(crate) unsafe fn free(block: *const *mut c_void) {
    // SAFETY: the caller's promise.
    unsafe {
        let sequel = Sequel { done: |_, _| (), otherwise: move |_, _| free_slowly(block) };
        match read(block).and_then(|data| Ok((data, RawArea::around(data.cast())?))) {
            Ok((data, (base, limit))) => {
                quick::attempt::<Free, _>(base, data.addr() - base.addr(), limit, sequel)
            }
            Err(_) => free_slowly(block),
        }
    }
}

#[inline(never)]
unsafe fn free_slowly(block: *const *mut c_void) {
    loop {
        let mut origin: *mut c_void = null_mut();
        // SAFETY: the caller's promise.
        let freed = unsafe { read(block) }.and_then(|data| {
            // SAFETY: the caller's promise.
            let area = unsafe { RawArea::of_block(data.cast()) }?;
            origin = area.base().cast();
            area.free_slowly(data.addr() - origin.addr())
        });
        match freed {
            Ok(()) => return,
            Err(cause) => raise_or_abort("freen_", cause, &mut origin, 0),
        }
    }
}
