//! Mappings of files. No call here allocates, changes errno or is a cancellation point.

use super::errno::{self, call};
use core::ops::Range;
use core::ptr::{NonNull, null_mut};
use core::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::io::{Error, Result};
use std::os::fd::RawFd;

pub fn page_size() -> usize {
    static KNOWN: AtomicUsize = AtomicUsize::new(0);
    if KNOWN.load(Relaxed) == 0 {
        // SAFETY: reads the auxiliary vector, which always holds this entry.
        KNOWN.store(unsafe { libc::getauxval(libc::AT_PAGESZ) } as usize, Relaxed);
    }
    KNOWN.load(Relaxed)
}

/// Pages that are unmapped on drop.
#[derive(Debug)]
pub struct Mapping {
    pub start: NonNull<u8>,
    pub len: usize,
}

// SAFETY: it only owns addresses.
unsafe impl Send for Mapping {}
// SAFETY: as above.
unsafe impl Sync for Mapping {}

impl Mapping {
    const READ_WRITE: i32 = libc::PROT_READ | libc::PROT_WRITE;

    /// The file itself, from `offset`, a multiple of the page size.
    pub fn shared(file: RawFd, offset: u64, len: usize) -> Result<Mapping> {
        Mapping::place(null_mut(), (file, offset), len, Mapping::READ_WRITE, libc::MAP_SHARED)
    }

    pub fn shared_for_reading(file: RawFd, len: usize) -> Result<Mapping> {
        Mapping::new(file, len, libc::PROT_READ, libc::MAP_SHARED)
    }

    /// Makes these pages read-only, and puts them in the place of the first of `target`'s.
    pub fn move_for_reading(self, target: &Mapping) -> Result<()> {
        if self.len > target.len {
            return Err(Error::from_raw_os_error(libc::ENOMEM));
        }
        let start = self.start.as_ptr().cast();
        // SAFETY: the pages are this value's own.
        call(|| unsafe { libc::mprotect(start, self.len, libc::PROT_READ) }.into())?;
        self.remap(self.len, target)?;
        self.leak();
        Ok(())
    }

    /// Puts these shared pages in the place of the first of `target`'s too, which are no fewer.
    pub fn duplicate_over(&self, target: &Mapping) -> Result<()> {
        self.remap(0, target)
    }

    fn remap(&self, moved: usize, target: &Mapping) -> Result<()> {
        let (from, to) = (self.start.as_ptr().cast(), target.start.as_ptr());
        let (len, kind) = (self.len.min(target.len), libc::MREMAP_MAYMOVE | libc::MREMAP_FIXED);
        // SAFETY: the caller owns the pages that are replaced.
        call(|| unsafe { libc::mremap(from, moved, len, kind, to) as i64 }).map(drop)
    }

    /// Addresses for [`Mapping::fill`], which start at `remainder` past a multiple of `modulus`.
    /// Both are multiples of the page size.
    pub fn reserve(len: usize, modulus: usize, remainder: usize) -> Result<Mapping> {
        let kind = libc::MAP_PRIVATE | libc::MAP_NORESERVE | libc::MAP_ANONYMOUS;
        let len = len.next_multiple_of(page_size());
        let room = Mapping::new(-1, len + modulus, libc::PROT_NONE, kind)?;
        let lead = (remainder + modulus - room.start.addr().get() % modulus) % modulus;
        let first = core::mem::ManuallyDrop::new(room).start;
        // SAFETY: the three parts divide the room.
        let part = |skipped, len| Mapping { start: unsafe { first.add(skipped) }, len };
        drop([part(0, lead), part(lead + len, modulus - lead)]);
        Ok(part(lead, len))
    }

    /// Puts the file itself in the place of these pages, at once for every thread. Pages past its
    /// end become usable as it grows. No core dump holds them: that could take minutes.
    pub fn fill(&self, file: RawFd, is_writable: bool) -> Result<()> {
        let access = if is_writable { Mapping::READ_WRITE } else { libc::PROT_READ };
        let (start, kind) = (self.start.as_ptr(), libc::MAP_SHARED | libc::MAP_FIXED);
        Mapping::place(start, (file, 0), self.len, access, kind)?.leak();
        // SAFETY: it changes no contents. If it is refused, dumps are only larger.
        errno::preserved(|| unsafe { libc::madvise(start.cast(), self.len, libc::MADV_DONTDUMP) });
        Ok(())
    }

    /// Does for those bytes, which start on a page, what a first store would. Where that would be
    /// SIGBUS, it gives ENOSPC.
    pub fn prepare_for_stores(&self, bytes: Range<usize>) -> Result<()> {
        let start = self.start.as_ptr().wrapping_add(bytes.start);
        let len = bytes.end.min(self.len).saturating_sub(bytes.start);
        // SAFETY: it changes no contents.
        match call(|| unsafe { libc::madvise(start.cast(), len, libc::MADV_POPULATE_WRITE) }.into())
        {
            Err(error) if error.raw_os_error() == Some(libc::EFAULT) => {
                Err(std::io::Error::from_raw_os_error(libc::ENOSPC))
            }
            result => result.map(drop),
        }
    }

    /// Writes the changed pages to their file, and waits for the disk. It needs no descriptor.
    pub fn sync(&self) -> Result<()> {
        // SAFETY: it changes no contents.
        call(|| unsafe {
            libc::syscall(libc::SYS_msync, self.start.as_ptr(), self.len, libc::MS_SYNC)
        })
        .map(drop)
    }

    /// # Safety
    /// The pages are writable, and nothing else reads or writes them meanwhile.
    pub unsafe fn bytes(&mut self) -> &mut [u8] {
        // SAFETY: the caller's promise.
        unsafe { core::slice::from_raw_parts_mut(self.start.as_ptr(), self.len) }
    }

    /// A view of the file whose changes stay in this process.
    pub fn private(file: RawFd, len: usize) -> Result<Mapping> {
        Mapping::new(file, len, Mapping::READ_WRITE, libc::MAP_PRIVATE | libc::MAP_NORESERVE)
    }

    pub fn zeroed(len: usize) -> Result<Mapping> {
        let kind = libc::MAP_PRIVATE | libc::MAP_NORESERVE | libc::MAP_ANONYMOUS;
        Mapping::new(-1, len, Mapping::READ_WRITE, kind)
    }

    /// An inaccessible page that refers to the description, and that no child inherits.
    pub fn pin(file: RawFd) -> Result<Mapping> {
        let pin = Mapping::new(file, 1, libc::PROT_NONE, libc::MAP_PRIVATE)?;
        let page = pin.start.as_ptr().cast();
        // SAFETY: the page is this call's own.
        call(|| unsafe { libc::madvise(page, 1, libc::MADV_DONTFORK) }.into())?;
        Ok(pin)
    }

    fn new(file: RawFd, len: usize, access: i32, kind: i32) -> Result<Mapping> {
        Mapping::place(null_mut(), (file, 0), len, access, kind)
    }

    fn place(
        at: *mut u8,
        (file, offset): (RawFd, u64),
        len: usize,
        access: i32,
        kind: i32,
    ) -> Result<Mapping> {
        // SAFETY: the kernel chooses the address, or the caller owns the pages that are replaced.
        let start = call(|| unsafe {
            libc::mmap(at.cast(), len, access, kind, file, offset as i64) as i64
        })?;
        let start = NonNull::new(start as *mut u8).ok_or(Error::from_raw_os_error(libc::ENOMEM))?;
        Ok(Mapping { start, len })
    }

    /// Gives up ownership. A `Mapping` with the same fields takes it back.
    pub fn leak(self) -> *mut u8 {
        core::mem::ManuallyDrop::new(self).start.as_ptr()
    }
}

impl Drop for Mapping {
    fn drop(&mut self) {
        // SAFETY: the pages are this value's own.
        errno::preserved(|| unsafe { libc::munmap(self.start.as_ptr().cast(), self.len) });
    }
}
