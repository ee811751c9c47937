//! Whatever an area holds, a call ends, stays inside it and names the damage.

#[allow(dead_code, reason = "each test program uses a part")]
mod area_support;

use area_support::words::*;
use area_support::{Choices, Fenced, VERSIONS};
use plimem::Error;
use plimem::area::RawArea;
use std::collections::HashSet;
use std::time::Duration;

const FIRST_HOME: usize = 32;
const STRANGERS: usize = 56;
const STRANGER: u64 = 12345 << 10 | 3 << 7;
const BYTES: usize = 128 << 10;

/// An area with live, free and pooled blocks, and the offsets of all, the live ones last. In
/// version 2 two lanes are open, and the table is sometimes a block.
fn used_area(version: u32, choices: &mut Choices) -> (Fenced, RawArea, Vec<usize>) {
    let memory = Fenced::new(BYTES);
    let area = memory.init_as(version, 0);
    let wall = (choices.below(4) == 0).then(|| area.alloc(96 << 10).unwrap());
    let mut blocks: Vec<usize> = (0..148).map(|_| area.alloc(choices.size(9)).unwrap()).collect();
    choices.shuffle(&mut blocks);
    blocks[..50].iter().for_each(|&block| area.free(block).unwrap());
    wall.inspect(|&wall| area.free(wall).unwrap());
    // This merges them, so the strata have blocks of many sizes.
    area.available().unwrap();
    for (lane, freed) in [50..51, 51..75, 75..100].into_iter().enumerate() {
        use_lane(lane % 2);
        if lane != 0 {
            blocks.push(area.alloc(1000).unwrap());
        }
        freed.for_each(|index| area.free(blocks[index]).unwrap());
    }
    area.set_lock_wait(Duration::ZERO).unwrap();
    (memory, area, blocks)
}

/// Runs `test` on a used area of each version.
fn in_each_version(test: impl Fn(Fenced, RawArea)) {
    for version in VERSIONS {
        let (memory, area, _) = used_area(version, &mut Choices::new(0));
        test(memory, area);
    }
}

/// Leaves a committed log of one store behind `owner`.
fn cut_off(memory: &mut Fenced, owner: u64, offset: u64, value: u64) {
    for (word, value) in [(LOG, offset), (LOG + 8, value), (LOG_LEN, 1), (LOCK, owner | COMMITTED)]
    {
        memory.put(word, value);
    }
}

fn mutate(memory: &mut Fenced, blocks: &[usize], choices: &mut Choices) {
    let area = memory.slice();
    let lanes =
        (table(area).1 != 0).then(|| [Lane::depot(area), Lane::of(area, 0), Lane::of(area, 1)]);
    let block = |choices: &mut Choices| blocks[choices.below(blocks.len())];
    let word = |choices: &mut Choices| match (choices.below(10), lanes) {
        (0 | 1, _) => choices.below(64) * 8,
        (2, _) => SIZE + choices.below(16) * 8,
        // A header, the links of a chain, or a node's children.
        (3..=5, _) => block(choices) + 8 - choices.below(4) * 8,
        (_, None) => BYTES - 8 - choices.below(32) * 8,
        // A subpool's head; or the reserve, the lock word, the undo record or the bound.
        (6, Some(lanes)) => lanes[choices.below(3)].head(choices.size(9)),
        (_, Some(lanes)) => lanes[choices.below(3)].reserve() + choices.below(6) * 8,
    };
    if let (Some(lanes), 0) = (lanes, choices.below(4)) {
        memory.put(lanes[1 + choices.below(2)].lock, DEAD_OWNER | COMMITTED);
    }
    for _ in 0..=choices.below(4) {
        let target = word(choices);
        let value = match choices.below(6) {
            0 | 1 => memory.get(target) ^ 1 << choices.below(64),
            2 => memory.get(word(choices)),
            3 => link_to(block(choices)) << (32 * choices.below(2)),
            4 => memory.get(target) & !0 << 32 | link_to(block(choices)),
            _ => choices.below(usize::MAX) as u64,
        };
        memory.put(target, value);
    }
    // An owner that cannot be judged is waited for, by design.
    memory.put(LOCK_WAIT, 0);
}

/// Makes calls of every kind, for all of which a sound area has room.
fn exercise(area: RawArea, live: &[usize], choices: &mut Choices) -> Vec<plimem::Result<()>> {
    let (mut results, mut live) = (Vec::new(), live.to_vec());
    for _ in 0..live.len() / 2 {
        use_lane(choices.below(2));
        let (last, bytes) = (live.len() - 1, choices.size(10));
        results.push(match choices.below(8) {
            // SAFETY: one thread uses the area.
            0 => unsafe { area.realloc(live[last], bytes) }.map(|new| live[last] = new),
            1 => area.alloc_aligned(bytes, 256).map(drop),
            _ => area.alloc(bytes).map(drop),
        });
        results.extend(live.drain(last - 1..).map(|block| area.free(block)));
    }
    results.extend([area.count().map(drop), area.stored_bytes().map(drop), area.info().map(drop)]);
    // SAFETY: the size is the memory's. This drains the subpools.
    results.extend([unsafe { area.redef(BYTES) }, area.upgrade()]);
    results
}

fn survive_mutations(version: u32) {
    let (mut causes, mut sound) = (HashSet::new(), 0);
    for seed in 0..4000 {
        let mut choices = Choices::new(seed);
        let (mut memory, area, blocks) = used_area(version, &mut choices);
        mutate(&mut memory, &blocks, &mut choices);
        // An audit shuts the lanes and recovers them, so it gets a copy.
        let (_memory, copy) = memory.copy();
        let audit = copy.check();
        let results = exercise(area, &blocks[100..], &mut choices);
        match audit {
            Ok(_) => {
                assert_eq!(results.into_iter().find_map(Result::err).or(area.check().err()), None);
                sound += 1;
            }
            Err(cause) => drop(causes.insert(cause as i32)),
        }
    }
    use Error::*;
    let anywhere =
        [NotAnArea, AreaVersion, AreaBadHeader, AreaBadBlock, AreaBadChain, AreaBadCount];
    let in_lanes = [AreaBadLock, AreaBadLog].into_iter().filter(|_| version == 2);
    for cause in anywhere.into_iter().chain(in_lanes) {
        assert!(causes.contains(&(cause as i32)), "no mutation gave {cause:?}");
    }
    assert!(sound > 100, "{sound}");
}

#[test]
fn mutated_areas_are_survived_and_the_audit_is_believable() {
    survive_mutations(2);
}

#[test]
fn mutated_areas_of_version_1_are_survived_too() {
    survive_mutations(1);
}

#[test]
fn no_flipped_bit_of_the_size_is_believed() {
    in_each_version(|mut memory, area| {
        let size = memory.get(SIZE);
        for bit in 0..64 {
            memory.put(SIZE, size ^ 1 << bit);
            assert_eq!(area.alloc(1), Err(Error::AreaBadHeader));
        }
    });
}

#[test]
fn no_flipped_bit_of_the_header_s_value_escapes_the_audit() {
    for seed in 0..4 {
        let (mut sound, _, blocks) = used_area(2, &mut Choices::new(seed));
        for (word, bit) in
            (SIZE..STRATA).step_by(8).flat_map(|it| (0..64).map(move |bit| (it, bit)))
        {
            let (mut memory, area) = sound.copy();
            memory.put(word, sound.get(word) ^ 1 << bit);
            let is_passed = area.check().is_ok();
            // These spend the lane's reserve.
            let mut results = Vec::from_iter((0..5).map(|_| area.alloc(4000).map(drop)));
            results.extend(exercise(area, &blocks[100..], &mut Choices::new(seed)));
            assert!(!is_passed || results.iter().all(Result::is_ok), "word {word}, bit {bit}");
        }
    }
}

#[test]
fn an_area_cut_short_is_refused() {
    in_each_version(|memory, _| {
        // SAFETY: the memory outlives the area.
        let area = unsafe { RawArea::at(memory.base, memory.bytes - 16) }.unwrap();
        assert_eq!(area.alloc(1), Err(Error::AreaBadHeader));
    });
}

/// A full area, too small for subpools, with a gap for each of those sizes.
fn area_with_gaps<const N: usize>(
    version: u32,
    sizes: [usize; N],
) -> (Fenced, RawArea, [usize; N]) {
    let memory = Fenced::new(4096);
    let area = memory.init_as(version, 0);
    let gaps = sizes.map(|bytes| (area.alloc(bytes).unwrap(), area.alloc(1).unwrap()).0);
    area.alloc(area.available().unwrap()).unwrap();
    gaps.iter().for_each(|&gap| area.free(gap).unwrap());
    (memory, area, gaps)
}

#[test]
fn a_cycle_in_a_stratum_is_named() {
    // Version 1 walks the chain for a larger block. Version 2 looks at it only to take from it.
    for (version, bytes) in [(1, 64), (2, 48)] {
        let (mut memory, area, [gap]) = area_with_gaps(version, [48]);
        memory.put(gap, link_to(gap));
        assert_eq!(area.alloc(bytes), Err(Error::AreaBadChain));
        assert_eq!(area.check(), Err(Error::AreaBadChain));
    }
}

#[test]
fn a_cycle_in_a_trie_is_named() {
    // Each leaf in turn gets the root, or itself, for both its children.
    for (leaf, child) in [(1, 0), (1, 1), (2, 0), (2, 2)] {
        let (mut memory, area, gaps) = area_with_gaps(2, [304, 256, 400]);
        let children = link_to(gaps[child]) * (1 << 32 | 1);
        memory.put(gaps[leaf] + 8, children);
        memory.put(gaps[0] + 8, link_to(gaps[leaf]) * (1 << 32 | 1));
        let results = [area.alloc(272), area.alloc(304), area.alloc(480), area.available()];
        assert_eq!(results, [Err(Error::AreaBadChain); 4]);
        assert_eq!(area.check(), Err(Error::AreaBadChain));
    }
}

#[test]
fn a_cycle_in_a_subpool_is_named_and_costs_no_live_block() {
    for (version, target) in [(1, 0), (1, 2), (2, 0), (2, 2)] {
        let mut memory = Fenced::new(BYTES);
        let area = memory.init_as(version, 0);
        let blocks = [(); 7].map(|()| area.alloc(16).unwrap());
        area.free(blocks[6]).and(area.alloc(16)).unwrap();
        [4, 0, 2].into_iter().for_each(|index| area.free(blocks[index]).unwrap());
        // Taken for three blocks side by side, the cycle would swallow the live one between.
        memory.put(blocks[0], link_to(blocks[target]));
        let ((mut drained, copy), (_audited, audited)) = (memory.copy(), memory.copy());
        assert_eq!(audited.check(), Err(Error::AreaBadChain));
        assert_eq!(copy.available(), Err(Error::AreaBadChain));
        assert_eq!(drained.get(blocks[1] - 16), memory.get(blocks[1] - 16));
        let taken = [(); 3].map(|()| area.alloc(16));
        assert_eq!(taken[..2], [Ok(blocks[2]), Ok(blocks[0])]);
        // A call that fails in a lane may be served elsewhere.
        assert!(taken[2].map_or_else(|it| it == Error::AreaBadChain, |it| it > blocks[6]));
        assert_eq!(area.check(), Err(Error::AreaBadChain));
    }
}

#[test]
fn a_wild_log_is_never_applied() {
    in_each_version(|mut memory, area| {
        for offset in [BYTES as u64, u64::MAX - 7, LOCK as u64, ROOT as u64 + 1] {
            cut_off(&mut memory, DEAD_OWNER, offset, 7);
            assert_eq!([area.count(), area.count()], [Err(Error::AreaBadLog); 2]);
        }
        cut_off(&mut memory, DEAD_OWNER, ROOT as u64, 7);
        assert_eq!((area.root(), area.count()), (Ok(7), Ok(50)));
    });
}

#[test]
fn a_log_is_applied_only_if_it_fits_and_every_entry_is_sound() {
    for (version, capacity) in [(1, 14), (2, 18)] {
        let (mut memory, area, _) = used_area(version, &mut Choices::new(0));
        let entries = Vec::from_iter((LOG..SIZE).chain(LOG_OVERFLOW..512).step_by(16));
        cut_off(&mut memory, DEAD_OWNER, 0, 0);
        // Even what follows version 1's log looks like more of it.
        let strata = memory.slice()[LOG_OVERFLOW..512].to_vec();
        for (&entry, number) in entries.iter().zip(1..) {
            memory.put(entry, ROOT as u64);
            memory.put(entry + 8, number);
        }
        for len in [capacity + 1, 19, 1 << 32 | 1, 1 << 60, u64::MAX] {
            memory.put(LOG_LEN, len);
            assert_eq!(area.root(), Err(Error::AreaBadLog));
        }
        memory.put(LOG_LEN, capacity);
        let last = entries[capacity as usize - 1];
        memory.put(last, BYTES as u64);
        assert_eq!((area.root(), memory.get(ROOT)), (Err(Error::AreaBadLog), 0));
        memory.put(last, ROOT as u64);
        assert_eq!(area.root(), Ok(capacity));
        memory.slice()[LOG_OVERFLOW..512].copy_from_slice(&strata);
        area.check().unwrap();
    }
}

#[test]
fn a_wild_undo_record_is_never_applied() {
    let (mut sound, area, blocks) = used_area(2, &mut Choices::new(0));
    use_lane(0);
    let block = area.free(blocks[100]).and(area.alloc(1)).unwrap();
    let lane = Lane::of(sound.slice(), 0);
    sound.put(lane.lock, DEAD_OWNER | COMMITTED);
    let ([call, old_head, old_tag], end) = (lane.undo_record(), BYTES as u64 / 16);
    let wild = [
        // An allocation's head is the lock word, askew, or below the lane's heads.
        (call, 0),
        (call, 20),
        (call, 8 * 258),
        (call, u32::MAX.into()),
        // Its block, or a free's, is in the header, or ends outside the area.
        (old_head, 0),
        (old_head, 31),
        (old_head, end - 1),
        (old_head, u64::MAX),
        (call, 1 << 32 | 31),
        (call, 1 << 32 | (end - 1)),
        (call, u64::MAX),
        // The tag that it saved is not that of a pooled block there.
        (old_tag, 0),
        (old_tag, sound.get(block - 16)),
        (old_head, link_to(blocks[101])),
    ];
    for (word, value) in wild {
        let (mut memory, area) = sound.copy();
        memory.put(word, value);
        let before = memory.slice()[512..lane.lock + 40].to_vec();
        assert_eq!([area.count(), area.count()], [Err(Error::AreaBadLog); 2], "{value:#x}");
        let other = Lane::of(memory.slice(), 1).lock;
        let is_kept = |at: usize| at == other || memory.get(at) == get(&before, at - 512);
        assert!((512..lane.lock + 40).step_by(8).all(is_kept));
    }
    assert_eq!(area.count(), Ok(49));
}

/// The main lock's word, and a lane's if there is one.
fn lock_words(memory: &mut Fenced) -> Vec<usize> {
    let lane = (table(memory.slice()).1 != 0).then(|| Lane::of(memory.slice(), 0).lock);
    [LOCK].into_iter().chain(lane).collect()
}

#[test]
fn a_lock_word_that_no_thread_wrote_is_named() {
    in_each_version(|mut memory, area| {
        for lock in lock_words(&mut memory) {
            for word in [COMMITTED, STRANGER, DEAD_OWNER | 1 << 7, u64::MAX - 1] {
                memory.put(lock, word);
                assert_eq!(area.count(), Err(Error::AreaBadLock));
            }
            memory.put(lock, 0);
        }
    });
}

#[test]
fn an_owner_that_cannot_be_judged_keeps_the_lock_until_it_is_cleared() {
    in_each_version(|mut memory, area| {
        let other_namespace = memory.get(FIRST_HOME) ^ 1;
        memory.put(FIRST_HOME, other_namespace);
        memory.put(STRANGERS, 1);
        for lock in lock_words(&mut memory) {
            for (owner, root) in [(DEAD_OWNER, 7), (STRANGER, 8)] {
                match lock {
                    LOCK => cut_off(&mut memory, owner, ROOT as u64, root),
                    _ => memory.put(lock, owner),
                }
                assert_eq!(area.count(), Err(Error::AreaLockWait));
                // SAFETY: there is no such owner.
                unsafe { area.clear_lock() }.unwrap();
                assert_eq!(area.count(), Ok(50));
                assert_eq!(area.root(), Ok(if lock == LOCK { root } else { 8 }));
            }
        }
    });
}

#[test]
fn an_owner_from_an_earlier_boot_is_dead() {
    in_each_version(|mut memory, area| {
        let earlier_boot = memory.get(FIRST_HOME) ^ 1 << 32 ^ 1;
        (0..3).for_each(|home| memory.put(FIRST_HOME + 8 * home, earlier_boot));
        let id_now_in_use = u64::from(std::process::id()) << 10;
        cut_off(&mut memory, id_now_in_use, ROOT as u64, 7);
        assert_eq!(area.root(), Ok(7));
    });
}

#[test]
fn a_reservation_whose_waiter_has_gone_lapses() {
    in_each_version(|mut memory, area| {
        memory.put(LOCK, 7 << 7);
        assert_eq!(area.count(), Ok(50));
    });
}
