//! Every kind of copy has the names and the committed data, and nothing of an open transaction.

use crate::area_support::{Choices, Fenced};
use crate::support::{Scratch, options, salvaged};
use crate::world::*;
use plimem::area::{AreaCopy, AreaFile};
use plimem::{Area, Error};

const BYTES: usize = 128 << 10;

fn stored(area: Area) -> Vec<u8> {
    let mut stored = vec![0; area.stored_bytes().unwrap()];
    let length = area.write_extent(&mut stored).unwrap();
    stored.truncate(length);
    stored
}

#[test]
fn copies_hold_names_and_only_what_is_committed() {
    for case in 0..20 {
        let (scratch, choices) = (Scratch::new("copies"), &mut Choices::new(case));
        let path = scratch.path("area");
        let file = AreaFile::create(&path, BYTES, options(false)).unwrap();
        let (area, long) = (file.area(), "é".repeat(127));
        let mut world = World::new(area, "home");
        world.commit(area, choices, 60, 12);
        let named = area.named_slice::<u8>(&long, 21).unwrap().0;
        world.others = 1;
        world.commit(area, choices, 20, 12);
        let (transaction, next) = world.open(area, choices, 40, 12);
        assert!(!world.is_in(area));

        let judge = |copy: Area| {
            assert!(world.is_in(copy));
            assert_eq!(copy.names().unwrap(), ["home", &long]);
            assert_eq!(copy.find_named(&long), Ok(Some((named, 21))));
            // This thread holds the original's latch, and the copy's is free.
            let mut world = world.clone();
            world.commit(copy, &mut Choices::new(case), 10, 10);
            assert!(world.is_in(copy));
            take_apart(copy);
        };
        let mut memory = Fenced::new(BYTES);
        let target = area_in(&mut memory, 0);
        let reader = AreaFile::open_read_only(&path).unwrap();
        for source in [area, reader.area()] {
            target.named::<u64>("replaced").unwrap();
            target.assign(source).unwrap();
            judge(target);
            target.read_extent(&stored(source)).unwrap();
            judge(target);
        }
        let other = AreaFile::create(scratch.path("other"), BYTES, options(false)).unwrap();
        other.area().assign(area).unwrap();
        judge(other.area());
        file.snapshot(scratch.path("snapshot")).unwrap();
        judge(
            AreaFile::restore(scratch.path("snapshot"), scratch.path("restored"), options(false))
                .unwrap()
                .area(),
        );
        judge(AreaCopy::read(&path).unwrap().area());
        judge(salvaged(&scratch, &path).area());

        // The same, once the file's users have all died.
        let orphan = scratch.file("orphan", &std::fs::read(&path).unwrap());
        judge(AreaCopy::read(&orphan).unwrap().area());
        let before = std::fs::read(&orphan).unwrap();
        let reader = AreaFile::open_read_only(&orphan).unwrap();
        assert!(world.is_in(reader.area()));
        target.assign(reader.area()).unwrap();
        judge(target);
        assert!(std::fs::read(&orphan).unwrap() == before);
        let (writer, mut later) = (AreaFile::open(&orphan).unwrap(), world.clone());
        judge(AreaCopy::read(&orphan).unwrap().area());
        assert!(world.is_in(writer.area()));
        later.commit(writer.area(), choices, 30, 12);
        if case % 2 == 0 {
            writer.close().unwrap();
        }
        assert!(later.is_in(reader.area()));

        transaction.commit().unwrap();
        assert!(next.is_in(area));
    }
}

#[test]
fn a_target_of_version_1_refuses_names_and_is_untouched() {
    let (mut source, mut target) = (Fenced::new(BYTES), Fenced::new(BYTES));
    let source = area_in(&mut source, 0);
    let latch = source.alloc(&[0u64; 32]).unwrap().field(0);
    source.begin(latch).unwrap().commit().unwrap();
    source.named::<u64>("name").unwrap();
    let old = target.init_as(1, 0);
    old.alloc(100).unwrap();
    let before = target.slice().to_vec();
    assert_eq!(old.assign(raw(source)), Err(Error::AreaNeedsUpgrade));
    assert_eq!(old.read_extent(&stored(source)), Err(Error::AreaNeedsUpgrade));
    assert!(target.slice()[320..] == before[320..]);

    source.remove_named("name").unwrap();
    old.read_extent(&stored(source)).and(old.assign(raw(source))).unwrap();
    assert_eq!(old.check().map(|census| census.live_blocks), Ok(1));
}

/// The two words lie far apart, so that commits fall between a copy's looks at them.
#[test]
fn a_copy_splits_no_commit_of_another_thread() {
    let scratch = Scratch::new("racing");
    let file = AreaFile::create(scratch.path("area"), 4 * BYTES, options(false)).unwrap();
    let reader = AreaFile::open_read_only(scratch.path("area")).unwrap();
    let (area, mut memory) = (file.area(), Fenced::new(4 * BYTES));
    let first = area.alloc(&0u64).unwrap();
    area.alloc_slice(&vec![0u8; 3 * BYTES]).unwrap();
    let (last, latch) = (area.alloc(&0u64).unwrap(), area.named("latch").unwrap().0);
    let target = area_in(&mut memory, 0);
    std::thread::scope(|scope| {
        let writer = scope.spawn(|| {
            for value in 1..=2000 {
                let mut transaction = area.begin(latch).unwrap();
                for word in [first, last] {
                    *transaction.get_mut(word).unwrap() = value;
                }
                transaction.commit().unwrap();
                std::thread::sleep(std::time::Duration::from_micros(value % 200));
            }
        });
        while !writer.is_finished() {
            target.assign(area).unwrap();
            assert_eq!(target.read(first), target.read(last));
            // A reader holds no commit back, so it may find no quiet moment.
            assert!(matches!(target.assign(reader.area()), Ok(()) | Err(Error::AreaBusy)));
            assert_eq!(target.read(first), target.read(last));
        }
    });
}
