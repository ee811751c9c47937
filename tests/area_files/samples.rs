//! Files that version 1 wrote. Every later release must open them: never make them again.

use crate::support::*;
use plimem::area::{AreaCopy, AreaFile, FileKind, FileStatus, RawArea};

const ORDINARY: &[u8] = include_bytes!("../samples/v1-ordinary.area");
const SNAPSHOT: &[u8] = include_bytes!("../samples/v1-snapshot.area");
/// The power failed while the last node was being linked: the log is committed and not applied.
const DURABLE: &[u8] = include_bytes!("../samples/v1-durable.area");

fn assert_holds_the_list_and_works(area: RawArea) {
    assert_eq!(list(area), Some(vec![0, 17, 300, 5000]));
    assert_eq!(area.check().map(|census| (census.size, census.live_blocks)), Ok((48 << 10, 5)));
    [40, 4500, 9000].into_iter().try_for_each(|len| push(area, len)).unwrap();
    (0..7).try_for_each(|_| pop(area)).unwrap();
    assert_eq!(area.check().map(|census| census.live_blocks), Ok(1));
}

#[test]
#[cfg(target_endian = "little")]
fn version_1_opens() {
    let scratch = Scratch::new("samples");
    use FileKind::*;
    for (bytes, kind) in [(ORDINARY, Ordinary), (DURABLE, Durable), (SNAPSHOT, Snapshot)] {
        let path = scratch.file("sample", bytes);
        let status = FileStatus::read(&path).unwrap();
        assert_eq!((status.kind, status.is_clean), (kind, kind != Durable));
        let owner = status.owner.map(|owner| (owner.is_alive, owner.has_committed));
        assert_eq!(owner, (kind == Durable).then_some((Some(false), true)));

        let copy = AreaCopy::read(&path).unwrap();
        // SAFETY: the copy outlives the call.
        assert_holds_the_list_and_works(unsafe { copy.area().raw() });
        assert!(std::fs::read(&path).unwrap() == bytes);
        let file = match kind {
            Snapshot => AreaFile::restore(&path, scratch.path("restored"), options(false)),
            _ => AreaFile::open(&path),
        };
        assert_holds_the_list_and_works(area(&file.unwrap()));
    }
}
