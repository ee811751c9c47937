//! Descriptors, their locks and their mappings. No call here allocates, changes errno or is a
//! cancellation point, so an area call may make it from a signal handler.

use super::{errno, signals};
use core::ffi::CStr;
use core::mem::{MaybeUninit, take};
use core::ptr::{NonNull, null_mut};
use std::io::{Error, Result, Write};
use std::os::fd::RawFd;

/// Opening flags that keep a FIFO or a terminal from holding up its opener.
pub const OPEN_PROMPTLY: i32 = libc::O_NONBLOCK | libc::O_NOCTTY;

const TMPFS: u32 = 0x0102_1994;

/// Makes a system call, again if a signal interrupts it.
fn call(mut system_call: impl FnMut() -> i64) -> Result<i64> {
    errno::preserved(|| {
        loop {
            match system_call() {
                -1 if errno::get() == libc::EINTR => {}
                -1 => return Err(Error::last_os_error()),
                result => return Ok(result),
            }
        }
    })
}

/// Reads until `buffer` is full or the file ends, and gives the count.
pub fn fill(file: RawFd, buffer: &mut [u8]) -> Result<usize> {
    let mut got = 0;
    while let rest @ [_, ..] = &mut buffer[got..] {
        // SAFETY: `rest` is writable.
        match call(|| unsafe {
            libc::syscall(libc::SYS_read, file, rest.as_mut_ptr(), rest.len())
        })? {
            0 => break,
            more => got += more as usize,
        }
    }
    Ok(got)
}

pub fn write_all(file: RawFd, mut bytes: &[u8]) -> Result<()> {
    while !bytes.is_empty() {
        // SAFETY: `bytes` is readable.
        match call(|| unsafe { libc::syscall(libc::SYS_write, file, bytes.as_ptr(), bytes.len()) })?
        {
            0 => return Err(Error::from_raw_os_error(libc::ENOSPC)),
            written => bytes = &bytes[written as usize..],
        }
    }
    Ok(())
}

/// Moves back by `bytes`, and tells whether the file allows that.
pub fn step_back(file: RawFd, bytes: usize) -> bool {
    // SAFETY: it touches no memory.
    call(|| unsafe { libc::lseek(file, -(bytes as i64), libc::SEEK_CUR) }).is_ok()
}

/// What tells one file from another, and its length.
#[derive(Clone, Copy)]
pub struct Facts {
    pub device: u64,
    pub inode: u64,
    pub len: u64,
}

pub fn facts(file: RawFd) -> Result<Facts> {
    let mut status = MaybeUninit::<libc::stat>::uninit();
    // SAFETY: a success fills `status`.
    let status = unsafe {
        call(|| libc::fstat(file, status.as_mut_ptr()).into())?;
        status.assume_init_ref()
    };
    Ok(Facts { device: status.st_dev, inode: status.st_ino, len: status.st_size as u64 })
}

/// Opens the same file again, as a description that shares no lock with the first.
pub fn reopen(file: RawFd) -> Result<RawFd> {
    let mut path = [0u8; 40];
    write!(&mut path[..], "/proc/thread-self/fd/{file}")?;
    let path = CStr::from_bytes_until_nul(&path).unwrap_or_default();
    let flags = libc::O_RDWR | libc::O_CLOEXEC;
    // SAFETY: the path ends in NUL, and the descriptor that is closed is this call's own.
    unsafe {
        let new = call(|| libc::syscall(libc::SYS_openat, libc::AT_FDCWD, path.as_ptr(), flags))?;
        if new > libc::STDERR_FILENO.into() {
            return Ok(new as RawFd);
        }
        // In the place of a closed standard stream, it would take the program's output.
        let moved = call(|| libc::syscall(libc::SYS_fcntl, new, libc::F_DUPFD_CLOEXEC, 3));
        close(new as RawFd);
        moved.map(|file| file as RawFd)
    }
}

/// # Safety
/// The caller owns the descriptor.
pub unsafe fn close(file: RawFd) {
    // SAFETY: the caller's promise.
    errno::preserved(|| unsafe { libc::syscall(libc::SYS_close, file) });
}

/// Writes the file's changed pages, mapped ones too, and waits for the disk.
pub fn sync(file: RawFd) -> Result<()> {
    // SAFETY: it touches no memory. The call goes through libc, where tests put a simulated disk.
    super::thread::uncancelled(|| call(|| unsafe { libc::fdatasync(file) }.into())).map(drop)
}

/// Gives the first `len` bytes their disk blocks, and leaves the length as it is. It gives false if
/// the file system, the kernel or a seccomp filter does not offer that.
pub fn allocate(file: RawFd, len: u64) -> Result<bool> {
    // SAFETY: it touches no memory.
    let attempt = || unsafe {
        libc::syscall(libc::SYS_fallocate, file, libc::FALLOC_FL_KEEP_SIZE, 0u64, len)
    };
    // An interrupted tmpfs undoes its work, so under a timer it might never finish.
    let mut is_first = true;
    match call(|| if take(&mut is_first) { attempt() } else { signals::blocked(attempt) }) {
        Ok(_) => Ok(true),
        Err(error) => match error.raw_os_error() {
            Some(libc::EOPNOTSUPP | libc::ENOSYS | libc::EPERM) => Ok(false),
            _ => Err(error),
        },
    }
}

/// Refuses a length that the kernel would answer with SIGXFSZ.
pub fn check_length_limit(len: u64) -> Result<()> {
    let mut limit = libc::rlimit { rlim_cur: 0, rlim_max: 0 };
    // SAFETY: `limit` is writable.
    call(|| unsafe { libc::getrlimit(libc::RLIMIT_FSIZE, &mut limit) }.into())?;
    if len > limit.rlim_cur { Err(Error::from_raw_os_error(libc::EFBIG)) } else { Ok(()) }
}

/// A lock on a range of bytes. It belongs to an open file description, and ends with it.
#[derive(Clone, Copy)]
#[repr(i16)]
pub enum Hold {
    Shared = libc::F_RDLCK as i16,
    Exclusive = libc::F_WRLCK as i16,
    None = libc::F_UNLCK as i16,
}

fn control_lock(
    file: RawFd,
    command: i32,
    hold: Hold,
    start: u64,
    len: u64,
) -> Result<libc::flock> {
    // SAFETY: zeros are a valid `flock`, and the kernel writes nothing else.
    unsafe {
        let mut lock: libc::flock = core::mem::zeroed();
        (lock.l_type, lock.l_start, lock.l_len) = (hold as i16, start as i64, len as i64);
        call(|| libc::syscall(libc::SYS_fcntl, file, command, &mut lock))?;
        Ok(lock)
    }
}

pub fn try_lock(file: RawFd, hold: Hold, start: u64, len: u64) -> Result<()> {
    control_lock(file, libc::F_OFD_SETLK, hold, start, len).map(drop)
}

pub fn lock(file: RawFd, hold: Hold, byte: u64) -> Result<()> {
    control_lock(file, libc::F_OFD_SETLKW, hold, byte, 1).map(drop)
}

/// The length of a lock that another description holds on `byte`, if one does.
pub fn lock_on(file: RawFd, byte: u64) -> Result<Option<u64>> {
    let lock = control_lock(file, libc::F_OFD_GETLK, Hold::Exclusive, byte, 1)?;
    Ok((lock.l_type != Hold::None as i16).then_some(lock.l_len as u64))
}

/// Whether a mapping is known to keep its description, and so its locks, after `close`.
/// On a stacked file system such as overlayfs it keeps the lower file's instead.
pub fn mapping_keeps_locks(file: RawFd) -> bool {
    const EXT4_XFS_BTRFS_F2FS: [u32; 4] = [0xEF53, 0x5846_5342, 0x9123_683E, 0xF2F5_2010];
    system_of(file).is_some_and(|system| system == TMPFS || EXT4_XFS_BTRFS_F2FS.contains(&system))
}

pub fn is_shared_memory(file: RawFd) -> bool {
    system_of(file) == Some(TMPFS)
}

/// The magic number of the file's file system.
fn system_of(file: RawFd) -> Option<u32> {
    let mut status = MaybeUninit::<libc::statfs>::uninit();
    // SAFETY: a success fills `status`.
    unsafe {
        call(|| libc::fstatfs(file, status.as_mut_ptr()).into()).ok()?;
        Some(status.assume_init_ref().f_type as u32)
    }
}

/// The first offset from `start` on that is not in a hole.
pub fn next_data(file: RawFd, start: usize) -> Result<Option<usize>> {
    // SAFETY: it touches no memory.
    match call(|| unsafe { libc::lseek(file, start as i64, libc::SEEK_DATA) }) {
        Err(error) if error.raw_os_error() == Some(libc::ENXIO) => Ok(None),
        result => result.map(|offset| Some(offset as usize)),
    }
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

    /// The file itself. Pages past its end become usable as it grows.
    pub fn shared(file: RawFd, len: usize) -> Result<Mapping> {
        Mapping::new(file, len, Mapping::READ_WRITE, libc::MAP_SHARED)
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
        // SAFETY: the kernel chooses the address, so no mapping is replaced.
        let start = call(|| unsafe { libc::mmap(null_mut(), len, access, kind, file, 0) } as i64)?;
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
