//! Shutting lanes, which makes them the main lock's, and opening them again (rule 6).
//!
//! A lane stays shut until one of its users needs it, so a holder that dies leaves nothing to undo.

use super::step;
use super::undo::undo_and_leave;
use crate::area::layout::format::LANES;
use crate::area::layout::{Lane, Region, Store};
use crate::area::lock::word::{COMMITTED, SHUT};
use crate::area::lock::{Caller, Held, Vigil};
use crate::sync::atomic::Ordering::Acquire;
use crate::{Error, Result};

/// What a call gives once it has lost the main lock. It then starts again.
const LOST: Error = Error::AreaLockWait;

fn lock_store(lane: Lane, value: u64) -> Store {
    Store { offset: lane.lock as u64, value }
}

/// The word of a lane of the area's table.
pub fn word_of(region: Region, lane: Lane) -> u64 {
    // SAFETY: the table is inside the area.
    unsafe { region.word(lane.lock) }.load(Acquire)
}

/// Shuts `lane`, unless it has another owner that `is_gone` does not give up for dead.
pub fn try_to_shut(
    main: Held,
    lane: Lane,
    mut is_gone: impl FnMut(u64) -> Result<bool>,
) -> Result<bool> {
    loop {
        let swap = |found, new| {
            let swapped = step::exchange(main, main.caller.word, lock_store(lane, new), found);
            swapped.map(|held| held == found).ok_or(LOST)
        };
        let found = word_of(main.region, lane);
        let caller = match found {
            SHUT => return Ok(true),
            _ if found == lane.key() && swap(found, SHUT)? => return Ok(true),
            _ if found == lane.key() => continue,
            _ if main.caller.is_named_by(main.region, found) => main.caller.with_new_serial(found),
            _ if is_gone(found)? => main.caller,
            _ => return if main.is_kept() { Ok(false) } else { Err(LOST) },
        };
        let own = caller.word | found & COMMITTED;
        if swap(found, own)? {
            let held = Held { caller, lock: lane.lock, ..main };
            // After damage the word goes back, so that every later call finds the same.
            undo_and_leave(held, lane, SHUT)
                .inspect_err(|_| _ = step::apply(held, own, &[], found))?;
        }
    }
}

/// Shuts the lane of `choice` if this thread has it, in a call that a jump may have left for good.
#[inline]
pub fn shut_if_own(main: Held, choice: usize) -> Result<()> {
    let lanes = main.region.lanes();
    match lanes.chosen(choice, lanes.end) {
        Some(lane) if main.caller.is_named_by(main.region, word_of(main.region, lane)) => {
            try_to_shut(main, lane, |_| Ok(false)).map(drop)
        }
        _ => Ok(()),
    }
}

/// Shuts every lane. It fails with [`Error::AreaBusy`] if a live owner keeps one for a spell.
#[inline]
pub fn shut_all(main: Held) -> Result<()> {
    let mut lanes = main.region.lanes().from(0);
    if lanes.all(|lane| word_of(main.region, lane) == SHUT) {
        return Ok(());
    }
    let mut vigil = Vigil::new(main.region);
    while !try_to_shut_all(main, |word| vigil.finds_dead(word))? {
        vigil.wait()?;
    }
    Ok(())
}

pub fn try_to_shut_all(main: Held, mut is_gone: impl FnMut(u64) -> Result<bool>) -> Result<bool> {
    let mut lanes = main.region.lanes().from(0);
    lanes.try_fold(true, |all, lane| Ok(try_to_shut(main, lane, &mut is_gone)? && all))
}

/// Shuts the first lane from `choice` on that can be had, if there are any.
pub fn shut_any(main: Held, choice: usize, mut vigil: Vigil) -> Result<Option<Lane>> {
    let lanes = main.region.lanes();
    if lanes.count == 0 {
        return Ok(None);
    }
    loop {
        // Every owner is judged, though the first lane may serve.
        for lane in lanes.from(0).take(if vigil.judges { lanes.count } else { 0 }) {
            if word_of(main.region, lane) != lane.key() {
                try_to_shut(main, lane, |word| vigil.finds_dead(word))?;
            }
        }
        for lane in lanes.from(choice) {
            if try_to_shut(main, lane, |_| Ok(false))? {
                return Ok(Some(lane));
            }
        }
        vigil.wait()?;
    }
}

pub fn open(main: Held, lane: Lane) -> Result<()> {
    // Not through the log, whose replay would take the lane from its next owner.
    step::exchange(main, main.caller.word, lock_store(lane, lane.key()), SHUT).map(drop).ok_or(LOST)
}

/// Opens the lanes that this thread has, in calls that are interrupted or were left by a jump. It
/// needs no lock, and must come before a sleep, since the main lock's holder may be waiting for them.
#[cold]
pub fn leave_own(region: Region, caller: Caller) {
    let lanes = region.lanes();
    // The table may go at any moment, so even a look at a lane is guarded by the header's word.
    let table = Held { region, caller, lock: LANES };
    let swap = |lane, found, new| step::exchange(table, lanes.word(), lock_store(lane, new), found);
    for lane in lanes.from(0) {
        if let Some(found) = swap(lane, SHUT, SHUT).filter(|&it| caller.is_named_by(region, it)) {
            let caller = caller.with_new_serial(found);
            if swap(lane, found, caller.word | found & COMMITTED) == Some(found) {
                // Damage is for the next holder of the main lock to report.
                let _ = undo_and_leave(Held { region, caller, lock: lane.lock }, lane, lane.key());
            }
        }
    }
}
