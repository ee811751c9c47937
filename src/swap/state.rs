//! What the swapper's lock guards: where each session is, and the chains that follow from that.

use super::chains::{Chains, Id};
use super::copies::Copies;
use super::driver::Driver;
use super::granules::{Buffer, Granules};
use super::space::Space;
use super::stats::Figures;
use super::stream::Scratch;
use crate::sys::memory::System;
use crate::sys::region;
use crate::wholesaler::{Extent, MOST_BYTES, Wholesaler};
use crate::{Error, Result};

/// How many threads may be moving a queued session at once.
pub const MOST_TRANSFERS: usize = 4;
const SPARE_SCRATCHES: usize = 4;
/// Preswapped sessions may pin this share of the budget. Beyond it, the oldest hints lapse.
const PINNED_SHARE: usize = 4;
const LEAST_RESERVATION: usize = 4 << 20;
const MOST_RESERVATION: usize = 1 << 30;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Image {
    Store(Buffer),
    Disk(Extent),
}

/// A session's state, which is also the chain that it is on.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Standing {
    Unused,
    Awake,
    /// One thread is making, parking or waking it.
    Swapping,
    DontKeep,
    Keep,
    Preswapped,
    OnDisk,
    // The transfer queue, most urgent first.
    QueuedForPreswap,
    QueuedFromDontKeep,
    QueuedFromKeep,
    // In flight.
    Preswapping,
    Migrating,
}

const STANDINGS: usize = Standing::Migrating as usize + 1;

pub struct Record {
    pub standing: Standing,
    pub region: Extent,
    /// Its image, while it is parked.
    pub image: Option<Image>,
    /// Tells its latest image from all others.
    pub serial: u32,
    /// The pages that it has while it is awake.
    pub pages: usize,
    /// It had work waiting when it was parked.
    pub is_ready: bool,
}

impl Record {
    pub fn granules(&self) -> usize {
        if let Some(Image::Store(buffer)) = self.image { buffer.count } else { 0 }
    }
}

pub struct State {
    pub system: &'static dyn System,
    records: Vec<Record>,
    chains: Chains<STANDINGS>,
    /// The granules of the sessions in each standing.
    granules_in: [usize; STANDINGS],
    pub granules: Granules,
    pub copies: Copies,
    /// The first granule of a buffer, once for each holder that it has besides one.
    shared: Vec<usize>,
    pub transfers: usize,
    disk: Space,
    pub disk_end: usize,
    /// After a failed write, nothing migrates until this time.
    pub disk_rests_until: u64,
    addresses: Space,
    reservations: Vec<Extent>,
    scratches: [Option<Scratch>; SPARE_SCRATCHES],
    pub driver: Driver,
    pub figures: Figures,
    pub sleepers: usize,
    pub is_stopping: bool,
}

impl State {
    pub fn new(wholesaler: &'static Wholesaler, budget_bytes: usize) -> Result<State> {
        let system = wholesaler.system();
        let mut disk = Space::new(system);
        disk.expect(1)?;
        disk.give(Extent { start: 0, len: MOST_BYTES });
        Ok(State {
            system,
            records: Vec::new(),
            chains: Chains::new(),
            granules_in: [0; STANDINGS],
            granules: Granules::new(wholesaler, budget_bytes),
            copies: Copies::new(),
            shared: Vec::with_capacity(MOST_TRANSFERS),
            transfers: 0,
            disk,
            disk_end: 0,
            disk_rests_until: 0,
            addresses: Space::new(system),
            reservations: Vec::new(),
            scratches: Default::default(),
            driver: Driver::new(),
            figures: Figures::new(system.now()),
            sleepers: 0,
            is_stopping: false,
        })
    }

    pub fn record(&self, id: Id) -> &Record {
        &self.records[id]
    }

    /// Every change to a record is made here, so that the chains and the sums follow it.
    pub fn update(&mut self, id: Id, standing: Standing, change: impl FnOnce(&mut Record)) {
        let record = &mut self.records[id];
        let was_ready = record.is_ready;
        if record.standing == Standing::Preswapped {
            self.copies.take(id);
        }
        self.granules_in[record.standing as usize] -= record.granules();
        change(record);
        record.standing = standing;
        self.granules_in[standing as usize] += record.granules();
        self.chains.make_newest(standing as usize, id);
        if record.is_ready != was_ready {
            self.figures.load.change(record.is_ready, self.system.now());
        }
    }

    pub fn place(&mut self, id: Id, standing: Standing) {
        self.update(id, standing, |_| {});
    }

    /// Puts a parked session where its image and its readiness say.
    pub fn shelve(&mut self, id: Id) {
        let standing = match self.records[id] {
            Record { image: Some(Image::Disk(_)), .. } => Standing::OnDisk,
            Record { is_ready: true, .. } => Standing::Keep,
            _ => Standing::DontKeep,
        };
        self.place(id, standing);
    }

    /// Changes a session's readiness. Unless that changes its chain, it keeps its place.
    pub fn set_ready(&mut self, id: Id, is_ready: bool) {
        if core::mem::replace(&mut self.records[id].is_ready, is_ready) != is_ready {
            self.figures.load.change(is_ready, self.system.now());
            if matches!(
                self.records[id].standing,
                Standing::Keep | Standing::DontKeep | Standing::QueuedFromDontKeep
            ) {
                self.shelve(id);
            }
        }
    }

    pub fn oldest(&self, standing: Standing) -> Option<Id> {
        self.chains.oldest(standing as usize)
    }

    pub fn granules_in(&self, standing: Standing) -> usize {
        self.granules_in[standing as usize]
    }

    /// Makes a record, `Swapping`, with a closed region of `len`.
    pub fn add(&mut self, len: usize) -> Result<Id> {
        let id = self.oldest(Standing::Unused).unwrap_or(self.records.len());
        self.addresses.expect(self.records.len() + self.reservations.len() + 2)?;
        self.disk.expect(self.records.len() + MOST_TRANSFERS + 3)?;
        self.records
            .try_reserve(1)
            .and(self.reservations.try_reserve(1))
            .or(Err(Error::OutOfMemory))?;
        self.chains.grow(id)?;
        self.driver.grow(id)?;
        let region =
            self.addresses.take(len).or_else(|| self.reserve(len)).ok_or(Error::OutOfMemory)?;
        let (standing, is_ready) = (Standing::Unused, false);
        let record = Record { standing, region, image: None, serial: 0, pages: 1, is_ready };
        match self.records.get_mut(id) {
            Some(unused) => *unused = record,
            None => self.records.push(record),
        }
        self.place(id, Standing::Swapping);
        self.figures.sessions += 1;
        Ok(id)
    }

    fn reserve(&mut self, least: usize) -> Option<Extent> {
        let ahead = self.reservations.last().map_or(0, |it| it.len.saturating_mul(2));
        let reserve = |len| Some(Extent { start: region::reserve(len)?, len });
        let reservation = reserve(ahead.clamp(LEAST_RESERVATION, MOST_RESERVATION).max(least))
            .or_else(|| reserve(least))?;
        self.reservations.push(reservation);
        self.addresses.give(reservation);
        self.addresses.take(least)
    }

    /// Forgets a session that has no image and no pages.
    pub fn remove(&mut self, id: Id) {
        self.update(id, Standing::Unused, |record| record.is_ready = false);
        self.addresses.give(self.records[id].region);
        self.driver.forget(id);
        self.figures.sessions -= 1;
    }

    /// Marks a session awake. It is the next to be measured, since it may now grow.
    pub fn enter_region(&mut self, id: Id) {
        self.update(id, Standing::Awake, |record| (record.image, record.is_ready) = (None, true));
        self.chains.make_oldest(Standing::Awake as usize, id);
    }

    /// Asks the kernel what two of the awake sessions now hold; each has its turn.
    pub fn measure_awake(&mut self) {
        let first = self.oldest(Standing::Awake);
        for turn in 0..2 {
            let Some(id) =
                self.oldest(Standing::Awake).filter(|&id| turn == 0 || Some(id) != first)
            else {
                return;
            };
            let (Record { region, .. }, page) = (&self.records[id], self.granules.size);
            let now = (region::resident_bytes(region.start, region.len, page) / page).max(1);
            self.charge(id, now);
            self.place(id, Standing::Awake);
        }
    }

    /// Notes how many pages an open region holds.
    pub fn charge(&mut self, id: Id, pages: usize) {
        self.granules.awake += pages;
        self.granules.awake -= core::mem::replace(&mut self.records[id].pages, pages);
    }

    pub fn take_scratch(&mut self) -> Option<Scratch> {
        self.scratches.iter_mut().find_map(Option::take)
    }

    pub fn keep_scratch(&mut self, scratch: Option<Scratch>) {
        if let Some(free) = self.scratches.iter_mut().find(|it| it.is_none()) {
            *free = scratch;
        }
    }

    pub fn take_disk(&mut self, len: usize) -> Extent {
        let place = self.disk.take(len).expect("the file's offsets outnumber all addresses");
        self.disk_end = self.disk_end.max(place.end());
        place
    }

    pub fn disk_bytes(&self) -> usize {
        MOST_BYTES - self.disk.free_bytes()
    }

    /// Makes a transfer a second holder of `buffer`. It never allocates.
    pub fn share(&mut self, buffer: Buffer) {
        self.shared.push(buffer.first);
    }

    /// # Safety
    /// The caller holds the image, and gives up its hold.
    pub unsafe fn release(&mut self, image: Image) {
        match image {
            Image::Disk(place) => self.disk.give(place),
            Image::Store(buffer) => {
                match self.shared.iter().position(|&first| first == buffer.first) {
                    Some(index) => _ = self.shared.swap_remove(index),
                    // SAFETY: the caller's promise, and it was the last holder.
                    None => unsafe { self.granules.give(buffer) },
                }
            }
        }
    }

    pub fn pin(&mut self, id: Id) {
        self.place(id, Standing::Preswapped);
        self.copies.want(id);
        while self.granules_in(Standing::Preswapped) > self.granules.budget() / PINNED_SHARE
            && let Some(stale) = self.oldest(Standing::Preswapped).filter(|&oldest| oldest != id)
        {
            self.shelve(stale);
        }
    }

    /// Queues the session that is least likely to run soon, and returns its granules.
    pub fn queue_migration(&mut self) -> Option<usize> {
        if self.system.now() < self.disk_rests_until {
            return None;
        }
        let idle = self.oldest(Standing::DontKeep).map(|id| (id, Standing::QueuedFromDontKeep));
        let (id, queue) = idle.or_else(|| {
            Some((self.chains.newest(Standing::Keep as usize)?, Standing::QueuedFromKeep))
        })?;
        self.place(id, queue);
        Some(self.records[id].granules())
    }

    pub fn next_migration(&self) -> Option<Id> {
        self.oldest(Standing::QueuedFromDontKeep).or_else(|| self.oldest(Standing::QueuedFromKeep))
    }

    pub fn next_transfer(&self) -> Option<Id> {
        let preswap = self.oldest(Standing::QueuedForPreswap);
        preswap.or_else(|| self.next_migration()).or_else(|| self.copies.next_wanted())
    }

    /// Gives up as much of the reserve and of the copies as is beyond the budget.
    pub fn trim(&mut self) {
        self.granules.trim();
        while self.copies.pages > self.granules.room_for_copies() && self.copies.drop_oldest() {}
    }

    /// The granule manager's third entry.
    pub fn make_good_reserve(&mut self) {
        self.trim();
        let leaving = [Standing::QueuedFromDontKeep, Standing::QueuedFromKeep, Standing::Migrating];
        let mut deficit =
            self.granules.make_good(leaving.map(|it| self.granules_in(it)).iter().sum());
        while deficit > 0
            && let Some(granules) = self.queue_migration()
        {
            deficit = deficit.saturating_sub(granules);
        }
    }

    /// Panics unless every invariant holds. No call is in progress.
    pub fn audit(&self) {
        let on_disk = self
            .records
            .iter()
            .map(|it| if let Some(Image::Disk(place)) = it.image { place.len } else { 0 });
        let awake =
            self.records.iter().filter(|it| it.standing == Standing::Awake).map(|it| it.pages);
        self.copies.audit(|id| self.records[id].standing == Standing::Preswapped);
        assert_eq!((self.transfers, self.shared.len()), (0, 0));
        assert_eq!(
            self.records.iter().map(Record::granules).sum::<usize>(),
            self.granules.occupied
        );
        assert_eq!(self.granules_in.iter().sum::<usize>(), self.granules.occupied);
        assert_eq!(
            (on_disk.sum::<usize>(), awake.sum::<usize>()),
            (self.disk_bytes(), self.granules.awake)
        );
    }
}

impl Drop for State {
    fn drop(&mut self) {
        for reservation in &self.reservations {
            // SAFETY: every session keeps its swapper alive, so none is left.
            unsafe { self.system.unmap(reservation.start, reservation.len) };
        }
    }
}
