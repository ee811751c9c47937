//! `plimem area`, as a user runs it.

use plimem::area::{AreaFile, AreaLink};
use serde_json::{Value, json};
use std::fs;
use std::os::unix::fs::{FileExt, PermissionsExt};
use std::path::PathBuf;
use std::process::Command;
use std::sync::{Mutex, MutexGuard, PoisonError};

static TURNS: Mutex<()> = Mutex::new(());

thread_local! {
    /// Tests take turns. Until its exec, one test's child counts as a user of another's open file.
    static TURN: MutexGuard<'static, ()> = TURNS.lock().unwrap_or_else(PoisonError::into_inner);
}

struct Folder(tempfile::TempDir);

impl Folder {
    fn new() -> Folder {
        TURN.with(|_| Folder(tempfile::tempdir().unwrap()))
    }

    fn path(&self, name: &str) -> PathBuf {
        self.0.path().join(name)
    }

    /// The standard output of a success, or the standard error of a failure.
    fn run(&self, line: &str) -> Result<String, String> {
        let mut command = Command::new(env!("CARGO_BIN_EXE_plimem"));
        let output =
            command.arg("area").args(line.split(' ')).current_dir(&self.0).output().unwrap();
        let text = |bytes| String::from_utf8(bytes).unwrap();
        assert!(matches!(output.status.code(), Some(0..=2)), "{line}: {output:?}");
        if output.status.success() { Ok(text(output.stdout)) } else { Err(text(output.stderr)) }
    }

    #[track_caller]
    fn refuses(&self, line: &str, cause: &str) {
        let said = self.run(line).unwrap_err();
        assert!(said.contains(cause), "{said}");
    }

    fn status(&self, name: &str) -> Value {
        serde_json::from_str(&self.run(&format!("status {name} --json")).unwrap()).unwrap()
    }

    /// Makes `a`, and returns the offsets and sizes of its live blocks. The first is the root.
    fn populate(&self, options: &str) -> Vec<(usize, usize)> {
        self.run(&format!("create a --size 1M{options}")).unwrap();
        let file = AreaFile::open(self.path("a")).unwrap();
        // SAFETY: the file stays open.
        let area = unsafe { file.area().raw() };
        let sizes = (0..if options.is_empty() { 120 } else { 6 })
            .map(|index| 24 + index * index * 7 % 6000);
        let mut blocks: Vec<_> = sizes
            .map(|bytes| (area.alloc_linked(bytes, &contents(bytes), &[]).unwrap(), bytes))
            .collect();
        let mut turn = (0..5).cycle();
        blocks.retain(|&(offset, _)| {
            !matches!(turn.next(), Some(1 | 2)) || area.free(offset).is_err()
        });
        area.free_linked(0, &[AreaLink::root(0, blocks[0].0 as u64)]).unwrap();
        blocks
    }

    fn overwrite(&self, offset: usize, bytes: &[u8]) {
        let file = fs::File::options().write(true).open(self.path("a")).unwrap();
        file.write_all_at(bytes, (origin() + offset) as u64).unwrap();
    }

    /// Salvages `a` as `b`, which must be sound, and returns the report.
    fn salvage(&self) -> String {
        let before = fs::read(self.path("a")).unwrap();
        let report = self.run("salvage a -o b").unwrap();
        assert!(fs::read(self.path("a")).unwrap() == before);
        self.run("check b").unwrap();
        assert_eq!(fs::read_dir(&self.0).unwrap().count(), 2);
        report
    }

    /// Each block must have its data in `b`, and no allocation there may touch it.
    fn assert_saved(&self, blocks: &[(usize, usize)]) {
        let file = AreaFile::open(self.path("b")).unwrap();
        // SAFETY: the file stays open.
        let area = unsafe { file.area().raw() };
        for bytes in [4000, 200] {
            while area.alloc_linked(bytes, &vec![0xEE; bytes], &[]).is_ok() {}
        }
        let saved = fs::read(self.path("b")).unwrap();
        for &(offset, bytes) in blocks {
            assert!(saved[origin() + offset..][..bytes] == contents(bytes), "block at {offset}");
        }
    }
}

fn origin() -> usize {
    AreaFile::area_start(&[])
}

fn contents(bytes: usize) -> Vec<u8> {
    (0..bytes).map(|at| (at ^ bytes) as u8).collect()
}

#[test]
fn a_new_file_is_sound_and_empty() {
    let folder = Folder::new();
    folder.run("create a --size 64M").unwrap();
    assert!(folder.run("check a").unwrap().contains("sound"));
    let expected = json!({
        "version": 2, "kind": "ordinary", "state": "clean", "size": 67108864, "root": 0, "blocks": 0,
        "live_bytes": 0, "free_bytes": 67108352, "largest_free_block": 67108336,
        "pooled_blocks": 0, "damaged_bytes": 0, "strata": [], "lock_owner": null, "names": [],
    });
    assert_eq!(folder.status("a"), expected);
}

#[test]
fn status_agrees_with_the_auditor_and_draws_a_map() {
    let folder = Folder::new();
    folder.populate("");
    let file = AreaFile::open(folder.path("a")).unwrap();
    let census = file.area().check().unwrap();
    file.snapshot(folder.path("s")).unwrap();
    for (name, state) in [("a", "in use"), ("s", "clean")] {
        let status = folder.status(name);
        assert_eq!(status["state"], state);
        assert_eq!(status["blocks"], census.live_blocks);
        assert_eq!(status["live_bytes"], census.live_bytes);
        assert_eq!(status["pooled_blocks"], census.pooled_blocks);
        assert_eq!(status["largest_free_block"], census.largest_allocation);
        assert!(status["strata"][0]["blocks"].as_u64() > Some(0));
        folder.run(&format!("check {name}")).unwrap();
    }
    assert!(folder.run("status a --map a.svg").unwrap().contains("lock owner          none"));
    assert!(fs::read_to_string(folder.path("a.svg")).unwrap().matches("<rect").count() > 30);
    folder.refuses("status a --map s", "will not be overwritten");
    folder.refuses("salvage a -o b", "has it open");
}

#[test]
fn check_changes_no_byte_and_needs_no_quiet() {
    let folder = Folder::new();
    folder.populate("");
    let state = || (fs::read(folder.path("a")).unwrap(), fs::metadata(folder.path("a")).unwrap());
    let before = state();
    folder.run("check a").unwrap();
    assert!(state().0 == before.0 && state().1.modified().unwrap() == before.1.modified().unwrap());

    let file = AreaFile::open(folder.path("a")).unwrap();
    fs::set_permissions(folder.path("a"), fs::Permissions::from_mode(0o444)).unwrap();
    // SAFETY: the file stays open.
    let area = unsafe { file.area().raw() };
    std::thread::scope(|scope| {
        let checker = scope.spawn(|| folder.run("check a"));
        for bytes in (1..5000).step_by(37).cycle().take_while(|_| !checker.is_finished()) {
            area.free(area.alloc(bytes).unwrap()).unwrap();
        }
        assert!(checker.join().unwrap().unwrap().contains("sound"));
    });
}

#[test]
fn an_assignment_that_was_cut_off_counts_as_done() {
    let folder = Folder::new();
    let blocks = folder.populate("");
    let file = AreaFile::open(folder.path("a")).unwrap();
    let mut stored = vec![0; 1 << 20];
    // SAFETY: the file is open.
    unsafe { file.area().raw() }.write_extent(&mut stored).unwrap();
    file.close().unwrap();
    // What the first commit leaves: the record, a salt, a top, a mark and the flag.
    folder.overwrite(1 << 20, &stored);
    for (offset, word) in [(328, 7), (336, 512), (368, 0x706C_6D72_6563_0007), (376, 1)] {
        folder.overwrite(offset, &u64::to_ne_bytes(word));
    }
    assert_eq!(folder.status("a")["blocks"], blocks.len());
    assert!(folder.salvage().contains("no block is known to be lost"));
    folder.assert_saved(&blocks);
}

#[test]
fn bad_input_is_named_and_loses_nothing() {
    let folder = Folder::new();
    fs::write(folder.path("notes"), "x".repeat(9000)).unwrap();
    fs::create_dir(folder.path("folder")).unwrap();
    folder.refuses("create notes --size 1M", "exists");
    folder.refuses("create a --size 12", "too small");
    folder.refuses("create a --size 9T", "more than an area can have");
    folder.refuses("create a --size -4", "not a size");
    for verb in ["check", "status", "salvage -o b"] {
        folder.refuses(&format!("{verb} missing"), "missing: No such file");
        folder.refuses(&format!("{verb} folder"), "not a regular file");
        folder.refuses(&format!("{verb} notes"), "an area");
    }
    assert_eq!(fs::read_dir(&folder.0).unwrap().count(), 2);
    folder.populate("");
    folder.refuses("salvage a -o notes", "exists");
    assert_eq!(fs::read(folder.path("notes")).unwrap().len(), 9000);
}

#[test]
fn the_block_headers_alone_are_enough() {
    // The strata; the salt and the top; the whole header.
    for (offset, bytes, cause) in [(384, 128, "chain"), (328, 16, "header"), (0, 512, "an area")] {
        let folder = Folder::new();
        let blocks = folder.populate("");
        folder.overwrite(offset, &vec![0x5A; bytes]);
        folder.refuses("check a", cause);
        let report = folder.salvage();
        assert_eq!(report.contains("lost: the root"), offset == 0, "{report}");
        assert!(!report.contains("lost: the b"), "{report}");
        assert_eq!(folder.status("b")["blocks"], blocks.len());
        assert_eq!(folder.status("b")["root"], if offset == 0 { 0 } else { blocks[0].0 });
        folder.assert_saved(&blocks);
    }
}

#[test]
fn data_behind_a_lost_header_is_kept_and_reported() {
    for victim in [0, 1, 2, 30, 71] {
        let folder = Folder::new();
        let blocks = folder.populate("");
        folder.overwrite(blocks[victim].0 - 16, &[0; 16]);
        folder.refuses("check a", "header of a block");
        assert!(folder.status("a")["damaged_bytes"].as_u64() > Some(0));
        assert!(folder.salvage().contains(&format!("one live block at {}\n", blocks[victim].0)));
        folder.assert_saved(&blocks);
    }
}

#[test]
fn a_file_cut_short_keeps_what_it_has() {
    let folder = Folder::new();
    let blocks = folder.populate("");
    let end = blocks[40].0 + 16;
    fs::File::options()
        .write(true)
        .open(folder.path("a"))
        .unwrap()
        .set_len((origin() + end) as u64)
        .unwrap();
    folder.refuses("check a", "short");
    assert!(folder.salvage().contains(&format!("lost: the bytes from offset {end} ")));
    assert_eq!(folder.status("b")["size"], 1 << 20);
    folder.assert_saved(&blocks[..40]);
}

#[test]
fn a_call_that_was_committed_counts_as_done() {
    let folder = Folder::new();
    let blocks = folder.populate("");
    // A lock word with its committed bit, and a log of one store to the root.
    let words = [(64, 3 << 7 | 1), (80, 1), (96, 368), (104, blocks[5].0)];
    words.into_iter().for_each(|(offset, value)| folder.overwrite(offset, &value.to_ne_bytes()));
    let status = folder.status("a");
    assert_eq!(status["lock_owner"], json!({"thread": null, "alive": false, "committed": true}));
    assert_eq!(status["root"], blocks[5].0);
    folder.salvage();
    assert_eq!(folder.status("b")["root"], blocks[5].0);
}

#[test]
fn a_durable_file_stays_durable() {
    let folder = Folder::new();
    let blocks = folder.populate(" --durable");
    folder.salvage();
    let status = folder.status("b");
    assert_eq!((&status["kind"], &status["blocks"]), (&json!("durable"), &json!(blocks.len())));
}

#[test]
fn any_damage_salvages_to_a_sound_area_with_every_untouched_block() {
    let mut seed = 1971u64;
    let mut below = |bound: usize| {
        seed = seed.wrapping_mul(6364136223846793005).wrapping_add(1442695040888963407);
        (seed >> 33) as usize % bound
    };
    for _ in 0..25 {
        let folder = Folder::new();
        let mut blocks = folder.populate("");
        for _ in 0..6 {
            let start = if below(4) == 0 { below(512) } else { below(300_000) };
            let noise: Vec<u8> = (0..1 << below(14)).map(|_| below(256) as u8).collect();
            folder.overwrite(start, &noise);
            blocks.retain(|&(offset, bytes)| {
                offset + bytes <= start || offset - 16 >= start + noise.len()
            });
        }
        let _ = folder.run("status a --json");
        folder.salvage();
        folder.assert_saved(&blocks);
    }
}

#[test]
#[cfg(target_endian = "little")]
fn a_file_keeps_version_1_until_it_is_upgraded() {
    let samples: [&[u8]; 2] = [
        include_bytes!("../../tests/samples/v1-ordinary.area"),
        include_bytes!("../../tests/samples/v1-durable.area"),
    ];
    for sample in samples {
        let folder = Folder::new();
        fs::write(folder.path("a"), sample).unwrap();
        let before = folder.status("a");
        folder.salvage();
        assert_eq!([&before["version"], &folder.status("b")["version"]], [1, 1]);

        assert_eq!(folder.run("upgrade a").unwrap(), "a: upgraded from version 1 to version 2\n");
        assert_eq!(folder.run("upgrade a").unwrap(), "a: already version 2\n");
        folder.run("check a").unwrap();
        let after = folder.status("a");
        assert_eq!((&after["version"], &after["state"]), (&json!(2), &json!("clean")));
        for fact in ["kind", "size", "root", "blocks", "live_bytes", "largest_free_block"] {
            assert_eq!(after[fact], before[fact], "{fact}");
        }
    }
}

#[test]
#[cfg(target_endian = "little")]
fn what_cannot_be_upgraded_is_named_and_left_alone() {
    let folder = Folder::new();
    let mut damaged = include_bytes!("../../tests/samples/v1-ordinary.area").to_vec();
    damaged[origin() + 512..][..8].fill(0);
    let cases: [(&[u8], &str); 3] = [
        (include_bytes!("../../tests/samples/v1-snapshot.area"), "snapshot"),
        (&damaged, "header of a block"),
        (&[b'x'; 9000], "an area"),
    ];
    for (bytes, cause) in cases {
        fs::write(folder.path("a"), bytes).unwrap();
        folder.refuses("upgrade a", cause);
        assert!(fs::read(folder.path("a")).unwrap() == bytes);
    }
    folder.refuses("upgrade missing", "missing");
    assert_eq!(fs::read_dir(&folder.0).unwrap().count(), 1);
}

#[test]
#[cfg(target_endian = "little")]
fn a_lane_s_call_that_was_cut_off_counts_as_undone() {
    let folder = Folder::new();
    fs::write(folder.path("a"), include_bytes!("../../tests/samples/v2-ordinary.area")).unwrap();
    let status = folder.status("a");
    assert_eq!(status["lock_owner"], json!({"thread": 1, "alive": false, "committed": false}));
    folder.salvage();
    assert_eq!([&status["blocks"], &folder.status("b")["blocks"]], [5, 5]);
}
