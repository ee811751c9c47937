//! Finding an area's blocks from their headers alone, whatever has happened to its chains.

use super::source::Source;
use crate::Error;
use crate::area::layout::block::PLACE;
use crate::area::layout::format::*;
use crate::area::layout::marks::NAME;
use crate::area::layout::{Block, State};
use crate::area::space::free_block::stratum_of;
use crate::area::txn::names::{Name, size_field};
use std::collections::BTreeMap;
use std::fs::File;
use std::io;

/// How many headers vote on the salt when the area's own is in doubt.
const SALT_VOTES: usize = 64;

/// What a stretch of an area holds.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Holding {
    Live,
    Free,
    /// Freed, and waiting in a subpool.
    Pooled,
    /// A name, or a part of a transaction's log.
    Record,
    /// No sound header says.
    Unknown,
}

/// A block with its header, or a stretch between sound blocks.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Stretch {
    pub offset: usize,
    pub bytes: usize,
    pub holding: Holding,
    pub(super) marks: u64,
}

impl Stretch {
    pub fn end(self) -> usize {
        self.offset + self.bytes
    }

    /// The stratum that would chain a free block of this size.
    pub fn stratum(self) -> usize {
        stratum_of(self.bytes)
    }
}

/// A read-only look at an area in a file. It takes no lock, so it is exact only while no process
/// changes the area.
pub struct Survey<'a> {
    pub(super) source: Source<'a>,
    size: usize,
    /// The end of the last block, if the header gives a possible one.
    top: Option<usize>,
    pub(super) salt: u64,
    pub(super) root: usize,
}

impl<'a> Survey<'a> {
    /// Surveys an area file, a snapshot or a bare copy of an area, however damaged.
    pub fn new(file: &'a File) -> io::Result<Survey<'a>> {
        let mut source = Source::new(file)?;
        let stated = source.word(SIZE)?;
        let size = Some(unpack(stated).0).filter(|&size| stated == size_word(size));
        let size = size.unwrap_or(source.present).max(LEAST_AREA_BYTES);
        let top = Some(source.word(TOP)? as usize)
            .filter(|top| (HEADER_BYTES..=size).contains(top) && top.is_multiple_of(GRANULE));
        let (salt, root) = (source.word(SALT)? % (1 << SALT_BITS), source.word(ROOT)? as usize);
        let mut survey = Survey { source, size, top, salt, root };
        if survey.top != Some(HEADER_BYTES) && survey.block_at(HEADER_BYTES)?.is_none() {
            survey.elect_salt()?;
        }
        Ok(survey)
    }

    /// The area's size: what its header states or, if that is damaged, what the file has.
    pub fn size(&self) -> usize {
        self.size
    }

    /// How many of the area's bytes the file has.
    pub fn present(&self) -> usize {
        self.source.present.min(self.size)
    }

    /// What is wrong with the area's header, if anything that the survey can see.
    pub fn header_fault(&mut self) -> io::Result<Option<Error>> {
        let (magic, size) = (self.source.word(MAGIC)?, self.source.word(SIZE)?);
        let is_unfinished = self.source.word(UNFINISHED)? == 1;
        Ok(match () {
            () if version_in(magic).is_err() => version_in(magic).err(),
            () if size != size_word(self.size) || self.top.is_none() => Some(Error::AreaBadHeader),
            () if self.present() < self.size => Some(Error::AreaFileCutShort),
            () if is_unfinished => Some(Error::AreaUnfinished),
            () => None,
        })
    }

    /// The version of the format. A header that names none is taken for the current one.
    pub fn version(&mut self) -> io::Result<u32> {
        let is_known = version_in(self.source.word(MAGIC)?).is_ok();
        Ok(if is_known && self.source.word(SALT)? & UPGRADED == 0 { 1 } else { 2 })
    }

    /// The header's root offset.
    pub fn root(&self) -> usize {
        self.root
    }

    /// Whether the log holds a call that has happened. The survey sees the area as after it.
    pub fn has_pending_call(&self) -> bool {
        self.source.has_pending_call()
    }

    /// The header at `offset` and the salt that it bears, if it is sealed.
    fn header_at(&mut self, offset: usize) -> io::Result<Option<(Block, State, u64)>> {
        let (tag, place) = (self.source.word(offset)?, self.source.word(offset + PLACE)?);
        let block = Block::from_header(tag, place)
            .filter(|it| it.offset == offset && it.end() <= self.size);
        // A mark changes the salt that a block seems to bear.
        Ok(block.map(|block| match block.state_in(tag, self.salt) {
            Some(state) => (block, state, self.salt),
            None => (block, State::of(tag), block.salt_in(tag)),
        }))
    }

    fn block_at(&mut self, offset: usize) -> io::Result<Option<Stretch>> {
        let (header, tag) = (self.header_at(offset)?, self.source.word(offset)?);
        Ok(header.and_then(|(block, ..)| {
            let holding = match block.state_in(tag, self.salt)? {
                State::Live => Holding::Live,
                State::Free => Holding::Free,
                State::Pooled => Holding::Pooled,
                State::Record => Holding::Record,
            };
            let marks = block.marks_in(tag, self.salt).unwrap_or(0);
            Some(Stretch { offset, bytes: block.size, holding, marks })
        }))
    }

    /// The name that `stretch` records and the size that was asked for, if it is such a record. The
    /// named block follows it.
    pub fn name_in(&self, stretch: Stretch) -> Option<(Vec<u8>, usize)> {
        let record = Some(Block { offset: stretch.offset, size: stretch.bytes })
            .filter(|_| stretch.marks == NAME)?;
        let read = |offset| {
            let mut word = [0; WORD];
            self.source.read(offset, &mut word).ok().map(|()| u64::from_ne_bytes(word))
        };
        Some((Name::in_record(record, read)?.text().to_vec(), read(size_field(record))? as usize))
    }

    /// The lowest headers are the newest area's, should the memory have held an older one.
    fn elect_salt(&mut self) -> io::Result<()> {
        let (mut votes, mut voters) = (BTreeMap::<u64, usize>::new(), 0);
        for offset in (HEADER_BYTES..self.present()).step_by(GRANULE) {
            let Some((_, State::Live | State::Free, salt)) = self.header_at(offset)? else {
                continue;
            };
            if salt == self.salt {
                return Ok(());
            }
            *votes.entry(salt).or_default() += 1;
            voters += 1;
            if voters == SALT_VOTES {
                break;
            }
        }
        self.salt = votes.into_iter().max_by_key(|&(_, count)| count).map_or(self.salt, |it| it.0);
        Ok(())
    }

    /// The next block from `offset` on that is live or pooled. A free header is no landmark: it
    /// may be one that merging swallowed, with live blocks inside what was its span.
    fn next_landmark(&mut self, offset: usize) -> io::Result<Option<usize>> {
        for offset in (offset..self.present()).step_by(GRANULE) {
            if self.block_at(offset)?.is_some_and(|block| block.holding != Holding::Free) {
                return Ok(Some(offset));
            }
        }
        Ok(None)
    }

    /// Shows `visit` the stretches in address order; they tile the area from its header to its last
    /// block. With `past_top`, it also reads the rest, in case the header has that end wrong.
    pub fn walk(&mut self, past_top: bool, mut visit: impl FnMut(Stretch)) -> io::Result<()> {
        let mut offset = HEADER_BYTES;
        while offset < self.size && (past_top || Some(offset) != self.top) {
            let beneath_top = self.top.is_some_and(|top| offset < top);
            let block =
                self.block_at(offset)?.filter(|it| beneath_top || it.holding != Holding::Free);
            let stretch = match block {
                Some(block) => block,
                None => {
                    let landmark = self.next_landmark(offset + LEAST_BLOCK_BYTES)?;
                    let Some(end) =
                        landmark.or(self.top.filter(|&top| top >= offset + LEAST_BLOCK_BYTES))
                    else {
                        break;
                    };
                    self.gap(offset, end)?
                }
            };
            visit(stretch);
            offset = stretch.end();
        }
        Ok(())
    }

    /// What lies from `offset` to the landmark at `end`, whose header tells of a free block before.
    fn gap(&mut self, offset: usize, end: usize) -> io::Result<Stretch> {
        let (own, free_before) = unpack(self.source.word(end + PLACE)?);
        let free_from = if own == end { end.saturating_sub(free_before) } else { end };
        let free =
            self.block_at(free_from)?.filter(|it| it.holding == Holding::Free && it.end() == end);
        Ok(match free {
            Some(free) if free_from == offset => free,
            Some(_) if free_from >= offset + LEAST_BLOCK_BYTES => {
                Stretch { offset, bytes: free_from - offset, holding: Holding::Unknown, marks: 0 }
            }
            _ => Stretch { offset, bytes: end - offset, holding: Holding::Unknown, marks: 0 },
        })
    }
}
