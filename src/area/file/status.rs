//! Describing a file without locking or changing it.

use super::descriptor::Descriptor;
use super::error::Result;
use super::label::{FileKind, Label, State};
use super::seat::{LockOwner, describe_owner};
use crate::area::layout::Lanes;
use crate::area::layout::format::*;
use crate::area::lock::word::COMMITTED;
use crate::sys::descriptor::READ;
use std::fs::File;
use std::os::fd::AsRawFd;
use std::os::unix::fs::FileExt;
use std::path::Path;

/// How a file stood at one moment.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct FileStatus {
    /// What it promises when the power fails.
    pub kind: FileKind,
    /// Its last user closed it, and everything reached the disk.
    pub is_clean: bool,
    /// Some process has it open for writing.
    pub is_in_use: bool,
    /// A sync has failed since it was last unused.
    pub sync_failed: bool,
    /// Who has the area's main lock, or else one of its lanes.
    pub owner: Option<LockOwner>,
}

impl FileStatus {
    /// Reads the status of an area file or a snapshot. It never waits, and needs no right to write.
    pub fn read(path: impl AsRef<Path>) -> Result<FileStatus> {
        let file = Descriptor::open(path.as_ref(), READ, 0)?;
        // An opener or a closer may be writing the label just now.
        let label = Label::read(&file).or_else(|_| Label::read(&file))?;
        let mut header = [0; HEADER_BYTES];
        file.read_exact_at(&mut header, LABEL_BYTES as u64)?;
        let is_in_use = file.has_other_writers()?;
        Ok(FileStatus {
            kind: label.kind,
            is_clean: label.state == State::Clean && !label.sync_failed,
            is_in_use,
            sync_failed: label.sync_failed,
            owner: describe_owner(file.as_raw_fd(), word_in(&header, LOCK), is_in_use).or_else(
                || {
                    (label.kind != FileKind::Snapshot)
                        .then(|| owner_of_lane(&file, &header, is_in_use))?
                },
            ),
        })
    }
}

fn owner_of_lane(file: &File, header: &[u8], is_in_use: bool) -> Option<LockOwner> {
    let mut lanes = Lanes::checked(word_in(header, LANES), MOST_AREA_BYTES)?.from(0);
    lanes.find_map(|lane| {
        let mut word = [0; WORD];
        file.read_exact_at(&mut word, (LABEL_BYTES + lane.lock) as u64).ok()?;
        // Here the mark is of a call that has not happened.
        let word = Some(u64::from_ne_bytes(word)).filter(|&it| it != lane.key())? & !COMMITTED;
        describe_owner(file.as_raw_fd(), word, is_in_use)
    })
}
