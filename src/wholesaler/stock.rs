//! The wholesaler's free extents, and when they come from and go to the system.

use super::tree::{Nodes, Tree};
use super::{Delivery, Extent, HUGE_PAGE, Ledger, Order};
use crate::sys::memory::System;
use crate::{Error, Result};

/// Free memory that nobody wanted for this many milliseconds goes back to the system.
const IDLE_DELAY: u64 = 1000;
/// Free memory beyond this, and beyond what is delivered, goes back at once.
const MOST_WARM: usize = 64 << 20;
/// Free memory that may lie unused while untouched pages are delivered, besides a share.
const WARM_ALLOWANCE: usize = 2 << 20;
const LEAST_MAPPING: usize = 4 << 20;
/// The largest mapping made ahead of need. Only free extents of this size are unmapped in the
/// ordinary course, since each hole costs one of the process's limited mappings.
const MOST_MAPPING: usize = 32 << 20;
/// When the system refuses a mapping, up to this many smaller holes are made as well.
const MOST_EMERGENCY_HOLES: usize = 256;
/// Advice can split a mapping too, so only this many separate ranges get huge pages.
const MOST_HUGE_RANGES: usize = 4096;
const NODE_PAGES: usize = 16;

/// Invariant: `mapped = delivered + warm.bytes() + cold.bytes()`.
pub struct Stock {
    system: &'static dyn System,
    /// Free extents that have been used: backed by memory, with any contents.
    warm: Tree,
    /// Free extents that are not backed, and read as zero.
    cold: Tree,
    nodes: Nodes,
    delivered: usize,
    mapped: usize,
    returned: u64,
    limit: usize,
    /// The least that `warm` has held since `aged_at`: so much was idle all that time.
    idle: usize,
    aged_at: u64,
    huge_ranges: usize,
    huge_end: usize,
}

impl Stock {
    pub const fn new(system: &'static dyn System) -> Self {
        Stock {
            system,
            warm: Tree::new(),
            cold: Tree::new(),
            nodes: Nodes::new(),
            delivered: 0,
            mapped: 0,
            returned: 0,
            limit: usize::MAX,
            idle: 0,
            aged_at: 0,
            huge_ranges: 0,
            huge_end: 0,
        }
    }

    pub fn ledger(&self) -> Ledger {
        let Stock { delivered, mapped, returned, .. } = *self;
        Ledger { delivered, held: delivered + self.warm.bytes(), mapped, returned }
    }

    pub fn set_limit(&mut self, bytes: usize) {
        self.limit = bytes;
        self.keep_to_limit();
    }

    fn room(&self) -> usize {
        let page = self.system.page_size();
        self.limit.saturating_sub(self.delivered) / page * page
    }

    pub fn limit(&self) -> usize {
        self.limit
    }

    fn keep_to_limit(&mut self) {
        self.cool(self.warm.bytes().saturating_sub(self.room()));
    }

    fn count_delivery(&mut self, len: usize) {
        self.delivered += len;
        self.idle = self.idle.min(self.warm.bytes());
        self.keep_to_limit();
    }

    pub fn deliver(&mut self, mut order: Order) -> Result<Delivery> {
        if order.least > self.room() {
            return Err(Error::LimitReached);
        }
        order.standard = order.standard.min(self.room());
        self.reserve_nodes(2);
        let delivery = match cut(&mut self.warm, &mut self.nodes, order, self.system.page_size()) {
            Some(extent) => Delivery { extent, zeroed: false },
            None => Delivery { extent: self.deliver_cold(order)?, zeroed: true },
        };
        self.count_delivery(delivery.extent.len);
        self.age();
        Ok(delivery)
    }

    fn deliver_cold(&mut self, order: Order) -> Result<Extent> {
        // Warm extents that do not fit must not add to the peak of resident memory.
        let unfit = self.warm.bytes().saturating_sub(WARM_ALLOWANCE + self.delivered / 4);
        self.cool(unfit.min(order.standard));

        if order.dense && order.standard.is_multiple_of(HUGE_PAGE) {
            let huge = Order { least: order.standard, align: HUGE_PAGE, ..order };
            if let Some(extent) = self.cut_or_map(huge) {
                self.advise_huge(extent);
                return Ok(extent);
            }
        }
        if let Some(extent) = self.cut_or_map(order) {
            return Ok(extent);
        }
        // Once cold, all free neighbours merge; failing that, their addresses are of use.
        self.cool(usize::MAX);
        cut(&mut self.cold, &mut self.nodes, order, self.system.page_size())
            .or_else(|| {
                self.give_up_addresses();
                self.cut_or_map(order)
            })
            .ok_or(Error::OutOfMemory)
    }

    fn cut_or_map(&mut self, order: Order) -> Option<Extent> {
        if let Some(extent) = cut(&mut self.cold, &mut self.nodes, order, self.system.page_size()) {
            return Some(extent);
        }
        if !self.reserve_nodes(2) {
            return None;
        }
        let slack = order.align - self.system.page_size();
        let ahead = (self.mapped / 2).clamp(LEAST_MAPPING, MOST_MAPPING) / HUGE_PAGE * HUGE_PAGE;
        let (start, len) = [ahead.max(order.standard + slack), order.least + slack]
            .into_iter()
            .find_map(|len| Some((self.system.map(len)?, len)))?;
        self.mapped += len;
        self.cold.insert(Extent { start, len }, &mut self.nodes);
        cut(&mut self.cold, &mut self.nodes, order, self.system.page_size())
    }

    fn advise_huge(&mut self, extent: Extent) {
        if self.huge_ranges < MOST_HUGE_RANGES {
            self.huge_ranges += usize::from(extent.start != self.huge_end);
            self.huge_end = extent.end();
            self.system.advise_huge(extent.start, extent.len, true);
        }
    }

    pub fn deliver_at(&mut self, wanted: Extent) -> bool {
        // Typically a warm extent, then the untouched rest of the mapping.
        let mut end = wanted.start;
        while end < wanted.end() {
            match self.warm.starting_at(end).or_else(|| self.cold.starting_at(end)) {
                Some(free) => end = free.end(),
                None => return false,
            }
        }
        if wanted.len > self.room() {
            return false;
        }
        let mut rest = wanted;
        while rest.len > 0 {
            for tree in [&mut self.warm, &mut self.cold] {
                if let Some(free) = tree.starting_at(rest.start).filter(|_| rest.len > 0) {
                    tree.cut(free, rest.cut_front(free.len.min(rest.len)), &mut self.nodes);
                }
            }
        }
        self.count_delivery(wanted.len);
        true
    }

    pub fn remap(&mut self, extent: Extent, len: usize) -> Option<Extent> {
        let more = len - extent.len;
        if more > self.room() {
            return None;
        }
        // SAFETY: `Wholesaler::remap` has its caller's promise that the pages are its own.
        let start = unsafe { self.system.remap(extent.start, extent.len, len) }?;
        self.mapped += more;
        self.count_delivery(more);
        Some(Extent { start, len })
    }

    pub fn take_back(&mut self, mut extent: Extent) {
        self.delivered -= extent.len;
        if !self.reserve_nodes(1) {
            // Freeing cannot fail, so the extent's first page pays for the records.
            let page = extent.cut_front(self.system.page_size());
            self.mapped -= page.len;
            // SAFETY: the page is in no tree and no delivery.
            unsafe { self.nodes.supply(page) };
        }
        if extent.len > 0 {
            self.warm.insert(extent, &mut self.nodes);
        }
        let most = MOST_WARM.max(self.delivered);
        if self.warm.bytes() > most {
            // Going well under the cap spares the next frees a system call each.
            self.cool(self.warm.bytes() - most / 4 * 3);
        }
        self.keep_to_limit();
        self.age();
    }

    pub fn age(&mut self) {
        let now = self.system.now();
        if now - self.aged_at >= IDLE_DELAY {
            self.cool(self.idle);
            (self.idle, self.aged_at) = (self.warm.bytes(), now);
        }
    }

    /// Returns up to `bytes` of warm memory to the system: the highest, which first-fit wants last.
    pub fn cool(&mut self, mut bytes: usize) {
        let mut below = usize::MAX;
        while bytes > 0
            && let Some(free) = self.warm.last_below(below)
        {
            below = free.start;
            let len = bytes.min(free.len).next_multiple_of(self.system.page_size());
            let part = Extent::between(free.end() - len, free.end());
            let recordable = len == free.len || self.reserve_nodes(1);
            // SAFETY: free pages are the wholesaler's alone.
            if recordable && unsafe { self.system.discard(part.start, part.len) } {
                self.warm.cut(free, part, &mut self.nodes);
                self.returned += len as u64;
                let merged = self.cold.insert(part, &mut self.nodes);
                if merged.len >= MOST_MAPPING {
                    self.unmap(merged, merged);
                }
            } else if free.len >= MOST_MAPPING {
                // Locked pages cannot be discarded.
                self.unmap(free, part);
            }
            bytes = bytes.saturating_sub(len);
        }
        self.idle = self.idle.min(self.warm.bytes());
    }

    /// Unmaps the longest free extents, for when the system refuses a mapping.
    pub fn give_up_addresses(&mut self) {
        self.cool(usize::MAX);
        for _ in 0..MOST_EMERGENCY_HOLES {
            // What is still warm is locked.
            let tree =
                if self.warm.longest() > self.cold.longest() { &self.warm } else { &self.cold };
            let least = NODE_PAGES * self.system.page_size();
            let longest = tree.first_fit(tree.longest().max(least));
            if !longest.is_some_and(|free| self.unmap(free, free)) {
                return;
            }
        }
    }

    /// Unmaps `tail`, the whole or the end of `free`. A refusal, as at the mapping limit, leaves it
    /// in stock.
    fn unmap(&mut self, free: Extent, tail: Extent) -> bool {
        // SAFETY: free pages are the wholesaler's alone.
        if !unsafe { self.system.unmap(tail.start, tail.len) } {
            return false;
        }
        if self.warm.starting_at(free.start).is_some() {
            self.warm.cut(free, tail, &mut self.nodes);
            self.returned += tail.len as u64;
            self.idle = self.idle.min(self.warm.bytes());
        } else {
            self.cold.cut(free, tail, &mut self.nodes);
        }
        self.mapped -= tail.len;
        self.huge_ranges = self.huge_ranges.saturating_sub(tail.len / HUGE_PAGE);
        true
    }

    fn reserve_nodes(&mut self, count: usize) -> bool {
        if self.nodes.count() < count {
            let len = NODE_PAGES * self.system.page_size();
            let Some(start) = self.system.map(len) else { return false };
            // SAFETY: the mapping is new, and never unmapped.
            unsafe { self.nodes.supply(Extent { start, len }) };
        }
        true
    }

    pub fn audit(&self, visit: &mut dyn FnMut(Extent)) {
        self.cold.audit(visit);
        self.warm.audit(&mut |warm| {
            let overlaps = self.cold.last_below(warm.end()).is_some_and(|it| it.end() > warm.start);
            assert!(!overlaps, "an extent is both warm and cold");
            visit(warm);
        });
        assert_eq!(self.mapped, self.delivered + self.warm.bytes() + self.cold.bytes());
        assert!(self.idle <= self.warm.bytes());
    }
}

/// Cuts the standard size from `tree`, or else what remains of an extent that holds the request.
fn cut(tree: &mut Tree, nodes: &mut Nodes, order: Order, page: usize) -> Option<Extent> {
    let fit = |len: usize| {
        // The second search allows for the worst alignment.
        [len, len + order.align - page].into_iter().find_map(|padded| {
            let free = tree.first_fit(padded)?;
            Some((free, free.aligned(order.align, len)?))
        })
    };
    let (free, usable) = fit(order.standard).or_else(|| fit(order.least))?;
    let part = Extent { start: usable.start, len: usable.len.min(order.standard) };
    if part.start != free.start && part.end() != free.end() && nodes.count() == 0 {
        return None;
    }
    tree.cut(free, part, nodes);
    Some(part)
}
