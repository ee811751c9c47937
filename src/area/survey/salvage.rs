//! The salvager: a new area with every surviving block at its old offset.

use super::stretches::{Holding, Stretch, Survey};
use crate::Error;
use crate::area::layout::format::*;
use crate::area::space::RawArea;
use crate::area::txn::AreaLink;
use std::io;

/// What a salvage saved, and what it could not.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Salvaged {
    /// Live blocks with a sound header. Damage to their data cannot be seen.
    pub blocks: usize,
    /// Their bytes, headers included.
    pub bytes: usize,
    /// Stretches with no sound header. Each became one live block, so that data in it stays where
    /// offsets lead and is not allocated again.
    pub unknown: Vec<Stretch>,
    /// Live blocks whose end the file lacks. That part is now zero.
    pub cut_short: Vec<Stretch>,
    /// The root offset led to no block that was kept, and is now 0.
    pub lost_root: bool,
    /// An assignment or EMPTY was cut off, so the blocks are only those that it had copied.
    pub was_unfinished: bool,
}

impl Salvaged {
    /// Whether nothing is known to be lost.
    pub fn is_whole(&self) -> bool {
        self.unknown.is_empty()
            && self.cut_short.is_empty()
            && !self.lost_root
            && !self.was_unfinished
    }
}

impl Survey<'_> {
    /// Rebuilds the area in `target`, which is new, of this survey's size, and used by nothing else.
    pub fn salvage(&mut self, target: RawArea) -> io::Result<Salvaged> {
        let mut stretches = Vec::new();
        self.walk(true, |stretch| stretches.push(stretch))?;
        if self.version()? == 1 {
            target.downgrade_new();
        }

        // A new area hands out its space in order, so its own calls can lay out the same blocks.
        let (mut report, mut freed, mut root) = (Salvaged::default(), Vec::new(), 0);
        for stretch in stretches {
            let bytes = stretch.bytes - BLOCK_HEADER_BYTES;
            let data = target.alloc(bytes).map_err(io::Error::other)?;
            if data != stretch.offset + BLOCK_HEADER_BYTES {
                return Err(io::Error::other(Error::AreaInUse));
            }
            match stretch.holding {
                Holding::Free | Holding::Pooled => {
                    freed.push(data);
                    continue;
                }
                Holding::Unknown => report.unknown.push(stretch),
                Holding::Live => {
                    report.blocks += 1;
                    report.bytes += stretch.bytes;
                    report.cut_short.extend(Some(stretch).filter(|it| it.end() > self.present()));
                }
            }
            // SAFETY: the block has just been allocated, so it is this call's alone.
            self.source.read(data, unsafe {
                core::slice::from_raw_parts_mut(target.base().add(data), bytes)
            })?;
            if (data..stretch.end()).contains(&self.root) {
                root = self.root;
            }
        }
        freed.into_iter().try_for_each(|data| target.free(data)).map_err(io::Error::other)?;
        report.was_unfinished = self.source.word(UNFINISHED)? == 1;
        report.lost_root = root != self.root;
        target.free_linked(0, &[AreaLink::root(0, root as u64)]).map_err(io::Error::other)?;
        Ok(report)
    }
}
