//! Seeded operations on an area, beside a shadow map of its live blocks.

#[allow(dead_code, reason = "each test program uses a part")]
mod area_support;

use area_support::{Choices, Fenced, VERSIONS, words::use_lane};
use plimem::Error;
use plimem::area::RawArea;
use std::collections::BTreeMap;

const HEADER: usize = 512;
const TAG: usize = 16;
const STORED_LABEL: usize = 48;

struct Shadow {
    memory: Fenced,
    area: RawArea,
    size: usize,
    /// Each live block's length and fill, by offset.
    live: BTreeMap<usize, (usize, u8)>,
    seen: Seen,
}

/// What a run has come across.
#[derive(Debug, Default)]
struct Seen {
    refusals: usize,
    most_pooled: usize,
    grown_in_place: usize,
    moved: usize,
}

fn rounded(bytes: usize) -> usize {
    bytes.max(1).next_multiple_of(16)
}

impl Shadow {
    fn new(size: usize, version: u32, flags: u32) -> Shadow {
        let memory = Fenced::new(size);
        let area = memory.init_as(version, flags);
        Shadow { area, memory, size, live: BTreeMap::new(), seen: Seen::default() }
    }

    fn end_of_blocks_before(&self, offset: usize) -> usize {
        self.live.range(..offset).next_back().map_or(HEADER, |(at, (len, _))| at + rounded(*len))
    }

    /// The largest gap's room for data. The block before it may have absorbed 16 bytes of that.
    fn largest_gap(&self) -> usize {
        let ends = self.live.keys().map(|at| at - TAG).chain([self.size]);
        ends.map(|end| end - self.end_of_blocks_before(end)).max().unwrap().saturating_sub(TAG)
    }

    /// Takes in a new block, which must overlap no other.
    fn enter(&mut self, at: usize, bytes: usize, fill: u8) {
        let next = self.live.range(at..).next().map_or(self.size, |(next, _)| next - TAG);
        assert!(at.is_multiple_of(16) && at - TAG >= self.end_of_blocks_before(at));
        assert!(at + rounded(bytes) <= next);
        self.memory.slice()[at..][..bytes].fill(fill);
        self.live.insert(at, (bytes, fill));
    }

    /// A refusal must come only when no gap has room for `bytes`.
    fn accept_refusal(&mut self, cause: Error, bytes: usize) {
        assert_eq!(cause, Error::AreaFull);
        assert!(rounded(bytes) > self.area.check().unwrap().largest_allocation);
        self.seen.refusals += 1;
    }

    fn alloc(&mut self, bytes: usize, fill: u8) {
        match self.area.alloc(bytes) {
            Ok(at) => self.enter(at, bytes, fill),
            Err(cause) => self.accept_refusal(cause, bytes),
        }
    }

    fn alloc_aligned(&mut self, bytes: usize, align: usize, fill: u8) {
        match self.area.alloc_aligned(bytes, align) {
            Ok(at) => {
                assert!((self.memory.base.addr() + at).is_multiple_of(align));
                self.enter(at, bytes, fill);
            }
            Err(cause) => self.accept_refusal(cause, rounded(bytes) + align + 16),
        }
    }

    fn block_near(&self, offset: usize) -> Option<(usize, (usize, u8))> {
        self.live.range(offset..).chain(&self.live).next().map(|(&at, &block)| (at, block))
    }

    fn assert_filled(&mut self, at: usize, len: usize, fill: u8) {
        assert!(self.memory.slice()[at..][..len].iter().all(|&byte| byte == fill));
    }

    fn realloc_near(&mut self, offset: usize, bytes: usize) {
        let Some((at, (len, fill))) = self.block_near(offset) else { return };
        let next = self.live.range(at + 1..).next().map_or(self.size, |(next, _)| next - TAG);
        // SAFETY: one thread uses the area.
        match unsafe { self.area.realloc(at, bytes) } {
            Ok(new) => {
                assert!(new == at || rounded(bytes) > rounded(len));
                self.assert_filled(new, len.min(bytes), fill);
                self.live.remove(&at);
                self.enter(new, bytes, fill.wrapping_add(1));
                self.seen.grown_in_place += usize::from(new == at && bytes > len + 32);
                self.seen.moved += usize::from(new != at);
            }
            Err(cause) => {
                assert!(at + rounded(bytes) > next, "there was room in place");
                self.accept_refusal(cause, bytes);
            }
        }
    }

    fn free_near(&mut self, offset: usize) {
        let Some((at, (len, fill))) = self.block_near(offset) else { return };
        self.assert_filled(at, len, fill);
        // Data that was never overwritten may still hold the header of a freed block.
        assert!(matches!(self.area.free(at + 16), Err(Error::ForeignBlock | Error::DoubleFree)));
        assert_eq!(self.area.free(at), Ok(()));
        assert_eq!(self.area.free(at), Err(Error::DoubleFree));
        self.live.remove(&at);
    }

    fn redef(&mut self, size: usize) {
        let extent = self.end_of_blocks_before(usize::MAX);
        // SAFETY: the size is at most the memory's.
        match unsafe { self.area.redef(size) } {
            Ok(()) => self.size = size / 16 * 16,
            Err(Error::AreaTooSmall) => assert!(size < 544),
            Err(cause) => assert!(cause == Error::AreaInUse && size < extent + 16),
        }
        assert!(extent <= self.size);
    }

    fn relocate(&mut self) {
        (self.memory, self.area) = self.memory.copy();
    }

    fn audit(&mut self) {
        let census = self.area.check().unwrap();
        assert_eq!((census.size, census.live_blocks), (self.size, self.live.len()));
        assert_eq!(self.area.count(), Ok(self.live.len()));
        assert_eq!(self.area.stored_bytes(), Ok(STORED_LABEL + census.live_bytes));
        assert!(self.largest_gap() - census.largest_allocation <= 16);
        self.seen.most_pooled = self.seen.most_pooled.max(census.pooled_blocks);
    }

    /// Compares the figures that come from counts with a walk, and that with the shadow.
    fn measure(&self) {
        let (mut last, mut end, mut live_bytes, mut gaps) = (0, HEADER, 0, 0);
        for (&at, &(len, _)) in &self.live {
            let (found, usable) = self.area.next_block(last).unwrap().unwrap();
            assert!(found == at && [0, 16].contains(&(usable - rounded(len))));
            gaps += usize::from(at - TAG != end);
            (last, end, live_bytes) = (at, at + usable, live_bytes + TAG + usable);
        }
        assert_eq!(self.area.stored_bytes(), Ok(STORED_LABEL + live_bytes));
        let info = self.area.info().unwrap();
        assert_eq!((info.size, info.extent), (self.size, end));
        assert_eq!((info.live_blocks, info.live_bytes), (self.live.len(), live_bytes));
        assert_eq!(info.free_blocks, gaps + usize::from(end != self.size));
        assert_eq!(info.free_bytes, self.size - HEADER - live_bytes);
    }
}

fn run(seed: u64, version: u32, size: usize, steps: usize) -> Seen {
    let mut choices = Choices::new(seed);
    let mut shadow = Shadow::new(size, version, if seed % 5 == 4 { RawArea::PRIVATE } else { 0 });
    for step in 0..steps {
        let filling = step / 1000 % 2 == 0;
        match choices.below(1200) {
            0 => shadow.relocate(),
            1..=3 => shadow.redef(size - choices.size(size.ilog2())),
            4..=9 => {
                let largest = shadow.area.check().unwrap().largest_allocation;
                shadow.alloc(largest, step as u8);
            }
            10..=99 => shadow.audit(),
            1000..=1002 => shadow.measure(),
            1003..=1019 => use_lane(choices.below(4)),
            1020..=1049 => {
                shadow.alloc_aligned(choices.size(13), 1 << choices.below(13), step as u8);
            }
            1050.. => shadow.realloc_near(choices.below(size), choices.size(14)),
            roll if (roll < 650) == filling => shadow.alloc(choices.size(13), step as u8),
            _ => shadow.free_near(choices.below(size)),
        }
    }
    while !shadow.live.is_empty() {
        shadow.free_near(0);
    }
    assert_eq!(shadow.area.alloc(shadow.size - HEADER - TAG), Ok(HEADER + TAG));
    assert_eq!(shadow.area.version(), Ok(version));
    shadow.seen
}

#[test]
fn small_areas_follow_the_shadow() {
    for (seed, size) in (0..80).zip([544, 1024, 4096, 30_000].into_iter().cycle()) {
        assert!(
            run(seed, VERSIONS[seed as usize / 40], size, 4000).refusals > 0,
            "the area never filled"
        );
    }
}

#[test]
fn areas_with_subpools_follow_the_shadow() {
    for (seed, size) in (0..30).zip([64 << 10, 256 << 10, 1 << 20].into_iter().cycle()) {
        let seen = run(seed, if seed < 12 { 1 } else { 2 }, size, 12_000);
        let counts = [seen.refusals, seen.most_pooled, seen.grown_in_place, seen.moved];
        assert!(!counts.contains(&0), "{seen:?}");
    }
}

#[test]
fn the_twin_steps_follow_the_shadow() {
    plimem::area::forgo_rseq();
    for version in VERSIONS {
        assert!(run(100, version, 256 << 10, 20_000).most_pooled > 0);
    }
}

#[test]
fn a_fit_at_the_end_of_its_stratum_is_found() {
    VERSIONS.into_iter().for_each(find_the_last_fit);
}

fn find_the_last_fit(version: u32) {
    let memory = Fenced::new(16 << 10);
    let area = memory.init_as(version, 0);
    let apart = |bytes| (area.alloc(bytes).unwrap(), area.alloc(1).unwrap()).0;
    let holes: Vec<usize> = [480].into_iter().chain([256; 20]).map(apart).collect();
    area.alloc(area.check().unwrap().largest_allocation).unwrap();
    holes.iter().for_each(|&hole| area.free(hole).unwrap());
    assert_eq!(area.alloc(481), Err(Error::AreaFull));
    assert_eq!(area.alloc(480), Ok(holes[0]));
}

#[test]
fn the_largest_area_works_to_its_end() {
    VERSIONS.into_iter().for_each(use_the_largest_area);
}

fn use_the_largest_area(version: u32) {
    let size = (64 << 30) - 16;
    let memory = Fenced::new(size);
    let area = memory.init_as(version, 0);
    let (first, second) = (area.alloc(40 << 30).unwrap(), area.alloc(20 << 30).unwrap());
    let small = area.alloc(100).unwrap();
    assert!(small > 60 << 30);
    // SAFETY: a live block.
    assert_eq!(unsafe { RawArea::of_block(memory.base.add(small)) }.unwrap().base(), memory.base);
    for block in [first, small, second] {
        area.free(block).unwrap();
        area.check().unwrap();
    }
    assert_eq!(area.alloc(size - HEADER - TAG), Ok(first));
}

#[test]
fn blocks_of_an_inner_or_an_earlier_area_are_foreign() {
    let memory = Fenced::new(8192);
    let outer = memory.init();
    let room = outer.alloc(2048).unwrap();
    // SAFETY: a live block of that size.
    let inner = unsafe { RawArea::init(memory.base.add(room), 2048) }.unwrap();
    assert_eq!(outer.free(room + inner.alloc(10).unwrap()), Err(Error::ForeignBlock));

    let earlier = outer.alloc(100).unwrap();
    let emptied = memory.init();
    emptied.alloc(4096).unwrap();
    assert_eq!(emptied.free(earlier), Err(Error::ForeignBlock));
}

/// A swallowed header ends up inside a later block, whose owner may store anything over its start.
#[test]
fn no_two_bytes_of_data_bring_a_swallowed_header_to_life() {
    // Between them, these merge downwards, upwards, both ways, and into the unused space.
    let orders = [[0, 1, 2], [1, 0, 2], [2, 1, 0], [0, 2, 1], [3, 2, 1]];
    for (order, version) in orders.into_iter().flat_map(|order| VERSIONS.map(|it| (order, it))) {
        let mut memory = Fenced::new(1024);
        let area = memory.init_as(version, 0);
        let blocks = [(); 4].map(|()| area.alloc(32).unwrap());
        let rest = (0..4).filter(|index| !order.contains(index));
        order.into_iter().chain(rest).for_each(|index| area.free(blocks[index]).unwrap());
        assert_eq!(area.alloc(400), Ok(blocks[0]));
        for stale in &blocks[1..] {
            assert_eq!(area.free(*stale), Err(Error::DoubleFree));
            for data in 0..=u16::MAX {
                memory.slice()[stale - TAG..][..2].copy_from_slice(&data.to_ne_bytes());
                assert!(area.free(*stale).is_err(), "order {order:?}, data {data:#x}");
            }
        }
    }
}
