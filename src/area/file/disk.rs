//! What a file's users do to it as a whole: take turns, reserve its space, and make it last.

use super::error::{FileError, Result};
use crate::sys::file::{self, Hold, Mapping};
use std::fs::{File, Metadata, OpenOptions};
use std::io::ErrorKind;
use std::os::fd::{AsRawFd, RawFd};
use std::os::unix::fs::{FileExt, MetadataExt, OpenOptionsExt};
use std::path::Path;

/// How much is read or written at a time.
pub const CHUNK_BYTES: usize = 256 << 10;

/// The byte that is locked while a file is made, opened, grown or closed.
const GATE: u64 = 0;
/// The byte that every user's description keeps a shared lock on. A forked child shares it.
const USERS: u64 = 1;

/// A turn at the gate. The kernel ends it if its holder is killed.
pub struct Turn(RawFd);

impl Turn {
    /// Waits for a turn. Drop it before the descriptor is closed.
    pub fn take(file: &File, hold: Hold) -> Result<Turn> {
        file::lock(file.as_raw_fd(), hold, GATE)?;
        Ok(Turn(file.as_raw_fd()))
    }

    /// Makes this description a user until its last descriptor and mapping have gone.
    pub fn join(&self) -> Result<()> {
        Ok(file::try_lock(self.0, Hold::Shared, USERS, 1)?)
    }
}

impl Drop for Turn {
    fn drop(&mut self) {
        // Unlocking a whole lock of an open description cannot fail.
        let _ = file::try_lock(self.0, Hold::None, GATE, 1);
    }
}

pub fn has_other_users(file: &File) -> Result<bool> {
    Ok(file::lock_on(file.as_raw_fd(), USERS)?.is_some())
}

pub fn reading() -> OpenOptions {
    let mut options = File::options();
    options.read(true).custom_flags(file::OPEN_PROMPTLY);
    options
}

pub fn sync(file: &File) -> Result<()> {
    file::sync(file.as_raw_fd()).map_err(FileError::sync_failed)
}

pub fn directory_of(path: &Path) -> &Path {
    path.parent().filter(|parent| *parent != Path::new("")).unwrap_or(Path::new("."))
}

/// Makes the name `path` last.
pub fn sync_name(path: &Path) -> Result<()> {
    match reading().open(directory_of(path)).and_then(|directory| directory.sync_all()) {
        // Some file systems have nothing to sync, and some directories may be written but not read.
        Err(error)
            if matches!(error.kind(), ErrorKind::InvalidInput | ErrorKind::PermissionDenied) =>
        {
            Ok(())
        }
        result => result.map_err(FileError::sync_failed),
    }
}

pub fn is_named(file: &File, path: &Path) -> bool {
    let identity = |metadata: Metadata| (metadata.dev(), metadata.ino());
    let (ours, theirs) = (file.metadata().map(identity), path.metadata().map(identity));
    ours.is_ok_and(|ours| theirs.is_ok_and(|theirs| ours == theirs))
}

/// Makes the file at least `len` long, with a disk block for every byte, so that no store into its
/// mapping can fail. A failure gives back what it took. The caller has the turn.
pub fn reserve(file: &File, len: u64) -> Result<()> {
    let before = file.metadata()?;
    if len <= before.len() && !has_holes(&before) {
        return Ok(());
    }
    let len = len.max(before.len());
    if len > before.len() {
        file::check_length_limit(len)?;
    }
    let reserved = file::allocate(file.as_raw_fd(), len).and_then(|is_allocated| {
        if is_allocated { file.set_len(len) } else { write_zeros(file, before.len(), len) }
    });
    if reserved.is_err() {
        // The first failure is the one to report.
        let _ = file.set_len(before.len());
    }
    Ok(reserved?)
}

fn has_holes(metadata: &Metadata) -> bool {
    metadata.blocks() * 512 < metadata.len()
}

/// The file's first `len` bytes, in memory whose changes stay in this process.
pub fn private_view(file: &File, len: usize) -> Result<Mapping> {
    if !(has_holes(&file.metadata()?) && file::is_shared_memory(file.as_raw_fd())) {
        return Ok(Mapping::private(file.as_raw_fd(), len)?);
    }
    // Even a load from such a hole takes a page, and gives SIGBUS if there is none.
    let (view, mut end) = (Mapping::zeroed(len)?, 0);
    // SAFETY: the mapping is new, and that long.
    let memory = unsafe { core::slice::from_raw_parts_mut(view.start.as_ptr(), len) };
    while let Some(start) = file::next_data(file.as_raw_fd(), end)?.filter(|&start| start < len) {
        end = len.min(start + CHUNK_BYTES);
        file.read_exact_at(&mut memory[start..end], start as u64)?;
    }
    Ok(view)
}

fn write_zeros(file: &File, start: u64, end: u64) -> std::io::Result<()> {
    let zeros = vec![0; CHUNK_BYTES];
    chunks(start, end).try_for_each(|(at, len)| file.write_all_at(&zeros[..len], at))
}

/// Writes every page again. After a failed sync the kernel takes pages for clean that never
/// reached the disk.
pub fn rewrite(file: &File) -> Result<()> {
    let mut buffer = vec![0; CHUNK_BYTES];
    for (at, len) in chunks(0, file.metadata()?.len()) {
        file.read_exact_at(&mut buffer[..len], at)?;
        file.write_all_at(&buffer[..len], at)?;
    }
    sync(file)
}

/// The offsets and lengths of the chunks from `start` to `end`.
pub fn chunks(start: u64, end: u64) -> impl Iterator<Item = (u64, usize)> {
    (start..end).step_by(CHUNK_BYTES).map(move |at| (at, CHUNK_BYTES.min((end - at) as usize)))
}
