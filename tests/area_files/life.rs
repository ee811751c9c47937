//! Making, opening, growing, copying and closing.

use crate::support::*;
use plimem::Error;
use plimem::area::{AreaCopy, AreaFile, FileKind, FileStatus, RawArea};
use std::fs::{self, File};
use std::os::unix::fs::{FileExt, MetadataExt, PermissionsExt};
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

const BYTES: usize = 1 << 20;

#[test]
fn data_outlasts_closing_and_only_the_last_user_marks_it_clean() {
    let scratch = Scratch::on_disk("reopen");
    for (is_durable, kind) in [(false, FileKind::Ordinary), (true, FileKind::Durable)] {
        let path = scratch.path(&format!("{kind:?}"));
        let status =
            || FileStatus::read(&path).map(|it| (it.kind, it.is_clean, it.is_in_use, it.owner));
        let first = AreaFile::create(&path, BYTES + 15, options(is_durable)).unwrap();
        let second = AreaFile::open_or_create(&path, 4096, options(!is_durable)).unwrap();
        assert!(first.was_created() && !second.was_created());
        assert!(fs::metadata(&path).unwrap().blocks() * 512 >= BYTES as u64);
        push(area(&first), 10).unwrap();
        push(area(&second), 7000).unwrap();
        first.close().unwrap();
        assert_eq!(status().unwrap(), (kind, false, true, None));
        second.close().unwrap();
        assert_eq!(status().unwrap(), (kind, true, false, None));
        let again = AreaFile::open(&path).unwrap();
        assert_eq!(list(area(&again)), Some(vec![10, 7000]));
        assert_eq!(area(&again).check().unwrap().size, BYTES);
    }
}

#[test]
fn refusals_name_their_cause_and_lose_nothing() {
    let scratch = Scratch::new("refusals");
    let (text, missing) = (scratch.file("text", b"some words"), scratch.path("missing"));
    assert_eq!(cause(AreaFile::open(&missing)), Error::AreaFileNotFound);
    assert_eq!(
        cause(AreaFile::create(missing.join("area"), BYTES, options(false))),
        Error::AreaFileNotFound
    );
    assert_eq!(cause(AreaFile::create(&missing, 543, options(false))), Error::AreaTooSmall);
    assert_eq!(cause(AreaFile::create(&missing, usize::MAX, options(false))), Error::AreaTooLarge);
    assert_eq!(cause(AreaFile::create(&text, BYTES, options(false))), Error::AreaFileExists);
    assert_eq!(cause(AreaFile::open_or_create(&text, BYTES, options(false))), Error::NotAnAreaFile);
    assert_eq!(cause(AreaCopy::read(scratch.path(""))), Error::NotAnAreaFile);
    assert_eq!(cause(AreaFile::open(scratch.file("empty", b""))), Error::AreaFileUnfinished);
    assert_eq!(fs::read(&text).unwrap(), b"some words");
    assert_eq!(scratch.names(), ["empty", "text"]);
}

#[test]
fn growth_reaches_every_opening_where_it_is() {
    let scratch = Scratch::new("grow");
    let path = scratch.path("area");
    let (grower, other) =
        (AreaFile::create(&path, 4096, options(false)).unwrap(), AreaFile::open(&path).unwrap());
    let early = area(&other);
    push(early, 100).unwrap();
    assert_eq!(push(early, BYTES), Err(Error::AreaFull));
    // SAFETY: it is refused.
    assert_eq!(unsafe { early.redef(8192) }, Err(Error::AreaTooLarge));
    // SAFETY: as above.
    assert_eq!(unsafe { RawArea::init(early.base(), 8192) }.err(), Some(Error::AreaTooLarge));
    grower.grow(2 * BYTES).unwrap();
    other.grow(BYTES).unwrap();
    push(early, BYTES).unwrap();
    assert_eq!(list(area(&grower)), Some(vec![100, BYTES]));
    assert_eq!(early.check().unwrap().size, 2 * BYTES);
}

#[test]
fn many_open_files_keep_their_own_bounds() {
    let scratch = Scratch::new("many");
    let size = |index: usize| 4096 + 16 * index;
    let create = |index: usize| {
        AreaFile::create(scratch.path(&index.to_string()), size(index), options(false))
    };
    let files: Vec<_> = (0..300).map(|index| create(index).unwrap()).collect();
    for (index, file) in files.iter().enumerate() {
        // SAFETY: the file is open.
        let area = unsafe { RawArea::at(area(file).base(), usize::MAX) }.unwrap();
        assert_eq!(area.check().unwrap().size, size(index));
        overwrite(&scratch.path(&index.to_string()), SIZE, forged_size(size(index + 1)));
        assert_eq!(area.count(), Err(Error::AreaFileCutShort));
    }
}

#[test]
fn the_holes_of_a_sparse_copy_are_filled_on_opening() {
    let scratch = Scratch::on_disk("sparse");
    let (path, copy) = (scratch.path("area"), scratch.path("copy"));
    AreaFile::create(&path, BYTES, options(false)).unwrap().close().unwrap();
    let sparse = File::create(&copy).unwrap();
    sparse.write_all_at(&fs::read(&path).unwrap()[..1024], 0).unwrap();
    sparse.set_len((LABEL + BYTES) as u64).unwrap();
    AreaFile::open(&copy).unwrap();
    assert!(sparse.metadata().unwrap().blocks() * 512 >= BYTES as u64);
}

#[test]
fn a_file_is_checked_unless_it_is_as_its_last_user_closed_it() {
    for scratch in [Scratch::new("stamp"), Scratch::on_disk("stamp")] {
        let path = scratch.path("area");
        let file = AreaFile::create(&path, 4096, options(false)).unwrap();
        let mut left_open = fs::read(&path).unwrap();
        // Only a full check sees this.
        overwrite(&path, COUNT, 1);
        file.close().unwrap();
        AreaFile::open(&path).unwrap().close().unwrap();
        let closed = fs::read(&path).unwrap();

        // A kernel with coarse file times may need a tick to tell two changes apart.
        let changed = || fs::metadata(&path).map(|it| (it.ctime(), it.ctime_nsec())).unwrap();
        let at_closing = changed();
        left_open[COUNT] = 1;
        for copy in [closed, left_open] {
            assert_eq!(cause(AreaFile::open(scratch.file("copy", &copy))), Error::AreaBadCount);
            while fs::write(&path, &copy).is_ok() && changed() == at_closing {}
            assert_eq!(cause(AreaFile::open(&path)), Error::AreaBadCount);
        }
    }
}

#[test]
fn a_snapshot_restores_what_it_saw() {
    let scratch = Scratch::on_disk("snapshot");
    let [path, snapshot, restored] =
        ["area", "snapshot", "restored"].map(|name| scratch.path(name));
    let file = AreaFile::create(&path, 4 * BYTES, options(false)).unwrap();
    fs::set_permissions(&path, fs::Permissions::from_mode(0o600)).unwrap();
    [1, BYTES, 300].into_iter().try_for_each(|len| push(area(&file), len)).unwrap();
    pop(area(&file)).unwrap();
    let census = area(&file).check().unwrap();
    file.snapshot(&snapshot).unwrap();
    push(area(&file), 9).unwrap();
    assert_eq!(fs::metadata(&snapshot).unwrap().mode() & 0o777, 0o600);

    for taken in [&path, &scratch.file("text", b"some words"), &scratch.path("")] {
        assert_eq!(cause(file.snapshot(taken)), Error::AreaFileExists);
    }
    file.snapshot(scratch.file("empty", b"")).unwrap();
    assert_eq!(cause(AreaFile::open(&snapshot)), Error::AreaFileIsSnapshot);
    assert_eq!(cause(AreaFile::restore(&snapshot, &path, options(false))), Error::AreaFileExists);
    assert_eq!(cause(AreaFile::restore(&path, &restored, options(false))), Error::NotASnapshot);
    let restored = AreaFile::restore(&snapshot, &restored, options(true)).unwrap();
    let copy = AreaCopy::read(&snapshot).unwrap();
    // SAFETY: the copy outlives the loop.
    let copied = unsafe { copy.area().raw() };
    // A durable file pools nothing.
    let mut merged = census;
    assert_ne!(std::mem::take(&mut merged.pooled_blocks), 0);
    for (area, census) in [(area(&restored), merged), (copied, census)] {
        assert_eq!((area.check(), list(area)), (Ok(census), Some(vec![1, BYTES])));
        push(area, 2 * BYTES).unwrap();
    }

    let good = fs::read(&snapshot).unwrap();
    overwrite(&path, COUNT, 9);
    assert_eq!(cause(file.snapshot(&snapshot)), Error::AreaBadCount);
    assert!(fs::read(&snapshot).unwrap() == good);
}

#[test]
fn copies_of_a_busy_file_are_sound() {
    let scratch = Scratch::new("busy");
    let (path, snapshot) = (scratch.path("area"), scratch.path("snapshot"));
    let (file, done) =
        (AreaFile::create(&path, BYTES, options(false)).unwrap(), AtomicBool::new(false));
    let copies: Vec<_> = std::thread::scope(|scope| {
        scope.spawn(|| {
            for len in (0..5000).step_by(37).cycle().take_while(|_| !done.load(Relaxed)) {
                (0..9).try_for_each(|more| push(area(&file), len + more)).unwrap();
                (0..9).try_for_each(|_| pop(area(&file))).unwrap();
            }
        });
        let both = |_| {
            [
                file.snapshot(&snapshot).and_then(|()| AreaCopy::read(&snapshot)),
                AreaCopy::read(&path),
            ]
        };
        let copies = (0..40).flat_map(both).collect();
        done.store(true, Relaxed);
        copies
    });
    for copy in copies {
        // SAFETY: the copy outlives the loop's body.
        let area = unsafe { copy.as_ref().unwrap().area().raw() };
        assert_eq!(list(area).map(|found| found.len()), area.count().ok());
    }
}

#[test]
fn an_opener_is_told_whether_it_is_first_and_how_the_file_was_left() {
    let scratch = Scratch::new("found");
    let path = scratch.path("area");
    let found = |file: &AreaFile| [file.was_created(), file.was_first(), file.was_clean()];
    let first = AreaFile::create(&path, 4096, options(false)).unwrap();
    assert_eq!(found(&first), [true; 3]);
    assert_eq!(found(&AreaFile::open(&path).unwrap()), [false; 3]);
    let left_open = scratch.file("left", &fs::read(&path).unwrap());
    assert_eq!(found(&AreaFile::open(left_open).unwrap()), [false, true, false]);

    // A reader is nobody's predecessor.
    let _reader = AreaFile::open_read_only(&path).unwrap();
    drop(first);
    let churn = || {
        let files = (0..200).map(|_| AreaFile::open(&path).unwrap());
        files.for_each(|file| assert_eq!(file.was_first(), file.was_clean()));
    };
    std::thread::scope(|threads| (0..4).for_each(|_| _ = threads.spawn(churn)));
    assert_eq!(found(&AreaFile::open(&path).unwrap()), [false, true, true]);
}

#[test]
fn a_new_file_has_the_mode_that_was_asked_for() {
    let scratch = Scratch::new("mode");
    let [path, snapshot, restored] = ["area", "snapshot", "restored"].map(|it| scratch.path(it));
    let mode_of = |path| fs::metadata(path).unwrap().mode() & 0o7777;
    for unusable in [0, 0o466, 0o4666] {
        let made = AreaFile::create(&path, 4096, options(false).mode(unusable));
        assert_eq!(cause(made), Error::BadFlags);
    }
    let file = AreaFile::open_or_create(&path, 4096, options(false).mode(0o667)).unwrap();
    AreaFile::open_or_create(&path, 4096, options(false).mode(0o600)).unwrap();
    assert_eq!(
        cause(AreaFile::create(&path, 4096, options(false).mode(0o600))),
        Error::AreaFileExists
    );
    file.snapshot(&snapshot).unwrap();
    AreaFile::restore(&snapshot, &restored, options(false).mode(0o626)).unwrap();
    assert_eq!([mode_of(&path), mode_of(&restored)], [0o667, 0o626]);
    assert_eq!(scratch.names(), ["area", "restored", "snapshot"]);
}
