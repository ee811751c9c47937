//! Conditions, and what an on-unit is told and answers.

use super::on_unit;
use crate::Error;
use crate::sys::tls;
use crate::task::{Task, thread};
use core::ffi::c_void;
use core::ptr::NonNull;

/// Something that an on-unit can be established for.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Condition {
    /// An area has no room.
    Area = 1,
    /// The stack or the heap can get no more memory.
    Storage = 2,
    /// An argument is wrong.
    Error = 3,
    /// A live owner has held an area's lock for a long time.
    AreaLockWait = 4,
    /// An area is damaged, or is not an area.
    BadAreaFormat = 5,
}

impl Condition {
    pub fn from_code(code: i32) -> Option<Condition> {
        use Condition::*;
        [Area, Storage, Error, AreaLockWait, BadAreaFormat]
            .into_iter()
            .find(|&it| it as i32 == code)
    }
}

/// What an on-unit is told. Later releases may add fields at the end.
#[repr(C)]
#[derive(Debug)]
pub struct ConditionInfo {
    /// The `PLM_CONDITION_` constant that was raised.
    pub condition: i32,
    /// The `plm_status` that names the cause.
    pub cause: i32,
    /// The area concerned, or null. An on-unit may store another here before it retries.
    pub area: *mut c_void,
    /// The size that was asked for, or 0.
    pub bytes: usize,
}

/// What came of raising a condition.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Answer {
    Retry,
    Fail,
    NoOnUnit,
}

/// Runs the newest on-unit for `condition` of this thread's current task, which may replace `area`.
/// It makes no task and allocates nothing, so a signal handler may call it.
///
/// The on-unit may leave by `longjmp`: hold no lock, and no value with a destructor.
pub fn raise(condition: Condition, cause: Error, area: &mut *mut c_void, bytes: usize) -> Answer {
    // SAFETY: the current task is live, and this thread's to use.
    unsafe { raise_on(thread::current_if_made(), condition, cause, area, bytes) }
}

/// Like `raise`, with the on-units of `task`.
///
/// # Safety
/// The task is live and this thread's to use, and no reference to it is held.
pub unsafe fn raise_on(
    task: Option<NonNull<Task>>,
    condition: Condition,
    cause: Error,
    area: &mut *mut c_void,
    bytes: usize,
) -> Answer {
    // SAFETY: the caller's promise.
    let found = task.and_then(|task| on_unit::find(unsafe { task.as_ref() }, condition));
    let Some((call, context)) = found else { return Answer::NoOnUnit };
    let mut info =
        ConditionInfo { condition: condition as i32, cause: cause as i32, area: *area, bytes };
    // SAFETY: whoever established the on-unit vouched for it and its context.
    if unsafe { call(&mut info, context) } != on_unit::RETRY {
        return Answer::Fail;
    }
    *area = info.area;
    Answer::Retry
}

/// Records why a call is about to fail, for `plm_last_status`.
pub fn record_failure(cause: Error) {
    tls::set::<{ tls::LAST_STATUS }>(cause as usize);
}

/// The cause of this thread's latest failure.
pub fn last_failure() -> Option<Error> {
    Error::from_code(tls::get::<{ tls::LAST_STATUS }>() as i32)
}
