//! A file with no name, whose pages stay out of the page cache.

use std::fs::{self, File};
use std::io::{self, ErrorKind};
use std::os::fd::{AsRawFd, FromRawFd};
use std::os::unix::fs::OpenOptionsExt;
use std::path::Path;

/// The most pages in one transfer.
pub const MOST_PAGES: usize = 64;

/// Where a swapper keeps pages. Tests wrap it to inject failures. No call may allocate.
pub trait Disk: Send + Sync {
    /// # Safety
    /// Each of `pages`, at most `MOST_PAGES`, is the address of a page that nothing is changing.
    unsafe fn write(&self, offset: usize, pages: &[usize]) -> io::Result<()>;

    /// # Safety
    /// As for `write`, and the pages are the caller's alone.
    unsafe fn read(&self, offset: usize, pages: &[usize]) -> io::Result<()>;
}

pub struct SwapFile {
    file: File,
    page: usize,
    is_direct: bool,
}

type Transfer = unsafe extern "C" fn(i32, *const libc::iovec, i32, libc::off_t) -> isize;

impl SwapFile {
    pub fn create(folder: &Path, page: usize) -> io::Result<SwapFile> {
        let mut options = File::options();
        options.read(true).write(true).mode(0o600);
        let file = options
            .clone()
            .custom_flags(libc::O_TMPFILE | libc::O_EXCL)
            .open(folder)
            .or_else(|error| {
                if !matches!(error.raw_os_error(), Some(libc::EOPNOTSUPP | libc::EISDIR)) {
                    return Err(error);
                }
                let unique = std::hash::BuildHasher::hash_one(&std::hash::RandomState::new(), 0);
                let path = folder.join(format!(".plimem-swap-{unique:x}"));
                let file = options.create_new(true).open(&path)?;
                fs::remove_file(path).map(|()| file)
            })?;
        // SAFETY: the descriptor is open, and its copy is new. The copy is above the standard
        // streams, so that a program with those closed prints nothing into the file.
        unsafe {
            let copy = libc::fcntl(file.as_raw_fd(), libc::F_DUPFD_CLOEXEC, 3);
            if copy < 0 {
                return Err(io::Error::last_os_error());
            }
            let is_direct = libc::fcntl(copy, libc::F_SETFL, libc::O_DIRECT) == 0;
            Ok(SwapFile { file: File::from_raw_fd(copy), page, is_direct })
        }
    }

    /// # Safety
    /// `call` may use the pages.
    unsafe fn transfer(&self, call: Transfer, offset: usize, pages: &[usize]) -> io::Result<()> {
        let (descriptor, len, mut done) = (self.file.as_raw_fd(), pages.len() * self.page, 0);
        let mut parts = [libc::iovec { iov_base: core::ptr::null_mut(), iov_len: 0 }; MOST_PAGES];
        while done < len {
            let (mut count, mut skipped) = (0, done % self.page);
            for &page in &pages[done / self.page..] {
                let (start, iov_len) = (page + skipped, self.page - core::mem::take(&mut skipped));
                match parts[..count].last_mut() {
                    Some(last) if last.iov_base as usize + last.iov_len == start => {
                        last.iov_len += iov_len
                    }
                    _ => {
                        (parts[count], count) =
                            (libc::iovec { iov_base: start as _, iov_len }, count + 1)
                    }
                }
            }
            // SAFETY: the caller's promise.
            match unsafe { call(descriptor, parts.as_ptr(), count as i32, (offset + done) as _) } {
                0 => return Err(ErrorKind::UnexpectedEof.into()),
                moved @ 1.. => done += moved as usize,
                _ if super::errno::get() == libc::EINTR => {}
                _ => return Err(io::Error::last_os_error()),
            }
        }
        if !self.is_direct {
            // SAFETY: neither call touches memory. Only clean pages can be dropped.
            unsafe {
                if libc::fdatasync(descriptor) != 0 {
                    return Err(io::Error::last_os_error());
                }
                libc::posix_fadvise(descriptor, 0, 0, libc::POSIX_FADV_DONTNEED);
            }
        }
        Ok(())
    }
}

impl Disk for SwapFile {
    unsafe fn write(&self, offset: usize, pages: &[usize]) -> io::Result<()> {
        let mut limit = libc::rlimit { rlim_cur: libc::RLIM_INFINITY, rlim_max: 0 };
        // SAFETY: `limit` is writable; and the caller's promise.
        unsafe {
            // Writing past the limit would raise SIGXFSZ.
            libc::getrlimit(libc::RLIMIT_FSIZE, &mut limit);
            if (offset + pages.len() * self.page) as u64 > limit.rlim_cur {
                return Err(io::Error::from_raw_os_error(libc::EFBIG));
            }
            self.transfer(libc::pwritev, offset, pages)
        }
    }

    unsafe fn read(&self, offset: usize, pages: &[usize]) -> io::Result<()> {
        // SAFETY: the caller's promise.
        unsafe { self.transfer(libc::preadv, offset, pages) }
    }
}
