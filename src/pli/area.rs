//! Area calls as PL/I sees them: a failure raises its condition, and an on-unit may retry.
//!
//! Every function here requires of its area what [`RawArea::at`] does.

use super::failure::record_failure;
use super::raise::{self, Answer};
use crate::area::in_lane::{Alloc, Free};
use crate::area::quick::{self, Sequel};
use crate::area::{AreaLink, RawArea};
use crate::{Error, Result};
use core::ffi::c_void;
use core::time::Duration;

/// The address at `offset`, which in an extensible area may be in another component.
#[inline(always)]
pub(super) fn address_in(area: RawArea, offset: usize) -> *mut c_void {
    (area.base() as usize).wrapping_add(offset) as *mut c_void
}

/// Raises the condition for `cause`. `Ok` means "try again", perhaps in another area.
#[cold]
pub(super) fn raise(cause: Error, area: &mut *mut c_void, bytes: usize) -> Result<()> {
    if raise::raise(cause, area, bytes) == Answer::Retry { Ok(()) } else { Err(cause) }
}

/// Runs `call` until it succeeds or no on-unit asks for a retry.
#[inline(always)]
pub(super) fn retrying<T>(
    area: *mut c_void,
    bytes: usize,
    call: impl Fn(*mut u8) -> Result<T> + Copy,
) -> Result<T> {
    #[cold]
    #[inline(never)]
    fn retry<T>(
        mut cause: Error,
        mut area: *mut c_void,
        bytes: usize,
        call: impl Fn(*mut u8) -> Result<T>,
    ) -> Result<T> {
        loop {
            raise(cause, &mut area, bytes)?;
            match call(area.cast()) {
                Ok(value) => return Ok(value),
                Err(next) => cause = next,
            }
        }
    }
    call(area.cast()).or_else(|cause| retry(cause, area, bytes, call))
}

/// [`retrying`], for a call on an area that exists.
#[inline(always)]
pub(super) unsafe fn on_area<T>(
    area: *mut c_void,
    bytes: usize,
    call: impl Fn(RawArea) -> Result<T> + Copy,
) -> Result<T> {
    retrying(
        area,
        bytes,
        #[inline(always)]
        // SAFETY: the caller's promise, which an on-unit makes again for the area that it names.
        move |base| call(unsafe { RawArea::at(base, usize::MAX) }?),
    )
}

pub(crate) unsafe fn init(area: *mut c_void, bytes: usize, flags: u32) -> Result<()> {
    // SAFETY: the caller's promise.
    retrying(area, bytes, |base| unsafe { RawArea::init_with(base, bytes, flags) }.map(drop))
}

pub(crate) unsafe fn redef(area: *mut c_void, bytes: usize) -> Result<()> {
    // SAFETY: the caller's promise.
    unsafe { on_area(area, bytes, |area| area.redef(bytes)) }
}

/// It gives null on failure.
#[inline(always)]
pub(crate) unsafe fn alloc(area: *mut c_void, bytes: usize) -> *mut c_void {
    #[inline(never)]
    fn slowly(area: *mut u8, bytes: usize) -> *mut c_void {
        // SAFETY: the promise made to `alloc`.
        let block = unsafe {
            on_area(area.cast(), bytes, |it| Ok(address_in(it, it.alloc_slowly(bytes)?)))
        };
        block.unwrap_or(core::ptr::null_mut())
    }
    let sequel =
        Sequel { done: |base: *mut u8, data| base.wrapping_add(data).cast(), otherwise: slowly };
    // SAFETY: the caller's promise.
    unsafe { quick::attempt::<Alloc, _>(area.cast(), bytes, usize::MAX, sequel) }
}

/// It gives what `report` makes of the result.
#[inline(always)]
pub(crate) unsafe fn free<T>(
    area: *mut c_void,
    block: *mut c_void,
    report: impl Fn(Result<()>) -> T + Copy,
) -> T {
    #[inline(never)]
    fn slowly<T>(area: *mut u8, offset: usize, report: impl Fn(Result<()>) -> T) -> T {
        let free = |it: RawArea| match area.addr().wrapping_add(offset) {
            0 => Ok(()),
            address => it.free_slowly(address.wrapping_sub(it.base().addr())),
        };
        // SAFETY: the promise made to `free`.
        report(unsafe { on_area(area.cast(), 0, free) })
    }
    let otherwise = move |area, offset| slowly(area, offset, report);
    let (sequel, offset) = (
        Sequel { done: move |_, _| report(Ok(())), otherwise },
        block.addr().wrapping_sub(area.addr()),
    );
    // SAFETY: the caller's promise.
    unsafe { quick::attempt::<Free, _>(area.cast(), offset, usize::MAX, sequel) }
}

pub(crate) unsafe fn alloc_aligned(
    area: *mut c_void,
    bytes: usize,
    align: usize,
) -> Result<*mut c_void> {
    // SAFETY: the caller's promise.
    unsafe { on_area(area, bytes, |area| Ok(address_in(area, area.alloc_aligned(bytes, align)?))) }
}

/// Nothing else uses `block` during this call.
pub(crate) unsafe fn realloc(
    area: *mut c_void,
    block: *mut c_void,
    bytes: usize,
) -> Result<*mut c_void> {
    let realloc = |area: RawArea| {
        let offset = match block.addr() {
            0 => 0,
            address if address == area.base().addr() => return Err(Error::ForeignBlock),
            address => address.wrapping_sub(area.base().addr()),
        };
        // SAFETY: the caller's promise.
        Ok(address_in(area, unsafe { area.realloc(offset, bytes) }?))
    };
    // SAFETY: the caller's promise.
    unsafe { on_area(area, bytes, realloc) }
}

pub(crate) unsafe fn upgrade(area: *mut c_void) -> Result<()> {
    // SAFETY: the caller's promise.
    unsafe { on_area(area, 0, RawArea::upgrade) }
}

pub(crate) unsafe fn root(area: *mut c_void) -> Result<u64> {
    // SAFETY: the caller's promise.
    unsafe { on_area(area, 0, RawArea::root) }
}

/// [`on_area`], for a call with links. Losing a race is an answer, and raises no condition.
unsafe fn on_slots<T>(
    area: *mut c_void,
    bytes: usize,
    call: impl Fn(RawArea) -> Result<T> + Copy,
) -> Result<T> {
    let call = move |area| match call(area) {
        Err(Error::AreaSlotChanged) => Ok(Err(Error::AreaSlotChanged)),
        result => result.map(Ok),
    };
    // SAFETY: the caller's promise.
    unsafe { on_area(area, bytes, call) }?.inspect_err(|&cause| record_failure(cause))
}

pub(crate) unsafe fn alloc_linked(
    area: *mut c_void,
    bytes: usize,
    contents: Result<&[u8]>,
    links: Result<&[AreaLink]>,
) -> Result<usize> {
    // SAFETY: the caller's promise.
    unsafe { on_slots(area, bytes, |area| area.alloc_linked(bytes, contents?, links?)) }
}

pub(crate) unsafe fn free_linked(
    area: *mut c_void,
    block: usize,
    links: Result<&[AreaLink]>,
) -> Result<()> {
    // SAFETY: the caller's promise.
    unsafe { on_slots(area, 0, |area| area.free_linked(block, links?)) }
}

pub(crate) unsafe fn count(area: *mut c_void) -> Result<usize> {
    // SAFETY: the caller's promise.
    unsafe { on_area(area, 0, RawArea::count) }
}

pub(crate) unsafe fn check(area: *mut c_void) -> Result<()> {
    // SAFETY: the caller's promise.
    unsafe { on_area(area, 0, |area| area.check().map(drop)) }
}

pub(crate) unsafe fn set_lock_wait(area: *mut c_void, wait: Duration) -> Result<()> {
    // SAFETY: the caller's promise.
    unsafe { on_area(area, 0, |area| area.set_lock_wait(wait)) }
}

pub(crate) unsafe fn clear_lock(area: *mut c_void) -> Result<()> {
    // SAFETY: the caller's promise, which here covers the owner's death too.
    unsafe { on_area(area, 0, |area| area.clear_lock()) }
}
