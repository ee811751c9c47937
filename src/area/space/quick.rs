//! The first try at an allocation or a free, which nearly always serves.
//!
//! It starts from a bare address, and jumps to a function for that kind of area, which jumps on to
//! `otherwise` if it misses. So no kind pays for another's tests, registers or frame.

use super::in_lane::Call;
use super::moving;
use crate::area::journal::lane_step::{self, Miss, Private, Sequenced, Site};
use crate::area::layout::format::*;
use crate::area::layout::{Opening, Region};
use crate::area::lock::{Caller, Held};
use crate::sys::checker;
use core::ptr::NonNull;

/// What follows the try. Each is given the area's address, and `done` the offset of the block's data
/// or `otherwise` the call's argument.
#[derive(Clone, Copy)]
pub struct Sequel<Done, Otherwise> {
    pub done: Done,
    pub otherwise: Otherwise,
}

pub trait Step<T>: Fn(*mut u8, usize) -> T + Copy {}
impl<T, Closure: Fn(*mut u8, usize) -> T + Copy> Step<T> for Closure {}

/// # Safety
/// As for [`Region::at`], whose failures are left to `otherwise`.
#[inline(always)]
pub unsafe fn attempt<C: Call, T>(
    base: *mut u8,
    argument: usize,
    limit: usize,
    sequel: Sequel<impl Step<T>, impl Step<T>>,
) -> T {
    let is_aligned = |base: &NonNull<u8>| base.addr().get().is_multiple_of(GRANULE);
    match NonNull::new(base)
        .filter(is_aligned)
        .filter(|_| limit >= LEAST_AREA_BYTES && !checker::is_present())
    {
        Some(base) if Opening::may_be_at(base) => in_file::<C, T>(base, argument, limit, sequel),
        Some(base) => in_memory::<C, T>(base, argument, limit, sequel),
        None => (sequel.otherwise)(base, argument),
    }
}

#[inline(always)]
fn region_at(base: NonNull<u8>, limit: usize) -> Region {
    // SAFETY: the promise made to `attempt`.
    unsafe { Region::new(base.cast(), limit) }
}

#[inline(always)]
fn in_memory<C: Call, T>(
    base: NonNull<u8>,
    argument: usize,
    limit: usize,
    sequel: Sequel<impl Step<T>, impl Step<T>>,
) -> T {
    match region_at(base, limit).plain_flags() {
        Some(PRIVATE) => privately::<C, T>(base, argument, limit, sequel),
        Some(0) => shared::<C, T>(base, argument, limit, sequel),
        _ => (sequel.otherwise)(base.as_ptr(), argument),
    }
}

#[inline(never)]
fn privately<C: Call, T>(
    base: NonNull<u8>,
    argument: usize,
    limit: usize,
    sequel: Sequel<impl Step<T>, impl Step<T>>,
) -> T {
    let site = Site::find(region_at(base, limit), 0).filter(|&site| C::suits(site, argument));
    match site.map(|site| C::make(site, Private(site.region), argument)) {
        Some(Ok(data)) => (sequel.done)(base.as_ptr(), data),
        _ => (sequel.otherwise)(base.as_ptr(), argument),
    }
}

#[inline(never)]
fn shared<C: Call, T>(
    base: NonNull<u8>,
    argument: usize,
    limit: usize,
    sequel: Sequel<impl Step<T>, impl Step<T>>,
) -> T {
    let region = region_at(base, limit);
    in_lane::<C, T>(region, argument, || Caller::in_memory(region), sequel)
}

#[inline(never)]
fn in_file<C: Call, T>(
    base: NonNull<u8>,
    argument: usize,
    limit: usize,
    sequel: Sequel<impl Step<T>, impl Step<T>>,
) -> T {
    match Opening::at(base).map(|opening| (opening, region_at(base, opening.reach()))) {
        Some((opening, region)) if region.plain_flags() == Some(0) => {
            in_lane::<C, T>(region, argument, || Caller::in_file(opening), sequel)
        }
        Some(_) => (sequel.otherwise)(base.as_ptr(), argument),
        None => in_memory::<C, T>(base, argument, limit, sequel),
    }
}

#[inline(always)]
fn in_lane<C: Call, T>(
    region: Region,
    argument: usize,
    identify: impl FnOnce() -> Option<Caller>,
    sequel: Sequel<impl Step<T>, impl Step<T>>,
) -> T {
    let site = Site::find(region, lane_step::choice());
    if let Some(site) = site.filter(|&site| C::suits(site, argument) && !Held::may_have_any()) {
        match Sequenced::enter(site, identify).and_then(|way| C::make(site, way, argument)) {
            Ok(data) => return (sequel.done)(region.base().as_ptr(), data),
            Err(Miss::Taken) => _ = moving::move_on(region, 1),
            Err(_) => {}
        }
    }
    (sequel.otherwise)(region.base().as_ptr(), argument)
}
