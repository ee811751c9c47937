//! Looking at a file's area in private memory, so that a file that proves damaged is left as it was.

use super::disk;
use super::error::Result;
use super::label::{FileKind, Label};
use crate::Error;
use crate::area::journal::durable;
use crate::area::layout::Region;
use crate::area::layout::format::*;
use crate::area::space::{Owners, RawArea};
use crate::area::value::resume::resume;
use crate::sys::mapping::Mapping;
use core::sync::atomic::Ordering::Relaxed;
use std::fs::File;
use std::os::unix::fs::FileExt;

/// The flags that tie an area to one process. A file could once be given them, and loses them here.
pub const UNSHARED: u64 = PRIVATE | EXTEND;

/// What the header of a file's area says.
#[derive(Clone, Copy)]
pub struct Header {
    pub size: usize,
    /// How far it could reach in the file, as it may once a committed change is applied.
    pub reach: usize,
    pub flags: u64,
    pub lock: u64,
    pub has_latches: bool,
}

impl Header {
    /// Checks that the file holds the whole of an area. Others may be using it.
    pub fn read(file: &File) -> Result<Header> {
        // A read that meets a change of the size may find half of each.
        Header::read_once(file).or_else(|_| Header::read_once(file))
    }

    fn read_once(file: &File) -> Result<Header> {
        let mut copy = Mapping::zeroed(LEAST_AREA_BYTES)?;
        // SAFETY: the mapping is new, and the region is used only for its header.
        let header = unsafe {
            file.read_exact_at(copy.bytes(), LABEL_BYTES as u64)?;
            Region::new(copy.start.cast(), usize::MAX)
        };
        header.recognize()?;
        let size = header.size()?;
        let reach =
            (file.metadata()?.len() as usize).saturating_sub(LABEL_BYTES).min(MOST_AREA_BYTES);
        if size > reach {
            return Err(Error::AreaFileCutShort.into());
        }
        Ok(Header {
            size,
            reach,
            flags: header.flags(),
            lock: header.header(LOCK).load(Relaxed),
            has_latches: header.has_latches(),
        })
    }
}

/// A file's area as recovery would leave it.
pub struct Trial {
    pub area: RawArea,
    /// The label and the area.
    pub mapping: Mapping,
}

impl Trial {
    pub fn recover(file: &File, label: Label) -> Result<Trial> {
        let reach = Header::read(file)?.reach;
        let mapping = disk::private_view(file, LABEL_BYTES + reach)?;
        // SAFETY: the area ends with the mapping, which nobody else can reach.
        let area = unsafe {
            // The header follows the file's writers until a store has copied its page.
            mapping.start.write_volatile(mapping.start.read_volatile());
            let area = RawArea::at(mapping.start.as_ptr().add(LABEL_BYTES), reach)?;
            prepare_to_seize(area.0, label);
            area.seize(Owners::of(area.0))?;
            area
        };
        if area.0.header(UNFINISHED).load(Relaxed) == 1 {
            resume(area.0, |offset, buffer| disk::read_area(file, offset, buffer))?;
        }
        Ok(Trial { area, mapping })
    }

    /// The same, with every block, chain and count checked.
    pub fn check(file: &File, label: Label) -> Result<Trial> {
        let trial = Trial::recover(file, label)?;
        RawArea::unless_unfinished(trial.area.check().map(drop))?;
        Ok(trial)
    }
}

/// Readies an area that has no user for its recovery.
pub fn prepare_to_seize(area: Region, label: Label) {
    if area.flags() & UNSHARED != 0 {
        area.header(FLAGS).fetch_and(!UNSHARED, Relaxed);
    }
    if label.kind == FileKind::Durable {
        durable::discard_torn_commit(area);
    }
}
