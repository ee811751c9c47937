//! The first try at an allocation or a free, which nearly always serves.
//!
//! It starts from a bare address, and jumps to a function for that kind of area, which jumps on to
//! `otherwise` if it misses. So no kind pays for another's tests, registers or frame.

use super::in_lane::Call;
use super::moving;
use crate::area::journal::lane_step::{self, Miss};
use crate::area::journal::shutting;
use crate::area::layout::format::*;
use crate::area::layout::{Opening, Region};
use crate::area::lock::{Caller, Held};
use crate::sync::IS_MODEL;
use crate::sys::checker;
use crate::sys::lane_calls::{ABORTED, Entrant, LACKING, REFUSED};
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
        .filter(|_| limit >= LEAST_AREA_BYTES && !checker::is_present() && !IS_MODEL)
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
    // SAFETY: the promise made to `attempt`, for a private area of version 2.
    match unsafe { C::run::<false>(region_at(base, limit), Entrant::NOBODY, argument) }.0 {
        data @ HEADER_BYTES.. => (sequel.done)(base.as_ptr(), data),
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
    #[cold]
    #[inline(never)]
    fn after_miss<T>(
        base: NonNull<u8>,
        argument: usize,
        limit: usize,
        (outcome, found): (usize, u64),
        otherwise: impl Step<T>,
    ) -> T {
        let region = region_at(base, limit).refreshed();
        if Caller::known(region)
            .is_some_and(|caller| miss_of(region, caller, (outcome, found)) == Miss::Taken)
// Only the slow way can ask for more lanes.
&& region.lanes().count >= moving::wanted()
        {
            moving::move_on(region, 1);
        }
        otherwise(base.as_ptr(), argument)
    }
    let base = region.base();
    match identify()
        .filter(|_| !Held::may_have_any())
        .and_then(|caller| run::<C>(region, caller, argument))
    {
        Some((data @ HEADER_BYTES.., _)) => (sequel.done)(base.as_ptr(), data),
        Some(missed @ (ABORTED | REFUSED, _)) => {
            after_miss(base, argument, region.limit(), missed, sequel.otherwise)
        }
        _ => (sequel.otherwise)(base.as_ptr(), argument),
    }
}

#[inline(always)]
fn run<C: Call>(region: Region, caller: Caller, argument: usize) -> Option<(usize, u64)> {
    let who = Entrant {
        rseq: caller.rseq?.0.get(),
        word: caller.word,
        mark: (caller.mark.word.as_ptr(), caller.mark.generation),
        serial: Caller::serial_distance(),
        choice: lane_step::choice(),
    };
    // SAFETY: a caller never leaves its thread, and the area is a shared one of version 2.
    Some(unsafe { C::run::<true>(region, who, argument) })
}

/// Makes the call as one sequence, in a shared area of version 2.
pub fn in_sequence<C: Call>(
    region: Region,
    caller: Caller,
    argument: usize,
) -> Result<usize, Miss> {
    match run::<C>(region, caller, argument).ok_or(Miss::Unfit)? {
        (data @ HEADER_BYTES.., _) => Ok(data),
        missed => Err(miss_of(region, caller, missed)),
    }
}

/// It also lets go of a lane that the sequence was aborted in.
fn miss_of(region: Region, caller: Caller, (outcome, found): (usize, u64)) -> Miss {
    match outcome {
        LACKING => Miss::Lacking,
        REFUSED => lane_step::refusal(caller.word, found),
        ABORTED => {
            // A handler may have changed the thread's choice since, so every lane is looked at.
            shutting::leave_own(region, caller);
            Miss::Aborted
        }
        _ => Miss::Unfit,
    }
}
