//! Making and ending tasks.

use super::confined::ConfinedHeap;
use super::{Supply, Task};
use crate::heap::tag::TAG_BYTES;
use crate::heap::{Account, Found, SharedHeap, Subpools, Supplier};
use crate::stack::{LINK_BYTES, Stack};
use crate::wholesaler::Extent;
use crate::{ALIGN, Error, Result};
use core::ptr::NonNull;

const TASK_BYTES: usize = size_of::<Task>().next_multiple_of(ALIGN);
const CONFINED_HEAP_BYTES: usize = size_of::<ConfinedHeap>().next_multiple_of(ALIGN);
/// A task and its first stack extent share one heap block, 4 KiB with its tag.
const BLOCK_BYTES: usize = 4096 - TAG_BYTES;
/// Two tasks never share a cache line.
const TASK_ALIGN: usize = 64;
/// The least region of a confined task. It leaves its records room to grow in later releases.
pub const LEAST_REGION: usize = 4096;

const _: () = assert!(TASK_BYTES + CONFINED_HEAP_BYTES + LINK_BYTES + 1024 <= LEAST_REGION);

impl Task {
    /// Makes a task on `heap`.
    pub fn create(heap: &'static SharedHeap, subpools: bool) -> Result<NonNull<Task>> {
        let mut account = Account::open(heap, subpools);
        let block = account.allocate(BLOCK_BYTES, TASK_ALIGN).or_else(|_| {
            heap.shed_all();
            account.emergency = true;
            account.allocate(BLOCK_BYTES, TASK_ALIGN)
        })?;
        account.emergency = false;
        let mut room = Extent { start: block.address, len: BLOCK_BYTES };
        let place = room.cut_front(TASK_BYTES);
        // SAFETY: the block is new, and holds the task and then its first extent.
        Ok(unsafe {
            Task::place(place, Stack::new(room, Some(heap.wholesaler)), Supply::Shared(account))
        })
    }

    /// Makes a task that lives wholly in `region`.
    ///
    /// # Safety
    /// The region is writable, and the task's alone for as long as it is used.
    pub unsafe fn confine(region: Extent, subpools: bool) -> Result<NonNull<Task>> {
        if region.start == 0 {
            return Err(Error::NullArgument);
        }
        if region.start.checked_add(region.len).is_none_or(|end| end >> 56 != 0)
            || region.len >> 48 != 0
        {
            return Err(Error::SizeOverflow);
        }
        if region.len < LEAST_REGION {
            return Err(Error::RegionTooSmall);
        }
        let mut room =
            Extent::between(region.start.next_multiple_of(ALIGN), region.end() / ALIGN * ALIGN);
        let place = room.cut_front(TASK_BYTES);
        let record = room.cut_front(CONFINED_HEAP_BYTES).start as *mut ConfinedHeap;
        // SAFETY: the caller's promise; the parts are aligned, apart, and inside the region.
        unsafe {
            let (heap, first) = ConfinedHeap::new(room, subpools);
            record.write(heap);
            Ok(Task::place(place, Stack::new(first, None), Supply::Confined(&mut *record)))
        }
    }

    /// # Safety
    /// `place` is aligned, writable, and holds a task.
    unsafe fn place(place: Extent, stack: Stack, supply: Supply) -> NonNull<Task> {
        let task = place.start as *mut Task;
        // SAFETY: the caller's promise.
        unsafe {
            task.write(Task {
                stack,
                subpools: Subpools::default(),
                supply,
                thread_owned: false,
                attachment: Default::default(),
            });
            NonNull::new_unchecked(task)
        }
    }

    pub fn is_thread_owned(&self) -> bool {
        self.thread_owned
    }

    /// Ends a task and its frames. The heap blocks of an unconfined task live on.
    ///
    /// # Safety
    /// The task is live, and is not used again.
    pub unsafe fn delete(task: NonNull<Task>) -> Result<()> {
        let address = task.as_ptr() as usize;
        // SAFETY: the caller's promise. The supply is moved out before its block is freed.
        unsafe {
            if let Some(end) = task.as_ref().attachment.end {
                end(&mut *task.as_ptr());
            }
            (*task.as_ptr()).stack.clear();
            (*task.as_ptr()).trim();
            match (&raw const (*task.as_ptr()).supply).read() {
                Supply::Shared(account) => account.heap().free(address, Found::at(address)?),
                Supply::Confined(_) => Ok(()),
            }
        }
    }
}
