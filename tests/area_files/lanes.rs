//! Readers, copies and the salvager, beside lanes that are in use.

use crate::area_support::words::{self, COMMITTED, Lane, UNSEATED_OWNER};
use crate::support::*;
use plimem::Error;
use plimem::area::{AreaCopy, AreaFile, FileStatus, RawArea};
use std::fs;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

const BYTES: usize = 256 << 10;
const LIVE: usize = 52;

/// A file with a list, and pooled blocks in two lanes. It gives a live block that holds a 7.
fn with_lanes(scratch: &Scratch) -> (AreaFile, usize) {
    let file = AreaFile::create(scratch.path("area"), BYTES, options(false)).unwrap();
    let area = area(&file);
    push(area, 100).unwrap();
    let block = area.alloc_linked(48, &[7], &[]).unwrap();
    let blocks = [(); 200].map(|()| area.alloc(48).unwrap());
    for (lane, freed) in [(0, &blocks[..100]), (1, &blocks[150..])] {
        words::use_lane(lane);
        freed.iter().for_each(|&block| area.free(block).unwrap());
    }
    (file, block)
}

#[test]
fn every_way_of_reading_a_file_undoes_a_lane_s_call_that_was_cut_off() {
    type Call = fn(RawArea, usize) -> plimem::Result<()>;
    let calls: [(Call, u64); 4] = [
        (|area, _| area.alloc(48).map(drop), COMMITTED),
        (|area, _| area.alloc(500).map(drop), COMMITTED),
        (|area, block| area.free(block), COMMITTED),
        // The owner has only taken the lane.
        (|_, _| Ok(()), 0),
    ];
    for (case, (call, mark)) in calls.into_iter().enumerate() {
        let scratch = Scratch::new("cut-off-lane");
        let ((writer, block), path) = (with_lanes(&scratch), scratch.path("area"));
        // This gives the lane a reserve.
        area(&writer).alloc(1000).and_then(|block| area(&writer).free(block)).unwrap();
        call(area(&writer), block).unwrap();
        let lane = Lane::of(&fs::read(&path).unwrap()[LABEL..], 1);
        overwrite(&path, LABEL + lane.lock, UNSEATED_OWNER | mark);
        let assert_undone = |area: RawArea, way: &str| {
            assert_eq!(area.count(), Ok(LIVE), "case {case}, {way}");
            assert_eq!(list(area), Some(vec![100]));
            // SAFETY: the offset is inside the area.
            assert_eq!(unsafe { area.base().add(block).read() }, 7, "case {case}, {way}");
        };

        let (before, snapshot) = (fs::read(&path).unwrap(), scratch.path("snapshot"));
        let owner = FileStatus::read(&path).unwrap().owner.unwrap();
        assert_eq!((owner.is_alive, owner.has_committed), (Some(false), false));
        let reader = AreaFile::open_read_only(&path).unwrap();
        // Its own loads still find the block's first word as the call left it.
        assert_eq!((reader.area().count(), list(area(&reader))), (Ok(LIVE), Some(vec![100])));
        assert_eq!(reader.area().info().map(|info| info.live_blocks), Ok(LIVE));
        assert_undone(area(&salvaged(&scratch, &path)), "a salvage");
        reader.snapshot(&snapshot).unwrap();
        assert!(fs::read(&path).unwrap() == before);

        let unused = scratch.file("unused", &before);
        for (path, way) in [(&snapshot, "a reader's snapshot"), (&unused, "a copy")] {
            let copy = AreaCopy::read(path).unwrap();
            // SAFETY: the copy outlives the call.
            assert_undone(unsafe { copy.area().raw() }, way);
        }
        for (name, is_durable) in [("ordinary", false), ("durable", true)] {
            let restored = AreaFile::restore(&snapshot, scratch.path(name), options(is_durable));
            assert_undone(area(&restored.unwrap()), name);
        }
        assert_undone(area(&AreaFile::open(unused).unwrap()), "a first opener");
        assert_undone(area(&writer), "another user");
    }
}

#[test]
fn a_snapshot_that_is_restored_as_durable_pools_nothing() {
    let scratch = Scratch::new("unpooled");
    let (file, block) = with_lanes(&scratch);
    assert!(file.area().check().unwrap().pooled_blocks >= 150);
    file.snapshot(scratch.path("snapshot")).unwrap();
    let durable =
        AreaFile::restore(scratch.path("snapshot"), scratch.path("durable"), options(true))
            .unwrap();
    let counts = || durable.area().check().map(|it| (it.live_blocks, it.pooled_blocks));
    assert_eq!(counts(), Ok((LIVE, 0)));
    area(&durable).free(block).unwrap();
    assert_eq!(counts(), Ok((LIVE - 1, 0)));
}

#[test]
fn a_reader_takes_no_lane_s_call_and_no_batch_for_damage() {
    const BURST: usize = 300;
    let (scratch, done) = (Scratch::new("hammered-lanes"), AtomicBool::new(false));
    let (writer, _) = with_lanes(&scratch);
    let file = AreaFile::open_read_only(scratch.path("area")).unwrap();
    let (reader, writer) = (file.area(), area(&writer));
    let results: Vec<_> = std::thread::scope(|threads| {
        threads.spawn(|| {
            while !done.load(Relaxed) {
                let blocks = [(); BURST].map(|()| writer.alloc(48).unwrap());
                blocks.into_iter().for_each(|block| writer.free(block).unwrap());
            }
        });
        // A count that meets a batch on its way can be out by that batch.
        let counts = |_| [reader.count().and(Ok(LIVE)), reader.check().map(|it| it.live_blocks)];
        let results =
            (0..2000).flat_map(counts).take_while(|it| *it != Err(Error::AreaBusy)).collect();
        done.store(true, Relaxed);
        results
    });
    assert_eq!(results.iter().find(|it| !matches!(it, Ok(LIVE..))), None);
}
