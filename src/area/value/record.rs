//! An area's value as bytes: a label, and a record for each live block. The manual calls it a
//! stored extent; see `docs/area-format.md`.

use super::live::Measure;
use super::rebuild::{Piece, Source, can_follow, rebuild};
use crate::area::journal::Access;
use crate::area::layout::block::live_blocks;
use crate::area::layout::format::*;
use crate::area::layout::{Block, Region, View};
use crate::area::space::RawArea;
use crate::area::space::tally::Tally;
use crate::{Error, Result};
use crc32c::crc32c;

/// The last byte is the format's version.
const EXTENT_MAGIC: u64 = u64::from_le_bytes(*b"plmextn\x01");

/// The start of a stored extent. `BYTES <= length <= BYTES + extent - HEADER_BYTES`
#[derive(Clone, Copy)]
pub struct Label {
    /// Of the label and the records.
    pub length: usize,
    pub extent: usize,
    root: u64,
    records_sum: u64,
}

fn words<const N: usize>(bytes: &[u8]) -> Option<[u64; N]> {
    let words = bytes.as_chunks().0.first_chunk::<N>()?;
    Some(words.map(u64::from_ne_bytes))
}

fn put_words(bytes: &mut [u8], words: &[u64]) {
    for (place, word) in bytes.as_chunks_mut().0.iter_mut().zip(words) {
        *place = word.to_ne_bytes();
    }
}

impl Label {
    pub const BYTES: usize = 6 * WORD;
    const SUMMED_BYTES: usize = Label::BYTES - WORD;

    pub fn read(bytes: &[u8]) -> Result<Label> {
        match words(bytes) {
            Some([magic]) if magic << 8 != EXTENT_MAGIC << 8 => return Err(Error::NotAnExtent),
            Some([magic]) if magic != EXTENT_MAGIC => return Err(Error::AreaVersion),
            _ => {}
        }
        let [_, length, extent, root, records_sum, sum] =
            words(bytes).ok_or(Error::ExtentCutShort)?;
        let (length, extent) = (length as usize, extent as usize);
        let sound = sum == u64::from(crc32c(&bytes[..Label::SUMMED_BYTES]))
            && (HEADER_BYTES..=MOST_AREA_BYTES).contains(&extent)
            && (Label::BYTES..=Label::BYTES + extent - HEADER_BYTES).contains(&length);
        sound.then_some(Label { length, extent, root, records_sum }).ok_or(Error::ExtentDamaged)
    }

    fn write(self, bytes: &mut [u8]) {
        let (length, extent) = (self.length as u64, self.extent as u64);
        put_words(bytes, &[EXTENT_MAGIC, length, extent, self.root, self.records_sum]);
        let sum = crc32c(&bytes[..Label::SUMMED_BYTES]);
        put_words(&mut bytes[Label::SUMMED_BYTES..], &[sum.into()]);
    }

    /// Checks that `target` can take the value.
    pub fn fits(self, target: RawArea) -> Result<()> {
        target.0.require_offsets()?;
        if self.extent > target.0.size()? { Err(Error::AreaTooSmallForValue) } else { Ok(()) }
    }
}

/// The blocks that `records` hold. Nothing that follows an error is meaningful.
fn pieces(mut records: &[u8], extent: usize) -> impl Iterator<Item = Result<Piece>> {
    let mut end = HEADER_BYTES;
    let mut next = move |record: &mut &[u8]| {
        let [offset, size] = words(record)?.map(|word| word as usize);
        let block = Some(Block { offset, size }).filter(|&it| can_follow(it, end, extent))?;
        let data = record.split_off(..size)?[BLOCK_HEADER_BYTES..].as_ptr();
        end = block.end();
        // SAFETY: the record holds the data, and `give_to` has it outside the target.
        Some(unsafe { Piece::new(block, data) })
    };
    core::iter::from_fn(move || {
        (!records.is_empty()).then(|| next(&mut records).ok_or(Error::ExtentDamaged))
    })
}

/// How many bytes the value takes. Only version 1 needs a walk for that.
pub fn length(view: &View) -> Result<usize> {
    let walk = || Measure::of(view).map(|it| it.live_bytes);
    Ok(Label::BYTES + Tally::of(view)?.live_bytes.map_or_else(walk, Ok)?)
}

/// Copies the value to the start of `buffer`. [`seal`] finishes it, and needs no lock.
pub fn write(view: &View, buffer: &mut [u8]) -> Result<Label> {
    let (length, mut extent, mut count) = (length(view)?, HEADER_BYTES, 0);
    let mut rest = buffer.get_mut(Label::BYTES..length).ok_or(Error::BufferTooSmall)?;
    for block in live_blocks(view, HEADER_BYTES) {
        let block = block?;
        let record = rest.split_off_mut(..block.size).ok_or(Error::AreaBadCount)?;
        let (header, data) = record.split_at_mut(BLOCK_HEADER_BYTES);
        put_words(header, &[block.offset as u64, block.size as u64]);
        // SAFETY: the block is inside the area, and has as much data as the record.
        unsafe {
            data.as_mut_ptr().copy_from(view.region.base().as_ptr().add(block.data()), data.len())
        };
        (extent, count) = (block.end(), count + 1);
    }
    if !rest.is_empty() || count != Tally::of(view)?.live_blocks {
        return Err(Error::AreaBadCount);
    }
    Ok(Label { length, extent, root: view.header(ROOT), records_sum: 0 })
}

pub fn seal(label: Label, buffer: &mut [u8]) {
    let records_sum = crc32c(&buffer[Label::BYTES..label.length]).into();
    Label { records_sum, ..label }.write(buffer);
}

/// A value whose sums and offsets have been checked.
pub struct Sound<'a> {
    pub label: Label,
    pub bytes: &'a [u8],
}

impl Sound<'_> {
    /// The value at the start of `stored`.
    pub fn check(stored: &[u8]) -> Result<Sound<'_>> {
        let label = Label::read(stored)?;
        let records = stored.get(Label::BYTES..label.length).ok_or(Error::ExtentCutShort)?;
        let end = pieces(records, label.extent)
            .try_fold(HEADER_BYTES, |_, piece| piece.map(|piece| piece.block.end()))?;
        if end != label.extent || u64::from(crc32c(records)) != label.records_sum {
            return Err(Error::ExtentDamaged);
        }
        Ok(Sound { label, bytes: &stored[..label.length] })
    }

    /// Makes it the value of `target`, which it lies outside. `access` cannot be lost.
    pub fn give_to(&self, target: Region, access: Access, source: Source) -> Result<()> {
        let Label { root, extent, .. } = self.label;
        self.label.fits(RawArea(target))?;
        rebuild(target, access, source, (root, extent), pieces(&self.bytes[Label::BYTES..], extent))
    }
}
