//! The two steps, commit and apply. Each runs as a restartable sequence if it can, and otherwise as
//! its portable twin with signals blocked. Either way no handler runs between a step's test of the
//! lock word and one of its stores.

use super::word::COMMITTED;
use super::{Held, without_handlers};
use crate::area::format::*;
use crate::area::view::Store;
use crate::sync::atomic::Ordering::{Relaxed, Release};
#[cfg(all(target_arch = "x86_64", not(loom)))]
use crate::sys::rseq::{Guard, Outcome};

/// How far a change got before the lock was lost.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Progress {
    None,
    /// It has happened, and whoever took the lock applies it.
    Committed,
    Applied,
}

/// Logs and makes `stores`, which a view has checked, and leaves `then` in the lock word.
#[inline(always)]
pub fn commit_and_apply(held: Held, stores: &[Store], then: u64) -> Progress {
    assert!(stores.len() <= LOG_CAPACITY);
    let committed = held.caller.word | COMMITTED;
    let applied = |done| if done { Progress::Applied } else { Progress::Committed };
    #[cfg(all(target_arch = "x86_64", not(loom)))]
    if let Some(rseq) = held.caller.rseq {
        let guard = Guard { expected: held.caller.word, then: committed, mark: held.caller.mark };
        let base = held.region.base().as_ptr();
        // SAFETY: a caller never leaves its thread, and the stores fit the log.
        match unsafe { rseq.commit::<LOCK, LOG_LEN, LOG>(base, guard, stores) } {
            Outcome::Done => return applied(apply(held, committed, stores, then)),
            Outcome::Refused => return Progress::None,
            Outcome::Aborted => {}
        }
    }
    shielded(move || match commit_twin(held, stores) {
        true => applied(apply_twin(held, committed, stores, then)),
        false => Progress::None,
    })
}

/// If the lock word holds `expected`, makes `stores`, which are checked, and leaves `then` in it.
#[inline(always)]
pub fn apply(held: Held, expected: u64, stores: &[Store], then: u64) -> bool {
    #[cfg(all(target_arch = "x86_64", not(loom)))]
    if let Some(rseq) = held.caller.rseq {
        let guard = Guard { expected, then, mark: held.caller.mark };
        // SAFETY: a caller never leaves its thread, and the stores are inside the area.
        match unsafe { rseq.apply::<LOCK>(held.region.base().as_ptr(), guard, stores) } {
            Outcome::Done => return true,
            Outcome::Refused => return false,
            Outcome::Aborted => {}
        }
    }
    shielded(move || apply_twin(held, expected, stores, then))
}

#[cold]
#[inline(never)]
fn shielded<T>(twin: impl FnOnce() -> T) -> T {
    without_handlers(twin)
}

fn commit_twin(held: Held, stores: &[Store]) -> bool {
    let entries = stores.iter().zip((LOG..).step_by(size_of::<Store>()));
    let log = entries.flat_map(|(store, at)| [(at, store.offset), (at + WORD, store.value)]);
    let len = (LOG_LEN, stores.len() as u64);
    guarded(held, held.caller.word, log.chain([len]), held.caller.word | COMMITTED)
}

fn apply_twin(held: Held, expected: u64, stores: &[Store], then: u64) -> bool {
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
