//! The steps in portable code. The caller keeps handlers out.

use crate::area::layout::Store;
use crate::area::layout::format::*;
use crate::area::lock::Held;
use crate::area::lock::word::COMMITTED;
use crate::sync::atomic::Ordering::{AcqRel, Acquire, Relaxed, Release};
use crate::sync::{may_die, unrestartable};

/// How far a change got before the lock was lost.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Progress {
    None,
    /// It has happened, and whoever took the lock applies it.
    Committed,
    Applied,
}

impl Progress {
    #[inline(always)]
    pub fn after_commit(applied: bool) -> Progress {
        if applied { Progress::Applied } else { Progress::Committed }
    }
}

/// The words that put `stores` in the log, from its entry number `first` on.
pub fn entries(first: usize, stores: &[Store]) -> impl Iterator<Item = (usize, u64)> {
    let entries = stores.iter().zip((first..).map(log_entry));
    entries.flat_map(|(store, at)| [(at, store.offset), (at + WORD, store.value)])
}

pub fn commit(held: Held, stores: &[Store]) -> bool {
    let log = entries(0, stores).chain([(LOG_LEN, stores.len() as u64)]);
    guarded(held, held.caller.word, log, held.caller.word | COMMITTED)
}

pub fn exchange(held: Held, expected: u64, store: Store, old: u64) -> Option<u64> {
    let swap = || {
        (held.word().load(Relaxed) == expected && held.caller.mark.holds()).then(|| {
            may_die();
            // SAFETY: the offset has been checked.
            let word = unsafe { held.region.word(store.offset as usize) };
            word.compare_exchange(old, store.value, AcqRel, Acquire).unwrap_or_else(|found| found)
        })
    };
    // No lock keeps the table in place, so a call that shrinks the area must wait for this one.
    if held.lock == LANES { unrestartable(held.caller.mark, swap) } else { swap() }
}

pub fn apply(held: Held, expected: u64, stores: &[Store], then: u64) -> bool {
    guarded(held, expected, stores.iter().map(|store| (store.offset as usize, store.value)), then)
}

fn guarded(
    held: Held,
    expected: u64,
    stores: impl Iterator<Item = (usize, u64)>,
    then: u64,
) -> bool {
    held.word().load(Relaxed) == expected
        && stores.chain([(held.lock, then)]).all(|(offset, value)| {
            may_die();
            let allowed = held.caller.mark.holds();
            if allowed {
                // Release keeps the stores in order, as a survivor must find them.
                // SAFETY: the offset is in the header, or has been checked.
                unsafe { held.region.word(offset) }.store(value, Release);
            }
            allowed
        })
}
