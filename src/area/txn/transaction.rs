//! A transaction, as its caller sees it.

use super::entries;
use super::holder::Holder;
use super::latch::Unsigned;
use super::log::Level;
use super::repair::SERIALS_OF_ONE;
use crate::area::layout::format::*;
use crate::area::layout::latch::AWAITED;
use crate::area::layout::{Opening, Region};
use crate::area::lock::Caller;
use crate::area::lock::word::name;
use crate::area::space::RawArea;
use crate::sync::atomic::Ordering::Acquire;
use crate::sys::fork_mark::ForkMark;
use crate::sys::{checker, shared_futex};
use crate::{Error, Result};
use core::ptr::NonNull;
use core::sync::atomic::{Ordering::SeqCst, compiler_fence};
use core::time::Duration;

/// A transaction on an area in any memory. [`Transaction`](crate::Transaction) is the safe interface.
///
/// Once begun it holds its latch until it is committed or aborted, or its thread dies. It has no
/// destructor.
pub struct RawTransaction(Option<Open>);

#[derive(Clone, Copy)]
struct Open {
    holder: Holder,
    /// The data of the latch's block, as far as it is inside the area: its offset and length.
    home: (usize, usize),
    /// The area's size when it began. This and the home are empty if a save needs more care.
    size: usize,
    /// These tell it from a transaction of another thread or process, and from a later one.
    name: u64,
    mark: ForkMark,
    thread: usize,
    serial: u64,
    salt: u64,
    /// The file that the area is in, which the program may close.
    file: Option<&'static Opening>,
    /// One of its calls is running, or a handler has jumped out of it.
    is_in_call: bool,
}

impl Open {
    #[inline(always)]
    fn is_own(&self) -> bool {
        let Open { holder, .. } = self;
        self.thread == Caller::thread()
            && self.mark.holds()
            && self.is_mapped()
            && holder.get(holder.latch.0) == self.name
            && match holder.get(holder.latch.serial()).wrapping_sub(self.serial) {
                0 => true,
                risen => self.is_in_call && risen < SERIALS_OF_ONE,
            }
            && holder.region.salt() == self.salt
    }

    #[inline(always)]
    fn is_mapped(&self) -> bool {
        self.file.is_none_or(|it| it.is_at(self.holder.region.base()))
    }

    #[inline(always)]
    fn enter(&mut self, is_in_call: bool) -> Holder {
        compiler_fence(SeqCst);
        self.is_in_call = is_in_call;
        compiler_fence(SeqCst);
        self.holder
    }

    #[inline(always)]
    fn call<T>(&mut self, call: impl FnOnce(Holder) -> Result<T>) -> Result<T> {
        let holder = self.enter(true);
        let result = checker::unobserved(|| call(holder));
        self.enter(false);
        result
    }

    /// The caller has the latch, which is finished with, in an area of `size`.
    #[inline(always)]
    fn new(holder: Holder, caller: Caller, size: usize, file: Option<&'static Opening>) -> Open {
        let size =
            if holder.durable.is_some() || holder.region.flags() & TRIMMED != 0 { 0 } else { size };
        let (start, bytes) = unpack(holder.get(holder.latch.home()));
        let data = start + BLOCK_HEADER_BYTES;
        Open {
            holder,
            home: (data, size.min(start + bytes).saturating_sub(data)),
            size,
            name: name(caller.word),
            mark: caller.mark,
            thread: Caller::thread(),
            serial: holder.get(holder.latch.serial()),
            salt: holder.region.salt(),
            file,
            is_in_call: false,
        }
    }
}

impl RawTransaction {
    /// Waits for the latch at that offset, and first undoes the work of a holder that died.
    ///
    /// # Safety
    /// The area's memory outlives the transaction, and nobody cuts off the latch's block.
    #[inline(always)]
    pub unsafe fn begin(area: RawArea, latch: usize) -> Result<RawTransaction> {
        // SAFETY: the caller's promise.
        unsafe { RawTransaction::begin_as(area, latch, Unsigned::Sign) }
    }

    /// # Safety
    /// As for [`RawTransaction::begin`].
    #[inline(always)]
    pub(crate) unsafe fn begin_as(
        area: RawArea,
        latch: usize,
        unsigned: Unsigned,
    ) -> Result<RawTransaction> {
        let (holder, size) = Holder::find(area.0, latch, unsigned)?;
        let caller = Caller::known(area.0).map_or_else(|| Caller::of(area.0), Ok)?;
        holder.take(caller)?;
        holder.recover()?;
        Ok(RawTransaction(Some(Open::new(holder, caller, size, area.0.opening()))))
    }

    /// [`RawTransaction::begin`] from a bare address, if nothing is unusual and nobody is in the way.
    ///
    /// # Safety
    /// As for that, and for [`RawArea::at`] with no limit.
    #[inline(always)]
    pub(crate) unsafe fn begin_at_once(base: *mut u8, latch: usize) -> Option<RawTransaction> {
        let base = NonNull::new(base).filter(|it| it.addr().get().is_multiple_of(GRANULE))?;
        // SAFETY: the caller's promise.
        let region = |limit| unsafe { Region::new(base.cast(), limit) };
        let (region, caller, file) = match Opening::may_be_at(base) {
            true => Opening::hinted(base)
                .and_then(|it| Some((region(it.reach()), Caller::in_file(it)?, Some(it))))?,
            false => (region(usize::MAX), Caller::in_memory(region(usize::MAX))?, None),
        };
        let (holder, size) = Holder::take_at_once(region, caller, latch)?;
        Some(RawTransaction(Some(Open::new(holder, caller, size, file))))
    }

    /// Whether it has begun, in this thread, and has not ended.
    pub fn is_open(&self) -> bool {
        self.0.as_ref().is_some_and(Open::is_own)
    }

    /// The address of its area, or null if it has ended.
    #[inline(always)]
    pub(crate) fn area(&self) -> *mut u8 {
        self.0.as_ref().map_or(core::ptr::null_mut(), |open| open.holder.region.base().as_ptr())
    }

    /// After a jump out of one of its calls, it can only be aborted.
    #[inline(always)]
    fn open(&mut self) -> Result<&mut Open> {
        self.0.as_mut().filter(|open| !open.is_in_call && open.is_own()).ok_or(Error::TxnEnded)
    }

    /// Saves the `bytes` at `offset`, which lie in one live block. The caller may then change them.
    #[inline(always)]
    pub fn save(&mut self, offset: usize, bytes: usize) -> Result<()> {
        if self.save_at_once(offset, bytes) {
            return Ok(());
        }
        self.open()?.call(|holder| entries::save(holder, offset, bytes))
    }

    /// The usual save: in the latch's own block, or near the start of another. It tells whether it served.
    #[inline(always)]
    pub(crate) fn save_at_once(&mut self, offset: usize, bytes: usize) -> bool {
        #[inline(never)]
        fn nearby(open: &Open, offset: usize, bytes: usize) -> bool {
            entries::save_nearby(open.holder, open.size, offset, bytes)
        }
        self.open().is_ok_and(|open| match offset.wrapping_sub(open.home.0) < open.home.1 {
            true => {
                entries::save_quickly(open.holder, open.home, entries::FEW_BYTES, offset, bytes)
            }
            false => nearby(open, offset, bytes),
        })
    }

    /// Allocates `bytes`, not zeroed, and gives their offset. They need no saving, and are freed
    /// again unless the transaction commits.
    pub fn alloc(&mut self, bytes: usize) -> Result<usize> {
        self.open()?.call(|holder| entries::alloc(holder, bytes))
    }

    /// Has the commit free the block whose data is at `offset`. Until then it can be read.
    pub fn free(&mut self, offset: usize) -> Result<()> {
        self.open()?.call(|holder| entries::doom(holder, offset))
    }

    /// The usual commit, which wakes nobody and has no chores. It tells whether it served.
    #[inline(always)]
    pub(crate) fn commit_at_once(&mut self) -> bool {
        let Some(open) = self.open().ok().filter(|open| open.holder.is_simple()) else {
            return false;
        };
        let holder = open.enter(true);
        if holder.level().0 != 0 {
            holder.decide(Level(0));
        }
        self.0 = None;
        holder.release();
        true
    }

    /// Keeps its changes, and releases the latch. If it fails and the transaction is still open,
    /// nothing has been decided.
    #[inline(always)]
    pub fn commit(&mut self) -> Result<()> {
        self.commit_with(|_| ())
    }

    /// It runs `decided` while it still has the latch.
    #[inline(always)]
    fn commit_with<T>(&mut self, decided: impl FnOnce(Holder) -> T) -> Result<T> {
        let open = self.open()?;
        let holder = open.enter(true);
        let has_more = holder.commit().inspect_err(|_| _ = open.enter(false))?;
        let result = decided(holder);
        self.end(holder, if has_more { holder.finish() } else { Ok(()) }).map(|()| result)
    }

    /// Undoes its changes, and releases the latch. After a jump out of its commit, it finishes that
    /// instead if it had been decided.
    pub fn abort(&mut self) -> Result<()> {
        let open = self.0.as_mut().filter(|open| open.is_own()).ok_or(Error::TxnEnded)?;
        let (was_in_call, holder) = (open.is_in_call, open.enter(true));
        let settled = if was_in_call { holder.await_notes() } else { Ok(()) };
        self.end(holder, settled.and_then(|()| holder.finish()))
    }

    /// What is left undone for want of the main lock falls to the latch's next holder (rule 11).
    #[inline(always)]
    fn end(&mut self, holder: Holder, finished: Result<()>) -> Result<()> {
        holder.release();
        self.0 = None;
        if finished == Err(Error::AreaLockWait) { Ok(()) } else { finished }
    }

    /// Commits, sleeps until another commit on the latch changes something or `longest` has passed,
    /// and begins again. It may also wake for a commit that was cut off. If the latch's block is freed
    /// meanwhile, it fails with [`Error::BadLatch`].
    pub fn wait(&mut self, longest: Duration) -> Result<()> {
        let (area, latch) = self.commit_and_sleep(longest)?;
        // SAFETY: the promise made when it began.
        unsafe { RawTransaction::begin_as(area, latch, Unsigned::Refuse) }.map(|next| *self = next)
    }

    /// The first part of [`RawTransaction::wait`]. It gives the area and the latch.
    pub(crate) fn commit_and_sleep(&mut self, longest: Duration) -> Result<(RawArea, usize)> {
        let deadline = shared_futex::now().saturating_add(longest).min(FAR_FUTURE);
        let open = *self.open()?;
        let (holder, changes) = self.commit_with(|holder| {
            let changes = holder.get(holder.latch.changes()) | AWAITED;
            holder.set(holder.latch.changes(), changes);
            (holder, changes)
        })?;
        let word = holder.word(holder.latch.changes());
        while word.load(Acquire) == changes && shared_futex::now() < deadline {
            shared_futex::wait(word, changes as u32, 1, deadline);
            if !open.is_mapped() {
                return Err(Error::TxnEnded);
            }
        }
        Ok((RawArea(holder.region), holder.latch.0))
    }
}

/// The kernel takes no later deadline.
const FAR_FUTURE: Duration = Duration::from_secs(1 << 32);
