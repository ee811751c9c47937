//! The label: the sector before a file's area, which says what the file is and how it was left.

use super::disk;
use super::error::Result;
use crate::Error;
use crate::area::layout::format::{LABEL_BYTES, WORD, word_in};
use crate::sys::file::{self, Facts};
use crate::sys::mapping::Mapping;
use core::sync::atomic::{AtomicU64, Ordering::SeqCst};
use std::fs::File;
use std::os::fd::AsRawFd;
use std::os::unix::fs::FileExt;

/// The word that is set once a sync has failed. A signal handler may set it, so no sum covers it.
pub const SYNC_FAILED: usize = 64;
/// A random word that changes whenever a trim makes holes.
pub const TRIM_EPOCH: usize = 72;
/// A digest of the file's inode and time of change, as they were when its last user had closed it.
const STAMP: usize = 80;

/// The last byte is the format's version.
const MAGIC: u64 = u64::from_le_bytes(*b"plmfile\x01");
const SUMMED_BYTES: usize = SYNC_FAILED - WORD;

/// What a file promises when the power fails.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum FileKind {
    /// The kernel writes pages when it likes.
    Ordinary = 1,
    /// Each call is on the disk when it returns.
    Durable = 2,
    /// A checksummed copy that never changes.
    Snapshot = 3,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum State {
    Unfinished = 1,
    Open = 2,
    /// Everything was on the disk before this was written.
    Clean = 3,
}

/// What follows a snapshot's label: the area's first `head` bytes, and then its last ones.
#[derive(Clone, Copy, Debug, Default)]
pub struct Contents {
    pub size: u64,
    pub head: u64,
    pub sum: u64,
}

#[derive(Clone, Copy, Debug)]
pub struct Label {
    pub kind: FileKind,
    pub state: State,
    pub contents: Contents,
    pub sync_failed: bool,
    stamp: u64,
}

impl Label {
    pub fn of_snapshot(contents: Contents) -> Label {
        Label { contents, ..Label::new(FileKind::Snapshot, State::Clean) }
    }

    pub fn new(kind: FileKind, state: State) -> Label {
        Label { kind, state, contents: Contents::default(), sync_failed: false, stamp: 0 }
    }

    /// The label of a finished file.
    pub fn read(file: &File) -> Result<Label> {
        let metadata = file.metadata()?;
        if !metadata.is_file() {
            return Err(Error::NotAnAreaFile.into());
        }
        let mut bytes = [0; LABEL_BYTES];
        let len = metadata.len().min(LABEL_BYTES as u64) as usize;
        file.read_exact_at(&mut bytes[..len], 0)?;
        Ok(Label::parse(&bytes, len)?)
    }

    pub fn trim_epoch(file: &File) -> Result<u64> {
        let mut word = [0; WORD];
        file.read_exact_at(&mut word, TRIM_EPOCH as u64)?;
        Ok(u64::from_ne_bytes(word))
    }

    fn parse(bytes: &[u8; LABEL_BYTES], len: usize) -> crate::Result<Label> {
        let [magic, kind, state, _, size, head, sum, label_sum, sync_failed] =
            core::array::from_fn(|index| word_in(bytes, index * WORD));
        if len == 0 {
            return Err(Error::AreaFileUnfinished);
        } else if magic << 8 != MAGIC << 8 {
            return Err(Error::NotAnAreaFile);
        } else if len < LABEL_BYTES {
            return Err(Error::AreaFileCutShort);
        } else if magic != MAGIC {
            return Err(Error::AreaVersion);
        } else if label_sum != sum_of(bytes) {
            return Err(Error::AreaFileBadLabel);
        }
        let kinds = [FileKind::Ordinary, FileKind::Durable, FileKind::Snapshot];
        let kind = kinds.into_iter().find(|&it| it as u64 == kind).ok_or(Error::AreaVersion)?;
        let states = [State::Unfinished, State::Open, State::Clean];
        let state = states.into_iter().find(|&it| it as u64 == state).ok_or(Error::AreaVersion)?;
        if state == State::Unfinished {
            return Err(Error::AreaFileUnfinished);
        }
        if kind == FileKind::Snapshot && bytes[SYNC_FAILED..].iter().any(|&byte| byte != 0) {
            return Err(Error::AreaFileBadLabel);
        }
        let contents = Contents { size, head, sum };
        Ok(Label {
            kind,
            state,
            contents,
            sync_failed: sync_failed != 0,
            stamp: word_in(bytes, STAMP),
        })
    }

    /// Writes the whole sector at once.
    pub fn write(self, file: &File) -> Result<()> {
        let Contents { size, head, sum } = self.contents;
        let words = [MAGIC, self.kind as u64, self.state as u64, 0, size, head, sum];
        let mut bytes = [0; LABEL_BYTES];
        bytes[..SUMMED_BYTES].copy_from_slice(words.map(u64::to_ne_bytes).as_flattened());
        let rest = [sum_of(&bytes), self.sync_failed.into()].map(u64::to_ne_bytes);
        bytes[SUMMED_BYTES..SYNC_FAILED + WORD].copy_from_slice(rest.as_flattened());
        Ok(file.write_all_at(&bytes, 0)?)
    }

    /// Records when the file last changed. No copy that is written over it later can have that
    /// time. If this fails, the next opener only checks more than it need.
    pub fn stamp(file: &File) {
        let Ok(label) = Mapping::shared(file.as_raw_fd(), 0, LABEL_BYTES) else { return };
        // SAFETY: the word is aligned and in the mapping.
        let stamp = unsafe { label.start.add(STAMP).cast::<AtomicU64>().as_ref() };
        // Only the first store into a page changes the time.
        stamp.store(0, SeqCst);
        stamp.store(stamp_of(file), SeqCst);
    }

    /// Whether the file is as its last user closed it.
    pub fn vouches_for(self, file: &File) -> bool {
        self.state == State::Clean
            && !self.sync_failed
            && self.stamp != 0
            && self.stamp == stamp_of(file)
    }

    /// Syncs the file that has this label. The kernel reports a lost page only once, so a failure
    /// is kept in the label.
    pub fn sync(self, file: &File) -> Result<()> {
        disk::sync(file).inspect_err(|error| {
            if error.cause == Error::AreaFileSyncFailed {
                // The first failure is the one to report.
                let _ = Label { sync_failed: true, ..self }.write(file);
            }
        })
    }
}

/// Two files can change at the same moment, so the inode counts too. It is 0 if it cannot be learned.
fn stamp_of(file: &File) -> u64 {
    file::facts(file.as_raw_fd()).map_or(
        0,
        |Facts { identity: (device, inode), changed, .. }| {
            changed ^ (device.rotate_left(32) ^ inode).wrapping_mul(0x9E37_79B9_7F4A_7C15)
        },
    )
}

fn sum_of(label: &[u8]) -> u64 {
    crc32c::crc32c(&label[..SUMMED_BYTES]).into()
}
