//! Whatever an area holds, a call ends, stays inside it and names the damage.

mod area_support;

use area_support::{Choices, Fenced};
use plimem::Error;
use plimem::area::RawArea;
use std::collections::HashSet;

// Offsets from docs/area-format.md.
const LOCK_WAIT: usize = 16;
const FIRST_HOME: usize = 32;
const STRANGERS: usize = 56;
const LOCK: usize = 64;
const LOG_LEN: usize = 80;
const LOG: usize = 96;
const SIZE: usize = 320;
const COUNT: usize = 352;

const COMMITTED: u64 = 1;
/// A resident of the first home, with the highest thread id that there can be.
const DEAD_OWNER: u64 = ((1 << 22) - 1) << 10;
const STRANGER: u64 = 12345 << 10 | 3 << 7;

fn get(memory: &mut Fenced, offset: usize) -> u64 {
    u64::from_ne_bytes(memory.slice()[offset..][..8].try_into().unwrap())
}

fn put(memory: &mut Fenced, offset: usize, value: u64) {
    memory.slice()[offset..][..8].copy_from_slice(&value.to_ne_bytes());
}

/// An area with live, free and pooled blocks, and the offsets of all, the live ones last.
fn used_area(choices: &mut Choices) -> (Fenced, RawArea, Vec<usize>) {
    let memory = Fenced::new(64 << 10);
    let area = memory.init();
    let mut blocks: Vec<usize> = (0..150).map(|_| area.alloc(choices.size(9)).unwrap()).collect();
    for freed in 0..100 {
        blocks.swap(freed, freed + choices.below(150 - freed));
        area.free(blocks[freed]).unwrap();
    }
    area.set_lock_wait(std::time::Duration::ZERO).unwrap();
    (memory, area, blocks)
}

/// Leaves a committed log of one store behind `owner`.
fn cut_off(memory: &mut Fenced, owner: u64, offset: u64, value: u64) {
    for (word, value) in [(LOG, offset), (LOG + 8, value), (LOG_LEN, 1), (LOCK, owner | COMMITTED)]
    {
        put(memory, word, value);
    }
}

#[test]
fn mutated_areas_are_survived_and_the_audit_is_believable() {
    let mut causes = HashSet::new();
    for seed in 0..4000 {
        let mut choices = Choices::new(seed);
        let (mut memory, area, blocks) = used_area(&mut choices);
        let word = |choices: &mut Choices| match choices.below(5) {
            0 | 1 => choices.below(64) * 8,
            2 | 3 => blocks[choices.below(blocks.len())] - choices.below(3) * 8,
            _ => (64 << 10) - 8 - choices.below(32) * 8,
        };
        for _ in 0..=choices.below(4) {
            let target = word(&mut choices);
            let value = match choices.below(4) {
                0 => get(&mut memory, target) ^ 1 << choices.below(64),
                1 => get(&mut memory, word(&mut choices)),
                2 => (blocks[choices.below(blocks.len())] / 16 - 1) as u64,
                _ => choices.below(usize::MAX) as u64,
            };
            put(&mut memory, target, value);
        }
        // An owner that cannot be judged is waited for, by design.
        put(&mut memory, LOCK_WAIT, 0);

        let audit = area.check();
        let mut results: Vec<_> = blocks[100..].iter().map(|&block| area.free(block)).collect();
        results.extend((0..20).map(|_| area.alloc(choices.size(10)).map(drop)));
        // SAFETY: the size is the memory's. This drains the subpools.
        results.push(unsafe { area.redef(memory.bytes) });
        match audit {
            Ok(_) => assert!(results.iter().all(Result::is_ok) && area.check().is_ok(), "{seed}"),
            Err(cause) => drop(causes.insert(cause as i32)),
        }
    }
    use Error::*;
    for cause in [NotAnArea, AreaVersion, AreaBadHeader, AreaBadBlock, AreaBadChain, AreaBadCount] {
        assert!(causes.contains(&(cause as i32)), "no mutation gave {cause:?}");
    }
}

#[test]
fn no_flipped_bit_of_the_size_is_believed() {
    let (mut memory, area, _) = used_area(&mut Choices::new(0));
    let size = get(&mut memory, SIZE);
    for bit in 0..64 {
        put(&mut memory, SIZE, size ^ 1 << bit);
        assert_eq!(area.alloc(1), Err(Error::AreaBadHeader));
    }
}

#[test]
fn an_area_cut_short_is_refused() {
    let (memory, ..) = used_area(&mut Choices::new(0));
    // SAFETY: the memory outlives the area.
    let area = unsafe { RawArea::at(memory.base, memory.bytes - 16) }.unwrap();
    assert_eq!(area.alloc(1), Err(Error::AreaBadHeader));
}

#[test]
fn a_cycle_in_a_stratum_is_named() {
    let mut memory = Fenced::new(1024);
    let area = memory.init();
    let hole = area.alloc(48).unwrap();
    area.alloc(area.check().unwrap().largest_allocation).unwrap();
    area.free(hole).unwrap();
    put(&mut memory, hole, hole as u64 / 16 - 1);
    assert_eq!(area.alloc(64), Err(Error::AreaBadChain));
    assert_eq!(area.check(), Err(Error::AreaBadChain));
}

#[test]
fn a_wild_log_is_never_applied() {
    let (mut memory, area, _) = used_area(&mut Choices::new(0));
    for offset in [64 << 10, u64::MAX - 7, LOCK as u64, COUNT as u64 + 1] {
        cut_off(&mut memory, DEAD_OWNER, offset, 7);
        assert_eq!([area.count(), area.count()], [Err(Error::AreaBadLog); 2]);
    }
    cut_off(&mut memory, DEAD_OWNER, COUNT as u64, 7);
    put(&mut memory, LOG_LEN, 15);
    assert_eq!(area.count(), Err(Error::AreaBadLog));
    put(&mut memory, LOG_LEN, 1);
    assert_eq!(area.count(), Ok(7));
}

#[test]
fn a_lock_word_that_no_thread_wrote_is_named() {
    let (mut memory, area, _) = used_area(&mut Choices::new(0));
    for word in [COMMITTED, STRANGER, DEAD_OWNER | 1 << 7, u64::MAX - 1] {
        put(&mut memory, LOCK, word);
        assert_eq!(area.count(), Err(Error::AreaBadLock));
    }
}

#[test]
fn an_owner_that_cannot_be_judged_keeps_the_lock_until_it_is_cleared() {
    let (mut memory, area, _) = used_area(&mut Choices::new(0));
    let other_namespace = get(&mut memory, FIRST_HOME) ^ 1;
    put(&mut memory, FIRST_HOME, other_namespace);
    put(&mut memory, STRANGERS, 1);
    for (owner, count) in [(DEAD_OWNER, 7), (STRANGER, 8)] {
        cut_off(&mut memory, owner, COUNT as u64, count);
        assert_eq!(area.count(), Err(Error::AreaLockWait));
        // SAFETY: there is no such owner.
        unsafe { area.clear_lock() }.unwrap();
        assert_eq!(area.count(), Ok(count as usize));
    }
}

#[test]
fn an_owner_from_an_earlier_boot_is_dead() {
    let (mut memory, area, _) = used_area(&mut Choices::new(0));
    let earlier_boot = get(&mut memory, FIRST_HOME) ^ 1 << 32 ^ 1;
    (0..3).for_each(|home| put(&mut memory, FIRST_HOME + 8 * home, earlier_boot));
    let id_now_in_use = u64::from(std::process::id()) << 10;
    cut_off(&mut memory, id_now_in_use, COUNT as u64, 7);
    assert_eq!(area.count(), Ok(7));
}

#[test]
fn a_reservation_whose_waiter_has_gone_lapses() {
    let (mut memory, area, _) = used_area(&mut Choices::new(0));
    put(&mut memory, LOCK, 7 << 7);
    assert_eq!(area.count(), Ok(50));
}
