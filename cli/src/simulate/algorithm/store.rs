//! Free storage that coalesces, and extends when no block fits.

use super::pages::{self, Block, PagePool};
use super::{Algorithm, Reading};
use anyhow::Result;

/// Free blocks, of which no two adjoin. Each call adds the items that it visits to `visits`.
pub trait Store {
    fn find(&mut self, size: u32, visits: &mut u64) -> Option<Block>;

    /// Chooses the part of `free` that serves a request.
    fn allot(&mut self, free: Block, size: u32) -> Block {
        free.low_end(size)
    }

    /// Takes `part` out of the free block `free`.
    fn cut(&mut self, free: Block, part: Block, visits: &mut u64);

    /// Adds a block, and returns what it has coalesced into.
    fn put(&mut self, block: Block, visits: &mut u64) -> Block;

    fn len(&self) -> u64;

    /// As `Reading::steps`.
    fn steps(&self) -> u64 {
        0
    }

    #[cfg(test)]
    fn blocks(&self) -> Vec<Block>;
}

pub struct FreeStorage<S> {
    pub store: S,
    pool: PagePool,
    pub request_visits: u64,
    pub release_visits: u64,
}

impl<S: Store> FreeStorage<S> {
    pub fn new(mut store: S, dedicated_pages: u32) -> Self {
        if let Some(dedicated) = pages::dedicated(dedicated_pages) {
            store.put(dedicated, &mut 0);
        }
        FreeStorage { store, pool: PagePool::default(), request_visits: 0, release_visits: 0 }
    }

    /// Serves a request if that needs no more pages.
    pub fn search(&mut self, size: u32) -> Option<Block> {
        let mut visits = 0;
        let found = self.store.find(size, &mut visits);
        // Even an empty list must be looked at.
        self.request_visits += visits.max(1);
        Some(self.take(found?, size))
    }

    pub fn extend(&mut self, size: u32) -> Block {
        let free = self.store.put(self.pool.borrow(size), &mut 0);
        self.take(free, size)
    }

    fn take(&mut self, free: Block, size: u32) -> Block {
        let part = self.store.allot(free, size);
        self.store.cut(free, part, &mut self.request_visits);
        part
    }

    pub fn allocate(&mut self, size: u32) -> Block {
        self.search(size).unwrap_or_else(|| self.extend(size))
    }

    pub fn free(&mut self, block: Block) {
        let mut visits = 0;
        let free = self.store.put(block, &mut visits);
        if let Some(pages) = free.whole_pages().filter(|pages| pages.is_extended()) {
            self.store.cut(free, pages, &mut visits);
            self.pool.give_back(pages);
        }
        self.release_visits += visits.max(1);
    }
}

impl<S: Store> Algorithm for FreeStorage<S> {
    fn request(&mut self, size: u32, _: f64) -> Result<Block> {
        Ok(self.allocate(size))
    }

    fn release(&mut self, block: Block, _: f64) {
        self.free(block);
    }

    fn reading(&self) -> Reading {
        Reading {
            request_visits: self.request_visits,
            release_visits: self.release_visits,
            free_list_length: Some(self.store.len()),
            extended_pages: self.pool.lent,
            pages_borrowed: self.pool.lent_so_far,
            steps: self.store.steps(),
            ..Reading::default()
        }
    }

    #[cfg(test)]
    fn free_blocks(&mut self) -> Vec<Block> {
        self.store.blocks()
    }
}
