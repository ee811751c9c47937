//! On-units and cleanup handlers. Each is an anchored frame, so it ends with its block's frames.

use super::condition::ConditionInfo;
use crate::Result;
use crate::stack::Position;
use crate::task::Task;
use core::ffi::c_void;
use core::sync::atomic::{Ordering::SeqCst, compiler_fence};

/// The answer that asks for another try.
pub(super) const RETRY: i32 = 1;

pub type Call = unsafe extern "C" fn(*mut ConditionInfo, *mut c_void) -> i32;
pub type Cleanup = unsafe extern "C" fn(*mut c_void);

#[derive(Clone, Copy)]
enum Action {
    /// With no call, the system action.
    On(Option<Call>),
    Reverted,
    Cleanup(Cleanup),
}

#[derive(Clone, Copy)]
struct Record {
    /// 0 while no condition should find it.
    condition: i32,
    action: Action,
    context: *mut c_void,
}

/// The record that the block entered at `block` has for `condition`.
fn record_in(task: &Task, block: usize, condition: i32) -> Result<Option<*mut Record>> {
    let mut records =
        task.stack.anchors_from(task.stack.locate(block)?).map(|it| it as *mut Record);
    // SAFETY: only this module makes anchors.
    Ok(records.find(|&record| unsafe { (*record).condition } == condition))
}

/// # Safety
/// `place` is a live record.
unsafe fn replace(place: *mut Record, record: Record) {
    // SAFETY: the caller's promise. A signal handler's area call may look at any moment.
    unsafe {
        (*place).condition = 0;
        compiler_fence(SeqCst);
        ((*place).action, (*place).context) = (record.action, record.context);
        compiler_fence(SeqCst);
        (*place).condition = record.condition;
    }
}

/// PL/I's ON statement, in the block that was entered at the mark `block`.
///
/// # Safety
/// `call` may be run with `context` until that block ends.
pub unsafe fn establish(
    task: &mut Task,
    block: usize,
    condition: i32,
    call: Option<Call>,
    context: *mut c_void,
) -> Result<()> {
    let record = Record { condition, action: Action::On(call), context };
    match record_in(task, block, condition)? {
        // SAFETY: it has just been found.
        Some(place) => unsafe { replace(place, record) },
        None => _ = task.push_anchor(record)?,
    }
    Ok(())
}

/// PL/I's REVERT statement.
pub fn revert(task: &mut Task, block: usize, condition: i32) -> Result<()> {
    if let Some(place) = record_in(task, block, condition)? {
        // SAFETY: it has just been found.
        unsafe { replace(place, Record { action: Action::Reverted, ..*place }) };
    }
    Ok(())
}

/// The on-unit that is in force for `condition`.
pub fn find(task: &Task, condition: i32) -> Option<(Call, *mut c_void)> {
    // SAFETY: only this module makes anchors.
    let records = task.stack.anchors().map(|place| unsafe { &*(place as *const Record) });
    records.filter(|record| record.condition == condition).find_map(|record| {
        match record.action {
            Action::On(call) => Some(call.map(|call| (call, record.context))),
            _ => None,
        }
    })?
}

/// # Safety
/// `call` may be run with `context` when the stack is released beneath this point.
pub unsafe fn add_cleanup(task: &mut Task, call: Cleanup, context: *mut c_void) -> Result<()> {
    task.push_anchor(Record { condition: 0, action: Action::Cleanup(call), context }).map(drop)
}

/// Ends the records from `floor` up, newest first, as far as the next cleanup handler.
pub(super) fn next_cleanup(task: &mut Task, floor: Position) -> Option<(Cleanup, *mut c_void)> {
    loop {
        // SAFETY: only this module makes anchors, and a popped one stays allocated.
        let record = unsafe { *(task.stack.pop_anchor(floor)? as *const Record) };
        if let Action::Cleanup(call) = record.action {
            return Some((call, record.context));
        }
    }
}
