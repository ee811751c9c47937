//! Making, parking, waking and deleting sessions.
//!
//! Every `id` here is that of a session which has not been deleted.

use super::chains::Id;
use super::copies::Unpacked;
use super::image::{self, Destination, OpenRegion};
use super::state::{Image, Standing};
use super::stream::{Reader, Scratch, Writer};
use super::{Core, Locked};
use crate::sys::{checker, region};
use crate::task::{LEAST_REGION, Task};
use crate::wholesaler::{Extent, MOST_BYTES};
use crate::{Error, Result};
use core::ptr::NonNull;
use std::time::Instant;

impl Core {
    /// Makes a session that is awake. Its task lies at the start of its region.
    pub fn create(&self, most_bytes: usize) -> Result<(Id, NonNull<Task>)> {
        let len = match most_bytes {
            ..LEAST_REGION => return Err(Error::RegionTooSmall),
            _ if most_bytes > MOST_BYTES => return Err(Error::SizeOverflow),
            _ => most_bytes.next_multiple_of(self.page),
        };
        let mut state = self.lock();
        let id = state.add(len)?;
        state.driver.hold(id);
        let region = state.record(id).region;
        let made = self.admit(state, id).and_then(|()| {
            // SAFETY: the region is the new session's.
            let made = unsafe { open(region).and_then(|()| Task::confine(region, true)) };
            made.inspect_err(|_| self.lock().granules.awake -= 1)
        });
        let mut state = self.lock();
        match made {
            Ok(_) => state.enter_region(id),
            Err(_) => state.remove(id),
        }
        self.conclude(state, None);
        made.map(|task| (id, task))
    }

    /// Charges a session's pages to the budget. Granules give way to it; other awake sessions do not.
    fn admit<'a>(&'a self, mut state: Locked<'a>, id: Id) -> Result<()> {
        state.measure_awake();
        let (pages, own_granules) = (state.record(id).pages, state.record(id).granules());
        loop {
            let (awake, budget) = (state.granules.awake, state.granules.budget());
            if awake > 0 && awake + pages > budget {
                return Err(Error::OverBudget);
            }
            if awake + pages + state.granules.occupied - own_granules <= budget {
                break;
            }
            let has_progressed;
            (state, has_progressed) = self.hasten_migration(state);
            match state.oldest(Standing::Preswapped) {
                _ if has_progressed => {}
                Some(pinned) => state.shelve(pinned),
                // One session at a time can always run, whatever the budget or the disk.
                None if awake == 0 => break,
                // The disk is failing.
                None if state
                    .oldest(Standing::DontKeep)
                    .or(state.oldest(Standing::Keep))
                    .is_some() =>
                {
                    return Err(Error::OverBudget);
                }
                // The granules that remain are in the hands of other calls, and about to leave them.
                None => break,
            }
        }
        state.granules.awake += pages;
        state.trim();
        Ok(())
    }

    /// Ends a swap. Its scratch is kept for the next.
    fn conclude(&self, mut state: Locked, scratch: Option<Scratch>) {
        state.keep_scratch(scratch);
        state.make_good_reserve();
        if state.next_transfer().is_some() {
            self.announce(&state);
        }
    }

    /// Routes A and B. On failure the session is awake and whole, and keeps its turn.
    ///
    /// # Safety
    /// Nothing uses the session's region during this call, or after it until a wake.
    pub unsafe fn park(&self, id: Id, is_ready: bool) -> Result<()> {
        let (start, mut state) = (Instant::now(), self.lock());
        match state.record(id).standing {
            Standing::Awake => {
                state.driver.hold(id);
                state.place(id, Standing::Swapping);
            }
            Standing::Swapping => return Err(Error::SessionBusy),
            _ => {
                state.end_turn(id, is_ready, start);
                self.conclude(state, None);
                return Ok(());
            }
        }
        let (region, serial) = (state.record(id).region, state.figures.next_serial());
        let mut scratch = state.take_scratch();
        drop(state);
        // SAFETY: the caller's promise.
        let result = unsafe { self.swap_out(id, (region, serial), &mut scratch) };

        let mut state = self.lock();
        match result {
            Ok(image) => {
                state.end_turn(id, is_ready, start);
                state.granules.awake -= state.record(id).pages;
                state.update(id, Standing::Swapping, |it| {
                    (it.image, it.serial) = (Some(image), serial)
                });
                state.shelve(id);
                state.figures.count_park(image, start.elapsed());
            }
            Err(cause) => {
                state.place(id, Standing::Awake);
                state.figures.count_failure(cause);
            }
        }
        self.conclude(state, scratch);
        result.map(drop)
    }

    /// # Safety
    /// As for `park`, and the session is awake.
    unsafe fn swap_out(
        &self,
        id: Id,
        (region, serial): (Extent, u32),
        scratch: &mut Option<Scratch>,
    ) -> Result<Image> {
        // Guards and freed blocks are part of the image.
        checker::reveal(region.start, region.len);
        // SAFETY: the caller's promise.
        let parts = unsafe { &mut *(region.start as *mut Task) }.parts_in_use(region, self.page)?;
        let spans = parts.iter().map(|it| it.end().div_ceil(self.page) - it.start / self.page);
        self.lock().charge(id, spans.sum());
        let (batch, work) = self.split(scratch)?;
        let mut writer = Writer::new(self, batch, image::most_bytes(&parts));
        // SAFETY: as above.
        unsafe { image::pack((region, serial), &parts, work, |bytes| writer.put(bytes)) }?;
        let image = writer.finish()?;
        // SAFETY: as above; and nothing else has seen the image.
        unsafe {
            if !region::close(region.start, region.len) {
                self.lock().release(image);
                return Err(Error::MappingLimit);
            }
        }
        Ok(image)
    }

    fn split<'a>(&self, scratch: &'a mut Option<Scratch>) -> Result<(&'a mut [u8], &'a mut [u8])> {
        Ok(match scratch {
            Some(scratch) => scratch.split(),
            None => scratch.insert(Scratch::new(self.system)?).split(),
        })
    }

    /// A preswap in flight has the only copy in hand, and is the quickest way to it.
    fn await_preswap<'a>(&'a self, mut state: Locked<'a>, id: Id) -> Locked<'a> {
        while state.record(id).standing == Standing::Preswapping {
            state = self.wait(state);
        }
        state
    }

    /// Routes F, G and H. On failure the session is parked as it was.
    pub fn wake(&self, id: Id) -> Result<()> {
        let (start, mut state) = (Instant::now(), self.lock());
        state.driver.hold(id);
        let found = state.record(id).standing;
        let mut state = self.await_preswap(state, id);
        let (record, serial) = (state.record(id), state.record(id).serial);
        let (region, image) = match (record.standing, record.image) {
            (Standing::Swapping, _) => return Err(Error::SessionBusy),
            (_, Some(image)) => (record.region, image),
            (_, None) => return Ok(()),
        };
        let copy = state.copies.take(id);
        // This cancels a queued transfer, and disassociates a migration in flight.
        state.place(id, Standing::Swapping);
        let mut scratch = state.take_scratch();
        let admitted = self.admit(state, id);
        // SAFETY: while the session is `Swapping`, its region and its image are this call's.
        let result = admitted
            .and_then(|()| unsafe { self.swap_in((region, serial), (image, copy), &mut scratch) });

        let mut state = self.lock();
        match result {
            Ok(()) => {
                state.enter_region(id);
                // SAFETY: the session has just let go of it.
                unsafe { state.release(image) };
                state.figures.count_wake(found, start.elapsed());
            }
            Err(cause) => {
                state.granules.awake -= admitted.map_or(0, |()| state.record(id).pages);
                state.shelve(id);
                state.figures.count_failure(cause);
            }
        }
        self.conclude(state, scratch);
        result
    }

    /// # Safety
    /// The caller holds the region and the image.
    unsafe fn swap_in(
        &self,
        (region, serial): (Extent, u32),
        (image, copy): (Image, Option<Unpacked>),
        scratch: &mut Option<Scratch>,
    ) -> Result<()> {
        // SAFETY: the caller's promise.
        unsafe {
            open(region)?;
            let mut place = OpenRegion::new(region, self.page);
            match copy {
                Some(copy) => copy.restore(&mut place).ok_or(Error::SwapBadChecksum),
                None => self.unpack(&mut place, (image, serial), scratch),
            }
            .inspect_err(|_| abandon(region))
        }
    }

    /// # Safety
    /// The caller holds the image.
    pub(super) unsafe fn unpack(
        &self,
        destination: &mut dyn Destination,
        (image, serial): (Image, u32),
        scratch: &mut Option<Scratch>,
    ) -> Result<()> {
        let (batch, work) = self.split(scratch)?;
        // SAFETY: the caller's promise.
        let mut reader = unsafe { Reader::new(self, batch, image) };
        image::unpack(destination, serial, work, |out| reader.get(out))
    }

    /// Routes D and E.
    pub fn preswap(&self, id: Id) {
        self.preswap_locked(&mut self.lock(), id);
    }

    pub(super) fn preswap_locked(&self, state: &mut Locked, id: Id) {
        use Standing::*;
        match state.record(id).standing {
            DontKeep | Keep | QueuedFromDontKeep | QueuedFromKeep | Migrating => {
                state.pin(id);
                state.figures.counts.preswaps_in_store += 1;
                self.announce(state);
            }
            OnDisk => {
                state.place(id, QueuedForPreswap);
                self.announce(state);
            }
            Unused | Awake | Swapping | Preswapped | QueuedForPreswap | Preswapping => {}
        }
    }

    /// Ends a session in any state.
    ///
    /// # Safety
    /// Nothing uses the session or its region during or after this call.
    pub unsafe fn delete(&self, id: Id) {
        let mut state = self.await_preswap(self.lock(), id);
        let (region, image, pages) =
            (state.record(id).region, state.record(id).image, state.record(id).pages);
        state.update(id, Standing::Swapping, |record| record.image = None);
        state.driver.forget(id);
        match image {
            // SAFETY: the session has just let go of it.
            Some(image) => unsafe { state.release(image) },
            None => {
                drop(state);
                // SAFETY: the caller's promise. All that the task has is in its region.
                unsafe { abandon(region) };
                state = self.lock();
                state.granules.awake -= pages;
            }
        }
        state.remove(id);
        self.conclude(state, None);
    }
}

/// # Safety
/// The region is the caller's.
unsafe fn open(region: Extent) -> Result<()> {
    // SAFETY: the caller's promise.
    unsafe { region::open(region.start, region.len) }.then_some(()).ok_or(Error::MappingLimit)
}

/// # Safety
/// The region is the caller's, and its contents are not wanted.
unsafe fn abandon(region: Extent) {
    // SAFETY: the caller's promise.
    unsafe {
        checker::reveal(region.start, region.len);
        if !region::close(region.start, region.len) {
            region::discard(region.start, region.len);
        }
    }
}
