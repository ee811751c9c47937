//! Power loss in a durable file, as arbitrary subsets of the unsynced pages or sectors.

use crate::area_support::Choices;
use crate::disk::Disk;
use crate::support::{Scratch, options};
use crate::world::*;
use plimem::area::AreaFile;

const BYTES: usize = 24 << 10;

#[test]
fn every_commit_that_returned_is_kept_and_no_part_of_another() {
    let (scratch, choices, mut disk) = (Scratch::new("txn"), &mut Choices::new(1), Disk::default());
    let path = scratch.path("area");
    let file = disk.watch(|| AreaFile::create(&path, BYTES, options(true))).unwrap();
    let mut world = disk.watch(|| World::new(file.area(), "home"));
    disk.watch(|| world.commit(file.area(), choices, 20, 11));
    disk.take_moments(&path);

    let (mut undone, mut done) = (0, 0);
    for turn in 0..48 {
        let (before, steps) = (world.clone(), 1 + choices.below(7));
        match turn % 4 {
            0 => disk.watch(|| drop(world.open(file.area(), choices, steps, 11))),
            _ => disk.watch(|| world.commit(file.area(), choices, steps, 11)),
        }
        let moments = disk.take_moments(&path);
        for (index, moment) in moments.iter().enumerate() {
            let has_returned = index + 1 == moments.len();
            for piece_bytes in [512, 512, 512, 4096] {
                let after = scratch.file("after", &moment.after_power_loss(piece_bytes, choices));
                let found = AreaFile::open(after).unwrap();
                let is_done = world.is_in(found.area());
                assert!(is_done || !has_returned && before.is_in(found.area()), "{turn}, {index}");
                *if is_done { &mut done } else { &mut undone } += 1;
                take_apart(found.area());
            }
        }
    }
    assert!(undone > 500 && done > 500, "{undone} undone, {done} done");
}

#[test]
fn the_power_may_fail_again_in_the_repair() {
    let (scratch, choices) = (Scratch::new("again"), &mut Choices::new(2));
    let file = AreaFile::create(scratch.path("area"), BYTES, options(true)).unwrap();
    let mut world = World::new(file.area(), "home");
    for _ in 0..12 {
        world.commit(file.area(), choices, 10, 11);
        let _open = world.open(file.area(), choices, 12, 11);
        let synced = std::fs::read(scratch.path("area")).unwrap();
        let (path, mut disk) = (scratch.file("cut", &synced), Disk { synced, ..Disk::default() });
        let _repaired = disk.watch(|| AreaFile::open(&path)).unwrap();
        for moment in disk.take_moments(&path) {
            for piece_bytes in [512, 512, 4096] {
                let after = scratch.file("after", &moment.after_power_loss(piece_bytes, choices));
                let found = AreaFile::open(after).unwrap();
                assert!(world.is_in(found.area()));
                take_apart(found.area());
            }
        }
    }
}

#[test]
fn a_name_is_made_and_removed_wholly_or_not_at_all() {
    let (scratch, choices, mut disk) =
        (Scratch::new("name"), &mut Choices::new(3), Disk::default());
    let path = scratch.path("area");
    let file = disk.watch(|| AreaFile::create(&path, BYTES, options(true))).unwrap();
    let area = file.area();
    for turn in 0..30 {
        let (before, name) = (area.names().unwrap(), "n".repeat(1 + 50 * choices.below(5)));
        disk.watch(|| area.free(area.alloc(&[turn + 1u8; 2048]).unwrap())).unwrap();
        disk.take_moments(&path);
        disk.watch(|| {
            area.remove_named(&name).or_else(|_| area.named::<[u8; 1024]>(&name).map(drop))
        })
        .unwrap();
        let moments = disk.take_moments(&path);
        for (index, moment) in moments.iter().enumerate().flat_map(|it| [it; 4]) {
            let found =
                AreaFile::open(scratch.file("after", &moment.after_power_loss(512, choices)))
                    .unwrap();
            let names = found.area().names().unwrap();
            assert!(names == area.names().unwrap() || names == before && index + 1 < moments.len());
            for name in names {
                assert_eq!(
                    found.area().read(found.area().named(&name).unwrap().0),
                    Ok([0u8; 1024])
                );
            }
            take_apart(found.area());
        }
    }
}

#[test]
fn a_save_costs_two_syncs_and_a_commit_three() {
    let (scratch, mut disk) = (Scratch::new("syncs"), Disk::default());
    let file = AreaFile::create(scratch.path("area"), BYTES, options(true)).unwrap();
    let latch = World::new(file.area(), "home").latch;
    let mut transaction = file.area().begin(latch).unwrap();
    disk.watch(|| transaction.set_slice(latch.field(LATCH_BYTES), &[1u64])).unwrap();
    assert_eq!(disk.moments.len(), 2);
    disk.watch(|| transaction.commit()).unwrap();
    assert_eq!(disk.moments.len(), 2 + 3);
}
