//! The steps that a holder makes. Each runs as a restartable sequence if it can, and otherwise as its
//! portable twin with signals blocked. Either way no handler runs between a step's test of the lock
//! word and one of its stores.

use super::durable;
use super::twin::{self, Progress};
use crate::area::layout::Store;
use crate::area::layout::format::*;
use crate::area::lock::Held;
use crate::area::lock::word::COMMITTED;
use crate::sys::sequences::Guard;
use crate::sys::signals;

/// How often an aborted sequence is run again before its twin takes over. A preemption seldom
/// strikes twice, but a debugger's single step aborts every attempt.
pub const RESTARTS: usize = 3;

/// Logs and makes `stores`, which a view has checked, and leaves `then` in the main lock's word.
#[inline(always)]
pub fn commit_and_apply(held: Held, stores: &[Store], then: u64) -> Progress {
    assert!(stores.len() <= LOG_CAPACITY);
    match commit_sequence(held, stores) {
        Some(true) => {
            Progress::after_commit(apply(held, held.caller.word | COMMITTED, stores, then))
        }
        Some(false) => Progress::None,
        None => commit_and_apply_slowly(held, stores, then),
    }
}

#[cold]
#[inline(never)]
fn commit_and_apply_slowly(held: Held, stores: &[Store], then: u64) -> Progress {
    if let Some(file) = durable::file_of(held) {
        return durable::commit_and_apply(file, held, stores, then);
    }
    let committed = held.caller.word | COMMITTED;
    match (0..RESTARTS).find_map(|_| commit_sequence(held, stores)) {
        Some(true) => Progress::after_commit(apply(held, committed, stores, then)),
        Some(false) => Progress::None,
        None => signals::blocked(|| match twin::commit(held, stores) {
            true => Progress::after_commit(twin::apply(held, committed, stores, then)),
            false => Progress::None,
        }),
    }
}

/// If the lock word holds `expected`, makes `stores`, which are checked, and leaves `then` in it.
#[inline(always)]
pub fn apply(held: Held, expected: u64, stores: &[Store], then: u64) -> bool {
    match apply_sequence(held, expected, stores, then) {
        Some(done) => done,
        None => apply_slowly(held, expected, stores, then),
    }
}

#[cold]
#[inline(never)]
fn apply_slowly(held: Held, expected: u64, stores: &[Store], then: u64) -> bool {
    if let Some(file) = durable::file_of(held) {
        return durable::apply(file, held, expected, stores, then);
    }
    (0..RESTARTS)
        .find_map(|_| apply_sequence(held, expected, stores, then))
        .unwrap_or_else(|| signals::blocked(|| twin::apply(held, expected, stores, then)))
}

/// If the word at `held.lock` holds `expected`, makes `store`, which is checked, provided that it
/// replaces `old`. It gives what that word held.
pub fn exchange(held: Held, expected: u64, store: Store, old: u64) -> Option<u64> {
    let Held { region, caller, lock } = held;
    let conditions =
        [(region.address(lock), expected), (caller.mark.word.as_ptr(), caller.mark.generation)];
    let word = (region.address(store.offset as usize), store.value);
    (0..=RESTARTS)
        // SAFETY: a caller never leaves its thread, and the words are inside the area.
        .find_map(|_| unsafe { caller.rseq?.exchange(conditions, word, old) })
        .unwrap_or_else(|| signals::blocked(|| twin::exchange(held, expected, store, old)))
}

#[inline(always)]
fn guard(held: Held, expected: u64, then: u64) -> Guard {
    Guard { lock: held.region.address(held.lock), expected, then, mark: held.caller.mark }
}

/// Each tells whether the lock was still held, or gives `None` if it could not run to its end.
#[inline(always)]
fn commit_sequence(held: Held, stores: &[Store]) -> Option<bool> {
    let (rseq, word) = (held.caller.rseq?, held.caller.word);
    let (first, rest) = stores.split_at(stores.len().min(SHORT_LOG));
    if !rest.is_empty() && !overflow_sequence(held, rest)? {
        return Some(false);
    }
    let guard = guard(held, word, word | COMMITTED);
    // SAFETY: a caller never leaves its thread, and the stores fit the log's first part.
    unsafe { rseq.commit::<{ LOG_LEN - LOCK }, { LOG - LOCK }>(guard, first, stores.len()) }
}

#[cold]
fn overflow_sequence(held: Held, rest: &[Store]) -> Option<bool> {
    let mut words = [Store::default(); 2 * (LOG_CAPACITY - SHORT_LOG)];
    for (word, (offset, value)) in words.iter_mut().zip(twin::entries(SHORT_LOG, rest)) {
        *word = Store { offset: offset as u64, value };
    }
    apply_sequence(held, held.caller.word, &words[..2 * rest.len()], held.caller.word)
}

#[inline(always)]
fn apply_sequence(held: Held, expected: u64, stores: &[Store], then: u64) -> Option<bool> {
    let base = held.region.base().as_ptr();
    // SAFETY: a caller never leaves its thread, and the stores are inside the area.
    unsafe { held.caller.rseq?.apply(guard(held, expected, then), base, stores) }
}
