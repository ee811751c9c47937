//! Mutated latches, logs and names between guard pages: every call returns, and stays inside.

use crate::area_support::{Choices, Fenced, words};
use crate::world::*;
use plimem::area::Survey;
use plimem::{Area, Error};
use std::io::Write;
use std::time::Duration;

const BYTES: usize = 16 << 10;
const LEVEL: usize = 24;
const NAMES: [&str; 6] = ["home", "a", "b", "c", "d", "a name of more than one granule"];

/// An area whose latch is free but has a transaction to undo, as after an abort that could not wait.
fn abandoned(choices: &mut Choices) -> (Vec<u8>, World, Vec<usize>) {
    let mut memory = Fenced::new(BYTES);
    let area = area_in(&mut memory, 0);
    area.set_lock_wait(Duration::ZERO).unwrap();
    let mut world = World::new(area, NAMES[0]);
    let mut targets = vec![words::STRATA];
    for name in NAMES {
        let block = area
            .find_named::<u8>(name)
            .unwrap()
            .map_or_else(|| area.named::<u8>(name).unwrap().0, |it| it.0);
        targets.extend((block.get() as usize - 64..block.get() as usize).step_by(8));
    }
    world.others = NAMES.len() - 1;
    world.commit(area, choices, 20, 9);
    std::mem::forget(world.open(area, choices, 40, 9).0);

    let latch = world.latch.get() as usize;
    memory.put(latch, 0);
    targets.extend((latch + 8..latch + LATCH_BYTES).step_by(8));
    targets.extend([latch + LEVEL; 10]);
    let mut level = memory.get(latch + LEVEL);
    while let spill @ 1.. = (level >> 32) as usize * 16 {
        targets.extend((spill..).step_by(8).take(3 + level as u32 as usize / 8));
        targets.extend([spill + 16; 5]);
        level = memory.get(spill + 16);
    }
    (memory.slice().to_vec(), world, targets)
}

fn mutated(word: u64, other: u64, choices: &mut Choices) -> u64 {
    let offset = choices.below(BYTES + 64) as u64;
    match choices.below(8) {
        0 => [0, u64::MAX][choices.below(2)],
        1 => other,
        2 => word >> 36 << 36 | offset,
        3 => word & 0xFFFF_FFFF | (offset / 16) << 32,
        4 => word.wrapping_add(8 * choices.size(10) as u64),
        _ => word ^ 1 << choices.below(64),
    }
}

fn open(memory: &mut Fenced) -> Area<'_> {
    Area::open(bytemuck::cast_slice_mut(memory.slice())).unwrap()
}

#[test]
fn no_damage_leads_outside_the_area() {
    let (mut memory, mut other) = (Fenced::new(BYTES), Fenced::new(BYTES));
    let (mut bad_logs, mut bad_names, mut repaired) = (0, 0, 0);
    for case in 0..20 {
        let choices = &mut Choices::new(case);
        let (bytes, world, targets) = abandoned(choices);
        for round in 0..500 {
            memory.slice().copy_from_slice(&bytes);
            for _ in 0..round.min(1 + choices.below(3)) {
                let [at, from] = [(); 2].map(|()| targets[choices.below(targets.len())]);
                let word = mutated(memory.get(at), memory.get(from), choices);
                memory.put(at, word);
            }
            if round % 16 == 0 {
                let mut file = tempfile::tempfile().unwrap();
                file.write_all(memory.slice()).unwrap();
                let target = other.init();
                Survey::new(&file).unwrap().salvage(target).unwrap();
                target.check().unwrap();
            }
            let (area, copy) = (open(&mut memory), area_in(&mut other, 0));
            let _ = area.check();
            bad_names += usize::from(area.names().is_err());
            if copy.assign(area).is_ok() {
                copy.check().unwrap();
            }
            match area.begin(world.latch) {
                Ok(mut transaction) => {
                    for (&offset, data) in &world.data {
                        let _ = transaction
                            .set_slice(plimem::Offset::new(offset), &data[..data.len().min(30)]);
                    }
                    let _ = transaction.alloc(&0u64);
                }
                Err(cause) => bad_logs += usize::from(cause == Error::AreaBadLog),
            }
            let is_repaired = area.check().is_ok() && world.is_in(area);
            assert!(is_repaired || round > 0);
            repaired += usize::from(is_repaired);
            for name in NAMES {
                let _ = (area.remove_named(name), area.named::<u64>(name));
            }
        }
    }
    assert!(
        bad_logs > 500 && bad_names > 500 && repaired > 500,
        "{bad_logs}, {bad_names}, {repaired}"
    );
}

#[test]
fn a_log_whose_spills_form_a_cycle_is_not_used_at_all() {
    let ((bytes, world, _), mut memory) = (abandoned(&mut Choices::new(0)), Fenced::new(BYTES));
    memory.slice().copy_from_slice(&bytes);
    let (latch, level) =
        (world.latch.get() as usize, words::get(&bytes, world.latch.get() as usize + LEVEL));
    assert_ne!(level >> 32, 0);
    memory.put((level >> 32) as usize * 16 + 16, level);
    let before = memory.slice()[latch + LATCH_BYTES..].to_vec();
    for _ in 0..2 {
        assert_eq!(open(&mut memory).begin(world.latch).err(), Some(Error::AreaBadLog));
    }
    assert!(memory.slice()[latch + LATCH_BYTES..] == before);
}
