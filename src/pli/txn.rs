//! Transactions and names as PL/I sees them: a failure raises its condition, and an on-unit may retry.
//!
//! Every function here requires of its area what [`RawArea::at`] does, and of a transaction that it
//! is null or writable.

use super::area::{address_in, on_area, raise};
use super::failure::record_failure;
use crate::area::{RawArea, RawTransaction, Unsigned};
use crate::{Error, Result};
use core::ffi::{CStr, c_char, c_void};
use core::ptr::null_mut;
use core::time::Duration;

/// A transaction in the caller's memory, which may hold anything until it has begun.
#[repr(C)]
pub struct Slot {
    /// Its own address and `IN_USE`, once the rest has been written.
    key: usize,
    transaction: RawTransaction,
}

const IN_USE: usize = 0x7478_6E00_0000_0000;

/// The transaction at `slot`. A copy of one, like one that never began, counts as ended.
#[inline(always)]
unsafe fn transaction<'a>(slot: *mut Slot) -> Result<&'a mut RawTransaction> {
    // SAFETY: the caller's promise, and the key says that the rest has been written.
    unsafe {
        match slot.is_null() {
            true => Err(Error::NullArgument),
            false if (*slot).key == slot.addr() ^ IN_USE => Ok(&mut (*slot).transaction),
            false => Err(Error::TxnEnded),
        }
    }
}

/// Runs `call` until it succeeds or no on-unit asks for a retry. No reference to the transaction
/// lasts while one runs, as it may use the transaction or leave by `longjmp`.
#[inline(always)]
unsafe fn on_transaction<T>(
    slot: *mut Slot,
    bytes: usize,
    call: impl Fn(&mut RawTransaction) -> Result<T> + Copy,
) -> Result<T> {
    #[cold]
    #[inline(never)]
    unsafe fn retry<T>(
        mut cause: Error,
        slot: *mut Slot,
        bytes: usize,
        call: impl Fn(&mut RawTransaction) -> Result<T>,
    ) -> Result<T> {
        loop {
            // SAFETY: the promise made to `on_transaction`.
            unsafe {
                raise(
                    cause,
                    &mut transaction(slot).map_or(null_mut(), |it| it.area().cast()),
                    bytes,
                )?;
                match transaction(slot).and_then(&call) {
                    Ok(value) => return Ok(value),
                    Err(next) => cause = next,
                }
            }
        }
    }
    // SAFETY: the caller's promise.
    unsafe { transaction(slot).and_then(call).or_else(|cause| retry(cause, slot, bytes, call)) }
}

fn offset_in(area: *mut u8, address: *const c_void) -> usize {
    address.addr().wrapping_sub(area.addr())
}

/// The usual `begin`. It tells whether it served, as do the others of its kind.
#[inline(always)]
pub(crate) unsafe fn begin_at_once(slot: *mut Slot, area: *mut c_void, latch: *mut c_void) -> bool {
    // SAFETY: the caller's promise.
    unsafe {
        let begun = (!slot.is_null())
            .then(|| RawTransaction::begin_at_once(area.cast(), offset_in(area.cast(), latch)));
        begun
            .flatten()
            .map(|transaction| slot.write(Slot { key: slot.addr() ^ IN_USE, transaction }))
            .is_some()
    }
}

#[inline(always)]
pub(crate) unsafe fn save_at_once(slot: *mut Slot, data: *const c_void, bytes: usize) -> bool {
    // SAFETY: the caller's promise.
    unsafe { transaction(slot) }.is_ok_and(|it| it.save_at_once(offset_in(it.area(), data), bytes))
}

#[inline(always)]
pub(crate) unsafe fn commit_at_once(slot: *mut Slot) -> bool {
    // SAFETY: the caller's promise.
    unsafe { transaction(slot) }.is_ok_and(RawTransaction::commit_at_once)
}

#[inline(never)]
pub(crate) unsafe fn begin(slot: *mut Slot, area: *mut c_void, latch: *mut c_void) -> Result<()> {
    // SAFETY: the caller's promise.
    unsafe { begin_as(slot, area, latch, Unsigned::Sign) }
}

unsafe fn begin_as(
    slot: *mut Slot,
    area: *mut c_void,
    latch: *mut c_void,
    unsigned: Unsigned,
) -> Result<()> {
    // SAFETY: the caller's promise. A failure leaves the slot alone, as its transaction may be open.
    unsafe {
        on_area(
            area,
            0,
            #[inline(always)]
            move |area| {
                if slot.is_null() || latch.is_null() {
                    return Err(Error::NullArgument);
                }
                let transaction =
                    RawTransaction::begin_as(area, offset_in(area.base(), latch), unsigned)?;
                slot.write(Slot { key: slot.addr() ^ IN_USE, transaction });
                Ok(())
            },
        )
    }
}

#[inline(never)]
pub(crate) unsafe fn save(slot: *mut Slot, data: *const c_void, bytes: usize) -> Result<()> {
    // SAFETY: the caller's promise.
    unsafe { on_transaction(slot, bytes, move |it| it.save(offset_in(it.area(), data), bytes)) }
}

pub(crate) unsafe fn alloc(slot: *mut Slot, bytes: usize) -> Result<*mut c_void> {
    // SAFETY: the caller's promise.
    unsafe {
        on_transaction(slot, bytes, move |it| {
            it.alloc(bytes).map(|data| it.area().wrapping_add(data).cast())
        })
    }
}

pub(crate) unsafe fn free(slot: *mut Slot, block: *mut c_void) -> Result<()> {
    let free = move |it: &mut RawTransaction| match block.is_null() {
        true => it.save(0, 0),
        false => it.free(offset_in(it.area(), block)),
    };
    // SAFETY: the caller's promise.
    unsafe { on_transaction(slot, 0, free) }
}

#[inline(never)]
pub(crate) unsafe fn commit(slot: *mut Slot) -> Result<()> {
    // SAFETY: the caller's promise.
    unsafe { on_transaction(slot, 0, RawTransaction::commit) }
}

pub(crate) unsafe fn abort(slot: *mut Slot) -> Result<()> {
    // SAFETY: the caller's promise.
    unsafe { on_transaction(slot, 0, RawTransaction::abort) }
}

pub(crate) unsafe fn wait(slot: *mut Slot, longest: Duration) -> Result<()> {
    // SAFETY: the caller's promise.
    unsafe {
        let (area, latch) = on_transaction(slot, 0, move |it| it.commit_and_sleep(longest))?;
        begin_as(slot, area.base().cast(), address_in(area, latch), Unsigned::Refuse)
    }
}

pub(crate) unsafe fn clear_latch(area: *mut c_void, latch: *mut c_void) -> Result<()> {
    // SAFETY: the caller's promise, which here covers the holder's end too.
    unsafe { on_area(area, 0, |area| area.clear_latch(offset_in(area.base(), latch))) }
}

pub(crate) unsafe fn repair_latches(area: *mut c_void) -> Result<()> {
    // SAFETY: the caller's promise.
    unsafe { on_area(area, 0, RawArea::repair_latches) }
}

unsafe fn text<'a>(name: *const c_char) -> Result<&'a [u8]> {
    // SAFETY: the caller's promise.
    (!name.is_null()).then(|| unsafe { CStr::from_ptr(name) }.to_bytes()).ok_or(Error::NullArgument)
}

pub(crate) unsafe fn named(
    area: *mut c_void,
    name: *const c_char,
    bytes: usize,
) -> Result<(*mut c_void, bool)> {
    // SAFETY: the caller's promise.
    unsafe {
        on_area(area, bytes, |area| {
            area.named(text(name)?, bytes).map(|(data, made)| (address_in(area, data), made))
        })
    }
}

/// That no block has the name is an answer, and raises no condition.
pub(crate) unsafe fn find_named(
    area: *mut c_void,
    name: *const c_char,
) -> Result<(*mut c_void, usize)> {
    let find = |area: RawArea| {
        // SAFETY: the caller's promise.
        let found = area.find_named(unsafe { text(name) }?)?;
        Ok(found.map(|(data, bytes)| (address_in(area, data), bytes)))
    };
    // SAFETY: the caller's promise.
    unsafe { on_area(area, 0, find) }?
        .ok_or(Error::NameNotFound)
        .inspect_err(|&cause| record_failure(cause))
}

/// As with [`find_named`], so that racing callers need no on-unit.
pub(crate) unsafe fn remove_named(area: *mut c_void, name: *const c_char) -> Result<()> {
    // SAFETY: the caller's promise.
    let remove = |area: RawArea| match area.remove_named(unsafe { text(name) }?) {
        Err(Error::NameNotFound) => Ok(Err(Error::NameNotFound)),
        result => result.map(Ok),
    };
    // SAFETY: the caller's promise.
    unsafe { on_area(area, 0, remove) }?.inspect_err(|&cause| record_failure(cause))
}

/// `buffer` has `bytes` writable bytes, and may be null if that is 0.
pub(crate) unsafe fn list_names(area: *mut c_void, buffer: *mut u8, bytes: usize) -> Result<usize> {
    let list = |area: RawArea| match bytes {
        0 => area.list_names(&mut []),
        _ if buffer.is_null() => Err(Error::NullArgument),
        // SAFETY: the caller's promise.
        _ => area.list_names(unsafe {
            core::slice::from_raw_parts_mut(buffer, bytes.min(isize::MAX as usize))
        }),
    };
    // SAFETY: the caller's promise.
    unsafe { on_area(area, 0, list) }
}
