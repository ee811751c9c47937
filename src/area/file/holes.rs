//! The holes that a trim leaves in a file's free space, and filling them before they are used.
//!
//! In a trimmed area every live or pooled block has its disk blocks, and so have the first 32 bytes
//! of every free block, and the table of lanes. The rest get theirs as they are allocated.

use super::error::Result;
use crate::area::layout::View;
use crate::area::layout::format::{LABEL_BYTES, LEAST_BLOCK_BYTES};
use crate::area::space::strata;
use crate::sys::file;
use crate::sys::mapping::{self, Mapping};
use core::ops::Range;
use core::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::os::fd::RawFd;

/// The page cache of a disk's file is kept in folios up to this size, and a store into one needs
/// blocks for all of it. So no hole may share a folio with data.
const LARGEST_FOLIO: usize = 2 << 20;
/// At least so much is filled at a time, if the disk has room.
const LEAST_CHUNK: usize = 256 << 10;

/// What the offsets of a hole in the file are multiples of.
fn grain(file: RawFd) -> usize {
    if file::is_shared_memory(file) { mapping::page_size() } else { LARGEST_FOLIO }
}

/// The parts of the area that nothing reads or writes until they are allocated, in order. It
/// leaves out those that are smaller than a page.
pub fn gaps(view: &View) -> crate::Result<Vec<Range<usize>>> {
    let mut gaps = Vec::new();
    strata::walk(view, mapping::page_size(), |block| {
        gaps.extend(
            Some(block.offset + LEAST_BLOCK_BYTES..block.end())
                .filter(|_| block.size >= mapping::page_size()),
        );
        true
    })?;
    gaps.push(view.top..view.top + view.unused());
    gaps.sort_unstable_by_key(|gap| gap.start);
    Ok(gaps)
}

/// The bytes of the file that may be holes, in order.
fn holes(file: RawFd, view: &View) -> Result<impl Iterator<Item = Range<u64>>> {
    let grain = grain(file);
    let inside = move |gap: Range<usize>| {
        (LABEL_BYTES + gap.start).next_multiple_of(grain) as u64
            ..((LABEL_BYTES + gap.end) / grain * grain) as u64
    };
    Ok(gaps(view)?.into_iter().map(inside).filter(|hole| !hole.is_empty()))
}

pub fn punch(file: RawFd, view: &View) -> Result<()> {
    holes(file, view)?.try_for_each(|it| Ok(file::punch(file, it.start, it.end - it.start)?))
}

/// Gives disk blocks to all but the holes. A copy of the file may have lost others.
pub fn fill_the_rest(file: RawFd, view: &View) -> Result<()> {
    let (mut start, end) = (0, (LABEL_BYTES + view.size()) as u64);
    for hole in holes(file, view)?.chain(core::iter::once(end..end)) {
        if start < hole.start {
            file::allocate(file, start, hole.start - start)?;
        }
        start = hole.end;
    }
    Ok(())
}

/// The chunks of a file that this process has filled lately, so that few calls need the system.
pub struct Filled([AtomicU64; 256]);

impl Default for Filled {
    fn default() -> Filled {
        Filled([const { AtomicU64::new(0) }; 256])
    }
}

impl Filled {
    /// A chunk is remembered with `epoch`, a random number that each trim changes. 0 is none.
    fn chunks(
        &self,
        epoch: u64,
        bytes: &Range<usize>,
    ) -> impl Iterator<Item = (&AtomicU64, u64)> + Clone {
        let chunks = bytes.start / LEAST_CHUNK..bytes.end.div_ceil(LEAST_CHUNK);
        chunks.map(move |it| (&self.0[it % self.0.len()], epoch.wrapping_add(it as u64)))
    }

    /// Whether those bytes of the file are known to have their blocks.
    pub fn has(&self, epoch: u64, bytes: &Range<usize>) -> bool {
        epoch != 0 && self.chunks(epoch, bytes).all(|(slot, key)| slot.load(Relaxed) == key)
    }

    /// Gives blocks to those bytes of the file, which is `len` long, and mapped from its start.
    pub fn fill(
        &self,
        (file, len): (RawFd, usize),
        mapping: &Mapping,
        epoch: u64,
        bytes: Range<usize>,
    ) -> Result<()> {
        let fill = |unit: usize| -> Result<_> {
            let whole = bytes.start / unit * unit..bytes.end.next_multiple_of(unit).min(len);
            if !file::allocate(file, whole.start as u64, whole.len().max(1) as u64)? {
                mapping.prepare_for_stores(whole.clone())?;
            }
            Ok(whole)
        };
        let grain = grain(file);
        match fill(grain.max(LEAST_CHUNK)) {
            Ok(whole) => {
                self.chunks(epoch, &whole).for_each(|(slot, key)| slot.store(key, Relaxed))
            }
            Err(_) => _ = fill(grain)?,
        }
        Ok(())
    }
}
