//! Any bytes as an area file or a snapshot.
#![no_main]

use plimem::area::{AreaCopy, AreaFile, FileError, FileOptions, FileStatus, RawArea};
use plimem_fuzz::fenced::MOST_BYTES;
use plimem_fuzz::format::{LABEL, SNAPSHOT_SIZE, get, mend_file_label};
use plimem_fuzz::mutation::Mutant;
use plimem_fuzz::seeds::{self, Seed};
use plimem_fuzz::{input::Input, salvage::salvage, script::Script, trust::Trust};
use std::fs;
use std::path::Path;
use std::sync::LazyLock;
use std::time::Duration;
use tempfile::TempDir;

static SEEDS: LazyLock<Vec<Seed>> = LazyLock::new(|| seeds::files(folder().path()));

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| run(&mut Input(bytes)));

/// In memory if it can be, where a sync costs nothing.
fn folder() -> TempDir {
    let named = |it| TempDir::with_prefix_in("plimem-fuzz-", it);
    named("/dev/shm".into()).or_else(|_| named(std::env::temp_dir())).unwrap()
}

fn cause<T>(result: Result<T, FileError>) -> plimem::Result<T> {
    result.map_err(|error| error.cause)
}

fn run(input: &mut Input) {
    let mut mutant = Mutant::of(&SEEDS, input);
    plimem_fuzz::begin_case(1);
    mutant.mend_area(input);
    if !input.flag() {
        mend_file_label(&mut mutant.bytes);
    }
    let folder = folder();
    let (path, restored) = (folder.path().join("mutant"), folder.path().join("restored"));
    fs::write(&path, &mutant.bytes).unwrap();
    let _ = FileStatus::read(&path);
    // A snapshot may rightly ask for 64 GiB.
    let stated = get(&mutant.bytes, SNAPSHOT_SIZE) as usize;
    let (is_modest, blocks) = (stated <= MOST_BYTES, &mutant.seed.blocks);
    match input.below(8) {
        0 => return salvage(&mutant.bytes, input),
        1 => {
            if let (Ok(copy), true) = (AreaCopy::read(&path), is_modest) {
                // SAFETY: the copy outlives the script.
                let area = unsafe { copy.area().raw() };
                if let Ok(census) = area.check() {
                    use_area(area, census.size, Trust::Checked, blocks, input);
                }
            }
        }
        2 => {
            if let Ok(file) = AreaFile::open_read_only(&path) {
                use_file(file, &path, blocks, input);
            }
            assert!(fs::read(&path).unwrap() == mutant.bytes, "a reader changed the file");
        }
        _ => match cause(AreaFile::open(&path)) {
            Ok(file) => use_file(file, &path, blocks, input),
            Err(plimem::Error::AreaFileIsSnapshot) if is_modest => {
                let options = FileOptions::default().durable(input.flag());
                if let Ok(file) = AreaFile::restore(&path, &restored, options) {
                    use_file(file, &restored, blocks, input);
                }
            }
            Err(_) => assert!(fs::read(&path).unwrap() == mutant.bytes, "a refusal changed it"),
        },
    }
    if input.below(8) == 1 {
        salvage(&fs::read(&path).unwrap(), input);
    }
}

fn use_area(
    area: RawArea,
    room: usize,
    trust: Trust,
    blocks: &[usize],
    input: &mut Input,
) -> Trust {
    let _ = area.set_lock_wait(Duration::ZERO);
    let mut script = Script::new(area, room, trust, blocks);
    script.run(input);
    script.trust
}

fn use_file(mut file: AreaFile, path: &Path, blocks: &[usize], input: &mut Input) {
    let mut trust = Trust::Unchecked;
    for _ in 0..4 {
        let room = (fs::metadata(path).unwrap().len() as usize - LABEL) & !15;
        // SAFETY: the file stays open during the script.
        let area = unsafe { file.area().raw() };
        // An assignment cuts off whatever follows the area.
        let room = area.check().map_or(room, |census| census.size);
        trust = use_area(area, room, trust, blocks, input);
        match input.below(8) {
            0 => break,
            1 => _ = trust.judge(cause(file.grow(input.below(MOST_BYTES)))),
            2 => _ = trust.judge(cause(file.shrink(input.size()))),
            3 => _ = trust.judge(cause(file.trim())),
            4 => {
                let snapshot = path.with_extension("snapshot");
                if trust.judge_with_latches(cause(file.snapshot(&snapshot))).is_some() {
                    let copy = AreaCopy::read(&snapshot).expect("a new snapshot is sound");
                    // SAFETY: the copy outlives the call.
                    unsafe { copy.area().raw() }.check().expect("a new snapshot is sound");
                }
            }
            5 => _ = trust.judge_with_latches(cause(AreaCopy::read(path))),
            6 => _ = trust.judge(cause(AreaFile::open_read_only(path))),
            _ => {
                // As the first to open it after all its users have died.
                let left = path.with_extension("left");
                fs::copy(path, &left).unwrap();
                trust.judge(cause(AreaFile::open(&left)));
            }
        }
    }
    trust.judge(cause(file.close()));
}
