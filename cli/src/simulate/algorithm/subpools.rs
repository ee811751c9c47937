//! Extended subpooling: a subpool for every size up to a page, whose blocks age.

use super::pages::{Block, PAGE};
use super::store::{FreeStorage, Store};
use super::{Algorithm, Reading};
use anyhow::Result;

/// Two-level subpools change their width at this size.
pub const BOUNDARY: u32 = 128;
/// Beyond this much of a subpool, the age threshold is quartered.
const INVENTORY: u32 = 2 * PAGE;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Widths {
    Uniform(u32),
    TwoLevel(u32, u32),
}

impl Widths {
    /// The size of the subpool that serves `size`. A level's last subpool may be narrower.
    pub fn round(self, size: u32) -> u32 {
        match self {
            Widths::Uniform(width) => size.next_multiple_of(width).min(PAGE),
            Widths::TwoLevel(low, _) if size <= BOUNDARY => {
                size.next_multiple_of(low).min(BOUNDARY)
            }
            Widths::TwoLevel(_, high) => {
                (BOUNDARY + (size - BOUNDARY).next_multiple_of(high)).min(PAGE)
            }
        }
    }
}

/// Two stacks. The extended blocks serve last, so that their pages can be returned.
#[derive(Default)]
struct Subpool {
    /// With the time of each push.
    dedicated: Vec<(Block, f64)>,
    extended: Vec<Block>,
}

impl Subpool {
    /// How many blocks at the bottom of the dedicated stack are too old to stay.
    fn aged(&self, now: f64, age: f64) -> usize {
        let Some((block, _)) = self.dedicated.first() else { return 0 };
        let older_than = |age| self.dedicated.partition_point(|(_, pushed)| now - pushed >= age);
        let surplus = self.dedicated.len().saturating_sub((INVENTORY / block.len) as usize);
        older_than(age).max(older_than(age / 4.0).min(surplus))
    }
}

pub struct Subpools<S> {
    /// For each size up to a page, its rounded size, by which `subpools` is indexed.
    rounded: Vec<u32>,
    subpools: Vec<Subpool>,
    age: f64,
    behind: FreeStorage<S>,
    hits: u64,
}

impl<S> Subpools<S> {
    pub fn new(widths: Widths, age: f64, behind: FreeStorage<S>) -> Self {
        let rounded = (0..=PAGE).map(|size| widths.round(size)).collect();
        let subpools = (0..=PAGE).map(|_| Subpool::default()).collect();
        Subpools { rounded, subpools, age, behind, hits: 0 }
    }
}

impl<S: Store> Algorithm for Subpools<S> {
    fn request(&mut self, size: u32, _: f64) -> Result<Block> {
        let Some(&size) = self.rounded.get(size as usize) else {
            return Ok(self.behind.allocate(size));
        };
        let Subpool { dedicated, extended } = &mut self.subpools[size as usize];
        let Some(block) = dedicated.pop().map(|(block, _)| block).or_else(|| extended.pop()) else {
            return Ok(self.behind.allocate(size));
        };
        self.hits += 1;
        self.behind.request_visits += 1;
        Ok(block)
    }

    fn release(&mut self, block: Block, now: f64) {
        match self.subpools.get_mut(block.len as usize) {
            None => return self.behind.free(block),
            Some(subpool) if block.is_extended() => subpool.extended.push(block),
            Some(subpool) => subpool.dedicated.push((block, now)),
        }
        self.behind.release_visits += 1;
    }

    fn log_off(&mut self, now: f64) {
        for subpool in &mut self.subpools {
            let aged = subpool.aged(now, self.age);
            subpool.extended.drain(..).rev().for_each(|block| self.behind.free(block));
            subpool.dedicated.drain(..aged).rev().for_each(|(block, _)| self.behind.free(block));
        }
    }

    fn reading(&self) -> Reading {
        Reading { hits: Some(self.hits), ..self.behind.reading() }
    }

    #[cfg(test)]
    fn free_blocks(&mut self) -> Vec<Block> {
        let mut blocks = self.behind.free_blocks();
        for Subpool { dedicated, extended } in &self.subpools {
            blocks.extend(dedicated.iter().map(|(block, _)| block).chain(extended));
        }
        blocks
    }
}
