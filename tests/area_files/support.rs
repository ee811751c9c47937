//! Scratch directories, and a list of patterned blocks to keep in a file.

use plimem::area::{AreaFile, AreaLink, FileError, FileOptions, RawArea, Survey};
use std::fs::{self, File};
use std::os::unix::fs::FileExt;
use std::path::{Path, PathBuf};

/// Where a file's area starts.
pub const LABEL: usize = 512;
pub const FLAGS: usize = LABEL + 8;
pub const LOCK: usize = LABEL + 64;
pub const LOG_LEN: usize = LABEL + 80;
pub const SIZE: usize = LABEL + 320;
pub const COUNT: usize = LABEL + 352;

pub struct Scratch(PathBuf);

impl Scratch {
    /// In shared memory, where syncs cost nothing.
    pub fn new(name: &str) -> Scratch {
        Scratch::under(Path::new("/dev/shm"), name)
    }

    pub fn on_disk(name: &str) -> Scratch {
        Scratch::under(Path::new(env!("CARGO_TARGET_TMPDIR")), name)
    }

    fn under(parent: &Path, name: &str) -> Scratch {
        let directory = parent.join(format!("plimem-test-{}-{name}", std::process::id()));
        fs::create_dir(&directory).unwrap();
        Scratch(directory)
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.0.join(name)
    }

    /// A new file with these bytes, which no label knows as its cache.
    pub fn file(&self, name: &str, bytes: &[u8]) -> PathBuf {
        let draft = self.path("draft");
        fs::write(&draft, bytes).unwrap();
        fs::rename(draft, self.path(name)).unwrap();
        self.path(name)
    }

    pub fn names(&self) -> Vec<String> {
        let entries = fs::read_dir(&self.0).unwrap();
        let mut names: Vec<_> =
            entries.map(|it| it.unwrap().file_name().into_string().unwrap()).collect();
        names.sort();
        names
    }
}

impl Drop for Scratch {
    fn drop(&mut self) {
        fs::remove_dir_all(&self.0).unwrap();
    }
}

pub fn options(is_durable: bool) -> FileOptions {
    FileOptions::default().durable(is_durable)
}

pub fn area(file: &AreaFile) -> RawArea {
    // SAFETY: no test uses an area after closing its file.
    unsafe { file.area().raw() }
}

/// A new file in that version of the format.
pub fn create_as(version: u32, path: &Path, bytes: usize, is_durable: bool) -> AreaFile {
    let file = AreaFile::create(path, bytes, options(is_durable)).unwrap();
    if version == 1 {
        area(&file).downgrade_new();
    }
    file
}

/// Salvages the file at `path` into a new one, and must lose nothing.
pub fn salvaged(scratch: &Scratch, path: &Path) -> AreaFile {
    let source = File::open(path).unwrap();
    let mut survey = Survey::new(&source).unwrap();
    let target = scratch.path("salvaged");
    let file = AreaFile::create(&target, survey.size(), options(false)).unwrap();
    assert!(survey.salvage(area(&file)).unwrap().is_whole());
    fs::remove_file(target).unwrap();
    file
}

pub fn cause<T: std::fmt::Debug>(result: Result<T, FileError>) -> plimem::Error {
    result.unwrap_err().cause
}

pub fn overwrite(path: &Path, offset: usize, word: u64) {
    let file = File::options().write(true).open(path).unwrap();
    file.write_all_at(&word.to_ne_bytes(), offset as u64).unwrap();
}

/// The 32 check bits of the format.
pub fn check_bits(word: u64) -> u64 {
    (word ^ u64::from_le_bytes(*b"plmarea\x01")).wrapping_mul(0x9E37_79B9_7F4A_7C15) >> 32
}

/// A size word that passes its own check.
pub fn forged_size(bytes: usize) -> u64 {
    let granules = bytes as u64 / 16;
    granules | check_bits(granules) << 32
}

/// Gives a changed label its true sum.
pub fn resum_label(bytes: &mut [u8]) {
    let sum = u64::from(crc32c::crc32c(&bytes[..56]));
    bytes[56..64].copy_from_slice(&sum.to_ne_bytes());
}

/// A node is the next node's offset, its own length, and that many bytes of its length's low byte.
pub fn push(area: RawArea, len: usize) -> plimem::Result<()> {
    let next = area.root()?;
    let mut node = [next, len as u64].map(u64::to_ne_bytes).as_flattened().to_vec();
    node.resize(16 + len, len as u8);
    area.alloc_linked(node.len(), &node, &[AreaLink::root(next, AreaLink::NEW_BLOCK)]).map(drop)
}

pub fn pop(area: RawArea) -> plimem::Result<()> {
    let first = area.root()?;
    area.free_linked(first as usize, &[AreaLink::root(first, word(area, first))])
}

fn word(area: RawArea, offset: u64) -> u64 {
    // SAFETY: the list's nodes are live blocks.
    unsafe { area.base().add(offset as usize).cast::<u64>().read() }
}

/// The lengths of the nodes, oldest first, or `None` if a node is not as it was written.
pub fn list(area: RawArea) -> Option<Vec<usize>> {
    let (mut lengths, mut node) = (Vec::new(), area.root().unwrap());
    let census = area.check().unwrap();
    while node != 0 {
        if node > census.size as u64 - 16 || lengths.len() == census.live_blocks {
            return None;
        }
        let (start, len) = (node as usize + 16, word(area, node + 8) as usize);
        // SAFETY: it is inside the area.
        let data = || unsafe { std::slice::from_raw_parts(area.base().add(start), len) };
        if len > census.size - start || data().iter().any(|&byte| byte != len as u8) {
            return None;
        }
        lengths.insert(0, len);
        node = word(area, node);
    }
    Some(lengths)
}
