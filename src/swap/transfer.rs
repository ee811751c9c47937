//! Serving the transfer queue: in the background, and for callers that cannot wait for that.
//! Nothing here allocates, since an allocation that has failed comes here.

use super::chains::Id;
use super::granules::Buffer;
use super::state::{Image, MOST_TRANSFERS, Standing};
use super::{Core, Locked, disk_error};
use crate::Result;
use crate::sys::swap_file::MOST_PAGES;
use crate::wholesaler::Extent;

/// Milliseconds for which nothing migrates after a failed write, and for which no granule is
/// fetched after the store manager has wanted some back.
const REST: u64 = 100;

impl Core {
    /// The background thread's work, until [`Core::stop`].
    pub fn serve(&self) {
        let mut state = self.lock();
        while !state.is_stopping {
            state = match state.next_transfer().filter(|_| state.transfers < MOST_TRANSFERS) {
                Some(id) => self.transfer(state, id),
                None => self.wait(state),
            };
        }
    }

    pub fn stop(&self) {
        let mut state = self.lock();
        state.is_stopping = true;
        self.announce(&state);
    }

    /// Returns once the transfer queue is empty and nothing is in flight.
    pub fn settle(&self) {
        let mut state = self.lock();
        loop {
            state = match state.next_transfer() {
                _ if state.transfers > 0 => self.wait(state),
                Some(id) => self.transfer(state, id),
                None => return,
            };
        }
    }

    /// The store manager takes back at least `bytes`, or all that is not pinned. Returns how many.
    pub fn reclaim(&self, bytes: usize) -> usize {
        let (mut state, wanted, mut got) = (self.lock(), bytes.div_ceil(self.page), 0);
        let mut has_waited = false;
        loop {
            state.granules.busy_until = state.system.now() + REST;
            got += state.granules.surrender(usize::MAX, false);
            let copied = state.copies.pages;
            while got + copied - state.copies.pages < wanted && state.copies.drop_oldest() {}
            got += copied - state.copies.pages;
            let has_progressed;
            (state, has_progressed) =
                if got < wanted { self.hasten_migration(state) } else { (state, false) };
            if !has_progressed && got < wanted && state.transfers > 0 && !has_waited {
                // A transfer that was overtaken may be the last holder of its buffer.
                (state, has_waited) = (self.wait(state), true);
            } else if !has_progressed {
                state.figures.counts.bytes_reclaimed += (got * self.page) as u64;
                return got * self.page;
            }
        }
    }

    /// Migrates a session, or waits for a transfer in flight. False if there is neither.
    pub(super) fn hasten_migration<'a>(&'a self, mut state: Locked<'a>) -> (Locked<'a>, bool) {
        if state.next_migration().is_none() {
            state.queue_migration();
        }
        match state.next_migration() {
            Some(id) if state.transfers < MOST_TRANSFERS => (self.transfer(state, id), true),
            None if state.oldest(Standing::Migrating).is_none() => (state, false),
            _ => (self.wait(state), true),
        }
    }

    fn transfer<'a>(&'a self, mut state: Locked<'a>, id: Id) -> Locked<'a> {
        state.transfers += 1;
        let mut state = match state.record(id).image {
            Some(Image::Store(buffer)) if state.record(id).standing == Standing::Preswapped => {
                self.copy(state, id, buffer)
            }
            Some(Image::Store(buffer)) => self.migrate(state, id, buffer),
            Some(Image::Disk(place)) => self.fetch(state, id, place),
            None => unreachable!("a queued session is parked"),
        };
        state.transfers -= 1;
        self.announce(&state);
        state
    }

    /// Route C. The session may meanwhile be woken, pinned or deleted; the write then goes on
    /// disassociated from it, and holds the buffer until it ends.
    fn migrate<'a>(&'a self, mut state: Locked<'a>, id: Id, buffer: Buffer) -> Locked<'a> {
        let place = state.take_disk(buffer.count * self.page);
        state.place(id, Standing::Migrating);
        state.share(buffer);
        drop(state);
        // SAFETY: this transfer holds the buffer, and no holder changes it.
        let result = unsafe { self.write_out(buffer, place) };

        let mut state = self.lock();
        let record = state.record(id);
        let is_wanted =
            record.standing == Standing::Migrating && record.image == Some(Image::Store(buffer));
        let spare = if is_wanted && result.is_ok() {
            state.update(id, Standing::OnDisk, |record| record.image = Some(Image::Disk(place)));
            state.figures.counts.migrations += 1;
            Image::Store(buffer)
        } else {
            if is_wanted {
                state.shelve(id);
            }
            Image::Disk(place)
        };
        // SAFETY: one hold is this transfer's; the other is what the session does not keep.
        unsafe {
            state.release(Image::Store(buffer));
            state.release(spare);
        }
        if result.is_err() {
            state.figures.counts.disk_failures += 1;
            state.disk_rests_until = state.system.now() + REST;
            while let Some(queued) = state.next_migration() {
                state.shelve(queued);
            }
        }
        state
    }

    /// Route E. A failure leaves the session on the disk, where a wake will meet the cause.
    fn fetch<'a>(&'a self, mut state: Locked<'a>, id: Id, place: Extent) -> Locked<'a> {
        let buffer = state.granules.take(place.len / self.page);
        state.figures.count_buffer_request(buffer.is_some());
        state.make_good_reserve();
        let Some(mut unread) = buffer else {
            state.place(id, Standing::OnDisk);
            state.figures.counts.preswap_failures += 1;
            return state;
        };
        state.place(id, Standing::Preswapping);
        drop(state);
        let (mut buffer, mut pages, mut result) = (Buffer::default(), [0; MOST_PAGES], Ok(()));
        while unread.count > 0 {
            // SAFETY: the granules are this transfer's. Reading overwrites their links, which
            // have been listed by then and are made anew.
            unsafe {
                let pages = unread.next_batch(&mut pages);
                result = result
                    .and_then(|()| self.disk.read(place.start + buffer.count * self.page, pages));
                buffer.append(Buffer::of(pages.iter().copied()));
            }
        }

        let mut state = self.lock();
        let spare = if result.is_ok() {
            state.update(id, Standing::Preswapping, |record| {
                record.image = Some(Image::Store(buffer))
            });
            state.pin(id);
            state.figures.counts.preswaps_from_disk += 1;
            Image::Disk(place)
        } else {
            state.place(id, Standing::OnDisk);
            state.figures.counts.preswap_failures += 1;
            state.figures.counts.disk_failures += 1;
            Image::Store(buffer)
        };
        // SAFETY: the session has the other image.
        unsafe { state.release(spare) };
        state
    }

    /// # Safety
    /// The caller holds both, and nothing is changing the buffer.
    pub(super) unsafe fn write_out(&self, mut buffer: Buffer, mut place: Extent) -> Result<()> {
        let mut pages = [0; MOST_PAGES];
        while buffer.count > 0 {
            // SAFETY: the caller's promise.
            unsafe {
                let pages = buffer.next_batch(&mut pages);
                self.disk
                    .write(place.cut_front(pages.len() * self.page).start, pages)
                    .map_err(disk_error)?;
            }
        }
        Ok(())
    }
}
