//! The granule manager (Powers, 3.4). A granule is one page from the wholesaler, and its first word
//! leads to the next in its buffer.

use crate::sys::swap_file::MOST_PAGES;
use crate::wholesaler::{Extent, Order, Wholesaler};

/// The bytes at the head of a granule, or of its copy on disk, that hold no data.
pub const LINK_BYTES: usize = size_of::<usize>();
/// The paper's reserve level.
const LEAST_LEVEL: usize = 6;
const MOST_LEVEL_BYTES: usize = 4 << 20;
const LEVEL_SHARE: usize = 16;

/// A swap buffer: a chain of granules. Its holder owns them.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Buffer {
    pub first: usize,
    last: usize,
    pub count: usize,
}

impl Buffer {
    /// # Safety
    /// The granules are live while the result is used, and their links do not change.
    pub unsafe fn granules(self) -> impl Iterator<Item = usize> {
        let mut next = self.first;
        (0..self.count).map(move |_| {
            // SAFETY: the caller's promise.
            let after = unsafe { *(next as *const usize) };
            core::mem::replace(&mut next, after)
        })
    }

    /// # Safety
    /// Both are the caller's alone, and `more` is given up.
    pub unsafe fn append(&mut self, more: Buffer) {
        if self.count == 0 {
            *self = more;
        } else if more.count > 0 {
            // SAFETY: the caller's promise.
            unsafe { *(self.last as *mut usize) = more.first };
            (self.last, self.count) = (more.last, self.count + more.count);
        }
    }

    /// # Safety
    /// The pages are the caller's alone, and are given up.
    pub unsafe fn of(pages: impl IntoIterator<Item = usize>) -> Buffer {
        let mut buffer = Buffer::default();
        for page in pages {
            // SAFETY: the caller's promise.
            unsafe { buffer.append(Buffer { first: page, last: page, count: 1 }) };
        }
        buffer
    }

    /// Removes up to a transfer's worth of granules from the front, and lists them in `pages`.
    ///
    /// # Safety
    /// As for `granules`.
    pub unsafe fn next_batch<'a>(&mut self, pages: &'a mut [usize; MOST_PAGES]) -> &'a [usize] {
        // SAFETY: the caller's promise.
        let batch = unsafe { self.cut_front(self.count.min(MOST_PAGES)) };
        // SAFETY: as above.
        pages.iter_mut().zip(unsafe { batch.granules() }).for_each(|(slot, page)| *slot = page);
        &pages[..batch.count]
    }

    /// # Safety
    /// As for `granules`, and it has that many.
    unsafe fn cut_front(&mut self, count: usize) -> Buffer {
        // SAFETY: the caller's promise.
        let Some(last) = (unsafe { Buffer { count, ..*self }.granules() }).last() else {
            return Buffer::default();
        };
        // SAFETY: as above.
        let first = core::mem::replace(&mut self.first, unsafe { *(last as *const usize) });
        self.count -= count;
        Buffer { first, last, count }
    }
}

/// Why the store manager gave no granules.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Refusal {
    NoStore,
    /// It is taking granules back.
    Busy,
}

#[derive(Default)]
pub struct Requests {
    pub granules: u64,
    pub granules_lacking: u64,
    pub granules_busy: u64,
}

/// Counts are in granules.
pub struct Granules {
    pub wholesaler: &'static Wholesaler,
    pub size: usize,
    budget: usize,
    level: usize,
    reserve: Buffer,
    /// In buffers.
    pub occupied: usize,
    /// The awake sessions' share of the budget.
    pub awake: usize,
    /// The time until which the store manager is busy.
    pub busy_until: u64,
    pub requests: Requests,
}

impl Granules {
    pub fn new(wholesaler: &'static Wholesaler, budget_bytes: usize) -> Granules {
        let size = wholesaler.system().page_size();
        let (budget, reserve, requests) =
            (budget_bytes / size, Buffer::default(), Requests::default());
        let level = (budget / LEVEL_SHARE).min(MOST_LEVEL_BYTES / size).max(LEAST_LEVEL);
        Granules {
            wholesaler,
            size,
            budget,
            level,
            reserve,
            occupied: 0,
            awake: 0,
            busy_until: 0,
            requests,
        }
    }

    pub fn budget(&self) -> usize {
        self.budget
    }

    pub fn held(&self) -> usize {
        self.occupied + self.reserve.count
    }

    /// Copies live in the level's worth of the budget that `fetch` leaves over.
    pub fn room_for_copies(&self) -> usize {
        self.budget.saturating_sub(self.held() + self.awake).min(self.level)
    }

    /// Whether the store manager is taking granules back.
    pub fn is_busy(&self) -> bool {
        self.wholesaler.system().now() < self.busy_until
    }

    /// Adds `count` to the reserve, or as many as there are.
    fn fetch(&mut self, count: usize) -> Result<(), Refusal> {
        self.requests.granules += 1;
        if self.is_busy() {
            self.requests.granules_busy += 1;
            return Err(Refusal::Busy);
        }
        // A level's worth is left over, so that a wake need not give granules back.
        let room = self.budget.saturating_sub(self.held() + self.awake + self.level);
        let mut got = 0;
        while got < count.min(room) {
            let wanted = (count - got).max(self.level / 4).min(room - got);
            let Ok(delivery) = self.wholesaler.deliver(Order::standard(1, wanted * self.size))
            else {
                break;
            };
            let pages = (delivery.extent.start..delivery.extent.end()).step_by(self.size);
            got += pages.len();
            // SAFETY: they have just been delivered.
            unsafe { self.reserve.append(Buffer::of(pages)) };
        }
        self.requests.granules_lacking += u64::from(got < count);
        if got < count { Err(Refusal::NoStore) } else { Ok(()) }
    }

    pub fn take(&mut self, count: usize) -> Option<Buffer> {
        if count > self.reserve.count {
            self.fetch(count - self.reserve.count).ok()?;
        }
        self.occupied += count;
        // SAFETY: the reserve is this manager's, and has that many.
        Some(unsafe { self.reserve.cut_front(count) })
    }

    /// # Safety
    /// The buffer came from `take`, and nothing uses it any more.
    pub unsafe fn give(&mut self, mut buffer: Buffer) {
        self.occupied -= buffer.count;
        // SAFETY: the caller's promise. The granules go first, as they are still in the cache.
        unsafe { buffer.append(self.reserve) };
        self.reserve = buffer;
    }

    /// Gives the wholesaler up to `count` of the reserve, and returns how many. If they must leave
    /// the budget and not serve another retailer, their pages go back to the system.
    pub fn surrender(&mut self, count: usize, must_discard: bool) -> usize {
        // SAFETY: the reserve is this manager's; each link is read before its granule is given up.
        unsafe {
            let surplus = self.reserve.cut_front(count.min(self.reserve.count));
            for start in surplus.granules() {
                let granule = Extent { start, len: self.size };
                if must_discard {
                    self.wholesaler.discard(granule);
                }
                self.wholesaler.take_back(granule);
            }
            surplus.count
        }
    }

    /// Gives up what the reserve has beyond the budget, or far beyond its level.
    pub fn trim(&mut self) {
        let excess = (self.held() + self.awake).saturating_sub(self.budget);
        self.surrender(excess.max(self.reserve.count.saturating_sub(3 * self.level)), true);
    }

    /// Brings the reserve toward its level, counting the `predicted` granules that migrations will
    /// release. Returns how many more must be released so.
    pub fn make_good(&mut self, predicted: usize) -> usize {
        let wanted = self.level + (self.held() + self.awake).saturating_sub(self.budget);
        let deficit = |own: &Granules| wanted.saturating_sub(own.reserve.count + predicted);
        if deficit(self) > 0 && self.fetch(deficit(self)) == Err(Refusal::NoStore) {
            deficit(self)
        } else {
            0
        }
    }
}

impl Drop for Granules {
    fn drop(&mut self) {
        self.surrender(usize::MAX, true);
    }
}
