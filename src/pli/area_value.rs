//! Areas as values, as PL/I sees them: a failure raises its condition, and an on-unit may retry.
//!
//! Every function here requires of its areas what [`RawArea::at`] does.

use super::area::{on_area, raise};
use super::area_file::into_cause;
use super::condition;
use crate::area::{AreaInfo, ExtentLabel, FileError, RawArea, Refusal};
use crate::sys::errno;
use crate::sys::file::Mapping;
use crate::{Error, Result};
use core::ffi::c_void;
use core::mem::ManuallyDrop;
use std::fs::File;
use std::io::{self, Read, Seek, Write};
use std::os::fd::{FromRawFd, RawFd};

/// The address at `offset`, which in an extensible area may be in another component.
#[inline(always)]
pub(super) fn address_in(area: RawArea, offset: usize) -> *mut c_void {
    (area.base() as usize).wrapping_add(offset) as *mut c_void
}

pub(crate) unsafe fn offset(area: *mut c_void, pointer: *const c_void) -> Result<usize> {
    if pointer.is_null() {
        Ok(0)
    } else {
        // SAFETY: the caller's promise.
        unsafe { on_area(area, 0, |it| it.offset(pointer.cast())) }
    }
}

pub(crate) unsafe fn pointer(area: *mut c_void, offset: usize) -> Result<*mut u8> {
    if offset == 0 {
        Ok(core::ptr::null_mut())
    } else {
        // SAFETY: the caller's promise.
        unsafe { on_area(area, 0, |it| it.pointer(offset)) }
    }
}

pub(crate) unsafe fn empty(area: *mut c_void) -> Result<()> {
    // SAFETY: the caller's promise.
    unsafe { on_area(area, 0, RawArea::empty) }
}

pub(crate) unsafe fn available(area: *mut c_void) -> Result<usize> {
    // SAFETY: the caller's promise.
    unsafe { on_area(area, 0, RawArea::available) }
}

pub(crate) unsafe fn info(area: *mut c_void) -> Result<AreaInfo> {
    // SAFETY: the caller's promise.
    unsafe { on_area(area, 0, RawArea::info) }
}

/// The live block after `block`, or the first after null, with its size. Null and 0 at the end.
pub(crate) unsafe fn next_block(
    area: *mut c_void,
    block: *mut c_void,
) -> Result<(*mut c_void, usize)> {
    let next = |area: RawArea| {
        let offset = match block.addr() {
            0 => 0,
            address if address == area.base().addr() => return Err(Error::ForeignBlock),
            address => address.wrapping_sub(area.base().addr()),
        };
        let found = area.next_block(offset)?;
        Ok(found
            .map_or((core::ptr::null_mut(), 0), |(data, bytes)| (address_in(area, data), bytes)))
    };
    // SAFETY: the caller's promise.
    unsafe { on_area(area, 0, next) }
}

pub(crate) unsafe fn assign(target: *mut c_void, source: *mut c_void) -> Result<()> {
    // SAFETY: the caller's promise.
    assign_with(|| [target, source], |base| unsafe { RawArea::at(base.cast(), usize::MAX) }, raise)
}

/// Assigns until it succeeds or `raise` fails. The on-unit is told of the area that is at fault,
/// and may name another in its place.
pub(super) fn assign_with(
    target_and_source: impl Fn() -> [*mut c_void; 2],
    area_at: impl Fn(*mut c_void) -> Result<RawArea>,
    raise: impl Fn(Error, &mut *mut c_void, usize) -> Result<()>,
) -> Result<()> {
    let mut named_by_on_unit = [None; 2];
    loop {
        let given = target_and_source();
        let areas = [0, 1].map(|side| named_by_on_unit[side].unwrap_or(given[side]));
        let attempt = || {
            let target = area_at(areas[0]).map_err(Refusal::of(false))?;
            target.assign_or_explain(area_at(areas[1]).map_err(Refusal::of(true))?)
        };
        let Err(Refusal { cause, concerns_source, bytes }) = attempt() else { return Ok(()) };
        let side = usize::from(concerns_source);
        let mut named = areas[side];
        raise(cause, &mut named, bytes)?;
        if named != areas[side] {
            named_by_on_unit[side] = Some(named);
        }
    }
}

pub(crate) unsafe fn stored_bytes(area: *mut c_void) -> Result<usize> {
    // SAFETY: the caller's promise.
    unsafe { on_area(area, 0, RawArea::stored_bytes) }
}

/// `buffer` is null, or has `bytes` writable bytes.
pub(crate) unsafe fn write(area: *mut c_void, buffer: *mut u8, bytes: usize) -> Result<usize> {
    let write = |area: RawArea| match buffer.is_null() {
        true => Err(Error::NullArgument),
        // SAFETY: the caller's promise.
        false => area.write_extent(unsafe {
            core::slice::from_raw_parts_mut(buffer, bytes.min(isize::MAX as usize))
        }),
    };
    // SAFETY: the caller's promise.
    unsafe { on_area(area, bytes, write) }
}

pub(crate) unsafe fn read(area: *mut c_void, stored: Result<&[u8]>) -> Result<()> {
    let extent = stored.and_then(ExtentLabel::read).map_or(0, |label| label.extent);
    // SAFETY: the caller's promise.
    unsafe { on_area(area, extent, |area| area.read_extent(stored?).map(drop)) }
}

/// Memory for a whole stored extent, so that no lock is held while a descriptor blocks.
struct Staging(Mapping);

impl Staging {
    fn new(bytes: usize) -> Result<Staging> {
        Mapping::zeroed(bytes).map(Staging).or(Err(Error::OutOfMemory))
    }

    fn bytes(&mut self) -> &mut [u8] {
        // SAFETY: the mapping is this value's own.
        unsafe { core::slice::from_raw_parts_mut(self.0.start.as_ptr(), self.0.len) }
    }
}

/// Runs `call` on a descriptor that stays the caller's. Bytes have moved by the time that it fails,
/// so its condition is raised once and cannot be retried.
fn on_stream<T>(
    mut area: *mut c_void,
    descriptor: RawFd,
    call: impl FnOnce(&File) -> Result<T, FileError>,
) -> Result<T, Error> {
    let result = errno::preserved(|| match descriptor {
        ..0 => Err(crate::sys::file::bad_descriptor().into()),
        // SAFETY: the descriptor is not closed here, and the system refuses one that is not open.
        _ => call(&ManuallyDrop::new(unsafe { File::from_raw_fd(descriptor) })),
    });
    result.map_err(into_cause).inspect_err(|&cause| {
        errno::preserved(|| condition::raise(cause, &mut area, 0));
        condition::record_failure(cause);
    })
}

pub(crate) unsafe fn write_to(area: *mut c_void, descriptor: RawFd) -> Result<()> {
    let stage = |area: RawArea| {
        loop {
            let mut staging = Staging::new(area.stored_bytes()?)?;
            match area.write_extent(staging.bytes()) {
                // Another user has allocated since.
                Err(Error::BufferTooSmall) => {}
                length => return Ok((staging, length?)),
            }
        }
    };
    // SAFETY: the caller's promise.
    let (mut staging, length) = unsafe { on_area(area, 0, stage) }?;
    on_stream(area, descriptor, move |mut file| Ok(file.write_all(&staging.bytes()[..length])?))
}

/// Reads exactly one extent. After a failure, a file that can seek is where it was.
pub(crate) unsafe fn read_from(area: *mut c_void, descriptor: RawFd) -> Result<()> {
    let mut start = [0; ExtentLabel::BYTES];
    let (label, can_seek) = on_stream(area, descriptor, |mut file| {
        let got = fill(file, &mut start)?;
        // It steps back now, since an on-unit may never return.
        let can_seek = file.seek_relative(-(got as i64)).is_ok();
        Ok((ExtentLabel::read(&start[..got])?, can_seek))
    })?;
    // SAFETY: the caller's promise.
    let target = unsafe { on_area(area, label.extent, |it| label.fits(it).map(|()| it)) }?;
    on_stream(target.base().cast(), descriptor, |mut file| {
        let mut staging = Staging::new(label.length)?;
        let known = if can_seek { 0 } else { start.len() };
        staging.bytes()[..known].copy_from_slice(&start[..known]);
        let got = fill(file, &mut staging.bytes()[known..])?;
        loop {
            match target.read_extent(&staging.bytes()[..known + got]) {
                Err(Error::AreaLockWait) => {}
                Err(cause) => {
                    // The first failure is the one to report.
                    let _ = file.seek_relative(-(got as i64));
                    return Err(cause.into());
                }
                Ok(_) => return Ok(()),
            }
        }
    })
}

/// Reads until `buffer` is full or the file ends.
fn fill(mut file: &File, buffer: &mut [u8]) -> io::Result<usize> {
    let mut got = 0;
    while got < buffer.len() {
        match file.read(&mut buffer[got..]) {
            Ok(0) => break,
            Ok(more) => got += more,
            Err(error) if error.kind() == io::ErrorKind::Interrupted => {}
            Err(error) => return Err(error),
        }
    }
    Ok(got)
}
