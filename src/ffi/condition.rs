//! On-units.

use super::status::{Status, status_of};
use crate::Error;
use crate::pli::condition::{Condition, ConditionInfo};
use crate::pli::{on_unit, storage};
use crate::task::Task;
use core::ffi::c_void;

/// An area has no room.
pub const PLM_CONDITION_AREA: i32 = 1;
/// The stack or the heap can get no more memory.
pub const PLM_CONDITION_STORAGE: i32 = 2;
/// An argument is wrong. The same arguments are tried again on a retry.
pub const PLM_CONDITION_ERROR: i32 = 3;
/// A live owner has held an area's lock for a long time.
pub const PLM_CONDITION_AREA_LOCK_WAIT: i32 = 4;
/// An area is damaged, or is not an area.
pub const PLM_CONDITION_BAD_AREA_FORMAT: i32 = 5;

/// An on-unit's answer: let the call fail.
pub const PLM_FAIL: i32 = 0;
/// An on-unit's answer: try the call again.
pub const PLM_RETRY: i32 = 1;

/// Runs when its condition is raised, with no lock held. It may call plimem, and answers
/// `PLM_RETRY` or `PLM_FAIL` or leaves by `longjmp`. As in PL/I it stays established while it
/// runs, so a call in it that fails the same way runs it again.
pub type OnUnit =
    Option<unsafe extern "C" fn(info: *mut ConditionInfo, context: *mut c_void) -> i32>;

/// Establishes an on-unit for a `PLM_CONDITION_`, hiding any earlier one. It takes a frame of the
/// task's stack, and ends when that frame is released.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn plm_on(
    task: *mut Task,
    condition: i32,
    on_unit: OnUnit,
    context: *mut c_void,
) -> Status {
    // SAFETY: the header's rules.
    status_of(unsafe {
        storage::retrying_on(task, 0, |task| {
            let condition = Condition::from_code(condition).ok_or(Error::BadCondition)?;
            on_unit::establish(task, condition, on_unit.ok_or(Error::NullArgument)?, context)
        })
    })
}
