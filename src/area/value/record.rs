//! An area's value as bytes: a label, and a record for each live block. The manual calls it a
//! stored extent; see `docs/area-format.md`.

use super::live::Measure;
use super::rebuild::{Piece, Source, can_follow, rebuild};
use crate::area::journal::Access;
use crate::area::layout::block::held_blocks;
use crate::area::layout::format::*;
use crate::area::layout::marks::{NAME, NAMED, OF_VALUE};
use crate::area::layout::{Block, Region, State, View};
use crate::area::space::RawArea;
use crate::area::space::tally::Tally;
use crate::area::txn::names::{self, Marked, Name, size_field};
use crate::sys::mapping::Mapping;
use crate::{Error, Result};
use crc32c::crc32c;

/// The last byte is the format's version.
const EXTENT_MAGIC: u64 = u64::from_le_bytes(*b"plmextn\x01");
/// Only a value that has names needs it, so older releases can read any other.
const MAGIC_WITH_NAMES: u64 = u64::from_le_bytes(*b"plmextn\x02");

/// The start of a stored extent. `BYTES <= length <= BYTES + extent - HEADER_BYTES`
#[derive(Clone, Copy)]
pub struct Label {
    /// Of the label and the records.
    pub length: usize,
    pub extent: usize,
    root: u64,
    records_sum: u64,
    has_names: bool,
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
            Some([magic]) if ![EXTENT_MAGIC, MAGIC_WITH_NAMES].contains(&magic) => {
                return Err(Error::AreaVersion);
            }
            _ => {}
        }
        let [magic, length, extent, root, records_sum, sum] =
            words(bytes).ok_or(Error::ExtentCutShort)?;
        let (length, extent) = (length as usize, extent as usize);
        let sound = sum == u64::from(crc32c(&bytes[..Label::SUMMED_BYTES]))
            && (HEADER_BYTES..=MOST_AREA_BYTES).contains(&extent)
            && (Label::BYTES..=Label::BYTES + extent - HEADER_BYTES).contains(&length);
        sound
            .then_some(Label {
                length,
                extent,
                root,
                records_sum,
                has_names: magic == MAGIC_WITH_NAMES,
            })
            .ok_or(Error::ExtentDamaged)
    }

    fn write(self, bytes: &mut [u8]) {
        let (length, extent) = (self.length as u64, self.extent as u64);
        let magic = if self.has_names { MAGIC_WITH_NAMES } else { EXTENT_MAGIC };
        put_words(bytes, &[magic, length, extent, self.root, self.records_sum]);
        let sum = crc32c(&bytes[..Label::SUMMED_BYTES]);
        put_words(&mut bytes[Label::SUMMED_BYTES..], &[sum.into()]);
    }

    /// Checks that `target` can take the value.
    pub fn fits(self, target: RawArea) -> Result<()> {
        if self.has_names { target.0.require_marks() } else { target.0.require_offsets() }?;
        if self.extent > target.0.size()? { Err(Error::AreaTooSmallForValue) } else { Ok(()) }
    }
}

/// The blocks that `records` hold. Nothing that follows an error is meaningful.
fn pieces(mut records: &[u8], label: Label) -> impl Iterator<Item = Result<Piece>> {
    let (mut end, mut named_bytes) = (HEADER_BYTES, None);
    let mut next = move |rest: &mut &[u8]| {
        let [offset, size] = words(rest)?;
        let marks = size & if label.has_names { OF_VALUE } else { 0 };
        let block = Block { offset: offset as usize, size: (size ^ marks) as usize };
        let record =
            rest.split_off(..block.size).filter(|_| can_follow(block, end, label.extent))?;
        // A name's record is sound, and just before its block.
        let read = |offset: usize| words(record.get(offset - block.offset..)?).map(|[word]| word);
        match (named_bytes.take(), marks) {
            (None, 0) => {}
            (None, NAME) if !rest.is_empty() && Name::in_record(block, read).is_some() => {
                named_bytes = read(size_field(block))
            }
            (Some(bytes), NAMED)
                if block.offset == end && bytes <= (block.end() - block.data()) as u64 => {}
            _ => return None,
        }
        end = block.end();
        // SAFETY: the record holds the data, and `give_to` has it outside the target.
        Some(unsafe { Piece::new(block, marks, record[BLOCK_HEADER_BYTES..].as_ptr()) })
    };
    core::iter::from_fn(move || {
        (!records.is_empty()).then(|| next(&mut records).ok_or(Error::ExtentDamaged))
    })
}

/// The records are otherwise sound.
fn check_names_differ(records: &[u8], label: Label) -> Result<()> {
    let places = || {
        let mut end = 0;
        pieces(records, label).flatten().filter_map(move |piece| {
            end += piece.block.size;
            (piece.marks == NAME).then_some([end - piece.block.size, piece.block.size])
        })
    };
    // A handler may read an extent, so this allocates nothing.
    let count = places().count();
    let mut room = Mapping::zeroed((count + 1) * GRANULE).or(Err(Error::OutOfMemory))?;
    // SAFETY: the mapping is new.
    let sorted = &mut bytemuck::cast_slice_mut::<_, [usize; 2]>(unsafe { room.bytes() })[..count];
    sorted.iter_mut().zip(places()).for_each(|(slot, place)| *slot = place);
    let text = |&[start, size]: &[usize; 2]| Name::text_in(&records[start..start + size]);
    sorted.sort_unstable_by_key(text);
    match sorted.windows(2).any(|pair| text(&pair[0]) == text(&pair[1])) {
        true => Err(Error::ExtentDamaged),
        false => Ok(()),
    }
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
    let mut marked = Marked::default();
    for found in held_blocks(view, HEADER_BYTES) {
        let (block, state) = found?;
        let record = rest.split_off_mut(..block.size).ok_or(Error::AreaBadCount)?;
        let (header, data) = record.split_at_mut(BLOCK_HEADER_BYTES);
        put_words(header, &[block.offset as u64, block.size as u64 | block.marks(view) & OF_VALUE]);
        // SAFETY: the block is inside the area, and has as much data as the record.
        unsafe {
            data.as_mut_ptr().copy_from(view.region.base().as_ptr().add(block.data()), data.len())
        };
        (extent, count) = (block.end(), count + usize::from(state == State::Live));
        marked.add(block.marks(view));
    }
    marked.check(view)?;
    if !rest.is_empty() || count != Tally::of(view)?.live_blocks {
        return Err(Error::AreaBadCount);
    }
    Ok(Label {
        length,
        extent,
        root: view.header(ROOT),
        records_sum: 0,
        has_names: !names::is_empty(view),
    })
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
        let end = pieces(records, label)
            .try_fold(HEADER_BYTES, |_, piece| piece.map(|piece| piece.block.end()))?;
        if end != label.extent || u64::from(crc32c(records)) != label.records_sum {
            return Err(Error::ExtentDamaged);
        } else if label.has_names {
            check_names_differ(records, label)?;
        }
        Ok(Sound { label, bytes: &stored[..label.length] })
    }

    /// Makes it the value of `target`, which it lies outside. `access` cannot be lost.
    pub fn give_to(&self, target: Region, access: Access, source: Source) -> Result<()> {
        let Label { root, extent, .. } = self.label;
        self.label.fits(RawArea(target))?;
        rebuild(
            target,
            access,
            source,
            (root, extent),
            pieces(&self.bytes[Label::BYTES..], self.label),
        )
    }
}
