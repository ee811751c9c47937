//! Leaving blocks: by END, by a non-local GOTO, or by RETURN with a result.
//!
//! Each function requires that the task is null, or live and this thread's to use, with no
//! reference held to it: a cleanup handler may use the task, or leave by `longjmp`.

use super::on_unit;
use super::storage::retrying_on;
use crate::task::Task;
use crate::wholesaler::Extent;
use crate::{ALIGN, Error, Result};

unsafe fn run_cleanups(task: *mut Task, mark: usize) -> Result<()> {
    // SAFETY: the caller's promise; the task is not null once `retrying_on` has accepted it.
    unsafe {
        let floor = retrying_on(task, 0, |task| task.stack.locate(mark))?;
        while let Some((call, context)) = on_unit::next_cleanup(&mut *task, floor) {
            call(context);
        }
    }
    Ok(())
}

/// Ends the blocks entered from `mark` on: their cleanup handlers run, innermost first, and then
/// their frames and on-units go.
pub(crate) unsafe fn leave(task: *mut Task, mark: usize) -> Result<()> {
    // SAFETY: the caller's promise.
    unsafe {
        run_cleanups(task, mark)?;
        retrying_on(task, 0, |task| task.stack.release(mark))
    }
}

/// Like `leave`, but `result`, which is readable, survives as a new frame. Returns its address.
pub(crate) unsafe fn leave_with(task: *mut Task, mark: usize, result: Extent) -> Result<usize> {
    let secure = |task: &mut Task| {
        if task.stack.holds_from(task.stack.locate(mark)?, result) {
            return Ok(result);
        }
        if result.start == 0 && result.len > 0 {
            return Err(Error::NullArgument);
        }
        // A cleanup handler may free the original, and this is the only step that needs memory.
        let copy = task.allocate_frame(result.len, ALIGN)?;
        // SAFETY: the caller's promise, and the frame is new.
        unsafe { (copy as *mut u8).copy_from(result.start as *const u8, result.len) };
        Ok(Extent { start: copy, ..result })
    };
    // SAFETY: the caller's promise.
    unsafe {
        let result = retrying_on(task, result.len, secure)?;
        run_cleanups(task, mark)?;
        retrying_on(task, 0, |task| task.stack.release_keeping(mark, result))
    }
}
