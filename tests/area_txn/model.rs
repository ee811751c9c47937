//! Seeded transactions against a model, under every combination of flags.

use crate::area_support::{Choices, Fenced};
use crate::world::*;
use std::time::Duration;

#[test]
fn an_area_follows_its_model_under_every_flag() {
    for (flags, bytes) in (0..32).flat_map(|flags| [(flags, 16 << 10), (flags, 256 << 10)]) {
        let choices = &mut Choices::new(u64::from(flags) + bytes as u64);
        let mut memory = Fenced::new(bytes);
        let area = area_in(&mut memory, flags);
        let keeps_blocks = flags & (DONT_FREE | NO_FREEING) != 0;
        let mut world = World::new(area, "home");
        for _ in 0..if keeps_blocks { 40 } else { 250 } {
            let steps = choices.size(7);
            let (mut transaction, next) = world.open(area, choices, steps, 13);
            let ending = choices.below(5);
            match ending {
                0 => drop(transaction),
                1 => transaction.abort().unwrap(),
                2 => transaction.wait(Duration::ZERO).unwrap(),
                _ => transaction.commit().unwrap(),
            }
            let kept = if ending < 2 { next.allocated } else { next.freed };
            if ending >= 2 {
                world = next;
            }
            world.others += if keeps_blocks { kept } else { 0 };
            assert!(world.is_in(area));
        }
        if !keeps_blocks {
            take_apart(area);
        }
    }
}

#[test]
fn a_threads_transactions_end_each_by_itself() {
    let (choices, mut memory) = (&mut Choices::new(1), Fenced::new(256 << 10));
    let area = area_in(&mut memory, 0);
    let mut worlds = ["a", "b"].map(|name| World::new(area, name));
    for _ in 0..300 {
        let mut open = worlds.each_ref().map(|world| world.open(area, choices, 0, 0));
        for _ in 0..choices.size(6) {
            let (transaction, next) = &mut open[choices.below(2)];
            next.change(transaction, choices, 10);
        }
        for (world, (transaction, next)) in worlds.iter_mut().zip(open) {
            if choices.below(2) == 0 {
                transaction.commit().unwrap();
                *world = next;
            }
        }
        for (own, other) in [(0, 1), (1, 0)] {
            assert!(World { others: worlds[other].data.len(), ..worlds[own].clone() }.is_in(area));
        }
    }
    take_apart(area);
}

#[test]
fn a_save_may_be_larger_than_any_spill_and_lie_far_into_its_block() {
    const BYTES: usize = 3 << 20;
    let mut memory = Fenced::new(3 * BYTES);
    let area = area_in(&mut memory, 0);
    let mut world = World::new(area, "home");
    let bytes: Vec<u8> = (0..BYTES).map(|it| (it % 251) as u8).collect();
    let block = area.alloc_slice(&bytes).unwrap();
    world.data.insert(block.get(), bytes);
    let mut transaction = area.begin(world.latch).unwrap();
    transaction.set_slice(block.field(BYTES - 3), &[0u8; 3]).unwrap();
    transaction.set_slice(block.field(1), &vec![0u8; BYTES - 2]).unwrap();
    assert_eq!(area.count(), Ok(2));
    drop(transaction);
    assert!(world.is_in(area));
    take_apart(area);
}
