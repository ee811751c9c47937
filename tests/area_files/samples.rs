//! Files that each version wrote. Every later release must open them: never make them again.
#![cfg(target_endian = "little")]

use crate::support::*;
use plimem::area::FileKind::{self, *};
use plimem::area::{AreaCopy, AreaFile, FileStatus, RawArea};

const VERSION_1: [(FileKind, &[u8]); 3] = [
    (Ordinary, include_bytes!("../samples/v1-ordinary.area")),
    // The power failed while the last node was being linked: the log is committed and not applied.
    (Durable, include_bytes!("../samples/v1-durable.area")),
    (Snapshot, include_bytes!("../samples/v1-snapshot.area")),
];
const VERSION_2: [(FileKind, &[u8]); 3] = [
    // Both lanes and the depot have blocks. A free in lane 1 has made every store but its last.
    (Ordinary, include_bytes!("../samples/v2-ordinary.area")),
    // The power failed while a fifth node was being unlinked, by a log that has both its parts.
    (Durable, include_bytes!("../samples/v2-durable.area")),
    (Snapshot, include_bytes!("../samples/v2-snapshot.area")),
];

fn assert_holds_the_list_and_works(area: RawArea, version: u32) {
    assert_eq!(list(area), Some(vec![0, 17, 300, 5000]));
    assert_eq!(area.check().map(|census| census.live_blocks), Ok(5));
    [40, 4500, 9000].into_iter().try_for_each(|len| push(area, len)).unwrap();
    let blocks = Vec::from_iter((0..100).map(|bytes| area.alloc(bytes).unwrap()));
    blocks.into_iter().try_for_each(|block| area.free(block)).unwrap();
    (0..7).try_for_each(|_| pop(area)).unwrap();
    assert_eq!(area.check().map(|census| census.live_blocks), Ok(1));
    assert_eq!(area.version(), Ok(version));
}

fn open(scratch: &Scratch, (kind, bytes): (FileKind, &[u8])) -> AreaFile {
    let path = scratch.file("sample", bytes);
    let file = match kind {
        Snapshot => AreaFile::restore(&path, scratch.path("restored"), options(false)),
        _ => AreaFile::open(&path),
    };
    file.unwrap()
}

/// `owners` tells of each sample whether it has a dead owner, and whether that has committed.
fn assert_open(version: u32, size: usize, owners: [Option<bool>; 3]) {
    let scratch = Scratch::new(&format!("samples-{version}"));
    let samples = if version == 1 { VERSION_1 } else { VERSION_2 };
    for ((kind, bytes), has_committed) in samples.into_iter().zip(owners) {
        let path = scratch.file("sample", bytes);
        let status = FileStatus::read(&path).unwrap();
        assert_eq!((status.kind, status.is_clean), (kind, has_committed.is_none()));
        let owner = status.owner.map(|owner| (owner.is_alive, owner.has_committed));
        assert_eq!(owner, has_committed.map(|it| (Some(false), it)));

        let copy = AreaCopy::read(&path).unwrap();
        assert_eq!(copy.area().check().map(|census| census.size), Ok(size));
        // SAFETY: the copy outlives the call.
        assert_holds_the_list_and_works(unsafe { copy.area().raw() }, version);
        if kind != Snapshot {
            assert_holds_the_list_and_works(area(&salvaged(&scratch, &path)), version);
        }
        assert!(std::fs::read(&path).unwrap() == bytes);
        assert_holds_the_list_and_works(area(&open(&scratch, (kind, bytes))), version);
    }
}

#[test]
fn version_1_opens() {
    assert_open(1, 48 << 10, [None, Some(true), None]);
}

#[test]
fn version_2_opens() {
    assert_open(2, 64 << 10, [Some(false), Some(true), None]);
}

#[test]
fn version_1_stays_what_the_first_release_can_read() {
    for sample in VERSION_1 {
        let scratch = Scratch::new("samples-stay");
        let file = open(&scratch, sample);
        let assert_stays = |file: &AreaFile| {
            // SAFETY: the magic is the area's first word.
            let magic = unsafe { area(file).base().cast::<[u8; 8]>().read() };
            assert_eq!((area(file).version(), &magic), (Ok(1), b"plmarea\x01"));
        };
        file.grow(1 << 20).and(file.trim()).and(file.snapshot(scratch.path("snapshot"))).unwrap();
        for (name, is_durable) in [("ordinary", false), ("durable", true)] {
            let path = scratch.path(name);
            let restored = AreaFile::restore(scratch.path("snapshot"), path, options(is_durable));
            assert_stays(restored.as_ref().unwrap());
            assert_holds_the_list_and_works(area(&restored.unwrap()), 1);
        }
        area(&file).empty().unwrap();
        assert_stays(&file);
        file.area().assign(open(&scratch, VERSION_2[0]).area()).unwrap();
        assert_stays(&file);
        assert_holds_the_list_and_works(area(&file), 1);
    }
}

#[test]
fn version_1_is_upgraded_whole() {
    let scratch = Scratch::new("samples-upgrade");
    for sample in VERSION_1 {
        let file = open(&scratch, sample);
        let value = || {
            let mut bytes = vec![0; file.area().stored_bytes().unwrap()];
            file.area().write_extent(&mut bytes).map(|_| bytes).unwrap()
        };
        let (before, info) = (value(), file.area().info());
        area(&file).upgrade().unwrap();
        assert!(value() == before && file.area().info() == info);
        assert_holds_the_list_and_works(area(&file), 2);
    }
}
