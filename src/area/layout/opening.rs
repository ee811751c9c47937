//! The files that this process has open, found by the addresses of their areas, and all that the
//! layers beneath `file` may ask of one.
//!
//! An area call gets only an address, and no byte of the file can be trusted to say that it is a
//! file, or how long. So that is kept here. Openings are reused but never freed, and no lock guards
//! them, so a signal handler or a forked child may look at any time.

use super::format::{LABEL_BYTES, LEAST_PAGE_BYTES};
use crate::sys::fork_mark::ForkMark;
use crate::sys::mapping::Mapping;
use crate::{Error, Result};
use core::any::Any;
use core::mem::ManuallyDrop;
use core::ops::Range;
use core::ptr::{NonNull, null_mut};
use core::sync::atomic::Ordering::{Acquire, Relaxed, Release, SeqCst};
use core::sync::atomic::{AtomicBool, AtomicPtr, AtomicU64, AtomicUsize};
use std::sync::OnceLock;

/// The file behind an area. A signal handler may make any of these calls.
pub trait Backing: Any + Sync {
    /// The number of bytes after the label.
    fn length(&self) -> Result<usize>;

    /// Gives disk blocks to that part of the area. The caller has the lock.
    fn back(&self, bytes: Range<usize>) -> Result<()>;

    /// Waits until every store made so far is on the disk.
    fn sync(&self) -> Result<()>;

    /// Fails if any user's sync has failed since the file was last unused, or this process may not sync.
    fn check_syncs(&self) -> Result<()>;

    /// Sets [`Opening::seat`] for this process, unless that has been done.
    fn take_seat(&self, mark: ForkMark) -> Result<()>;

    /// A seat for one call, for a process that has neither a lasting one nor a home.
    fn borrow_seat(&self, mark: ForkMark) -> Result<Option<u64>>;

    /// Whether `seat` is this process's, in any of its openings of the file.
    fn is_own_seat(&self, seat: u64, generation: u64) -> bool;

    /// Whether the word at `offset` is in no hole of a trimmed file.
    fn is_backed(&self, offset: usize) -> bool;

    /// What is proved of the seated owner that `word` names.
    fn life_of(&self, word: u64) -> Life;

    /// Lends `work` that many bytes of the file, just after an area of `size`. They stay there
    /// unless it succeeds. The caller has the lock, keeps handlers out, and tries again if it is busy.
    fn stage(
        &self,
        size: usize,
        bytes: usize,
        work: &dyn Fn(&mut [u8]) -> Result<()>,
    ) -> Result<()>;

    /// Finishes an assignment or EMPTY that was cut off, and tells whether the area is now finished.
    fn resume(&self) -> Result<bool>;

    /// Shows a reader the file itself if a writer has come, and tells whether it has.
    fn lift_veil(&self) -> bool;

    /// The label and the area as recovery would leave them, in memory of the caller's own.
    fn recovered(&self) -> Result<Mapping>;
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Life {
    Dead,
    Alive,
    Unknown,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Mode {
    Ordinary,
    Durable,
    ReadOnly,
}

const HINT_BITS: u32 = 8;

static NEWEST: AtomicPtr<Opening> = AtomicPtr::new(null_mut());
/// How many of the openings are read-only.
static READERS: AtomicUsize = AtomicUsize::new(0);
/// The opening last found for each hash of an address.
static HINTS: [AtomicPtr<Opening>; 1 << HINT_BITS] =
    [const { AtomicPtr::new(null_mut()) }; 1 << HINT_BITS];

/// One opening of a file. `reach <= mapped - LABEL_BYTES`
#[derive(Default)]
pub struct Opening {
    /// The area's address, or null while no file is open.
    base: AtomicPtr<u8>,
    /// The largest size of the area that has been found to lie in the file.
    reach: AtomicUsize,
    /// The bits of this process's seat, if it could have one, and the fork generation that tried.
    pub seat: AtomicU64,
    is_durable: AtomicBool,
    is_read_only: AtomicBool,
    /// A private view hides transactions whose holders died.
    is_veiled: AtomicBool,
    mapped: AtomicUsize,
    file: OnceLock<&'static dyn Backing>,
    older: AtomicPtr<Opening>,
}

fn follow(link: &AtomicPtr<Opening>) -> Option<&'static Opening> {
    // SAFETY: a link is null or leads to an opening, and openings are never freed.
    unsafe { link.load(Acquire).as_ref() }
}

#[inline(always)]
fn hint_for(base: NonNull<u8>) -> &'static AtomicPtr<Opening> {
    &HINTS[base.addr().get().wrapping_mul(0x9E37_79B9_7F4A_7C15) >> (usize::BITS - HINT_BITS)]
}

impl Opening {
    /// Most other memory is told from a file's area by its address alone.
    #[inline(always)]
    pub fn may_be_at(base: NonNull<u8>) -> bool {
        base.addr().get() % LEAST_PAGE_BYTES == LABEL_BYTES
    }

    /// The opening whose area is at `base`.
    #[inline(always)]
    pub fn at(base: NonNull<u8>) -> Option<&'static Opening> {
        if !Opening::may_be_at(base) {
            return None;
        }
        Opening::hinted(base).or_else(|| Opening::search(base))
    }

    /// The same, if it was the last to be looked for at such an address.
    #[inline(always)]
    pub fn hinted(base: NonNull<u8>) -> Option<&'static Opening> {
        follow(hint_for(base)).filter(|it| it.is_at(base))
    }

    #[cold]
    #[inline(never)]
    fn search(base: NonNull<u8>) -> Option<&'static Opening> {
        let opening = Opening::all().find(|it| it.is_at(base))?;
        hint_for(base).store(core::ptr::from_ref(opening).cast_mut(), Release);
        Some(opening)
    }

    #[inline(always)]
    pub fn is_at(&self, base: NonNull<u8>) -> bool {
        self.base.load(Acquire) == base.as_ptr()
    }

    /// The limit for the area at `base` that a block's header, just before `data`, claims to be in.
    #[inline(always)]
    pub fn limit_for_block(base: *mut u8, data: *mut u8) -> Result<usize> {
        let Some(opening) =
            NonNull::new(base).and_then(Opening::at).or_else(|| Opening::around(data.addr()))
        else {
            return Ok(usize::MAX);
        };
        if opening.base() == base { Ok(opening.reach()) } else { opening.limit_inside(base) }
    }

    /// The limit for an area inside one of the file's blocks.
    #[cold]
    fn limit_inside(&self, base: *mut u8) -> Result<usize> {
        let inset = base.addr().checked_sub(self.base().addr()).ok_or(Error::ForeignBlock)?;
        Ok(self.file().length()?.min(self.most_bytes()).saturating_sub(inset))
    }

    /// Whether `address`, which the caller keeps mapped, is in a read-only opening. Each call on one
    /// asks this, so this is where it catches up with writers.
    #[inline(always)]
    pub fn forbids_stores_at(address: usize) -> bool {
        #[cold]
        fn search(address: usize) -> bool {
            Opening::around(address).inspect(|it| it.catch_up()).is_some_and(Opening::is_read_only)
        }
        READERS.load(Relaxed) != 0 && search(address)
    }

    /// The opening whose mapping holds `address`, which the caller keeps mapped.
    fn around(address: usize) -> Option<&'static Opening> {
        Opening::all().find(|opening| {
            let base = opening.base.load(Acquire);
            let offset = address.wrapping_sub(base.addr()).wrapping_add(LABEL_BYTES);
            // It may have passed to another file between the two loads.
            !base.is_null()
                && offset < opening.mapped.load(Acquire)
                && opening.base.load(Acquire) == base
        })
    }

    /// Every opening, in use or not.
    pub fn all() -> impl Iterator<Item = &'static Opening> {
        core::iter::successors(follow(&NEWEST), |opening| follow(&opening.older))
    }

    /// Adds a new opening to the list, for good.
    pub fn enlist(&'static self, file: &'static dyn Backing) {
        self.file.get_or_init(|| file);
        // The closure never refuses.
        let _ = NEWEST.fetch_update(SeqCst, SeqCst, |older| {
            self.older.store(older, Relaxed);
            Some(core::ptr::from_ref(self).cast_mut())
        });
    }

    pub fn file(&self) -> &'static dyn Backing {
        *self.file.get().expect("it is enlisted")
    }

    /// Tells area calls of a mapping of a file that holds an area of `size`, and keeps it.
    pub fn begin(&self, mapping: Mapping, size: usize, mode: Mode) {
        self.is_durable.store(mode == Mode::Durable, Relaxed);
        self.is_read_only.store(mode == Mode::ReadOnly, Relaxed);
        READERS.fetch_add(self.is_read_only().into(), Relaxed);
        self.mapped.store(mapping.len, Release);
        self.set_reach(size.min(mapping.len - LABEL_BYTES));
        self.base.store(mapping.leak().wrapping_add(LABEL_BYTES), Release);
    }

    /// Undoes [`Opening::begin`].
    pub fn end(&self) -> Option<Mapping> {
        let mapping = self.mapping().map(ManuallyDrop::into_inner);
        self.base.store(null_mut(), SeqCst);
        READERS.fetch_sub((mapping.is_some() && self.is_read_only()).into(), Relaxed);
        mapping
    }

    pub fn mapping(&self) -> Option<ManuallyDrop<Mapping>> {
        let start = NonNull::new(NonNull::new(self.base())?.as_ptr().wrapping_sub(LABEL_BYTES))?;
        Some(ManuallyDrop::new(Mapping { start, len: self.mapped.load(Relaxed) }))
    }

    pub fn set_veiled(&self, is_veiled: bool) {
        self.is_veiled.store(is_veiled, Release);
    }

    pub fn catch_up(&self) {
        if self.is_veiled.load(Acquire) && self.file().lift_veil() {
            self.set_veiled(false);
        }
    }

    pub fn set_reach(&self, size: usize) {
        self.reach.store(size, Relaxed);
    }

    pub fn base(&self) -> *mut u8 {
        self.base.load(SeqCst)
    }

    #[inline(always)]
    pub fn reach(&self) -> usize {
        self.reach.load(Relaxed)
    }

    /// The most that the area can grow to in this mapping.
    pub fn most_bytes(&self) -> usize {
        self.mapped.load(Relaxed) - LABEL_BYTES
    }

    /// Checks that the file holds an area of `size`, to which another process may have grown it.
    pub fn reach_to(&self, size: usize) -> Result<()> {
        if size <= self.reach() {
            return Ok(());
        }
        self.check_length(size)?;
        self.reach.fetch_max(size, Relaxed);
        Ok(())
    }

    /// Checks that the file and the mapping are long enough for an area of `size` at this moment.
    pub fn check_length(&self, size: usize) -> Result<()> {
        match self.file().length()? {
            in_file if size > in_file => Err(Error::AreaFileCutShort),
            _ if size > self.most_bytes() => Err(Error::AreaFileOutgrown),
            _ => Ok(()),
        }
    }

    pub fn is_read_only(&self) -> bool {
        self.is_read_only.load(Relaxed)
    }

    #[inline(always)]
    pub fn is_durable(&self) -> bool {
        self.is_durable.load(Relaxed)
    }
}
