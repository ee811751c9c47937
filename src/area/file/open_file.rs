//! What this process keeps for each opening of a file.
//!
//! An opening has three descriptions of the file. The *user* is mapped, and holds the lock that says
//! so; a forked child shares it. The `seat` is this process's alone. The *plain* one holds no lock,
//! and so can see all others: every later call goes through it, and needs no path and no privilege.

use super::descriptor::Descriptor;
use super::error::{self, FileError};
use super::gate::{among_threads, sheltered};
use super::holes::Filled;
use super::label::{SYNC_FAILED, TRIM_EPOCH};
use super::seat::{self, Seat};
use super::veil::Veil;
use crate::area::layout::format::LABEL_BYTES;
use crate::area::layout::{Opening, Region};
use crate::area::lock::name::seat_of;
use crate::area::space::RawArea;
use crate::sys::descriptor::READ_WRITE;
use crate::sys::file::{self, Facts, Identity};
use crate::sys::fork_mark::ForkMark;
use crate::sys::random;
use crate::{Error, Result};
use core::any::Any;
use core::ffi::{CStr, c_char};
use core::mem::ManuallyDrop;
use core::ptr::{NonNull, null_mut};
use core::sync::atomic::Ordering::{Acquire, Relaxed, Release, SeqCst};
use core::sync::atomic::{AtomicBool, AtomicI32, AtomicPtr, AtomicU32, AtomicU64, AtomicUsize};
use std::ffi::CString;
use std::os::fd::{AsRawFd, RawFd};

/// Added to the count of visitors, to turn new ones away.
const CLOSING: usize = 1 << (usize::BITS - 1);

/// What an opener found.
pub const WAS_CREATED: u32 = 1;
pub const WAS_FIRST: u32 = 2;
pub const WAS_CLEAN: u32 = 4;

/// It is reused but never freed.
#[derive(Default)]
pub struct OpenFile {
    pub opening: Opening,
    pub seat: Seat,
    pub found: AtomicU32,
    pub filled: Filled,
    pub veil: Veil,
    is_taken: AtomicBool,
    plain: AtomicI32,
    /// The user's descriptor, where its mapping does not keep its lock, or 0.
    user: AtomicI32,
    /// The absolute path that it was opened by, or null.
    path: AtomicPtr<c_char>,
    device: AtomicU64,
    inode: AtomicU64,
    /// The system refuses this process every way to sync.
    may_not_sync: AtomicBool,
    /// Threads that look at the area without its opener's knowledge, and so hold up its closing.
    visitors: AtomicUsize,
}

impl OpenFile {
    pub fn at(base: NonNull<u8>) -> Option<&'static OpenFile> {
        Opening::at(base).and_then(OpenFile::of)
    }

    fn of(opening: &Opening) -> Option<&'static OpenFile> {
        (opening.file() as &dyn Any).downcast_ref()
    }

    /// Every record, in use or not.
    pub fn all() -> impl Iterator<Item = &'static OpenFile> {
        Opening::all().filter_map(OpenFile::of)
    }

    /// This process's openings of the same file, this one included.
    pub fn siblings(&self) -> impl Iterator<Item = &'static OpenFile> {
        let identity = self.identity();
        OpenFile::all().filter(move |it| it.identity() == identity)
    }

    /// A record that keeps `plain` and `path` until [`OpenFile::release`].
    pub fn claim(plain: &Descriptor, path: Option<CString>) -> &'static OpenFile {
        let free = OpenFile::all().find(|it| !it.is_taken.swap(true, Acquire));
        let this = free.unwrap_or_else(|| {
            let new =
                Box::leak(Box::new(OpenFile { is_taken: true.into(), ..OpenFile::default() }));
            new.opening.enlist(new);
            new
        });
        OpenFile::disown(plain);
        this.plain.store(plain.as_raw_fd(), Relaxed);
        this.path.store(path.map_or(null_mut(), CString::into_raw), Relaxed);
        this.device.store(plain.identity.0, Relaxed);
        this.inode.store(plain.identity.1, Relaxed);
        this.may_not_sync.store(false, Relaxed);
        this
    }

    /// A record that has the number of a new descriptor has lost its own to the program's `close`.
    fn disown(new: &Descriptor) {
        for kept in OpenFile::all().flat_map(|it| [&it.plain, &it.user, &it.seat.kept]) {
            let _ = kept.compare_exchange(new.as_raw_fd(), 0, Relaxed, Relaxed);
        }
    }

    /// Keeps the description that is mapped a user.
    pub fn keep_user(&self, user: Descriptor) {
        OpenFile::disown(&user);
        if !file::mapping_keeps_locks(user.as_raw_fd()) {
            self.user.store(user.leak(), Relaxed);
        }
    }

    pub fn close_user(&self) {
        self.close(self.user.swap(0, Relaxed));
    }

    /// Stops being a user of the file. The plain descriptor stays open.
    ///
    /// # Safety
    /// Nothing uses the area any more.
    pub unsafe fn leave(&self) {
        // A visitor's call finds the record by its address, so that goes only after the visitors.
        self.visitors.fetch_or(CLOSING, SeqCst);
        while self.visitors.load(SeqCst) != CLOSING {
            std::thread::yield_now();
        }
        drop(self.opening.end());
        self.veil.discard();
        self.visitors.fetch_and(!CLOSING, SeqCst);
        self.seat.leave(&self.opening, |kept| self.close(kept));
        self.close_user();
    }

    /// Closes the plain descriptor, and frees the record for another file.
    ///
    /// # Safety
    /// [`OpenFile::leave`] has been called, and the record is not used again.
    pub unsafe fn release(&self) {
        self.close(self.plain.swap(0, Relaxed));
        if let Some(path) = NonNull::new(self.path.swap(null_mut(), Relaxed)) {
            // SAFETY: `claim` took it from a `CString`.
            drop(unsafe { CString::from_raw(path.as_ptr()) });
        }
        self.is_taken.store(false, Release);
    }

    /// Closes a descriptor that this record kept, unless the program has done so.
    pub fn close(&self, kept: RawFd) {
        let generation = ForkMark::get().map_or(0, |mark| mark.generation);
        // That would end the borrowed seat of a call in progress. Such a process cannot open the
        // file again, so it leaks no more than it inherited.
        let is_needed = self.siblings().any(|it| it.seat.borrowed(generation).is_some());
        if !is_needed && let Ok((file, _)) = self.checked(kept) {
            drop(ManuallyDrop::into_inner(file));
        }
    }

    /// Runs `look` on the area, if the record has one, and keeps it open meanwhile.
    pub fn visit(&self, look: impl FnOnce(Region)) {
        if self.visitors.fetch_add(1, SeqCst) & CLOSING == 0 && !self.opening.base().is_null() {
            look(self.area().0);
        }
        self.visitors.fetch_sub(1, SeqCst);
    }

    /// Forgets the visitors, whose threads a forked child does not have, and its parent's seat.
    pub fn after_fork(&self) {
        self.visitors.store(0, SeqCst);
        self.close(self.seat.inherited());
    }

    /// The area, for use while the file is open.
    pub fn area(&self) -> RawArea {
        let base = NonNull::new(self.opening.base()).expect("the file is open");
        // SAFETY: the file reaches that far from its area's address.
        RawArea(unsafe { Region::new(base.cast(), self.opening.reach()) })
    }

    fn identity(&self) -> Identity {
        (self.device.load(Relaxed), self.inode.load(Relaxed))
    }

    /// The descriptor, unless the program has closed it: another file's locks prove nothing.
    fn checked(&self, kept: RawFd) -> Result<(ManuallyDrop<Descriptor>, Facts)> {
        let facts = (kept != 0).then(|| file::facts(kept).ok()).flatten();
        let facts = facts.filter(|it| it.identity == self.identity()).ok_or(Error::AreaFileLost)?;
        // SAFETY: it is open, and is not closed here.
        Ok((ManuallyDrop::new(unsafe { Descriptor::own(kept, facts.identity) }), facts))
    }

    pub fn plain(&self) -> Result<ManuallyDrop<Descriptor>> {
        self.plain_with_length().map(|(file, _)| file)
    }

    /// The plain descriptor, and the length of the file.
    pub fn plain_with_length(&self) -> Result<(ManuallyDrop<Descriptor>, usize)> {
        self.checked(self.plain.load(Relaxed)).map(|(file, facts)| (file, facts.len as usize))
    }

    /// Replaces a plain descriptor that the program has closed, if the path still leads to the file.
    pub fn regain_plain(&self) -> Result<ManuallyDrop<Descriptor>> {
        sheltered(|| {
            among_threads(self.identity(), || {
                if self.plain().is_err()
                    && let Some(path) = self.path()
                    && let Ok(new) = Descriptor::open_again(path, self.identity(), READ_WRITE)
                {
                    OpenFile::disown(&new);
                    self.plain.store(new.leak(), Relaxed);
                }
            });
        });
        self.plain()
    }

    fn path(&self) -> Option<&CStr> {
        // SAFETY: the path lasts while the file is open.
        NonNull::new(self.path.load(Relaxed)).map(|it| unsafe { CStr::from_ptr(it.as_ptr()) })
    }

    pub fn require_writable(&self) -> Result<()> {
        if self.opening.is_read_only() { Err(Error::AreaReadOnly) } else { Ok(()) }
    }

    /// A description of the file that no other thread or process shares.
    pub fn reopen(&self) -> error::Result<Descriptor> {
        // "Not found" here means that no path leads to the file, and not that it is missing.
        let refused = |system| FileError { cause: Error::AreaFileSystem, system: Some(system) };
        self.plain()?.reopen(self.path(), READ_WRITE).inspect(OpenFile::disown).map_err(refused)
    }

    /// Takes this process's seat, or finds that none can be had, unless that has been done.
    pub fn sit(&self, mark: ForkMark) {
        let is_due = || seat::can_sit(mark) && seat_of(&self.opening, mark.generation).is_none();
        if is_due() {
            among_threads(self.identity(), || {
                if is_due() && mark.holds() {
                    self.seat.take(&self.opening, mark, || self.reopen().ok(), |it| self.close(it));
                }
            });
        }
    }

    /// Syncs the file. The kernel reports a lost page only once, so that is kept in the label, for
    /// all users. A closed descriptor or a filter on system calls is this process's trouble alone.
    pub fn sync(&self) -> error::Result<()> {
        self.require_writable()?;
        sheltered(|| {
            let by_descriptor = self.plain().ok().map(|file| file::sync(file.as_raw_fd()));
            let by_mapping = || self.opening.mapping().map_or(Ok(()), |mapping| mapping.sync());
            let is_answer =
                |result: &std::io::Result<()>| !result.as_ref().is_err_and(file::is_refusal);
            match by_descriptor.filter(is_answer).unwrap_or_else(by_mapping) {
                Ok(()) => Ok(self.check_syncs()?),
                Err(refusal) if file::is_refusal(&refusal) => {
                    self.may_not_sync.store(true, Relaxed);
                    Err(refusal.into())
                }
                Err(failure) => {
                    self.label_word(SYNC_FAILED).store(1, SeqCst);
                    Err(FileError::sync_failed(failure))
                }
            }
        })
    }

    pub fn check_syncs(&self) -> Result<()> {
        match self.label_word(SYNC_FAILED).load(SeqCst) {
            0 if self.may_not_sync.load(Relaxed) => Err(Error::AreaFileSystem),
            0 => Ok(()),
            _ => Err(Error::AreaFileSyncFailed),
        }
    }

    pub fn trim_epoch(&self) -> &AtomicU64 {
        self.label_word(TRIM_EPOCH)
    }

    pub fn renew_trim_epoch(&self) -> u64 {
        let epoch = random::nonce() | 1 << 63;
        self.trim_epoch().store(epoch, SeqCst);
        epoch
    }

    fn label_word(&self, offset: usize) -> &AtomicU64 {
        // SAFETY: the label is mapped before the area, which the caller keeps open.
        unsafe { &*self.opening.base().sub(LABEL_BYTES - offset).cast() }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::area::{AreaFile, FileOptions};

    #[test]
    fn a_file_stays_open_for_a_visitor_while_it_is_closed() {
        let directory = tempfile::tempdir().unwrap();
        let path = directory.path().join("area");
        let file = AreaFile::create(&path, 4096, FileOptions::default().durable(true)).unwrap();
        let (open, mut closer, mut count) =
            (OpenFile::at(file.raw().0.base()).unwrap(), None, None);
        open.visit(|region| {
            closer = Some(std::thread::spawn(|| file.close()));
            while open.visitors.load(SeqCst) & CLOSING == 0 && !open.opening.base().is_null() {
                std::thread::yield_now();
            }
            count = OpenFile::at(region.base()).map(|_| RawArea(region).count());
        });
        closer.unwrap().join().unwrap().unwrap();
        assert_eq!(count, Some(Ok(0)));
    }
}
