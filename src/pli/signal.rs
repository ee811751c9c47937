//! SIGNAL, and the system action that follows a condition nobody has dealt with.
//!
//! Each function requires that the task is live and this thread's to use, with no reference held.

use super::condition::{self, Answer, Condition, ConditionInfo};
use crate::sys::report;
use crate::task::Task;
use crate::{Error, Result};
use core::ptr::{NonNull, null_mut};

/// PL/I's SIGNAL statement. Any return from the on-unit goes on, except from ERROR's.
pub(crate) unsafe fn signal(task: NonNull<Task>, code: i32) -> Result<()> {
    let mut info = ConditionInfo::new(code, Error::Signalled, null_mut(), 0);
    let oncode = info.oncode;
    // SAFETY: the caller's promise.
    let handled = unsafe { condition::run_on_unit(Some(task), &mut info) } != Answer::NoOnUnit;
    match Condition::from_code(code) {
        Some(Condition::Error) => end_program("ERROR", Error::Signalled, oncode),
        _ if handled => Ok(()),
        Some(Condition::AreaLockWait) => Ok(()),
        // SAFETY: the caller's promise.
        Some(raised) => unsafe { escalate(Some(task), raised.name(), Error::Signalled, oncode) },
        None => {
            condition::record_failure(Error::NoOnUnit);
            Err(Error::NoOnUnit)
        }
    }
}

/// What PL/I does once `cause` has failed a statement: it raises ERROR, unless that was the
/// condition, and ends the program if the on-unit returns.
pub(crate) unsafe fn system_action(
    task: Option<NonNull<Task>>,
    culprit: Option<&str>,
    cause: Error,
) -> ! {
    let raised = Condition::of(cause);
    let (culprit, oncode) =
        (culprit.unwrap_or(raised.name()), condition::oncode(raised as i32, cause));
    if raised == Condition::Error {
        end_program(culprit, cause, oncode);
    }
    // SAFETY: the caller's promise.
    unsafe { escalate(task, culprit, cause, oncode) }
}

unsafe fn escalate(task: Option<NonNull<Task>>, culprit: &str, cause: Error, oncode: i32) -> ! {
    let mut info = ConditionInfo {
        oncode,
        ..ConditionInfo::new(Condition::Error as i32, cause, null_mut(), 0)
    };
    // SAFETY: the caller's promise.
    unsafe { condition::run_on_unit(task, &mut info) };
    end_program(culprit, cause, oncode)
}

fn end_program(culprit: &str, cause: Error, oncode: i32) -> ! {
    report::fatal(format_args!("{culprit}: {cause} (ONCODE {oncode})"))
}
