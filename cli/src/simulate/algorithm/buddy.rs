//! The buddy systems. Their largest block is a page; whole pages are kept by first-fit.

use super::list::{FreeList, Search};
use super::pages::{Block, PAGE};
use super::store::FreeStorage;
use super::{Algorithm, Reading};
use anyhow::Result;
use rustc_hash::FxHashMap;

/// The paper's Table 5. A block splits into the size before its own, and the difference.
const FIBONACCI: [u32; 20] =
    [1, 2, 3, 4, 5, 7, 10, 14, 19, 26, 36, 50, 69, 95, 131, 181, 250, 345, 476, 512];
const BINARY: [u32; 10] = [1, 2, 4, 8, 16, 32, 64, 128, 256, 512];
/// Passing this many entries of an array takes about as long as one step through a tree.
const ENTRIES_PER_STEP: u64 = 8;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Scheme {
    BinaryTagged,
    BinaryUntagged,
    Fibonacci,
}

/// A stack from whose middle a block can be taken.
#[derive(Clone, Default)]
struct Subpool {
    /// The serial number of each push, and the block's start unless it has been taken.
    entries: Vec<(u64, Option<u64>)>,
    len: u64,
}

impl Subpool {
    fn push(&mut self, serial: u64, start: u64) {
        self.entries.push((serial, Some(start)));
        self.len += 1;
    }

    fn pop(&mut self) -> Option<u64> {
        let start = std::iter::from_fn(|| self.entries.pop()).find_map(|(_, start)| start)?;
        self.len -= 1;
        Some(start)
    }

    fn index(&self, serial: u64) -> usize {
        self.entries.partition_point(|&(other, _)| other < serial)
    }

    /// How many blocks a search from the top visits to find this one.
    fn depth(&self, serial: u64) -> u64 {
        self.entries[self.index(serial)..].iter().filter(|(_, start)| start.is_some()).count()
            as u64
    }

    fn take(&mut self, serial: u64) {
        let index = self.index(serial);
        self.entries[index].1 = None;
        self.len -= 1;
        if self.entries.len() as u64 > 2 * self.len {
            self.entries.retain(|(_, start)| start.is_some());
        }
    }
}

pub struct Buddies {
    scheme: Scheme,
    sizes: &'static [u32],
    /// For each size up to a page, the first of `sizes` that holds it.
    classes: Vec<usize>,
    /// For each class and offset in a page, the buddy in page 0.
    buddies: Vec<[Block; PAGE as usize]>,
    /// One for each class beneath a page.
    subpools: Vec<Subpool>,
    /// The serial number of each block in `subpools`.
    free: FxHashMap<Block, u64>,
    pushes: u64,
    pages: FreeStorage<FreeList>,
    counts: Reading,
    splits: u64,
    joins: u64,
}

impl Buddies {
    pub fn new(scheme: Scheme, dedicated_pages: u32) -> Buddies {
        let sizes = if scheme == Scheme::Fibonacci { &FIBONACCI[..] } else { &BINARY };
        let mut buddies = Buddies {
            scheme,
            sizes,
            classes: (0..=PAGE).map(|size| sizes.partition_point(|&it| it < size)).collect(),
            buddies: vec![[Block::default(); PAGE as usize]; sizes.len()],
            subpools: vec![Subpool::default(); sizes.len() - 1],
            free: FxHashMap::default(),
            pages: FreeStorage::new(FreeList::new(Search::First, 0), dedicated_pages),
            counts: Reading::default(),
            pushes: 0,
            splits: 0,
            joins: 0,
        };
        buddies.pair_up(Block { start: 0, len: PAGE });
        buddies
    }

    fn class(&self, size: u32) -> usize {
        self.classes[size as usize]
    }

    fn split(&self, block: Block) -> [Block; 2] {
        let upper = self.sizes[self.class(block.len) - 1];
        [block.low_end(block.len - upper), block.high_end(upper)]
    }

    fn pair_up(&mut self, block: Block) {
        if block.len > 1 {
            let [lower, upper] = self.split(block);
            for (half, buddy) in [(lower, upper), (upper, lower)] {
                self.buddies[self.classes[half.len as usize]][half.start as usize] = buddy;
                self.pair_up(half);
            }
        }
    }

    /// With tags a subpool is doubly linked, so a push or a pop also visits a neighbour.
    fn link_visits(&self, class: usize) -> u64 {
        1 + u64::from(self.scheme != Scheme::BinaryUntagged && self.subpools[class].len > 0)
    }

    fn push(&mut self, block: Block) -> u64 {
        let class = self.class(block.len);
        let visits = self.link_visits(class);
        self.pushes += 1;
        self.subpools[class].push(self.pushes, block.start);
        self.free.insert(block, self.pushes);
        visits
    }

    fn pop(&mut self, class: usize) -> Option<Block> {
        let block = Block { start: self.subpools[class].pop()?, len: self.sizes[class] };
        self.free.remove(&block);
        self.counts.request_visits += self.link_visits(class);
        Some(block)
    }

    /// Takes the buddy of `block` from its subpool, if it is free.
    fn take_buddy(&mut self, block: Block) -> Option<Block> {
        let offset = block.start % u64::from(PAGE);
        let mut buddy = self.buddies[self.class(block.len)][offset as usize];
        buddy.start += block.start - offset;
        let class = self.class(buddy.len);
        let (subpool, found) = (&mut self.subpools[class], self.free.remove(&buddy));
        let searched = (self.scheme == Scheme::BinaryUntagged)
            .then(|| found.map_or(subpool.len, |serial| subpool.depth(serial)));
        if let Some(serial) = found {
            subpool.take(serial);
            self.counts.steps += searched.unwrap_or(0) / ENTRIES_PER_STEP;
        }
        let by_tag = 1 + found.map_or(0, |_| self.link_visits(class));
        self.counts.release_visits += searched.unwrap_or(by_tag);
        found.map(|_| buddy)
    }
}

impl Algorithm for Buddies {
    fn request(&mut self, size: u32, _: f64) -> Result<Block> {
        if size > PAGE {
            return Ok(self.pages.allocate(size.next_multiple_of(PAGE)));
        }
        let tag = u32::from(self.scheme != Scheme::BinaryUntagged);
        let class = self.class((size + tag).min(PAGE));
        let pooled = (class..self.subpools.len()).find_map(|class| self.pop(class));
        let mut block = pooled.unwrap_or_else(|| self.pages.allocate(PAGE));
        while block.len > self.sizes[class] {
            let [lower, upper] = self.split(block);
            let (kept, spare) =
                if lower.len >= self.sizes[class] { (lower, upper) } else { (upper, lower) };
            self.counts.request_visits += self.push(spare);
            self.splits += 1;
            block = kept;
        }
        Ok(block)
    }

    fn release(&mut self, mut block: Block, _: f64) {
        while block.len < PAGE {
            let Some(buddy) = self.take_buddy(block) else {
                self.counts.release_visits += self.push(block);
                return;
            };
            block = Block { start: block.start.min(buddy.start), len: block.len + buddy.len };
            self.joins += 1;
        }
        // A page goes on a stack like any other block, so its place in the list is not sought.
        let visits = self.pages.release_visits;
        self.pages.free(block);
        if block.len == PAGE {
            self.pages.release_visits = visits + 1;
        }
    }

    fn reading(&self) -> Reading {
        let pages = self.pages.reading();
        Reading {
            request_visits: self.counts.request_visits + pages.request_visits,
            release_visits: self.counts.release_visits + pages.release_visits,
            splits: Some(self.splits),
            joins: Some(self.joins),
            free_list_length: None,
            steps: self.counts.steps,
            ..pages
        }
    }

    #[cfg(test)]
    fn free_blocks(&mut self) -> Vec<Block> {
        let mut blocks = self.pages.free_blocks();
        for (subpool, &len) in self.subpools.iter().zip(self.sizes) {
            let starts = subpool.entries.iter().filter_map(|&(_, start)| start);
            assert_eq!(starts.clone().count() as u64, subpool.len);
            blocks.extend(starts.map(|start| Block { start, len }));
        }
        blocks
    }
}
