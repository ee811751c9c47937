//! The steps in a durable file. The disk may take any changed page at any time, so a sync stands
//! wherever one store must not get there before another:
//!
//! 1. before the commit, for what the caller wrote earlier, such as a block that it now links;
//! 2. before the first store is applied, for the log that can finish the others;
//! 3. before `COMMITTED` is cleared, for the stores.
//!
//! After a failed sync nothing more is stored, and the lock counts as lost. The call starts again
//! and meets the failure, as every call does until the file is next unused.

use super::step::{Progress, apply_twin, commit_twin};
use super::word::COMMITTED;
use super::{Held, read_log, without_handlers};
use crate::area::file::Entry;
use crate::area::format::{LOCK, LOG_CAPACITY, LOG_SUM};
use crate::area::view::{Region, Store};
use core::sync::atomic::Ordering::Relaxed;

/// The file that the held area is in, if that is durable.
pub fn file_of(held: Held) -> Option<&'static Entry> {
    Entry::at(held.region.base()).filter(|file| file.is_durable())
}

pub fn commit_and_apply(file: &Entry, held: Held, stores: &[Store], then: u64) -> Progress {
    let own = held.caller.word;
    let set_sum = |value| apply_twin(held, own, &[Store { offset: LOG_SUM as u64, value }], own);
    without_handlers(|| {
        // With the old sum gone, a torn header cannot pass the old log off as this call's.
        if !(set_sum(0)
            && file.sync().is_ok()
            && set_sum(sum_of(stores))
            && commit_twin(held, stores))
        {
            Progress::None
        } else if apply(file, held, own | COMMITTED, stores, then) {
            Progress::Applied
        } else if file.check_syncs().is_ok() {
            Progress::Committed
        } else {
            Progress::None
        }
    })
}

pub fn apply(file: &Entry, held: Held, expected: u64, stores: &[Store], then: u64) -> bool {
    without_handlers(|| {
        let make_stores = || {
            file.sync().is_ok()
                && apply_twin(held, expected, stores, expected)
                && file.sync().is_ok()
        };
        if expected & COMMITTED == 0 || stores.is_empty() {
            file.check_syncs().is_ok() && apply_twin(held, expected, stores, then)
        } else {
            make_stores() && apply_twin(held, expected, &[], then)
        }
    })
}

/// Never 0.
pub fn sum_of(stores: &[Store]) -> u64 {
    let words = stores.iter().flat_map(|store| [store.offset, store.value]);
    let sum = words.fold(0, |sum, word| crc32c::crc32c_append(sum, &word.to_ne_bytes()));
    1 << 32 | u64::from(sum)
}

/// Forgets a commit whose log did not reach the disk with it, and tells whether there was one.
/// None of its stores was made, as they wait for the log. The area has no user.
pub fn discard_torn_commit(region: Region) -> bool {
    let mut stores = [Store::default(); LOG_CAPACITY];
    let is_torn = region.header(LOCK).load(Relaxed) & COMMITTED != 0
        && read_log(region, &mut stores).map(sum_of) != Ok(region.header(LOG_SUM).load(Relaxed));
    if is_torn {
        region.header(LOCK).fetch_and(!COMMITTED, Relaxed);
    }
    is_torn
}
