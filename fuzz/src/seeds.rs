//! Sound areas, made by the library itself, for inputs to mutate.

use crate::fenced::Fenced;
use crate::format::*;
use crate::script::die_in;
use plimem::area::{AreaFile, AreaLink, FileOptions, RawArea, RawTransaction};
use std::fs;
use std::path::Path;

pub struct Seed {
    pub bytes: Vec<u8>,
    /// Where its area starts, unless it is a stored extent.
    pub origin: Option<usize>,
    /// The offsets of its words that are not 0, which are the ones most worth changing.
    pub words: Vec<usize>,
    /// The offsets in the area of its blocks' data: live, freed and the library's own.
    pub blocks: Vec<usize>,
}

impl Seed {
    fn new(bytes: Vec<u8>, origin: Option<usize>) -> Seed {
        let words = (0..bytes.len()).step_by(8).filter(|&at| get(&bytes, at) != 0).collect();
        let area = &bytes[origin.unwrap_or(bytes.len())..];
        let is_header = |&at: &usize| get(area, at + 8) as u32 as usize == at / 16;
        let blocks = (HEADER..area.len()).step_by(16).filter(is_header).map(|at| at + 16).collect();
        Seed { bytes, origin, words, blocks }
    }
}

#[derive(Clone, Copy, PartialEq)]
enum Contents {
    Nothing,
    Version1,
    Blocks,
    Names,
    OpenTransactions,
}
use Contents::*;

const SMALL: usize = 16 << 10;
/// Enough for the area to give itself lanes.
const LARGE: usize = 96 << 10;

fn fill(area: RawArea, contents: Contents) {
    match contents {
        Nothing => return,
        Version1 => area.downgrade_new(),
        _ => {}
    }
    let sizes = [16, 16, 40, 300, 16, 100, 520, 40, 16, 130, 16, 200];
    let blocks: Vec<_> = sizes.repeat(2).into_iter().map(|it| area.alloc(it).unwrap()).collect();
    let large = area.alloc(4200).unwrap();
    area.alloc_linked(24, b"root", &[AreaLink::root(0, AreaLink::NEW_BLOCK)]).unwrap();
    for block in [0, 2, 5, 9, 11, 14, 16, 17, 21].map(|it| blocks[it]).into_iter().chain([large]) {
        area.free(block).unwrap();
    }
    area.alloc(60).unwrap();
    if matches!(contents, Names | OpenTransactions) {
        for name in [&b"a"[..], b"b", b"c", b"d", b"a name of over one granule"] {
            area.named(name, 60 * name.len()).unwrap();
        }
    }
    if contents == OpenTransactions {
        // One log fits its latch, one spills, and the third latch is free.
        for (latch, saved, freed) in [(blocks[3], 8, blocks[1]), (blocks[6], 500, blocks[4])] {
            // SAFETY: the area outlives the transaction.
            let mut txn = unsafe { RawTransaction::begin(area, latch) }.unwrap();
            txn.save(latch + LATCH, 13).unwrap();
            txn.alloc(32).unwrap();
            txn.save(if saved == 8 { blocks[7] } else { blocks[18] }, saved).unwrap();
            txn.free(freed).unwrap();
            die_in(txn, area, latch);
        }
        // SAFETY: as above.
        unsafe { RawTransaction::begin(area, blocks[15]) }.unwrap().commit().unwrap();
    }
}

fn area(len: usize, flags: u32, contents: Contents) -> (Fenced, RawArea) {
    let (memory, area) = Fenced::with_area(len, flags);
    fill(area, contents);
    (memory, area)
}

pub fn areas() -> Vec<Seed> {
    crate::begin_case(0);
    let zeroing = RawArea::ZERO_ON_ALLOC | RawArea::ZERO_ON_FREE;
    let kinds = [Version1, Blocks, Names, OpenTransactions];
    let usual = kinds.into_iter().flat_map(|it| [(SMALL, 0, it), (LARGE, 0, it)]);
    let others =
        [(1024, 0, Nothing), (LARGE, RawArea::PRIVATE, Names), (SMALL, zeroing, OpenTransactions)];
    let seed = |(len, flags, contents)| {
        let seed = Seed::new(area(len, flags, contents).0.bytes().to_vec(), Some(0));
        assert!(len != LARGE || get(&seed.bytes, LANES) != 0, "a large seed has no lanes");
        seed
    };
    usual.chain(others).map(seed).collect()
}

pub fn extents() -> Vec<Seed> {
    crate::begin_case(0);
    let seed = |contents| {
        let ((_memory, area), mut stored) = (area(SMALL, 0, contents), vec![0; SMALL]);
        let length = area.write_extent(&mut stored).unwrap();
        Seed::new(stored[..length].to_vec(), None)
    };
    let sample = Seed::new(include_bytes!("../../tests/samples/v1.extent").to_vec(), None);
    [Nothing, Version1, Names, OpenTransactions].map(seed).into_iter().chain([sample]).collect()
}

/// Files that are left open, closed, or have an assignment staged, and snapshots.
pub fn files(folder: &Path) -> Vec<Seed> {
    let staged = extents().swap_remove(2).bytes;
    let (path, snapshot) = (folder.join("seed"), folder.join("seed-snapshot"));
    let mut files = vec![
        include_bytes!("../../tests/samples/v1-durable.area").to_vec(),
        include_bytes!("../../tests/samples/v1-snapshot.area").to_vec(),
    ];
    for (len, is_durable, contents) in [
        (SMALL, false, Version1),
        (SMALL, false, OpenTransactions),
        (SMALL, true, OpenTransactions),
        (LARGE, false, Names),
        (LARGE, false, OpenTransactions),
    ] {
        // The file ends with a page, so that an access just past it faults.
        let options = FileOptions::default().durable(is_durable);
        let file = AreaFile::create(&path, len - LABEL, options).unwrap();
        // SAFETY: the file stays open meanwhile.
        fill(unsafe { file.area().raw() }, contents);
        file.snapshot(&snapshot).unwrap();
        let left_open = fs::read(&path).unwrap();
        file.close().unwrap();
        files.extend([[&left_open[..], &staged].concat(), left_open]);
        files.extend([&path, &snapshot].map(|it| fs::read(it).unwrap()));
        fs::remove_file(&path).unwrap();
    }
    files.into_iter().map(|bytes| Seed::new(bytes, Some(LABEL))).collect()
}
