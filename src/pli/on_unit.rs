//! On-units. Each is an anchored frame, so releasing its block's frames ends it too.

use super::condition::{Condition, ConditionInfo};
use crate::Result;
use crate::task::Task;
use core::ffi::c_void;

/// The answer that asks for another try.
pub(super) const RETRY: i32 = 1;

pub type Call = unsafe extern "C" fn(*mut ConditionInfo, *mut c_void) -> i32;

struct Record {
    condition: Condition,
    call: Call,
    context: *mut c_void,
}

/// PL/I's ON statement.
///
/// # Safety
/// `call` may be run with `context` until the stack is released beneath this point.
pub unsafe fn establish(
    task: &mut Task,
    condition: Condition,
    call: Call,
    context: *mut c_void,
) -> Result<()> {
    let place = task.push_anchor(size_of::<Record>() as u16)? as *mut Record;
    // SAFETY: the frame is new, and of that size.
    unsafe { place.write(Record { condition, call, context }) };
    Ok(())
}

/// The newest on-unit for `condition`.
pub fn find(task: &Task, condition: Condition) -> Option<(Call, *mut c_void)> {
    // SAFETY: only `establish` makes anchors.
    let mut records = task.stack.anchors().map(|place| unsafe { &*(place as *const Record) });
    records.find(|it| it.condition == condition).map(|it| (it.call, it.context))
}
