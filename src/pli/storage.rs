//! Stack and heap calls that raise STORAGE or ERROR when they fail.

use super::condition::{Answer, raise_on, record_failure};
use crate::task::{Task, thread};
use crate::{Error, Result};
use core::ptr::{NonNull, null_mut};

/// Raises the condition for `cause`, and says whether to try again.
///
/// # Safety
/// As for `raise_on`.
#[cold]
unsafe fn should_retry(task: Option<NonNull<Task>>, cause: Error, bytes: usize) -> bool {
    // SAFETY: the caller's promise.
    let retry = unsafe { raise_on(task, cause, &mut null_mut(), bytes) } == Answer::Retry;
    if !retry {
        record_failure(cause);
    }
    retry
}

/// Runs `call` until it succeeds, or no on-unit of this thread's current task asks for a retry.
/// `bytes` is what the on-unit is told.
#[inline]
pub fn retrying<T>(bytes: usize, mut call: impl FnMut() -> Result<T>) -> Result<T> {
    loop {
        match call() {
            // SAFETY: the current task is live, and `call` has let go of it.
            Err(cause) if unsafe { should_retry(thread::current_if_made(), cause, bytes) } => {}
            result => return result,
        }
    }
}

/// Like `retrying`, for a call on `task` and with its on-units.
///
/// # Safety
/// The task is null, or live and this thread's to use; no reference to it is held.
#[inline]
pub unsafe fn retrying_on<T>(
    task: *mut Task,
    bytes: usize,
    mut call: impl FnMut(&mut Task) -> Result<T>,
) -> Result<T> {
    let Some(mut task) = NonNull::new(task) else { return refuse(Error::NullArgument) };
    loop {
        // SAFETY: the caller's promise; the reference ends before any on-unit runs.
        match call(unsafe { task.as_mut() }) {
            // SAFETY: as above.
            Err(cause) if unsafe { should_retry(Some(task), cause, bytes) } => {}
            result => return result,
        }
    }
}

/// Fails for a cause that no retry can mend, after raising its condition.
#[cold]
pub fn refuse<T>(cause: Error) -> Result<T> {
    retrying(0, || Err(cause))
}

/// Ends a task that is not a thread's own.
///
/// # Safety
/// As for `Task::delete`.
pub unsafe fn delete_task(task: NonNull<Task>) -> Result<()> {
    // SAFETY: the caller's promise.
    if unsafe { task.as_ref() }.is_thread_owned() {
        return refuse(Error::TaskInUse);
    }
    thread::forget(task);
    // SAFETY: the caller's promise.
    unsafe { Task::delete(task) }
}
