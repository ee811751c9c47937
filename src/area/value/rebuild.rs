//! Giving an area a new value. The area is marked unfinished meanwhile.
//!
//! Only data is copied. Headers and chains are made anew, so nothing that a source claims is
//! believed, and under a new salt, so the headers of the old value are foreign.

use crate::area::journal::{Access, Plan};
use crate::area::layout::block::PLACE;
use crate::area::layout::format::*;
use crate::area::layout::marks::{NAME, NAMED, OF_VALUE};
use crate::area::layout::{Block, Region, State, Store, View};
use crate::area::lock::Caller;
use crate::area::space::strata;
use crate::area::txn::names::{self, Name};
use crate::sync::atomic::Ordering::{Relaxed, Release};
use crate::sync::atomic::fence;
use crate::{Error, Result};

/// A live block of the new value or the record of a name, and where its data is now.
pub struct Piece {
    pub block: Block,
    pub marks: u64,
    data: *const u8,
}

impl Piece {
    /// # Safety
    /// The block's data is readable at `data`, which is outside the target or above its new place.
    pub unsafe fn new(block: Block, marks: u64, data: *const u8) -> Piece {
        Piece { block, marks: marks & OF_VALUE, data }
    }
}

/// Whether `block` can be the next live one after `end`, in an area of `size`.
pub fn can_follow(block: Block, end: usize, size: usize) -> bool {
    let gap = block.offset.checked_sub(end);
    gap.is_some_and(|gap| gap == 0 || gap >= LEAST_BLOCK_BYTES)
        && (block.offset | block.size).is_multiple_of(GRANULE)
        && (LEAST_BLOCK_BYTES..=size.saturating_sub(block.offset)).contains(&block.size)
}

/// Where the new value can be found again after a crash. It is kept in the root of an unfinished
/// area, with the salt, so that no older mark can pass for it.
#[derive(Clone, Copy, PartialEq)]
#[repr(u64)]
pub enum Source {
    Lost = 0,
    Empty = u64::from_be_bytes(*b"plmnil\0\0"),
    /// A record in the file, just after the area.
    Staged = u64::from_be_bytes(*b"plmrec\0\0"),
}

impl Source {
    pub fn of_unfinished(region: Region) -> Source {
        let (root, salt) = (region.header(ROOT).load(Relaxed), region.salt());
        let is_marked = |source: &Source| root == *source as u64 | salt;
        [Source::Empty, Source::Staged].into_iter().find(is_marked).unwrap_or(Source::Lost)
    }
}

/// Replaces the value by `root` and `pieces`, in order of offset up to `extent`. `access` cannot be lost.
pub fn rebuild(
    region: Region,
    access: Access,
    source: Source,
    (root, extent): (u64, usize),
    pieces: impl Iterator<Item = Result<Piece>>,
) -> Result<()> {
    let size = region.size()?;
    region.reveal_all();
    let old_top = View::of(region).map_or(size, |view| view.top);
    let old_salt = region.salt();
    let mut salt = old_salt;
    while salt == old_salt {
        salt = Caller::fresh_salt() % (1 << SALT_BITS);
    }
    let store = |offset: usize, value| Store { offset: offset as u64, value };
    let wiped_to = if region.flags() & ZERO_ON_FREE != 0 { old_top } else { 0 };
    region.back(0, extent.max(wiped_to).min(size))?;
    let begin = [
        store(UNFINISHED, 1),
        store(
            SALT,
            salt | if region.header(MAGIC).load(Relaxed) == MAGIC_2 { UPGRADED } else { 0 },
        ),
        store(LANES, 0),
        store(TOP, HEADER_BYTES as u64),
        store(ROOT, source as u64 | salt),
    ];
    access.change(&begin[..begin.len() - usize::from(source == Source::Lost)])?;
    fence(Release);

    let plan = Plan::new(View::whole(region, size));
    for offset in strata::head_words(&plan.view).chain([GAPS]) {
        region.header(offset).store(0, Relaxed);
    }
    let mut layout =
        Layout { region, size, salt, wiped_to, top: HEADER_BYTES, count: 0, plan, record: None };
    for piece in pieces {
        layout.add(piece?)?;
    }
    layout.wipe(size);
    fence(Release);
    access.change(&[
        store(TOP, layout.top as u64),
        store(COUNT, layout.count),
        store(ROOT, root),
        store(UNFINISHED, 0),
    ])
}

/// The blocks laid so far, which end at `top`.
struct Layout {
    region: Region,
    size: usize,
    salt: u64,
    /// Space below this offset is zeroed unless a live block takes it.
    wiped_to: usize,
    top: usize,
    count: u64,
    plan: Plan,
    /// The last block, if it is a name's record.
    record: Option<Block>,
}

impl Layout {
    fn add(&mut self, Piece { block, marks, data }: Piece) -> Result<()> {
        if !can_follow(block, self.top, self.size) {
            return Err(Error::AreaBadBlock);
        }
        let gap = Block { offset: self.top, size: block.offset - self.top };
        // SAFETY: the gap and the block are inside the area, a view made the stores, and the
        // piece vouches for its data.
        unsafe {
            if gap.size != 0 {
                self.wipe(gap.end());
                self.write_header(gap, gap.tag(self.salt, State::Free), 0);
                strata::insert(&mut self.plan, gap)?;
                self.region.make(self.plan.stores());
                self.plan.clear();
            }
            let place = self.region.base().as_ptr().add(block.data());
            place.copy_from(data, block.size - BLOCK_HEADER_BYTES);
            self.write_header(block, block.marked_tag(self.salt, marks), gap.size);
        }
        if let Some(record) = self.record.take().filter(|_| marks == NAMED) {
            let name = Name::in_record(record, |offset| self.plan.view.get(offset).ok());
            names::insert(&mut self.plan, record, &name.ok_or(Error::AreaBadChain)?)?;
            // SAFETY: a view made them.
            unsafe { self.region.make(self.plan.stores()) };
            self.plan.clear();
        }
        self.record = (marks == NAME).then_some(block);
        self.top = block.end();
        self.count += u64::from(marks != NAME);
        Ok(())
    }

    /// # Safety
    /// The block is inside the area.
    unsafe fn write_header(&self, block: Block, tag: u64, free_before: usize) {
        // SAFETY: the caller's promise.
        unsafe {
            self.region.word(block.offset + PLACE).store(pack(block.offset, free_before), Relaxed);
            self.region.word(block.offset).store(tag, Release);
        }
    }

    /// Zeroes what the old value had from `top` to `end`, if the area's flags ask for that.
    fn wipe(&self, end: usize) {
        let bytes = end.min(self.wiped_to).min(self.size).saturating_sub(self.top);
        // SAFETY: the bytes are inside the area, and in no block.
        unsafe { self.region.base().add(self.top).write_bytes(0, bytes) };
    }
}
