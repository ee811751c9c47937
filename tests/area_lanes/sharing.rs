//! Calls that overlap, in threads or because one was cut off.

use crate::area_support::words::{COMMITTED, DEAD_OWNER, Lane, use_lane};
use crate::area_support::{Choices, Fenced};
use plimem::Error;
use plimem::area::RawArea;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

const POOLED: u64 = 3;

/// A free has filled its record, and is cut off before it wins the block. A rival frees that, and
/// the main lock's holder merges it and pools it again, all before the first lane is rescued.
#[test]
fn a_free_that_lost_its_race_is_not_undone_whatever_becomes_of_the_block() {
    for loser in 0..4 {
        let mut memory = Fenced::new(128 << 10);
        let area = memory.init();
        let apart = |_| (area.alloc(16).unwrap(), area.alloc(16).unwrap()).0;
        let mut blocks = Vec::from_iter((0..400).map(apart));
        use_lane(loser);
        area.free(blocks.pop().unwrap()).unwrap();

        let (block, lane) = (blocks[300], Lane::of(memory.slice(), loser));
        let before = [block - 16, block, lane.head(16)].map(|word| (word, memory.get(word)));
        area.free(block).unwrap();
        before.into_iter().for_each(|(word, value)| memory.put(word, value));
        memory.put(lane.lock, DEAD_OWNER | COMMITTED);

        use_lane(loser ^ 1);
        blocks.iter().for_each(|&block| area.free(block).unwrap());
        let mut state = || memory.get(block - 16) & 3;
        assert_ne!(state(), POOLED);
        let mut live = 400;
        while state() != POOLED {
            assert_ne!(area.alloc(16).unwrap(), block);
            live += 1;
        }
        assert_eq!(memory.get(lane.lock), DEAD_OWNER | COMMITTED);
        assert_eq!(area.check().map(|census| census.live_blocks), Ok(live), "lane {loser}");
    }
}

/// Allocates and frees blocks of all sizes until it is `done`, and checks their data.
fn churn(area: RawArea, seed: u64, done: &AtomicBool) {
    let (mut choices, mut live) = (Choices::new(seed), [0; 32]);
    let word = |block: usize| area.base().wrapping_add(block).cast::<u64>();
    while !done.load(Relaxed) {
        let (block, bytes) = (&mut live[choices.below(32)], 8 + choices.size(13));
        // SAFETY: the block is live and this thread's.
        unsafe {
            assert!(*block == 0 || word(*block).read() == seed ^ *block as u64);
            *block = match choices.below(8) {
                0 => area.realloc(*block, bytes),
                _ if *block == 0 => area.alloc_aligned(bytes, 64),
                _ => area.free(*block).and(area.alloc(bytes)),
            }
            .unwrap();
            word(*block).write(seed ^ *block as u64);
        }
    }
    live.into_iter().filter(|&block| block != 0).for_each(|block| area.free(block).unwrap());
}

/// Runs `work`, which must not panic, while three threads churn.
fn beside_churn<T>(area: RawArea, work: impl FnOnce() -> T) -> T {
    // No test depends on how soon a thread is scheduled.
    area.set_lock_wait(std::time::Duration::from_secs(60)).unwrap();
    let done = &AtomicBool::new(false);
    std::thread::scope(|threads| {
        (1..=3).for_each(|seed| drop(threads.spawn(move || churn(area, seed, done))));
        let result = work();
        done.store(true, Relaxed);
        result
    })
}

#[test]
fn a_long_check_lets_others_in_and_still_finds_damage() {
    const BLOCKS: usize = 200_000;
    let mut memory = Fenced::new(64 << 20);
    let area = memory.init();
    // The threads work in this gap, so the largest is always the one at the end.
    let gap = area.alloc(16 << 20).unwrap();
    let last = (0..BLOCKS).fold(0, |_, _| area.alloc(16).unwrap());
    area.available().and(area.free(gap)).unwrap();
    let largest = area.check().unwrap().largest_allocation;
    // Only a check that has paused leaves the table of lanes out of that gap.
    let goes_on = |census: &plimem::area::Census| {
        census.largest_allocation == largest && (BLOCKS..=BLOCKS + 99).contains(&census.live_blocks)
    };
    for _ in 0..10 {
        let mut checks = (0..2000).map(|_| area.check());
        let paused = beside_churn(area, || checks.find(|it| !it.as_ref().is_ok_and(goes_on)));
        let census = paused.expect("no check paused").unwrap();
        assert!(census.largest_allocation < largest);
        assert!((BLOCKS..=BLOCKS + 99).contains(&census.live_blocks), "{census:?}");
    }
    assert_eq!(area.check().map(|census| census.live_blocks), Ok(BLOCKS));

    memory.put(last - 16, 0);
    let results = beside_churn(area, || [(); 10].map(|()| area.check()));
    assert_eq!(results, [Err(Error::AreaBadBlock); 10]);
}

#[test]
fn the_table_may_come_and_go_while_threads_use_it() {
    let memory = Fenced::new(2 << 20);
    let area = memory.init();
    let drain = |turn: usize| {
        // Let the threads get their lanes back.
        std::thread::sleep(std::time::Duration::from_micros(50));
        // SAFETY: the size is at most the memory's.
        match unsafe { area.redef(memory.bytes - turn % 7 * 1040) } {
            Ok(()) | Err(Error::AreaInUse) => area.check().map(drop),
            failure => failure,
        }
    };
    assert_eq!(beside_churn(area, || (0..300).try_for_each(drain)), Ok(()));
    assert_eq!(area.check().map(|census| census.live_blocks), Ok(0));
}
