//! The algorithms that search a linked list in address order.

use super::pages::{Block, EXTENDED};
use super::ranked::RankedList;
use super::store::Store;
use std::collections::BTreeSet;

/// VM/SP cuts requests of up to this size from low addresses, and larger ones from high.
pub const MOST_SMALL: u32 = 30;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Search {
    First,
    /// Knuth's modified first-fit.
    Next,
    BestFirst,
    BestLast,
    /// VM/SP's, in whose list the extended blocks come first.
    Standard,
    /// VM/SP's for the dedicated blocks and first-fit for the extended, each in a list of its own
    /// that is searched only if its longest block fits.
    TwoLists,
}

pub struct FreeList {
    search: Search,
    /// A shorter remainder goes with the block.
    least_fragment: u32,
    list: RankedList,
    /// How many of the blocks are dedicated.
    dedicated: u32,
    /// The lengths and starts of the dedicated and the extended blocks, if the search needs them.
    by_size: Option<[BTreeSet<(u32, u64)>; 2]>,
    /// Where next-fit resumes.
    rover: u64,
}

impl FreeList {
    pub fn new(search: Search, least_fragment: u32) -> FreeList {
        let by_size = (!matches!(search, Search::First | Search::Next)).then(Default::default);
        FreeList {
            search,
            least_fragment,
            list: RankedList::default(),
            dedicated: 0,
            by_size,
            rover: 0,
        }
    }

    fn index(&mut self, old: Option<Block>, new: Option<Block>) {
        let count = |block: Option<Block>| u32::from(block.is_some_and(|it| !it.is_extended()));
        self.dedicated = self.dedicated + count(new) - count(old);
        let Some(by_size) = &mut self.by_size else { return };
        if let Some(old) = old {
            by_size[usize::from(old.is_extended())].remove(&(old.len, old.start));
        }
        if let Some(new) = new {
            by_size[usize::from(new.is_extended())].insert((new.len, new.start));
        }
    }

    fn insert(&mut self, block: Block) {
        self.list.insert(block);
        self.index(None, Some(block));
    }

    fn replace(&mut self, start: u64, block: Option<Block>) -> Block {
        let old = self.list.replace(start, block);
        self.index(Some(old), block);
        old
    }

    /// The first of the shortest blocks that hold `size`.
    fn first_best(&self, extended: bool, size: u32) -> Option<Block> {
        let &(len, start) =
            self.by_size.as_ref()?[usize::from(extended)].range((size, 0)..).next()?;
        Some(Block { start, len })
    }

    fn last_exact(&self, extended: bool, size: u32) -> Option<Block> {
        let sizes = &self.by_size.as_ref()?[usize::from(extended)];
        let &(len, start) = sizes.range((size, 0)..(size, u64::MAX)).next_back()?;
        Some(Block { start, len })
    }

    fn rank(&self, address: u64) -> u32 {
        if address == 0 { 0 } else { self.list.place(address).rank }
    }

    fn first_fit(&self, from: u64, size: u32) -> (Option<Block>, u32) {
        let (passed, len) = (self.rank(from), self.list.len());
        let onward = self.list.first_fit(from, size).map(|(rank, block)| (rank - passed, block));
        let around =
            || self.list.first_fit(0, size).map(|(rank, block)| (len - passed + rank, block));
        onward.or_else(around).map_or((None, len), |(failed, block)| (Some(block), failed + 1))
    }

    fn best_fit(&self, size: u32) -> (Option<Block>, u32) {
        let dedicated = self.first_best(false, size);
        let best =
            dedicated.into_iter().chain(self.first_best(true, size)).min_by_key(|block| block.len);
        match best {
            Some(exact) if exact.len == size => (best, self.rank(exact.start) + 1),
            Some(first) if self.search == Search::BestLast => {
                let last = self.last_exact(true, first.len);
                (last.or_else(|| self.last_exact(false, first.len)), self.list.len())
            }
            _ => (best, self.list.len()),
        }
    }

    /// VM/SP's choice among the dedicated blocks, and how many of them it visits.
    fn standard_dedicated(&self, size: u32) -> Option<(Block, u32)> {
        let best = self.first_best(false, size)?;
        if best.len == size {
            return Some((best, self.rank(best.start) + 1));
        }
        let larger = match size {
            ..=MOST_SMALL => self.list.first_fit(0, size)?.1,
            _ => self.list.last_fit(EXTENDED, size)?,
        };
        Some((larger, self.dedicated))
    }

    fn standard(&self, size: u32) -> (Option<Block>, u32) {
        let len = self.list.len();
        match self.standard_dedicated(size) {
            Some((block, visits)) => (Some(block), len - self.dedicated + visits),
            None => {
                (self.last_exact(true, size).or_else(|| self.list.last_fit(u64::MAX, size)), len)
            }
        }
    }

    fn two_lists(&self, size: u32) -> (Option<Block>, u32) {
        let extended = || {
            let (rank, block) = self.list.first_fit(EXTENDED, size)?;
            Some((block, rank - self.dedicated + 1))
        };
        let found = self.standard_dedicated(size).or_else(extended);
        found.map_or((None, 0), |(block, visits)| (Some(block), visits))
    }

    /// A release visits the blocks that come before its own, and the next if there is one.
    fn visits_to_insert(&self, block: Block, rank: u32) -> u32 {
        let len = self.list.len();
        let (before, among) = match (self.search, block.is_extended()) {
            (Search::Standard, false) => (len - self.dedicated + rank, len),
            (Search::Standard, true) => (rank - self.dedicated, len),
            (Search::TwoLists, false) => (rank, self.dedicated),
            (Search::TwoLists, true) => (rank - self.dedicated, len - self.dedicated),
            _ => (rank, len),
        };
        among.min(before + 1)
    }
}

impl Store for FreeList {
    fn find(&mut self, size: u32, visits: &mut u64) -> Option<Block> {
        let (found, visited) = match self.search {
            Search::First => self.first_fit(0, size),
            Search::Next => self.first_fit(self.rover, size),
            Search::BestFirst | Search::BestLast => self.best_fit(size),
            Search::Standard => self.standard(size),
            Search::TwoLists => self.two_lists(size),
        };
        *visits += u64::from(visited);
        found
    }

    fn allot(&mut self, free: Block, size: u32) -> Block {
        self.rover = free.end();
        match self.search {
            _ if free.len - size < self.least_fragment => free,
            Search::Standard | Search::TwoLists if size > MOST_SMALL => free.high_end(size),
            _ => free.low_end(size),
        }
    }

    fn cut(&mut self, free: Block, part: Block, _: &mut u64) {
        let [beneath, above] = free.without(part);
        self.replace(free.start, beneath.or(above));
        if let Some(above) = beneath.and(above) {
            self.insert(above);
        }
    }

    fn put(&mut self, block: Block, visits: &mut u64) -> Block {
        let place = self.list.place(block.start);
        *visits += u64::from(self.visits_to_insert(block, place.rank));
        let mut free = block;
        if place.next_start == Some(block.end()) {
            free.len += self.replace(block.end(), None).len;
        }
        match place.previous.filter(|previous| previous.end() == block.start) {
            Some(previous) => {
                free = previous.low_end(previous.len + free.len);
                self.replace(previous.start, Some(free));
            }
            None => self.insert(free),
        }
        free
    }

    fn len(&self) -> u64 {
        self.list.len().into()
    }

    #[cfg(test)]
    fn blocks(&self) -> Vec<Block> {
        let from = |address| self.list.first_fit(address, 0).map(|(_, block)| block);
        std::iter::successors(from(0), |block| from(block.start + 1)).collect()
    }
}
