//! The two steps, commit and apply. Each runs as a restartable sequence if it can, and otherwise as
//! its portable twin with signals blocked. Either way no handler runs between a step's test of the
//! lock word and one of its stores.

use super::word::{COMMITTED, FREE};
use super::{Held, without_handlers};
use crate::area::format::*;
use crate::area::view::Store;
use crate::sync::atomic::Ordering::{Relaxed, Release};
use sequences::{apply_sequence, commit_sequence, short_sequence};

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
    fn after_commit(applied: bool) -> Progress {
        if applied { Progress::Applied } else { Progress::Committed }
    }
}

/// How often an aborted sequence is run again before its twin takes over. A preemption seldom
/// strikes twice, but a debugger's single step aborts every attempt.
const RESTARTS: usize = 3;

/// Logs and makes `stores`, which a view has checked, and leaves `then` in the lock word.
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
    #[cfg(not(loom))]
    if let Some(file) = super::durable::file_of(held) {
        return super::durable::commit_and_apply(file, held, stores, then);
    }
    let committed = held.caller.word | COMMITTED;
    match (0..RESTARTS).find_map(|_| commit_sequence(held, stores)) {
        Some(true) => Progress::after_commit(apply(held, committed, stores, then)),
        Some(false) => Progress::None,
        None => without_handlers(|| match commit_twin(held, stores) {
            true => Progress::after_commit(apply_twin(held, committed, stores, then)),
            false => Progress::None,
        }),
    }
}

/// Both steps at once for the usual change, which releases the lock. False if it was not committed.
#[inline(always)]
pub fn finish_short<const N: usize>(held: Held, stores: [Store; N], count: u64) -> bool {
    match short_sequence(held, stores, count) {
        Progress::Applied => true,
        Progress::Committed => {
            let mut all = [Store { offset: COUNT as u64, value: count }; 4];
            all[..N].copy_from_slice(&stores);
            apply_slowly(held, held.caller.word | COMMITTED, &all[..=N], FREE);
            true
        }
        Progress::None => false,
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
    #[cfg(not(loom))]
    if let Some(file) = super::durable::file_of(held) {
        return super::durable::apply(file, held, expected, stores, then);
    }
    (0..RESTARTS)
        .find_map(|_| apply_sequence(held, expected, stores, then))
        .unwrap_or_else(|| without_handlers(|| apply_twin(held, expected, stores, then)))
}

/// Each tells whether the lock was still held, or gives `None` if it could not run to its end.
#[cfg(all(target_arch = "x86_64", not(loom)))]
mod sequences {
    use super::*;
    use crate::sys::rseq::Guard;

    #[inline(always)]
    pub fn commit_sequence(held: Held, stores: &[Store]) -> Option<bool> {
        let (base, word) = (held.region.base().as_ptr(), held.caller.word);
        let guard = Guard { expected: word, then: word | COMMITTED, mark: held.caller.mark };
        // SAFETY: a caller never leaves its thread, and the stores fit the log.
        unsafe { held.caller.rseq?.commit::<LOCK, LOG_LEN, LOG>(base, guard, stores) }
    }

    #[inline(always)]
    pub fn short_sequence<const N: usize>(held: Held, stores: [Store; N], count: u64) -> Progress {
        let Some(rseq) = held.caller.rseq else { return Progress::None };
        let base = held.region.base().as_ptr();
        let guard = Guard { expected: held.caller.word, then: FREE, mark: held.caller.mark };
        // SAFETY: a caller never leaves its thread, and the stores are inside the area.
        match unsafe { rseq.both::<LOCK, LOG_LEN, LOG, COUNT, N>(base, guard, stores, count) } {
            Some(applied) => Progress::after_commit(applied),
            None => Progress::None,
        }
    }

    #[inline(always)]
    pub fn apply_sequence(held: Held, expected: u64, stores: &[Store], then: u64) -> Option<bool> {
        let guard = Guard { expected, then, mark: held.caller.mark };
        // SAFETY: a caller never leaves its thread, and the stores are inside the area.
        unsafe { held.caller.rseq?.apply::<LOCK>(held.region.base().as_ptr(), guard, stores) }
    }
}

#[cfg(not(all(target_arch = "x86_64", not(loom))))]
mod sequences {
    use super::*;

    pub fn commit_sequence(_: Held, _: &[Store]) -> Option<bool> {
        None
    }

    pub fn short_sequence<const N: usize>(_: Held, _: [Store; N], _: u64) -> Progress {
        Progress::None
    }

    pub fn apply_sequence(_: Held, _: u64, _: &[Store], _: u64) -> Option<bool> {
        None
    }
}

pub(super) fn commit_twin(held: Held, stores: &[Store]) -> bool {
    let entries = stores.iter().zip((LOG..).step_by(size_of::<Store>()));
    let log = entries.flat_map(|(store, at)| [(at, store.offset), (at + WORD, store.value)]);
    let len = (LOG_LEN, stores.len() as u64);
    guarded(held, held.caller.word, log.chain([len]), held.caller.word | COMMITTED)
}

pub(super) fn apply_twin(held: Held, expected: u64, stores: &[Store], then: u64) -> bool {
    guarded(held, expected, stores.iter().map(|store| (store.offset as usize, store.value)), then)
}

fn guarded(
    held: Held,
    expected: u64,
    stores: impl Iterator<Item = (usize, u64)>,
    then: u64,
) -> bool {
    held.region.header(LOCK).load(Relaxed) == expected
        && stores.chain([(LOCK, then)]).all(|(offset, value)| {
            let allowed = held.caller.may_store();
            if allowed {
                // Release keeps the stores in order, as a survivor must find them.
                // SAFETY: the offset is in the header, or has been checked.
                unsafe { held.region.word(offset) }.store(value, Release);
            }
            allowed
        })
}
