//! A call in a lane: take its word, make one change, and open it again (rule 7).

use super::undo::undo_and_leave;
use super::{step, twin};
use crate::area::layout::block::{LINKS, PLACE};
use crate::area::layout::format::*;
use crate::area::layout::{Lane, Lanes, Region, Store, View};
use crate::area::lock::word::{COMMITTED, SHUT, name};
use crate::area::lock::{Caller, Held};
use crate::sync::atomic::Ordering::Relaxed;
use crate::sys::rseq::Rseq;
use crate::sys::sequences::Word;
use crate::sys::tls;

/// Why a call in a lane has changed nothing.
#[derive(Clone, Copy, PartialEq, Eq)]
#[repr(usize)]
pub enum Miss {
    /// Only the main lock's holder can make the call, or say what is wrong with it.
    Unfit,
    /// The lane is shut, or lacks a block or the room for one.
    Lacking,
    /// Another thread has the lane.
    Taken,
    /// A signal or a preemption cut the call off.
    Aborted,
    /// The thread has yet to learn its name in this area, or has no sequences.
    Unready,
}

/// A lane that its caller has, and may have lost. Every way out of it ends with one of these calls.
/// Their stores have been checked by a view.
pub trait InLane: Copy {
    /// Gives the lane of this thread's choice, and the area's size.
    fn enter(region: Region) -> Result<(Self, Lane, usize), Miss>;

    fn leave(self, miss: Miss) -> Miss;

    /// Hands out the block that has `tag`. If it is cut from the reserve, `rest` is the tag of what
    /// remains, at which `head` points.
    fn take(self, head: Store, tag: Store, rest: Option<Store>) -> Result<(), Miss>;

    /// Pools the block, unless it has lost `old_tag` to a rival.
    fn give(self, head: Store, tag: Store, old_tag: u64) -> Result<(), Miss>;
}

/// The lane that this thread tries first. It changes only after a collision, so a lone thread lays
/// its blocks end to end on whichever processor it runs.
#[inline(always)]
pub fn choice() -> usize {
    tls::get::<{ tls::AREA_LANE }>()
}

pub fn choose(lane: usize) {
    tls::set::<{ tls::AREA_LANE }>(lane);
}

/// A lane, the area's size, and the header's word that leads to it.
#[inline(always)]
fn find(region: Region, choice: usize) -> Result<(Lane, usize, u64), Miss> {
    let (word, size) = (region.header(LANES).load(Relaxed), region.size().or(Err(Miss::Unfit))?);
    Ok((Lanes::in_word(word).chosen(choice, size).ok_or(Miss::Unfit)?, size, word))
}

#[inline(always)]
fn caller_of(region: Region) -> Result<Caller, Miss> {
    let caller = Caller::known(region).ok_or(Miss::Unready)?;
    if Held::is_left_with(region, caller) { Err(Miss::Lacking) } else { Ok(caller) }
}

/// Why the lane could not be taken from `found`.
#[inline(always)]
fn refusal(caller: Caller, found: u64) -> Miss {
    if found == SHUT || name(found) == name(caller.word) { Miss::Lacking } else { Miss::Taken }
}

/// The one lane of a private area, which needs neither word nor record.
#[derive(Clone, Copy)]
pub struct Private(Region);

impl InLane for Private {
    #[inline(always)]
    fn enter(region: Region) -> Result<(Self, Lane, usize), Miss> {
        find(region, 0).map(|(lane, size, _)| (Private(region), lane, size))
    }

    #[inline(always)]
    fn leave(self, miss: Miss) -> Miss {
        miss
    }

    #[inline(always)]
    fn take(self, head: Store, tag: Store, rest: Option<Store>) -> Result<(), Miss> {
        // SAFETY: the stores are checked, and a header has both its words inside the area.
        unsafe {
            if let Some(rest) = rest {
                self.0.make(&[place_of(rest), rest]);
            }
            self.0.make(&[head, tag]);
        }
        Ok(())
    }

    #[inline(always)]
    fn give(self, head: Store, tag: Store, _: u64) -> Result<(), Miss> {
        // SAFETY: the stores are checked, and the whole block is inside the area.
        unsafe {
            let old_head = self.0.word(head.offset as usize).load(Relaxed);
            self.0.make(&[tag, link_of(tag, old_head), head]);
        }
        Ok(())
    }
}

#[inline(always)]
fn place_of(tag: Store) -> Store {
    Store { offset: tag.offset + PLACE as u64, value: pack(tag.offset as usize, 0) }
}

#[inline(always)]
fn link_of(tag: Store, old_head: u64) -> Store {
    Store { offset: tag.offset + LINKS as u64, value: old_head as u32 as u64 }
}

/// A lane that is changed by restartable sequences.
#[derive(Clone, Copy)]
pub struct Sequenced {
    held: Held,
    rseq: Rseq,
    lane: Lane,
}

impl Sequenced {
    #[inline(always)]
    fn word(self, store: Store) -> Word {
        (self.held.region.address(store.offset as usize), store.value)
    }

    #[inline(always)]
    fn outcome(self, has_happened: bool) -> Result<(), Miss> {
        if has_happened { Ok(()) } else { Err(self.leave(Miss::Aborted)) }
    }
}

impl InLane for Sequenced {
    #[inline(always)]
    fn enter(region: Region) -> Result<(Self, Lane, usize), Miss> {
        let (lane, size, table) = find(region, choice())?;
        let (serial, caller) = (Caller::serial(), caller_of(region)?);
        let rseq = caller.rseq.ok_or(Miss::Unready)?;
        let conditions = [(region.address(LANES), table), serial];
        // SAFETY: the lane is inside the area for as long as the header's word leads to it.
        match unsafe {
            rseq.exchange(conditions, (region.address(lane.lock), caller.word), lane.key())
        } {
            Some(Some(found)) if found == lane.key() => Ok((
                Sequenced { held: Held { region, caller, lock: lane.lock }, rseq, lane },
                lane,
                size,
            )),
            Some(Some(found)) => Err(refusal(caller, found)),
            _ => Err(Miss::Aborted),
        }
    }

    #[inline(always)]
    fn leave(self, miss: Miss) -> Miss {
        undo_and_leave(self.held, self.lane, self.lane.key()).map_or(Miss::Unfit, |()| miss)
    }

    #[inline(always)]
    fn take(self, head: Store, tag: Store, rest: Option<Store>) -> Result<(), Miss> {
        let guard = step::guard(self.held, self.held.caller.word, self.lane.key());
        let rest = rest.map(|it| self.word(it));
        // SAFETY: a caller never leaves its thread, and the words are inside the area.
        self.outcome(unsafe { self.rseq.take(guard, self.word(head), self.word(tag), rest) })
    }

    #[inline(always)]
    fn give(self, head: Store, tag: Store, old_tag: u64) -> Result<(), Miss> {
        let guard = step::guard(self.held, self.held.caller.word, self.lane.key());
        // SAFETY: a caller never leaves its thread, and the whole block is inside the area.
        self.outcome(unsafe { self.rseq.give(guard, self.word(head), self.word(tag), old_tag) })
    }
}

/// The same steps in portable code. The caller keeps handlers out.
#[derive(Clone, Copy)]
pub struct Twin {
    held: Held,
    lane: Lane,
    view: View,
}

impl Twin {
    /// Fills the record, with `call` first and the word at `saved` last, and marks the lock word.
    fn begin(self, call: u64, head: Store, saved: u64) -> Result<u64, Miss> {
        let read = |offset: u64| self.view.get(offset as usize).or(Err(Miss::Unfit));
        let values = [call, read(head.offset)?, read(saved)?];
        let (record, own) = (self.lane.undo_record(), self.held.caller.word);
        let stores = [0, 1, 2].map(|it| Store { offset: record[it] as u64, value: values[it] });
        twin::apply(self.held, own, &stores, own | COMMITTED)
            .then_some(values[1])
            .ok_or(Miss::Aborted)
    }

    fn end(self, stores: &[Store]) -> Result<(), Miss> {
        let marked = self.held.caller.word | COMMITTED;
        twin::apply(self.held, marked, stores, self.lane.key()).then_some(()).ok_or(Miss::Aborted)
    }
}

impl InLane for Twin {
    fn enter(region: Region) -> Result<(Self, Lane, usize), Miss> {
        let (lane, size, table) = find(region, choice())?;
        let caller = caller_of(region)?;
        let own = Store { offset: lane.lock as u64, value: caller.word };
        match twin::exchange(Held { region, caller, lock: LANES }, table, own, lane.key()) {
            Some(found) if found == lane.key() => {
                let held = Held { region, caller, lock: lane.lock };
                Ok((Twin { held, lane, view: View::whole(region, size) }, lane, size))
            }
            found => Err(found.map_or(Miss::Aborted, |found| refusal(caller, found))),
        }
    }

    fn leave(self, miss: Miss) -> Miss {
        twin::apply(self.held, self.held.caller.word, &[], self.lane.key());
        miss
    }

    fn take(self, head: Store, tag: Store, rest: Option<Store>) -> Result<(), Miss> {
        if let Some(rest) = rest {
            twin::apply(
                self.held,
                self.held.caller.word,
                &[place_of(rest), rest],
                self.held.caller.word,
            );
        }
        self.begin(self.lane.lock as u64 - head.offset, head, tag.offset)?;
        self.end(&[head, tag])
    }

    fn give(self, head: Store, tag: Store, old_tag: u64) -> Result<(), Miss> {
        let old_head = self.begin(head.value, head, tag.offset + LINKS as u64)?;
        match twin::exchange(self.held, self.held.caller.word | COMMITTED, tag, old_tag) {
            Some(found) if found == old_tag => self.end(&[link_of(tag, old_head), head]),
            _ => self.end(&[]).and(Err(Miss::Unfit)),
        }
    }
}
