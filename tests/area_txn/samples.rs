//! What the first release with transactions wrote. Every later one must open it: never make it again.
#![cfg(target_endian = "little")]

use crate::area_support::Fenced;
use crate::support::{Scratch, salvaged};
use crate::world::*;
use plimem::Area;
use plimem::area::{AreaCopy, AreaFile};

/// Its user died in a transaction that had overwritten "text" through a spill, allocated a block,
/// and freed the root.
const FILE: &[u8] = include_bytes!("../samples/v2-txn.area");
const EXTENT: &[u8] = include_bytes!("../samples/v2-txn.extent");

const LONG_NAME: &str = "a name of more than one granule";

fn assert_holds_the_committed_value_and_works(area: Area) {
    assert_eq!(area.names().unwrap(), [LONG_NAME, "latch", "text"]);
    assert_eq!(area.check().map(|census| census.live_blocks), Ok(4));
    assert_eq!(area.read(area.root().unwrap()), Ok(7u64));
    assert_eq!(area.read(area.named(LONG_NAME).unwrap().0), Ok(8u64));
    let text = area.named("text").unwrap().0;
    assert_eq!(area.read(text), Ok([b'a'; 512]));
    let mut transaction = area.begin(area.named("latch").unwrap().0).unwrap();
    *transaction.get_mut(text).unwrap() = [b'c'; 512];
    transaction.commit().unwrap();
    take_apart(area);
}

#[test]
fn a_file_with_a_transaction_that_was_cut_off_opens() {
    let scratch = Scratch::new("samples");
    let path = scratch.file("sample", FILE);
    assert!(FILE.windows(512).any(|it| it == [b'b'; 512]));
    assert_holds_the_committed_value_and_works(AreaCopy::read(&path).unwrap().area());
    assert_holds_the_committed_value_and_works(salvaged(&scratch, &path).area());
    assert_holds_the_committed_value_and_works(AreaFile::open(&path).unwrap().area());
}

#[test]
fn a_stored_extent_with_names_is_read() {
    let mut memory = Fenced::new(4096);
    let area = area_in(&mut memory, 0);
    assert_eq!(area.read_extent(EXTENT), Ok(EXTENT.len()));
    assert_holds_the_committed_value_and_works(area);
}
