//! CONTROLLED variables.

use super::block_or_null;
use super::status::{Status, status_of};
use crate::pli::controlled::{self, Variable};
use crate::pli::storage::retrying_on;
use crate::task::Task;
use crate::{Error, Result};
use core::ffi::c_void;

/// Each task has its own generations of the variable, which end with the task.
pub const PLM_CONTROLLED_PER_TASK: usize = 0;
/// All threads see one stack of generations. A confined task may not allocate or free them.
pub const PLM_CONTROLLED_SHARED: usize = 1;

/// A CONTROLLED variable. Give it static storage, and start it as `{sharing, {0}}`.
#[repr(C)]
pub struct Controlled {
    /// `PLM_CONTROLLED_PER_TASK` or `PLM_CONTROLLED_SHARED`.
    sharing: usize,
    state: [usize; 3],
}

const _: () = assert!(size_of::<Variable>() == size_of::<Controlled>());
const _: () = assert!(PLM_CONTROLLED_PER_TASK == controlled::PER_TASK);
const _: () = assert!(PLM_CONTROLLED_SHARED == controlled::SHARED);

/// What a generation holds besides its data.
#[repr(C)]
pub struct Generation {
    /// The size of its data.
    bytes: usize,
    /// Its copy of the descriptor, aligned to 16 bytes; NULL if it has none.
    descriptor: *mut c_void,
    descriptor_bytes: usize,
}

unsafe fn on_variable<T>(
    task: *mut Task,
    variable: *mut Controlled,
    bytes: usize,
    call: impl Fn(&Variable, &mut Task) -> Result<T>,
) -> Result<T> {
    // SAFETY: the header's rules.
    unsafe {
        retrying_on(task, bytes, |task| {
            call(variable.cast::<Variable>().as_ref().ok_or(Error::NullArgument)?, task)
        })
    }
}

/// ALLOCATE: pushes a generation of `bytes`, not zeroed, and returns its data. The descriptor, such
/// as bounds or a length, is copied into it; `descriptor_bytes` may be 0.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn plm_controlled_allocate(
    task: *mut Task,
    variable: *mut Controlled,
    bytes: usize,
    descriptor: *const c_void,
    descriptor_bytes: usize,
) -> *mut c_void {
    let allocate = |variable: &Variable, task: &mut Task| {
        let descriptor = match descriptor_bytes {
            0 => &[],
            _ if descriptor.is_null() => return Err(Error::NullArgument),
            _ if descriptor_bytes > isize::MAX as usize => return Err(Error::SizeOverflow),
            // SAFETY: the header's rules.
            _ => unsafe { core::slice::from_raw_parts(descriptor.cast(), descriptor_bytes) },
        };
        variable.allocate(task, bytes, descriptor)
    };
    // SAFETY: the header's rules.
    block_or_null(unsafe { on_variable(task, variable, bytes, allocate) })
}

/// FREE: pops the newest generation. With none it does nothing.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn plm_controlled_free(task: *mut Task, variable: *mut Controlled) -> Status {
    // SAFETY: the header's rules.
    status_of(unsafe { on_variable(task, variable, 0, Variable::free) })
}

/// ALLOCATION: the number of generations.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn plm_controlled_allocation(
    task: *mut Task,
    variable: *mut Controlled,
) -> usize {
    // SAFETY: the header's rules.
    unsafe { on_variable(task, variable, 0, Variable::newest) }.unwrap_or_default().generations
}

/// The newest generation's data, or NULL if there is none. It fills `about` unless that is NULL.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn plm_controlled_current(
    task: *mut Task,
    variable: *mut Controlled,
    about: *mut Generation,
) -> *mut c_void {
    // SAFETY: the header's rules.
    unsafe {
        let newest = on_variable(task, variable, 0, Variable::newest).unwrap_or_default();
        if !about.is_null() {
            let (bytes, descriptor_bytes) = (newest.bytes, newest.descriptor_bytes);
            about.write(Generation { bytes, descriptor: newest.descriptor as _, descriptor_bytes });
        }
        newest.data as *mut c_void
    }
}
