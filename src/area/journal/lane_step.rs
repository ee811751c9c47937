//! A call in a lane: take its word, make one change, and open it again (rule 7).

use super::undo::HAS_NOTE;
use super::{step, twin};
use crate::area::layout::block::{LINKS, PLACE};
use crate::area::layout::format::*;
use crate::area::layout::lanes::MOST_LANES;
use crate::area::layout::{Lane, Lanes, Region, Store};
use crate::area::lock::word::{COMMITTED, SHUT, name};
use crate::area::lock::{Caller, Held};
use crate::sync::atomic::Ordering::Relaxed;
use crate::sys::tls;

/// Why a call in a lane has changed nothing.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Miss {
    /// Only the main lock's holder can make the call, or say what is wrong with it.
    Unfit,
    /// The lane is shut, or lacks a sound block or the room for one.
    Lacking,
    /// Another thread has the lane.
    Taken,
    /// A signal or a preemption cut the call off.
    Aborted,
}

/// A word of a transaction's log that changes together with an allocation or a free. It is inside
/// the area.
#[derive(Clone, Copy)]
pub struct Note {
    pub at: usize,
    /// What an allocation stores there, beside the offset of the block's data. A free stores 0.
    pub kind: u64,
}

impl Note {
    pub fn of_alloc(self, data: usize) -> Store {
        Store { offset: self.at as u64, value: self.kind | data as u64 }
    }

    pub fn of_free(self) -> Store {
        Store { offset: self.at as u64, value: 0 }
    }
}

/// Where a call is to be made. The lane lies inside the area, whose `size` has been checked.
#[derive(Clone, Copy)]
pub struct Site {
    pub region: Region,
    pub size: usize,
    pub lane: Lane,
    /// The header's word that leads to the lane.
    table: u64,
}

impl Site {
    #[inline(always)]
    pub fn find(region: Region, choice: usize) -> Option<Site> {
        let (table, size) = (region.header(LANES).load(Relaxed), region.known_size()?);
        Some(Site { region, size, lane: Lanes::in_word(table).chosen(choice, size)?, table })
    }
}

/// A lane that its caller has, and may have lost. Every way out of it ends with one of these calls.
/// Their stores are to the lane's own words, and to blocks that lie inside the area.
pub trait InLane: Copy {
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
    tls::set::<{ tls::AREA_LANE }>(lane % MOST_LANES);
}

/// Why the caller that `word` names could not take a lane from `found`.
#[inline(always)]
pub fn refusal(word: u64, found: u64) -> Miss {
    if found == SHUT || name(found) == name(word) { Miss::Lacking } else { Miss::Taken }
}

/// The one lane of a private area, which needs neither word nor record.
#[derive(Clone, Copy)]
pub struct Private(pub Region);

impl InLane for Private {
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

/// A shared lane, changed by a series of general steps, which can also carry a note.
#[derive(Clone, Copy)]
pub struct Stepwise {
    held: Held,
    site: Site,
    note: Option<Note>,
}

impl Stepwise {
    /// Unless the caller has sequences, it keeps handlers out, and the steps run as their twins.
    pub fn enter(site: Site, note: Option<Note>) -> Result<Stepwise, Miss> {
        let Site { region, lane, table, .. } = site;
        let (serial, caller) = (Caller::serial(), Caller::known(region).ok_or(Miss::Unfit)?);
        let found = match caller.rseq {
            Some(rseq) => {
                let (conditions, own) = (
                    [(region.address(LANES), table), serial],
                    (region.address(lane.lock), caller.word),
                );
                // SAFETY: the lane is inside the area for as long as the header's word leads to it.
                unsafe { rseq.exchange(conditions, own, lane.key()) }.flatten()
            }
            None => {
                let own = Store { offset: lane.lock as u64, value: caller.word };
                twin::exchange(Held { region, caller, lock: LANES }, table, own, lane.key())
            }
        };
        if found != Some(lane.key()) {
            return Err(found.map_or(Miss::Aborted, |found| refusal(caller.word, found)));
        }
        Ok(Stepwise { held: Held { region, caller, lock: lane.lock }, site, note })
    }

    #[inline(always)]
    fn apply(self, marked: u64, stores: &[Store], then: u64) -> Result<(), Miss> {
        let (held, expected) = (self.held, self.held.caller.word | marked);
        let is_done = match held.caller.rseq {
            Some(_) => step::apply(held, expected, stores, then),
            None => twin::apply(held, expected, stores, then),
        };
        is_done.then_some(()).ok_or(Miss::Aborted)
    }

    /// Fills the record, with `call` first and the word at `saved` last, and marks the lock word.
    /// It gives the old head.
    #[inline(always)]
    fn begin(self, call: u64, head: Store, saved: u64) -> Result<u64, Miss> {
        // SAFETY: each word is the lane's, a block's or the note.
        let read = |offset: u64| unsafe { self.site.region.word(offset as usize) }.load(Relaxed);
        let store = |offset: usize, value| Store { offset: offset as u64, value };
        let ([first, second, third], old_head) = (self.site.lane.undo_record(), read(head.offset));
        let ([fourth, fifth], at) =
            (self.site.lane.note_record(), self.note.map(|it| it.at as u64));
        let record = [
            store(first, call),
            store(second, old_head | at.map_or(0, |_| HAS_NOTE)),
            store(third, read(saved)),
            store(fourth, at.unwrap_or(0)),
            store(fifth, at.map_or(0, read)),
        ];
        self.apply(0, &record[..at.map_or(3, |_| 5)], self.held.caller.word | COMMITTED)
            .map(|()| old_head)
    }

    #[inline(always)]
    fn end(self, [first, second]: [Store; 2], note: Option<Store>) -> Result<(), Miss> {
        let stores = [first, second, note.unwrap_or_default()];
        self.apply(COMMITTED, &stores[..note.map_or(2, |_| 3)], self.site.lane.key())
    }
}

impl InLane for Stepwise {
    fn leave(self, miss: Miss) -> Miss {
        self.apply(0, &[], self.site.lane.key()).err().unwrap_or(miss)
    }

    #[inline(always)]
    fn take(self, head: Store, tag: Store, rest: Option<Store>) -> Result<(), Miss> {
        if let Some(rest) = rest {
            self.apply(0, &[place_of(rest), rest], self.held.caller.word)?;
        }
        self.begin(self.site.lane.lock as u64 - head.offset, head, tag.offset)?;
        self.end(
            [head, tag],
            self.note.map(|it| it.of_alloc(tag.offset as usize + BLOCK_HEADER_BYTES)),
        )
    }

    #[inline(always)]
    fn give(self, head: Store, tag: Store, old_tag: u64) -> Result<(), Miss> {
        let old_head = self.begin(head.value, head, tag.offset + LINKS as u64)?;
        let exchange =
            if self.held.caller.rseq.is_some() { step::exchange } else { twin::exchange };
        match exchange(self.held, self.held.caller.word | COMMITTED, tag, old_tag) {
            Some(found) if found == old_tag => {
                self.end([link_of(tag, old_head), head], self.note.map(Note::of_free))
            }
            _ => self.apply(COMMITTED, &[], self.site.lane.key()).and(Err(Miss::Unfit)),
        }
    }
}
