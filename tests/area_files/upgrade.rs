//! Upgrading files of version 1. `samples` has those that the first release wrote.

use crate::area_support::Choices;
use crate::disk::Disk;
use crate::power::lose_power;
use crate::support::*;
use plimem::area::{AreaFile, RawArea};
use std::collections::BTreeSet;
use std::fs;
use std::os::unix::fs::MetadataExt;

/// Leaves a list with gaps of many sizes between its nodes, and gives it.
fn scatter(area: RawArea, choices: &mut Choices) -> Vec<usize> {
    let lengths = Vec::from_iter((0..24).map(|_| choices.size(8)));
    let apart = |&len: &usize| (area.alloc(choices.size(11)).unwrap(), push(area, len).unwrap()).0;
    Vec::from_iter(lengths.iter().map(apart)).into_iter().for_each(|it| area.free(it).unwrap());
    lengths
}

#[test]
fn an_upgrade_of_a_durable_file_survives_a_loss_of_power_at_any_point() {
    let (scratch, mut choices) = (Scratch::new("upgrade-power"), Choices::new(1));
    let path = scratch.path("area");
    let file = create_as(1, &path, 64 << 10, true);
    let (model, info) = (scatter(area(&file), &mut choices), file.area().info().unwrap());
    let mut disk = Disk { synced: fs::read(&path).unwrap(), ..Disk::default() };
    disk.watch(|| area(&file).upgrade()).unwrap();

    let mut versions = BTreeSet::new();
    for moment in disk.take_moments(&path) {
        // Whatever call comes first may find the upgrade half made.
        for first_call in 0..6 {
            lose_power(&scratch, &moment, &mut choices, |after| {
                let file = AreaFile::open(after).unwrap();
                let area = area(&file);
                versions.insert(area.version().unwrap());
                let block = match first_call {
                    0 => area.alloc(100).ok(),
                    1 => area.alloc_aligned(100, 256).ok(),
                    2 => pop(area).and(push(area, model[23])).map(|()| None).unwrap(),
                    3 => area.available().map(|_| None).unwrap(),
                    4 => file.trim().map(|()| None).unwrap(),
                    _ => None,
                };
                assert_eq!(block.is_some(), first_call < 2);
                block.inspect(|&block| area.free(block).unwrap());
                assert_eq!(list(area).as_ref(), Some(&model));
                area.upgrade().unwrap();
                assert_eq!((area.version(), list(area).as_ref()), (Ok(2), Some(&model)));
                assert!(first_call == 2 || area.info() == Ok(info));
            });
        }
    }
    assert_eq!(versions, [1, 2].into());
}

#[test]
fn an_upgrade_that_has_changed_only_the_magic_leaves_version_1_working() {
    let (scratch, mut choices) = (Scratch::new("upgrade-magic"), Choices::new(2));
    let path = scratch.path("area");
    let file = create_as(1, &path, 256 << 10, false);
    let (area, model) = (area(&file), scatter(area(&file), &mut choices));
    overwrite(&path, LABEL, u64::from_le_bytes(*b"plmarea\x02"));
    for version in [1, 2] {
        let blocks = [(); 200].map(|()| area.alloc(choices.size(10)).unwrap());
        blocks.into_iter().for_each(|block| area.free(block).unwrap());
        assert_eq!((area.version(), list(area).as_ref()), (Ok(version), Some(&model)));
        area.upgrade().unwrap();
    }
}

#[test]
fn an_upgrade_of_a_trimmed_file_fills_no_hole() {
    let (scratch, mut choices) = (Scratch::new("upgrade-trimmed"), Choices::new(3));
    let path = scratch.path("area");
    let file = create_as(1, &path, 16 << 20, false);
    let area = area(&file);
    let gap = area.alloc(8 << 20).unwrap();
    let model = scatter(area, &mut choices);
    area.free(gap).unwrap();
    file.trim().unwrap();
    let on_disk = || fs::metadata(&path).unwrap().blocks() * 512;
    let (before, info) = (on_disk(), area.info());
    area.upgrade().unwrap();
    assert!(before < 1 << 20 && on_disk() == before);
    assert_eq!((area.version(), area.info()), (Ok(2), info));

    let blocks = [(); 2000].map(|()| area.alloc(choices.size(12)).unwrap());
    blocks.into_iter().for_each(|block| area.free(block).unwrap());
    file.close().unwrap();
    assert_eq!(list(crate::support::area(&AreaFile::open(&path).unwrap())), Some(model));
}
