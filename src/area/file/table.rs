//! The files that this process has open, found by the addresses of their areas.
//!
//! An area call gets only an address, and no byte of the file can be trusted to say that it is a
//! file, or how long. So that is kept here. Entries are reused but never freed, and no lock guards
//! them, so a signal handler or a forked child may look at any time.

use super::label::{LABEL_BYTES, SYNC_FAILED};
use crate::area::lock::Seat;
use crate::area::view::Region;
use crate::sys::file::{self, Facts, Mapping};
use crate::{Error, Result};
use core::ptr::{NonNull, null_mut};
use core::sync::atomic::Ordering::{Acquire, Relaxed, Release, SeqCst};
use core::sync::atomic::{AtomicBool, AtomicI32, AtomicPtr, AtomicU64, AtomicUsize};
use std::fs::File;
use std::os::fd::{FromRawFd, IntoRawFd, RawFd};

/// Every mapping starts at a multiple of this.
const LEAST_PAGE_BYTES: usize = 4096;
const HINT_BITS: u32 = 8;
/// Added to the count of visitors, to turn new ones away.
const CLOSING: usize = 1 << (usize::BITS - 1);

static NEWEST: AtomicPtr<Entry> = AtomicPtr::new(null_mut());
/// The entry last found for each hash of an address.
static HINTS: [AtomicPtr<Entry>; 1 << HINT_BITS] =
    [const { AtomicPtr::new(null_mut()) }; 1 << HINT_BITS];

/// One opening of a file. `reach <= mapped - LABEL_BYTES`
#[derive(Debug, Default)]
pub struct Entry {
    /// The area's address, or null while the entry describes no file.
    base: AtomicPtr<u8>,
    /// How many bytes from there are known to be in the file.
    reach: AtomicUsize,
    pub seat: Seat,
    is_durable: AtomicBool,
    is_taken: AtomicBool,
    descriptor: AtomicI32,
    device: AtomicU64,
    inode: AtomicU64,
    mapped: AtomicUsize,
    /// Threads that look at the area without its opener's knowledge, and so hold up its closing.
    visitors: AtomicUsize,
    older: AtomicPtr<Entry>,
}

fn follow(link: &AtomicPtr<Entry>) -> Option<&'static Entry> {
    // SAFETY: a link is null or leads to an entry, and entries are never freed.
    unsafe { link.load(Acquire).as_ref() }
}

impl Entry {
    /// The open file whose area is at `base`. Most other memory is told by its address alone.
    #[inline(always)]
    pub fn at(base: NonNull<u8>) -> Option<&'static Entry> {
        if base.addr().get() % LEAST_PAGE_BYTES != LABEL_BYTES {
            return None;
        }
        let hash = base.addr().get().wrapping_mul(0x9E37_79B9_7F4A_7C15);
        let hint = &HINTS[hash >> (usize::BITS - HINT_BITS)];
        follow(hint).filter(|entry| entry.is_at(base)).or_else(|| Entry::search(base, hint))
    }

    #[cold]
    #[inline(never)]
    fn search(base: NonNull<u8>, hint: &AtomicPtr<Entry>) -> Option<&'static Entry> {
        let entry = Entry::all().find(|entry| entry.is_at(base))?;
        hint.store(core::ptr::from_ref(entry).cast_mut(), Release);
        Some(entry)
    }

    #[inline(always)]
    fn is_at(&self, base: NonNull<u8>) -> bool {
        self.base.load(Acquire) == base.as_ptr()
    }

    /// The open file whose mapping holds `address`, which the caller keeps mapped.
    pub fn around(address: usize) -> Option<&'static Entry> {
        Entry::all().find(|entry| {
            let base = entry.base.load(Acquire);
            let offset = address.wrapping_sub(base.addr()).wrapping_add(LABEL_BYTES);
            // The entry may have passed to another file between the two loads.
            !base.is_null()
                && offset < entry.mapped.load(Acquire)
                && entry.base.load(Acquire) == base
        })
    }

    /// Every entry, in use or not.
    pub fn all() -> impl Iterator<Item = &'static Entry> {
        core::iter::successors(follow(&NEWEST), |entry| follow(&entry.older))
    }

    /// Keeps the file, which is longer than a label, and its mapping until [`Entry::remove`].
    pub(super) fn add(
        file: File,
        facts: Facts,
        mapping: Mapping,
        is_durable: bool,
    ) -> &'static Entry {
        let entry = Entry::all().find(|entry| !entry.is_taken.swap(true, Acquire));
        let entry = entry.unwrap_or_else(Entry::make);
        entry.is_durable.store(is_durable, Relaxed);
        entry.descriptor.store(file.into_raw_fd(), Relaxed);
        entry.device.store(facts.device, Relaxed);
        entry.inode.store(facts.inode, Relaxed);
        entry.mapped.store(mapping.len, Release);
        entry.reach.store(mapping.len.min(facts.len as usize) - LABEL_BYTES, Relaxed);
        entry.base.store(mapping.leak().wrapping_add(LABEL_BYTES), Release);
        entry
    }

    fn make() -> &'static Entry {
        let entry: &Entry =
            Box::leak(Box::new(Entry { is_taken: true.into(), ..Entry::default() }));
        // The closure never refuses.
        let _ = NEWEST.fetch_update(SeqCst, SeqCst, |older| {
            entry.older.store(older, Relaxed);
            Some(core::ptr::from_ref(entry).cast_mut())
        });
        entry
    }

    /// Unmaps and closes the file.
    ///
    /// # Safety
    /// Nothing uses the area any more.
    pub(super) unsafe fn remove(&self) {
        let descriptor = self.descriptor();
        // A visitor's call finds the entry by its address, so that goes only after the visitors.
        self.visitors.fetch_or(CLOSING, SeqCst);
        while self.visitors.load(SeqCst) != CLOSING {
            std::thread::yield_now();
        }
        let base = self.base.swap(null_mut(), SeqCst);
        self.visitors.fetch_and(!CLOSING, SeqCst);
        if let Some(start) = NonNull::new(base.wrapping_sub(LABEL_BYTES)) {
            drop(Mapping { start, len: self.mapped.load(Relaxed) });
        }
        self.seat.leave();
        if let Ok(descriptor) = descriptor {
            // SAFETY: `add` took it from a `File`.
            drop(unsafe { File::from_raw_fd(descriptor) });
        }
        self.is_taken.store(false, Release);
    }

    /// Runs `look` on the area, if the entry has one, and keeps it open meanwhile.
    pub fn visit(&self, look: impl FnOnce(Region)) {
        if self.visitors.fetch_add(1, SeqCst) & CLOSING == 0
            && let Some(base) = NonNull::new(self.base.load(SeqCst))
        {
            // SAFETY: `remove` waits for visitors.
            look(unsafe { Region::new(base.cast(), self.reach()) });
        }
        self.visitors.fetch_sub(1, SeqCst);
    }

    /// Forgets the visitors, whose threads a forked child does not have.
    pub fn after_fork(&self) {
        self.visitors.store(0, SeqCst);
    }

    pub fn base(&self) -> *mut u8 {
        self.base.load(Relaxed)
    }

    #[inline(always)]
    pub fn reach(&self) -> usize {
        self.reach.load(Relaxed)
    }

    /// The most that the area can grow to in this mapping.
    pub(super) fn most_bytes(&self) -> usize {
        self.mapped.load(Relaxed) - LABEL_BYTES
    }

    /// Checks that the file holds an area of `size`, to which another process may have grown it.
    pub fn reach_to(&self, size: usize) -> Result<()> {
        if size <= self.reach() {
            return Ok(());
        }
        let in_file = self.measure()?;
        match size {
            _ if size > in_file => Err(Error::AreaFileCutShort),
            _ if size > self.most_bytes() => Err(Error::AreaFileOutgrown),
            _ => Ok(()),
        }
    }

    /// Brings the reach up to date, and gives the number of bytes after the label.
    pub(super) fn measure(&self) -> Result<usize> {
        let in_file = (self.facts()?.len as usize).saturating_sub(LABEL_BYTES);
        self.reach.fetch_max(in_file.min(self.most_bytes()), Relaxed);
        Ok(in_file)
    }

    #[inline(always)]
    pub fn is_durable(&self) -> bool {
        self.is_durable.load(Relaxed)
    }

    pub fn identity(&self) -> (u64, u64) {
        (self.device.load(Relaxed), self.inode.load(Relaxed))
    }

    /// The file's descriptor, unless the program has closed it: another file's locks prove nothing.
    pub fn descriptor(&self) -> Result<RawFd> {
        self.facts().map(|_| self.descriptor.load(Relaxed))
    }

    fn facts(&self) -> Result<Facts> {
        let facts = file::facts(self.descriptor.load(Relaxed)).ok();
        facts.filter(|it| (it.device, it.inode) == self.identity()).ok_or(Error::AreaFileLost)
    }

    /// Syncs the file. The kernel reports a lost page only once, so a failure is kept in the label.
    pub fn sync(&self) -> super::error::Result<()> {
        let result = self
            .descriptor()
            .map_err(Into::into)
            .and_then(|descriptor| file::sync(descriptor).map_err(super::FileError::sync_failed));
        if result.is_err() {
            self.failure().store(1, SeqCst);
        }
        result?;
        Ok(self.check_syncs()?)
    }

    /// Fails if any user's sync has failed since the file was last unused.
    pub fn check_syncs(&self) -> Result<()> {
        if self.failure().load(SeqCst) == 0 { Ok(()) } else { Err(Error::AreaFileSyncFailed) }
    }

    fn failure(&self) -> &AtomicU64 {
        // SAFETY: the label is mapped before the area, which the caller keeps open.
        unsafe { &*self.base().sub(LABEL_BYTES - SYNC_FAILED).cast() }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::area::file::{AreaFile, FileOptions};

    #[test]
    fn a_file_stays_open_for_a_visitor_while_it_is_closed() {
        let directory = tempfile::tempdir().unwrap();
        let path = directory.path().join("area");
        let file = AreaFile::create(&path, 4096, FileOptions::default().durable(true)).unwrap();
        let (entry, mut closer, mut count) = (file.entry, None, None);
        entry.visit(|region| {
            closer = Some(std::thread::spawn(|| file.close()));
            while entry.visitors.load(SeqCst) & CLOSING == 0 && !entry.base().is_null() {
                std::thread::yield_now();
            }
            count = Entry::at(region.base()).map(|_| crate::area::RawArea(region).count());
        });
        closer.unwrap().join().unwrap().unwrap();
        assert_eq!(count, Some(Ok(0)));
    }
}
