//! Frames, tasks and private areas as allocators. Only a reference is one, so no block outlives
//! its storage.

use super::{Frame, PrivateArea, Task};
use crate::{ALIGN, Result};
use allocator_api2::alloc::{AllocError, Allocator};
use core::alloc::Layout;
use core::ptr::NonNull;

type Allocated = Result<NonNull<[u8]>, AllocError>;

#[inline]
fn block(start: Result<*mut u8>, layout: Layout) -> Allocated {
    let start = start.ok().and_then(NonNull::new).ok_or(AllocError)?;
    Ok(NonNull::slice_from_raw_parts(start, layout.size()))
}

/// ```
/// use allocator_api2::vec::Vec;
///
/// plimem::Task::new()?.scope(|frame| {
///     let mut numbers = Vec::new_in(frame);
///     numbers.extend(1..=100);
///     assert_eq!(numbers.iter().sum::<u32>(), 5050);
/// });
/// # Ok::<(), plimem::Error>(())
/// ```
// SAFETY: the storage lasts until the frame's scope ends, which no borrow of it survives.
unsafe impl Allocator for &Frame<'_> {
    #[inline]
    fn allocate(&self, layout: Layout) -> Allocated {
        block(self.alloc_layout(layout).map(NonNull::as_ptr), layout)
    }

    #[inline]
    unsafe fn deallocate(&self, _: NonNull<u8>, _: Layout) {}
}

impl Task<'_> {
    /// # Safety
    /// As for `Allocator::grow` or `Allocator::shrink`.
    unsafe fn resize(&self, data: NonNull<u8>, old: Layout, new: Layout) -> Allocated {
        let (address, kept) = (data.as_ptr() as usize, old.size().min(new.size()));
        // SAFETY: the caller's promise, and a new block does not overlap the old one.
        unsafe {
            if new.align() <= ALIGN {
                let moved = self.with_core(|core| core.reallocate(address, old.size(), new.size()));
                return block(moved.map(|address| address as *mut u8), new);
            }
            let moved = (&self).allocate(new)?;
            moved.cast::<u8>().copy_from_nonoverlapping(data, kept);
            (&self).deallocate(data, old);
            Ok(moved)
        }
    }
}

// SAFETY: a heap block lasts until it is freed, or until its confined task ends.
unsafe impl Allocator for &Task<'_> {
    #[inline]
    fn allocate(&self, layout: Layout) -> Allocated {
        let address = self.with_core(|core| core.allocate(layout.size(), layout.align()));
        block(address.map(|address| address as *mut u8), layout)
    }

    fn allocate_zeroed(&self, layout: Layout) -> Allocated {
        let address = self.with_core(|core| core.allocate_zeroed(layout.size(), layout.align()));
        block(address.map(|address| address as *mut u8), layout)
    }

    #[inline]
    unsafe fn deallocate(&self, data: NonNull<u8>, layout: Layout) {
        // SAFETY: the caller's promise.
        self.with_core(|core| unsafe { core.free_sized(data.as_ptr() as usize, layout.size()) })
            .expect("the block is the task's");
    }

    unsafe fn grow(&self, data: NonNull<u8>, old: Layout, new: Layout) -> Allocated {
        // SAFETY: the caller's promise.
        unsafe { self.resize(data, old, new) }
    }

    unsafe fn shrink(&self, data: NonNull<u8>, old: Layout, new: Layout) -> Allocated {
        // SAFETY: the caller's promise.
        unsafe { self.resize(data, old, new) }
    }
}

// SAFETY: a block lasts until it is freed, and only `deallocate` can free it.
unsafe impl Allocator for &PrivateArea<'_> {
    fn allocate(&self, layout: Layout) -> Allocated {
        block(self.alloc_layout(layout).map(NonNull::as_ptr), layout)
    }

    unsafe fn deallocate(&self, data: NonNull<u8>, layout: Layout) {
        // SAFETY: the caller's promise.
        unsafe { self.free(data, layout) }.expect("the block is the area's");
    }
}
