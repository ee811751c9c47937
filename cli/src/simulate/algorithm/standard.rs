//! The standard VM/SP algorithm: ten subpools, emptied at each log-off, before a free list.

use super::list::{FreeList, MOST_SMALL, Search};
use super::pages::Block;
use super::store::FreeStorage;
use super::{Algorithm, Reading};
use anyhow::Result;

const WIDTH: u32 = 3;

pub struct Standard {
    subpools: [Vec<Block>; (MOST_SMALL / WIDTH) as usize],
    behind: FreeStorage<FreeList>,
    hits: u64,
}

fn subpool_of(size: u32) -> usize {
    ((size - 1) / WIDTH) as usize
}

impl Standard {
    pub fn new(dedicated_pages: u32) -> Standard {
        let behind = FreeStorage::new(FreeList::new(Search::Standard, 0), dedicated_pages);
        Standard { subpools: Default::default(), behind, hits: 0 }
    }

    fn split_larger(&mut self, size: u32) -> Option<Block> {
        let larger = self.subpools[subpool_of(size) + 1..].iter_mut().find_map(Vec::pop)?;
        let rest = larger.high_end(larger.len - size);
        self.subpools[subpool_of(rest.len)].push(rest);
        self.behind.request_visits += 1;
        Some(larger.low_end(size))
    }
}

impl Algorithm for Standard {
    fn request(&mut self, size: u32, _: f64) -> Result<Block> {
        let Some(subpool) = self.subpools.get_mut(subpool_of(size)) else {
            return Ok(self.behind.allocate(size));
        };
        if let Some(block) = subpool.pop() {
            self.hits += 1;
            self.behind.request_visits += 1;
            return Ok(block);
        }
        let size = size.next_multiple_of(WIDTH);
        let found = self.behind.search(size).or_else(|| self.split_larger(size));
        Ok(found.unwrap_or_else(|| self.behind.extend(size)))
    }

    fn release(&mut self, block: Block, _: f64) {
        match self.subpools.get_mut(subpool_of(block.len)) {
            Some(subpool) => {
                subpool.push(block);
                self.behind.release_visits += 1;
            }
            None => self.behind.free(block),
        }
    }

    fn log_off(&mut self, _: f64) {
        for subpool in &mut self.subpools {
            subpool.drain(..).rev().for_each(|block| self.behind.free(block));
        }
    }

    fn reading(&self) -> Reading {
        Reading { hits: Some(self.hits), ..self.behind.reading() }
    }

    #[cfg(test)]
    fn free_blocks(&mut self) -> Vec<Block> {
        [self.subpools.concat(), self.behind.free_blocks()].concat()
    }
}
