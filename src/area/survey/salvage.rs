//! The salvager: a new area with every surviving block at its old offset.

use super::stretches::{Holding, Stretch, Survey};
use crate::Error;
use crate::area::journal::Access;
use crate::area::layout::block::PLACE;
use crate::area::layout::format::*;
use crate::area::layout::marks::*;
use crate::area::layout::{Block, State};
use crate::area::space::{RawArea, carve};
use crate::area::txn::AreaLink;
use crate::area::txn::names::{self, Name};
use crate::area::txn::repair::repair_all;
use crate::sync::atomic::Ordering::Relaxed;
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
    /// Names whose record is damaged, or whose block was not found.
    pub lost_names: usize,
    /// The log of a transaction is damaged, so that it could not be undone.
    pub has_open_transaction: bool,
}

impl Salvaged {
    /// Whether nothing is known to be lost.
    pub fn is_whole(&self) -> bool {
        self.unknown.is_empty()
            && self.cut_short.is_empty()
            && !self.lost_root
            && !self.was_unfinished
            && self.lost_names == 0
            && !self.has_open_transaction
    }
}

impl Survey<'_> {
    /// Rebuilds the area in `target`, which is new, of this survey's size, and used by nothing else.
    pub fn salvage(&mut self, target: RawArea) -> io::Result<Salvaged> {
        let mut stretches = Vec::new();
        self.walk(true, |stretch| stretches.push(stretch))?;
        // Latches are signed with the salt.
        target.0.header(SALT).store(self.salt | UPGRADED, Relaxed);
        if self.version()? == 1 {
            target.downgrade_new();
        }

        // A new area hands out its space in order, so its own calls can lay out the same blocks.
        let (mut report, mut freed, mut root) = (Salvaged::default(), Vec::new(), 0);
        for &stretch in &stretches {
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
                Holding::Record => {}
                Holding::Unknown => report.unknown.push(stretch),
                Holding::Live => {
                    report.blocks += 1;
                    report.bytes += stretch.bytes;
                    report.cut_short.extend(Some(stretch).filter(|it| it.end() > self.present()));
                }
            }
            // SAFETY: the block has just been allocated, so it is this call's alone.
            let contents =
                unsafe { core::slice::from_raw_parts_mut(target.base().add(data), bytes) };
            self.source.read(data, contents)?;
            self.swallow_headers(data, contents);
            if (data..stretch.end()).contains(&self.root) {
                root = self.root;
            }
        }
        for (index, &stretch) in stretches.iter().enumerate().filter(|it| it.1.marks != 0) {
            let is_marked = target.0.is_upgraded()
                && mark(target, stretch, stretches.get(index + 1)).map_err(io::Error::other)?;
            if !is_marked && stretch.holding == Holding::Record {
                report.lost_names += usize::from(stretch.marks == NAME);
                freed.push(stretch.offset + BLOCK_HEADER_BYTES);
            }
        }
        freed.into_iter().try_for_each(|data| target.free(data)).map_err(io::Error::other)?;
        report.has_open_transaction = repair_all(target.0, |_| true).is_err();
        report.blocks -= target
            .count()
            .map_or(0, |count| (report.blocks + report.unknown.len()).saturating_sub(count));
        report.was_unfinished = self.source.word(UNFINISHED)? == 1;
        report.lost_root = root != self.root;
        target.free_linked(0, &[AreaLink::root(0, root as u64)]).map_err(io::Error::other)?;
        Ok(report)
    }

    /// A stale header can claim the space of later blocks. The salt stays, so their headers among
    /// these `contents` would still pass for blocks, and a log or a caller could free them.
    fn swallow_headers(&self, data: usize, contents: &mut [u8]) {
        let granules = contents.as_chunks_mut::<GRANULE>().0;
        for (offset, header) in (data..).step_by(GRANULE).zip(granules) {
            let tag = word_in(header, 0);
            if let Some(block) = Block::from_header(tag, word_in(header, PLACE))
                && block.offset == offset
                && block.state_in(tag, self.salt).is_some_and(|state| state != State::Free)
            {
                header[..WORD].copy_from_slice(&block.swallowed_tag(self.salt).to_ne_bytes());
            }
        }
    }
}

/// Gives the new block at `stretch` its old marks, and tells whether it could. A named block gets
/// that mark with its record, which needs it `next`.
fn mark(target: RawArea, stretch: Stretch, next: Option<&Stretch>) -> crate::Result<bool> {
    let block_of = |it: &Stretch| Block { offset: it.offset, size: it.bytes };
    let block = block_of(&stretch);
    Access::to(target.0)?.transact(|_, plan| {
        let view = plan.view;
        if stretch.marks == NAME {
            // The copy's name, which differs if a header in it was swallowed.
            let name = Name::in_record(block, |offset| view.get(offset).ok());
            let bytes = view.get(names::size_field(block))? as usize;
            let named = next.filter(|it| it.marks & NAMED != 0).map(block_of);
            let Some((name, named)) = name.zip(named.filter(|it| bytes <= it.end() - it.data()))
            else {
                return Ok(false);
            };
            plan.set(named.offset, named.marked_tag(view.salt, NAMED))?;
            names::insert(plan, block, &name)?;
        }
        let marks = block.marks(&view) | stretch.marks & (RECORDS | LATCHED);
        plan.set(block.offset, block.marked_tag(view.salt, marks))?;
        if marks & RECORDS != 0 {
            carve::recount(plan, State::Live, State::Record, 1)?;
        } else if marks & LATCHED != 0 {
            plan.set(SALT, view.header(SALT) | HAS_LATCHES)?;
        }
        Ok(true)
    })
}
