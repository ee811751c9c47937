//! Which failures are findings.

use plimem::Error::{self, *};
use std::panic::Location;

#[derive(Clone, Copy, Debug, PartialEq, PartialOrd)]
pub enum Trust {
    /// Any call may report damage.
    Unchecked,
    /// It has passed a check. That reads no latch, as their holders change them with no lock.
    Checked,
    /// Only the library has written it.
    Whole,
}

fn is_damage(cause: Error) -> bool {
    matches!(cause, NotAnArea | AreaVersion | AreaUnfinished)
        || matches!(cause, AreaBadHeader | AreaBadBlock | AreaBadChain | AreaBadCount)
        || is_damage_to_latch(cause)
}

fn is_damage_to_latch(cause: Error) -> bool {
    matches!(cause, AreaBadLog | AreaBadLock)
}

impl Trust {
    /// Panics if the call found damage that a check should have.
    #[track_caller]
    pub fn judge<T>(self, result: Result<T, Error>) -> Option<T> {
        if *crate::IS_TRACED {
            eprintln!("{}: {self:?}, {:?}", Location::caller(), result.as_ref().map(drop));
        }
        if let Err(cause) = result {
            assert!(self == Trust::Unchecked || !is_damage(cause), "{cause:?} when {self:?}");
        }
        result.ok()
    }

    /// The same, for a call that takes latches or reads their logs.
    #[track_caller]
    pub fn judge_with_latches<T>(self, result: Result<T, Error>) -> Option<T> {
        match result {
            Err(cause) if self != Trust::Whole && is_damage_to_latch(cause) => None,
            result => self.judge(result),
        }
    }
}
