//! Area files.

use super::status::{Status, status_of};
use crate::area::FileOptions;
use crate::pli::area_file::{self, Opening};
use crate::{Error, Result};
use core::ffi::{CStr, c_char, c_void};
use core::ptr::null_mut;
use std::ffi::OsStr;
use std::os::unix::ffi::OsStrExt;
use std::path::Path;

/// Makes the file if it is missing, empty, or was left unfinished by its creator.
pub const PLM_AREA_FILE_CREATE: u32 = 0x100;
/// With `PLM_AREA_FILE_CREATE`: fails if the file exists.
pub const PLM_AREA_FILE_EXCLUSIVE: u32 = 0x200;
/// For a file that is being made: each call that changes its area is on the disk when it returns.
pub const PLM_AREA_FILE_DURABLE: u32 = 0x400;

/// # Safety
/// `text` is null, or ends in NUL and lasts for the call.
unsafe fn path_of<'a>(text: *const c_char) -> Result<&'a Path> {
    if text.is_null() {
        return Err(Error::NullArgument);
    }
    // SAFETY: the caller's promise.
    Ok(Path::new(OsStr::from_bytes(unsafe { CStr::from_ptr(text) }.to_bytes())))
}

fn options_of(flags: u32, others: u32) -> Result<FileOptions> {
    let options = FileOptions::default().durable(flags & PLM_AREA_FILE_DURABLE != 0);
    if flags & !PLM_AREA_FILE_DURABLE == others { Ok(options) } else { Err(Error::BadFlags) }
}

fn opening_of(flags: u32) -> Result<Opening> {
    if flags == 0 {
        return Ok(Opening::Existing);
    }
    options_of(flags, PLM_AREA_FILE_CREATE | PLM_AREA_FILE_EXCLUSIVE)
        .map(Opening::New)
        .or_else(|_| options_of(flags, PLM_AREA_FILE_CREATE).map(Opening::OrCreate))
}

/// Opens an area file and returns its area, for the `plm_area_` calls and the Multics entries, or
/// NULL. `bytes` is the size of the area if the file is made. Unless `created` is NULL, it is set to
/// whether this call made the file. When the system causes a file call to fail, errno tells how.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn plm_area_file_open(
    path: *const c_char,
    bytes: usize,
    flags: u32,
    created: *mut bool,
) -> *mut c_void {
    // SAFETY: the header's rules.
    let arguments = unsafe { path_of(path) }.and_then(|path| Ok((path, opening_of(flags)?)));
    let (area, was_created) = area_file::open(arguments, bytes).unwrap_or((null_mut(), false));
    if !created.is_null() {
        // SAFETY: the header's rules.
        unsafe { created.write(was_created) };
    }
    area
}

/// Makes a file's area at least `bytes` long, for all its users. The area does not move.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn plm_area_file_grow(area: *mut c_void, bytes: usize) -> Status {
    status_of(area_file::grow(area, bytes))
}

/// Waits until every store made so far is on the disk. Once one sync has failed, all do.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn plm_area_file_sync(area: *mut c_void) -> Status {
    status_of(area_file::sync(area))
}

/// Writes a checksummed copy of a file's area to `path`, replacing an older snapshot atomically.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn plm_area_file_snapshot(area: *mut c_void, path: *const c_char) -> Status {
    // SAFETY: the header's rules.
    status_of(area_file::snapshot(area, unsafe { path_of(path) }))
}

/// Makes an area file at `path`, which must not exist, from a snapshot. Returns its area, or NULL.
/// `flags` is 0 or `PLM_AREA_FILE_DURABLE`.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn plm_area_file_restore(
    snapshot: *const c_char,
    path: *const c_char,
    flags: u32,
) -> *mut c_void {
    // SAFETY: the header's rules.
    let arguments = || unsafe { Ok((path_of(snapshot)?, path_of(path)?, options_of(flags, 0)?)) };
    area_file::restore(arguments()).unwrap_or(null_mut())
}

/// Syncs and closes a file, whose area is gone even if the sync fails. NULL is ignored.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn plm_area_file_close(area: *mut c_void) -> Status {
    // SAFETY: the header's rules.
    status_of(unsafe { area_file::close(area) })
}
