//! Undoing a lane's call that was cut off. Its record's bytes are untrusted.
//!
//! | call | the record's three words |
//! |---|---|
//! | an allocation | how far the head lies below the lock word; the old head; the block's old tag |
//! | a free | the new head, whose upper half is never 0; the old head; the block's first word |
//!
//! A call that has a note says so in the old head, and has two more words.

use super::step;
use crate::area::layout::block::LINKS;
use crate::area::layout::format::*;
use crate::area::layout::{Block, Lane, State, Store, View};
use crate::area::lock::Held;
use crate::area::lock::word::COMMITTED;
use crate::sync::atomic::Ordering::Relaxed;
use crate::{Error, Result};

/// No head has it, as no depth is that great.
pub const HAS_NOTE: u64 = 1 << 63;

/// The tag comes last, and only once: as soon as it says "live", another lane may free the block.
pub struct Undo {
    pub stores: [Store; 3],
    pub tag: Store,
    found_tag: u64,
}

impl Undo {
    /// What the record of `lane` asks for, in an area whose words `read` gives.
    pub fn of(lane: Lane, salt: u64, read: impl Fn(usize) -> Result<u64>) -> Result<Option<Undo>> {
        let [call, old_head, saved] = lane.undo_record().map(&read);
        let (call, old_head, saved, has_note) =
            (call?, old_head? & !HAS_NOTE, saved?, old_head? & HAS_NOTE != 0);
        let is_free = call >> 32 != 0;
        let offset = unpack(if is_free { call } else { old_head }).0;
        if offset < HEADER_BYTES || read(offset + LINKS).is_err() {
            return Err(Error::AreaBadLog);
        }
        let found_tag = read(offset)?;
        let block = Block { offset, size: unpack(found_tag).1 };
        let store = |offset: usize, value| Store { offset: offset as u64, value };
        let with_note = |[head, other]: [Store; 2]| {
            if !has_note {
                return Ok([head, other, other]);
            }
            let [at, old] = lane.note_record().map(&read);
            let at = at? as usize;
            let is_sound = at >= HEADER_BYTES && at.is_multiple_of(WORD) && read(at).is_ok();
            if is_sound { Ok([head, other, store(at, old?)]) } else { Err(Error::AreaBadLog) }
        };
        let live_tag = block.tag(salt, State::Live);
        if is_free {
            // Without this lane's mark, the call had not won the block, and had changed nothing.
            if found_tag != Block::pooled_from(live_tag, lane.number) {
                return Ok(None);
            } else if !(LEAST_BLOCK_BYTES..=MOST_POOLED_BYTES).contains(&block.size) {
                return Err(Error::AreaBadLog);
            }
            let stores =
                with_note([store(lane.head(block.size), old_head), store(offset + LINKS, saved)])?;
            return Ok(Some(Undo { stores, tag: store(offset, live_tag), found_tag }));
        }
        let head = lane.lock.wrapping_sub(call as usize);
        let is_sound = (lane.head(MOST_POOLED_BYTES)..=lane.reserve()).contains(&head)
            && head.is_multiple_of(WORD)
            && Block { offset, size: unpack(saved).1 }.has_tag(saved, salt, State::Pooled);
        if !is_sound {
            return Err(Error::AreaBadLog);
        }
        let undo = Undo {
            stores: with_note([store(head, old_head); 2])?,
            tag: store(offset, saved),
            found_tag,
        };
        Ok([saved, live_tag].contains(&found_tag).then_some(undo))
    }
}

/// Undoes what is marked in the lane that is `held`, and leaves `then` in its word. It does nothing
/// more once the lane is lost.
#[cold]
#[inline(never)]
pub fn undo_and_leave(held: Held, lane: Lane, then: u64) -> Result<()> {
    let word = held.caller.word | held.word().load(Relaxed) & COMMITTED;
    if word & COMMITTED != 0 {
        let view = View::whole(held.region, held.region.size()?);
        if let Some(undo) = Undo::of(lane, view.salt, |offset| view.get(offset))?
            && step::apply(held, word, &undo.stores, word)
        {
            step::exchange(held, word, undo.tag, undo.found_tag);
        }
    }
    step::apply(held, word, &[], then);
    Ok(())
}
