//! Adding to a transaction's log: saved bytes, allocations and frees (rule 10).

use super::ending::strike;
use super::holder::{Holder, word_in};
use super::log::{ALLOCATED, Entry, FREED, Level, Top};
use super::within::{block_holding, block_nearby};
use crate::area::journal::Access;
use crate::area::journal::lane_step::Note;
use crate::area::layout::format::*;
use crate::area::layout::latch::LATCH_BYTES;
use crate::area::layout::marks::{DOOMED, FRESH, LATCHED};
use crate::area::layout::{Block, LatchAt, View};
use crate::area::space::{RawArea, unmarking};
use crate::sync::atomic::Ordering::{AcqRel, Relaxed, Release};
use crate::sync::atomic::fence;
use crate::sync::may_die;
use crate::{Error, Result};

/// A save of no more than this looks out for no latch but its own.
pub const FEW_BYTES: usize = 32;

/// The usual save: at most `most` bytes of `data`, for which the latch has room. That is the offset
/// and the length of a block's data inside the area, which is not durable. It tells whether it served.
#[inline(always)]
pub fn save_quickly(
    holder: Holder,
    data: (usize, usize),
    most: usize,
    offset: usize,
    bytes: usize,
) -> bool {
    let level = holder.level();
    if bytes.wrapping_sub(1) >= most
        || data.1.checked_sub(offset.wrapping_sub(data.0)).is_none_or(|room| bytes > room)
        || (offset + bytes - 1).wrapping_sub(holder.latch.0) < LATCH_BYTES + bytes - 1
    {
        return false;
    }
    let (first, words) = (offset / WORD * WORD, (offset % WORD + bytes).div_ceil(WORD));
    // A level that has a spill is far beyond the latch.
    let at = holder.latch.log()
        + (level.0 / Level::WORD_USED * WORD as u64).min(LATCH_BYTES as u64) as usize;
    if at + words * WORD >= holder.latch.end() {
        return false;
    }
    // SAFETY: the block's data and the latch are inside the area.
    unsafe {
        match words {
            1 => holder.set(at, holder.region.word(first).load(Relaxed)),
            _ => holder.region.copy(first, at, words),
        }
    }
    holder.set(at + words * WORD, Entry::saved(offset, bytes).0);
    holder.set_level(level.raised(words + 1));
    // The caller's stores must not pass the entry.
    fence(Release);
    true
}

/// The same, near the start of any block. `size` is one that the area has had.
#[inline(always)]
pub fn save_nearby(holder: Holder, size: usize, offset: usize, bytes: usize) -> bool {
    let view = View::whole(holder.region, size);
    block_nearby(&view, offset).is_some_and(|(block, marks)| {
        let most = if marks & LATCHED != 0 { FEW_BYTES } else { LATCH_BYTES };
        save_quickly(holder, (block.data(), block.end() - block.data()), most, offset, bytes)
    })
}

pub fn save(holder: Holder, offset: usize, bytes: usize) -> Result<()> {
    let mut view = holder.view()?;
    if bytes == 0 {
        return Ok(());
    }
    let block = block_holding(&view, offset, bytes).ok_or(Error::TxnBadSave)?;
    let (mut offset, end) = (offset, offset + bytes);
    if holder.latch.0 < end && offset < holder.latch.end()
        || bytes > FEW_BYTES
            && block.marks(&view) & LATCHED != 0
            && LatchAt::is_any_signed_in(&view, offset..end)
    {
        return Err(Error::TxnBadSave);
    }
    if bytes > FEW_BYTES {
        offset = first_unsaved(holder, &view, offset)?;
    }
    while offset < end {
        let (level, skipped) = (holder.level(), offset % WORD);
        let [_, spare] = holder.segment(&view, level)?;
        if spare.len() < 2 * WORD {
            holder.spill((end - offset) / WORD + 2)?;
            view = holder.view()?;
            continue;
        }
        let entry = Entry::saved(
            offset,
            (end - offset).min(spare.len().min(MOST_ENTRY_BYTES) - WORD - skipped),
        );
        // SAFETY: the block and the log's spare words are inside the area.
        unsafe { holder.region.copy(offset - skipped, spare.start, entry.words()) };
        append(
            holder,
            &view,
            level.raised(entry.words()),
            spare.start + entry.words() * WORD,
            entry.0,
        )?;
        offset += entry.bytes();
    }
    Ok(())
}

/// The end of the run of bytes from `offset` on that the newest entries hold. A save that ran out of
/// room goes on from there, as saving them again could use up all that an on-unit adds, for ever.
fn first_unsaved(holder: Holder, view: &View, offset: usize) -> Result<usize> {
    let (mut level, mut run) = (holder.level(), None);
    // The bound is for a cycle of spills.
    for _ in 0..view.size() / WORD {
        let Some((top, beneath)) = holder.top(view, level)? else { break };
        if let Top::Entry(entry, _) = top {
            let (start, stop) = (entry.offset(), entry.offset() + entry.bytes());
            let (next, end) = run.unwrap_or((stop, stop));
            if start == stop || start < offset || stop != next {
                break;
            } else if start == offset {
                return Ok(end);
            }
            run = Some((start, end));
        }
        level = beneath;
    }
    Ok(offset)
}

pub fn alloc(holder: Holder, bytes: usize) -> Result<usize> {
    let (size, at) = (Block::size_for(bytes)?, push(holder, 0)?);
    let data = RawArea(holder.region).alloc_noted(size, Note { at, kind: ALLOCATED })?;
    let view = holder.view()?;
    let block = Block::if_live(&view, data).ok_or(Error::AreaBadBlock)?;
    may_die();
    word_in(&view, block.offset)?.store(block.marked_tag(view.salt, FRESH), Release);
    Ok(data)
}

/// An entry states its bytes in 26 bits.
const MOST_ENTRY_BYTES: usize = 1 << 25;

/// Writes the last word of an entry `at` that level, and then raises the level over it.
#[inline(always)]
fn append(holder: Holder, view: &View, level: Level, at: usize, entry: u64) -> Result<()> {
    may_die();
    word_in(view, at)?.store(entry, Relaxed);
    holder.sync()?;
    holder.set_level(level.raised(1));
    fence(Release);
    holder.sync()
}

/// Adds an entry of one word that is a chore, and gives its offset.
#[inline(always)]
fn push(holder: Holder, entry: u64) -> Result<usize> {
    loop {
        let (view, level) = (holder.view()?, holder.level());
        match holder.segment(&view, level)? {
            // An allocation that failed has left its entry empty.
            [used, _] if entry == 0 && !used.is_empty() && view.get(used.end - WORD)? == 0 => {
                return Ok(used.end - WORD);
            }
            [_, spare] if spare.is_empty() => holder.spill(1)?,
            [_, spare] => {
                let level = Level(level.0 | Level::CHORES);
                return append(holder, &view, level, spare.start, entry).map(|()| spare.start);
            }
        }
    }
}

/// Logs the free of a block, and marks the block so that any other free of it is refused.
pub fn doom(holder: Holder, data: usize) -> Result<()> {
    let view = holder.view()?;
    let found = view.may_probe(data).then(|| Block::if_live_with_marks(&view, data)).flatten();
    let (block, marks) = match found.filter(|&(_, marks)| marks & !FRESH == 0) {
        Some(found) => found,
        None => Access::to(holder.region)?.transact(|access, plan| {
            let block = Block::live(&plan.view, data)?;
            let marks = block.marks(&plan.view);
            unmarking::refuse(marks & !FRESH)?;
            unmarking::unlatch(access, &plan.view, block).map(|()| (block, marks & FRESH))
        })?,
    };
    let at = push(holder, FREED | data as u64)?;
    let ([old, new], view) =
        ([marks, marks | DOOMED].map(|it| block.marked_tag(view.salt, it)), holder.view()?);
    may_die();
    if word_in(&view, block.offset)?.compare_exchange(old, new, AcqRel, Relaxed).is_err() {
        return strike(&view, at).and(Err(Error::DoubleFree));
    }
    Ok(())
}
