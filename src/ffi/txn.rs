//! Transactions and names.

use super::status::{Status, status_of};
use crate::area::Latch;
use crate::pli::txn::{self, Slot};
use core::ffi::{c_char, c_void};
use core::ptr::null_mut;
use core::time::Duration;

/// A transaction: a variable of the caller's, outside the area. It is not copied or moved while open.
#[repr(C)]
pub struct Txn {
    /// Only the library reads these.
    private_: [u64; 16],
}

const _: () =
    assert!(size_of::<Slot>() <= size_of::<Txn>() && align_of::<Slot>() <= align_of::<Txn>());

/// The block of that name, which has 1 to 255 bytes. If there is none, it is made and zeroed; of
/// racing callers, one makes it, and unless `created` is NULL it says which. Another size is an error.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn plm_area_named(
    area: *mut c_void,
    name: *const c_char,
    bytes: usize,
    created: *mut bool,
) -> *mut c_void {
    // SAFETY: the header's rules.
    unsafe {
        let (block, is_new) = txn::named(area, name, bytes).unwrap_or((null_mut(), false));
        if let Some(created) = created.as_mut() {
            *created = is_new;
        }
        block
    }
}

/// The block of that name, or NULL and `PLM_NAME_NOT_FOUND` with no condition. Unless `bytes` is NULL,
/// it gets the size that the block was made with.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn plm_area_name_find(
    area: *mut c_void,
    name: *const c_char,
    bytes: *mut usize,
) -> *mut c_void {
    // SAFETY: the header's rules.
    unsafe {
        let Ok((block, size)) = txn::find_named(area, name) else { return null_mut() };
        if let Some(bytes) = bytes.as_mut() {
            *bytes = size;
        }
        block
    }
}

/// Removes a name and frees its block, in one commit. `PLM_NAME_NOT_FOUND` raises no condition.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn plm_area_name_remove(area: *mut c_void, name: *const c_char) -> Status {
    // SAFETY: the header's rules.
    status_of(unsafe { txn::remove_named(area, name) })
}

/// Writes the names as they stand at one moment, each with its terminating zero, in no order. It gives
/// the bytes that they need, or `SIZE_MAX` on failure. If that is more than `bytes`, call it again.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn plm_area_name_list(
    area: *mut c_void,
    buffer: *mut c_char,
    bytes: usize,
) -> usize {
    // SAFETY: the header's rules.
    unsafe { txn::list_names(area, buffer.cast(), bytes) }.unwrap_or(usize::MAX)
}

/// Waits for the latch, and first undoes the work of a holder that died. `txn` need not be initialised.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn plm_txn_begin(
    txn: *mut Txn,
    area: *mut c_void,
    latch: *mut Latch,
) -> Status {
    // SAFETY: the header's rules.
    unsafe {
        if txn::begin_at_once(txn.cast(), area, latch.cast()) {
            0
        } else {
            status_of(txn::begin(txn.cast(), area, latch.cast()))
        }
    }
}

/// Saves bytes of one live block. Once it has succeeded, change them with plain stores.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn plm_txn_save(txn: *mut Txn, data: *mut c_void, bytes: usize) -> Status {
    // SAFETY: the header's rules.
    unsafe {
        if txn::save_at_once(txn.cast(), data, bytes) {
            0
        } else {
            status_of(txn::save(txn.cast(), data, bytes))
        }
    }
}

/// Allocates `bytes`, not zeroed, which need no saving. They are freed again unless `txn` commits.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn plm_txn_alloc(txn: *mut Txn, bytes: usize) -> *mut c_void {
    // SAFETY: the header's rules.
    unsafe { txn::alloc(txn.cast(), bytes) }.unwrap_or(null_mut())
}

/// Has the commit free a block, which can be read until then. NULL does nothing.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn plm_txn_free(txn: *mut Txn, block: *mut c_void) -> Status {
    // SAFETY: the header's rules.
    status_of(unsafe { txn::free(txn.cast(), block) })
}

/// Keeps the changes, and releases the latch. It needs no room in the area.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn plm_txn_commit(txn: *mut Txn) -> Status {
    // SAFETY: the header's rules.
    unsafe { if txn::commit_at_once(txn.cast()) { 0 } else { status_of(txn::commit(txn.cast())) } }
}

/// Undoes the changes, and releases the latch. It needs no room in the area.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn plm_txn_abort(txn: *mut Txn) -> Status {
    // SAFETY: the header's rules.
    status_of(unsafe { txn::abort(txn.cast()) })
}

/// Commits, sleeps until another commit on the latch changes something or the time is up, and begins
/// again. Either way it gives `PLM_OK`, so test in a loop what you wait for. `UINT64_MAX` is for ever.
/// If it cannot begin again, as when the latch's block has been freed, the commit stands and `txn` has ended.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn plm_txn_wait(txn: *mut Txn, milliseconds: u64) -> Status {
    // SAFETY: the header's rules.
    status_of(unsafe { txn::wait(txn.cast(), Duration::from_millis(milliseconds)) })
}

/// As `plm_area_clear_lock`, for a latch: it undoes the holder's transaction and releases the latch.
/// The holder may be this thread, whose `plm_txn` a jump has lost.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn plm_latch_clear(area: *mut c_void, latch: *mut Latch) -> Status {
    // SAFETY: the header's rules.
    status_of(unsafe { txn::clear_latch(area, latch.cast()) })
}

/// Undoes the transaction of every holder that is proved dead, which frees what it had allocated. It
/// takes time linear in the blocks.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn plm_latch_repair_all(area: *mut c_void) -> Status {
    // SAFETY: the header's rules.
    status_of(unsafe { txn::repair_latches(area) })
}
