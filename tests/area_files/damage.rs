//! Whatever a file holds, every call ends, stays inside the file and names the cause.

use crate::area_support::{Choices, VERSIONS, begin_case, words};
use crate::support::*;
use plimem::Error;
use plimem::area::{AreaCopy, AreaFile, FileStatus, RawArea};
use std::fs::{self, File};
use std::os::unix::fs::FileExt;
use std::time::Duration;

/// The file ends with a page, so that an access just past it faults.
const BYTES: usize = (64 << 10) - LABEL;

/// The bytes of a file that is left open, of the same file closed, and of its snapshot; and the
/// offsets of its blocks, live or freed.
fn specimens(scratch: &Scratch, version: u32, is_durable: bool) -> ([Vec<u8>; 3], Vec<usize>) {
    begin_case(0);
    let (path, snapshot) = (scratch.path("specimen"), scratch.path("snapshot"));
    let file = create_as(version, &path, BYTES, is_durable);
    let blocks: Vec<_> =
        (0..24).map(|index| area(&file).alloc(16 << (index % 10)).unwrap()).collect();
    (0..8).for_each(|index| area(&file).free(blocks[3 * index]).unwrap());
    file.snapshot(&snapshot).unwrap();
    let left_open = fs::read(&path).unwrap();
    file.close().unwrap();
    let closed = fs::read(&path).unwrap();
    fs::remove_file(path).unwrap();
    ([left_open, closed, fs::read(snapshot).unwrap()], blocks)
}

fn mutate(bytes: &mut [u8], blocks: &[usize], choices: &mut Choices) {
    let has_lanes = words::table(&bytes[LABEL..]).1 != 0;
    let lane = has_lanes.then(|| LABEL + words::Lane::of(&bytes[LABEL..], 0).lock);
    for _ in 0..=choices.below(4) {
        let block = LABEL + blocks[choices.below(blocks.len())];
        let wild = choices.size(36) & !15;
        let (at, word) = match choices.below(14) {
            // A lane's call that is cut off, and then a wild word near its lock.
            11.. if let Some(lock) = lane => {
                let marked = choices.below(2) as u64;
                words::put(bytes, lock, words::UNSEATED_OWNER | marked);
                let near = [-24, -16, -8, 8, 16, 24, 32][choices.below(7)];
                let word = [wild as u64, 1 << 32 | words::link_to(block - LABEL)][choices.below(2)];
                (lock.wrapping_add_signed(near), word)
            }
            0 => (SIZE, forged_size(wild)),
            1 => (LOCK, (choices.below(usize::MAX) as u64) & !(7 << 7) | 4 << 7),
            // A header whose seal agrees, but for the salt, with a wild place.
            2 => {
                let place = wild as u64 / 16;
                bytes[block - 8..block].copy_from_slice(&place.to_ne_bytes());
                (block - 16, 2 << 32 | check_bits(2 << 32 | place) & !3 | 1)
            }
            3 => (8 * choices.below(9), choices.below(4) as u64),
            4 | 5 => (LABEL + 8 * choices.below(64), choices.size(40) as u64),
            // A committed log, whose one entry is wild.
            6 => {
                let log = [1, 0, (BYTES + wild) as u64].map(u64::to_ne_bytes);
                bytes[LOG_LEN..][..24].copy_from_slice(log.as_flattened());
                (LOCK, 4 << 7 | 1)
            }
            // A link of a chain that leads to its own block, or to another.
            7 | 8 => {
                let target = [block - LABEL, blocks[choices.below(blocks.len())]][choices.below(2)];
                (block, (target as u64 / 16 - 1) * (1 << 32 | 1))
            }
            _ => (block - 16 + 8 * choices.below(3), choices.below(usize::MAX) as u64),
        };
        bytes[at..at + 8].copy_from_slice(&word.to_ne_bytes());
    }
}

/// Makes every kind of call as C would, knowing only addresses, and gives the causes of failure.
fn exercise(file: &AreaFile, blocks: &[usize]) -> Vec<Error> {
    let base = area(file).base();
    // SAFETY: the file is open.
    let plain = unsafe { RawArea::at(base, usize::MAX) }.unwrap();
    let mut results = vec![plain.set_lock_wait(Duration::from_millis(1)), plain.check().map(drop)];
    for bytes in [1, 100, 5000, 30_000, 1 << 20, 1 << 30] {
        results.push(plain.alloc(bytes).map(|block| assert!(block + bytes <= BYTES)));
    }
    for &block in blocks {
        // SAFETY: the block is in the file.
        let found = unsafe { RawArea::of_block(base.add(block)) };
        results.push(found.and_then(|area| area.free(base.addr() + block - area.base().addr())));
    }
    results.push(file.grow(2 * BYTES).map_err(|error| error.cause));
    results.into_iter().filter_map(Result::err).collect()
}

fn assert_met(causes: &[Error], expected: &[Error]) {
    for cause in expected {
        assert!(causes.contains(cause), "no mutation gave {cause:?}");
    }
}

#[test]
fn seeded_mutations_before_opening() {
    let (scratch, mut causes) = (Scratch::new("before"), Vec::new());
    for (version, is_durable) in [(1, false), (1, true), (2, false), (2, true)] {
        let ([left_open, closed, _], blocks) = specimens(&scratch, version, is_durable);
        for seed in 0..1000 {
            let mut bytes = if seed % 2 == 0 { closed.clone() } else { left_open.clone() };
            mutate(&mut bytes, &blocks, &mut Choices::new(seed));
            if seed % 3 == 0 {
                resum_label(&mut bytes);
            }
            let path = scratch.file("mutant", &bytes);
            causes.extend(FileStatus::read(&path).err().map(|error| error.cause));
            // SAFETY: the copy outlives the call.
            causes.extend(
                AreaCopy::read(&path)
                    .ok()
                    .and_then(|copy| unsafe { copy.area().raw() }.check().err()),
            );
            match AreaFile::open(&path) {
                Ok(file) => causes.extend(exercise(&file, &blocks)),
                Err(error) => {
                    assert!(
                        error.system.is_none() && fs::read(&path).unwrap() == bytes,
                        "{seed}: {error}"
                    );
                    causes.push(error.cause);
                }
            }
        }
    }
    assert!(!causes.contains(&Error::AreaLockWait));
    use Error::*;
    assert_met(
        &causes,
        &[NotAnAreaFile, AreaFileBadLabel, AreaFileCutShort, AreaVersion, NotAnArea],
    );
    assert_met(&causes, &[AreaBadHeader, AreaBadBlock, AreaBadChain, AreaBadCount, AreaBadLog]);
}

#[test]
fn seeded_mutations_while_open() {
    let (scratch, mut causes) = (Scratch::new("while"), Vec::new());
    let specimens = VERSIONS.map(|version| specimens(&scratch, version, false));
    for seed in 0..1200 {
        let ([_, closed, _], blocks) = &specimens[seed as usize % 2];
        let path = scratch.file("mutant", closed);
        let file = AreaFile::open(&path).unwrap();
        let mut bytes = fs::read(&path).unwrap();
        mutate(&mut bytes, blocks, &mut Choices::new(seed));
        File::options().write(true).open(&path).unwrap().write_all_at(&bytes, 0).unwrap();
        causes.extend(exercise(&file, blocks));
    }
    assert_met(&causes, &[Error::AreaFileCutShort, Error::ForeignBlock, Error::AreaBadBlock]);
}

#[test]
fn a_file_cut_short_anywhere_is_refused() {
    let scratch = Scratch::new("cut");
    for bytes in specimens(&scratch, 2, false).0 {
        for len in (8..1100).step_by(13).chain([4096, bytes.len() / 2, bytes.len() - 1]) {
            let path = scratch.file("cut", &bytes[..len]);
            let causes = [
                cause(AreaCopy::read(&path)),
                cause(AreaFile::open_or_create(&path, BYTES, options(false))),
            ];
            match bytes[8] {
                3 => assert!(matches!(
                    causes[0],
                    Error::AreaFileCutShort | Error::AreaFileBadChecksum
                )),
                _ => assert_eq!(causes, [Error::AreaFileCutShort; 2], "{len}"),
            }
            assert!(fs::read(&path).unwrap() == bytes[..len]);
        }
    }
}

#[test]
fn any_changed_bit_of_a_snapshot_is_noticed() {
    let (scratch, mut choices) = (Scratch::new("bits"), Choices::new(5));
    let ([.., snapshot], _) = specimens(&scratch, 2, false);
    for at in (0..1024).chain((1024..snapshot.len()).rev().step_by(97)) {
        let mut bytes = snapshot.clone();
        bytes[at] ^= 1 << choices.below(8);
        let path = scratch.file("mutant", &bytes);
        let found = cause(AreaFile::restore(&path, scratch.path("restored"), options(false)));
        assert_eq!(cause(AreaCopy::read(&path)), found);
        assert_eq!(found == Error::AreaFileBadChecksum, at >= LABEL, "{at}: {found}");
        assert!(!scratch.path("restored").exists());
    }
}

#[test]
fn a_later_version_or_kind_is_named() {
    let scratch = Scratch::new("version");
    let ([_, closed, _], _) = specimens(&scratch, 2, false);
    for (at, byte) in [(7, 2), (8, 4), (16, 4), (LABEL + 7, 3), (LABEL + 9, 1)] {
        let mut bytes = closed.clone();
        bytes[at] = byte;
        resum_label(&mut bytes);
        assert_eq!(cause(AreaFile::open(scratch.file("later", &bytes))), Error::AreaVersion);
    }
    assert_eq!(
        [&closed[..], &closed[LABEL..], &[0; 9]].map(AreaFile::area_start),
        [LABEL, 0, LABEL]
    );
}

/// Threads may share a copy, which would corrupt one that has no lock.
#[test]
fn a_snapshot_that_claims_to_be_private_is_refused() {
    let scratch = Scratch::new("private");
    let ([.., mut bytes], _) = specimens(&scratch, 2, false);
    bytes[LABEL + 8] = RawArea::PRIVATE as u8;
    let sum = u64::from(crc32c::crc32c(&bytes[LABEL..]));
    bytes[48..56].copy_from_slice(&sum.to_ne_bytes());
    resum_label(&mut bytes);
    assert_eq!(cause(AreaCopy::read(scratch.file("forged", &bytes))), Error::AreaIsPrivate);
}
