//! plimem's own heap: a private instance of the real one, on the simulation's clock.

use super::list::{FreeList, Search};
use super::pages::{Block, DOUBLEWORD_BYTES, PAGE};
use super::store::Store;
use super::{Algorithm, Reading};
use anyhow::{Context, Result};
use plimem::heap::{ShardCell, SharedHeap, class};
use plimem::sys::memory::{Linux, System};
use plimem::task::Task;
use plimem::wholesaler::Wholesaler;
use std::sync::Mutex;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

const WORD: usize = DOUBLEWORD_BYTES as usize;
const PAGE_BYTES: u64 = PAGE as u64 * DOUBLEWORD_BYTES;
const RESERVED_BYTES: usize = 256 << 30;
/// Coarser than any boundary that the heap or its page map heeds.
const RESERVATION_ALIGN: usize = 16 << 30;

/// Maps from a reservation of its own. The heap's choices depend on addresses, and the kernel's
/// would differ from run to run.
struct SimulatedSystem {
    base: usize,
    /// In pages from `base`.
    unmapped: Mutex<FreeList>,
    milliseconds: AtomicU64,
}

impl SimulatedSystem {
    fn new() -> Result<SimulatedSystem> {
        let kind = libc::MAP_PRIVATE | libc::MAP_ANONYMOUS | libc::MAP_NORESERVE;
        let (len, access) =
            (RESERVED_BYTES + RESERVATION_ALIGN, libc::PROT_READ | libc::PROT_WRITE);
        // SAFETY: the kernel chooses the address, so no mapping is replaced.
        let start = unsafe { libc::mmap(std::ptr::null_mut(), len, access, kind, -1, 0) };
        if start == libc::MAP_FAILED {
            return Err(std::io::Error::last_os_error()).context("cannot reserve addresses");
        }
        // The heap writes only tags, and huge pages would back all that lies between them.
        Linux.advise_huge(start as usize, len, false);
        let mut unmapped = FreeList::new(Search::First, 0);
        unmapped.put(Block { start: 0, len: (RESERVED_BYTES / Linux.page_size()) as u32 }, &mut 0);
        let base = (start as usize).next_multiple_of(RESERVATION_ALIGN);
        Ok(SimulatedSystem { base, unmapped: unmapped.into(), milliseconds: 0.into() })
    }
}

// SAFETY: `map` gives each page of the reservation to one caller at a time, and `unmap` zeroes it.
unsafe impl System for SimulatedSystem {
    fn page_size(&self) -> usize {
        Linux.page_size()
    }

    fn now(&self) -> u64 {
        self.milliseconds.load(Relaxed)
    }

    fn map(&self, len: usize) -> Option<usize> {
        let pages = u32::try_from(len / self.page_size()).ok()?;
        let mut unmapped = self.unmapped.lock().ok()?;
        let free = unmapped.find(pages, &mut 0)?;
        // Downward, as Linux does.
        let part = free.high_end(pages);
        unmapped.cut(free, part, &mut 0);
        Some(self.base + part.start as usize * self.page_size())
    }

    unsafe fn unmap(&self, start: usize, len: usize) -> bool {
        let page = self.page_size();
        let pages = Block { start: ((start - self.base) / page) as u64, len: (len / page) as u32 };
        // SAFETY: the caller's promise.
        let zeroed = unsafe { Linux.discard(start, len) };
        zeroed && self.unmapped.lock().map(|mut unmapped| unmapped.put(pages, &mut 0)).is_ok()
    }

    unsafe fn discard(&self, start: usize, len: usize) -> bool {
        // SAFETY: the caller's promise.
        unsafe { Linux.discard(start, len) }
    }

    unsafe fn remap(&self, _: usize, _: usize, _: usize) -> Option<usize> {
        None
    }

    fn advise_huge(&self, _: usize, _: usize, _: bool) {}
}

/// It is never taken down: the process's page map keeps records in its reservation.
pub struct Heap {
    system: &'static SimulatedSystem,
    heap: &'static SharedHeap,
    task: &'static mut Task,
    dedicated_pages: u64,
    requests: u64,
    releases: u64,
    /// Requests that the wholesaler served directly.
    large_requests: u64,
}

impl Heap {
    pub fn new(dedicated_pages: u32) -> Result<Heap> {
        let system = &*Box::leak(Box::new(SimulatedSystem::new()?));
        let wholesaler = Box::leak(Box::new(Wholesaler::new(system)));
        let shards = Box::leak(Box::new([ShardCell::new(), ShardCell::new()]));
        let heap = &*Box::leak(Box::new(SharedHeap::new(wholesaler, shards)));
        // SAFETY: the task is new, and is never deleted.
        let task = unsafe { Task::create(heap, true)?.as_mut() };
        let dedicated_pages = dedicated_pages.into();
        Ok(Heap {
            system,
            heap,
            task,
            dedicated_pages,
            requests: 0,
            releases: 0,
            large_requests: 0,
        })
    }

    fn set_clock(&self, now: f64) {
        self.system.milliseconds.store((now * 1000.0) as u64, Relaxed);
    }
}

impl Algorithm for Heap {
    fn request(&mut self, size: u32, now: f64) -> Result<Block> {
        self.set_clock(now);
        let bytes = size as usize * WORD;
        let address = self.task.allocate(bytes, plimem::ALIGN)?;
        self.requests += 1;
        self.large_requests += u64::from(bytes > plimem::heap::MOST_RING);
        let capacity = match class::serving(bytes) {
            Some(class) => class::size(class),
            // SAFETY: the block has just been allocated.
            None => unsafe { self.task.usable_size(address) }?,
        };
        Ok(Block { start: (address / WORD) as u64, len: (capacity / WORD) as u32 })
    }

    fn release(&mut self, block: Block, now: f64) {
        self.set_clock(now);
        self.releases += 1;
        // SAFETY: the simulation releases each block that `request` gave it once, as it was given.
        unsafe { self.task.free_sized(block.start as usize * WORD, block.len as usize * WORD) }
            .expect("the heap takes back its own block");
    }

    fn reading(&self) -> Reading {
        let stats = self.heap.stats();
        let hits = self.requests.saturating_sub(stats.subpool_misses);
        Reading {
            request_visits: hits + stats.ring_visits + self.large_requests,
            // A release pushes the block or reads its tags. It never searches.
            release_visits: self.releases,
            hits: Some(hits),
            extended_pages: (stats.bytes_held / PAGE_BYTES).saturating_sub(self.dedicated_pages),
            pages_borrowed: (stats.bytes_held + stats.bytes_returned) / PAGE_BYTES,
            ..Reading::default()
        }
    }

    /// Only those of the subpools; the heap's own audit covers the rest.
    #[cfg(test)]
    fn free_blocks(&mut self) -> Vec<Block> {
        let mut blocks = Vec::new();
        self.heap.audit();
        self.task.audit(&mut |free| {
            blocks.extend(Block::between((free.start / WORD) as u64, (free.end() / WORD) as u64));
        });
        blocks
    }
}
