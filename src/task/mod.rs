//! A task: a stack and a heap, used by one thread at a time.

/// Evaluates `$call` with `$heap` bound to the `Retailer` of a task that is not watched, whichever
/// its supplier is.
macro_rules! with_heap {
    ($task:expr, |$heap:ident| $call:expr) => {{
        let Task { stack, subpools, supply, .. } = &mut *$task;
        with_heap!(stack, subpools, supply, |$heap| $call)
    }};
    ($stack:expr, $subpools:ident, $supply:ident, |$heap:ident| $call:expr) => {
        match $supply {
            Supply::Shared(supplier) => {
                let $heap = &mut Retailer { subpools: $subpools, supplier };
                $call
            }
            Supply::Confined(heap) => {
                let supplier = &mut Cutter { heap, stack: $stack };
                let $heap = &mut Retailer { subpools: $subpools, supplier };
                $call
            }
        }
    };
}

/// Like `with_heap`, for any task.
macro_rules! with_real_heap {
    ($task:expr, |$heap:ident| $call:expr) => {{
        let Task { stack, subpools, supply, watch, .. } = &mut *$task;
        let hidden = watch.as_mut().and_then(|watch| watch.subpools.as_deref_mut());
        let subpools = hidden.unwrap_or(subpools);
        with_heap!(stack.real(), subpools, supply, |$heap| $call)
    }};
}

mod confined;
mod life;
#[cfg(not(loom))]
pub mod malloc;
mod options;
#[cfg(not(loom))]
pub mod process;
#[cfg_attr(loom, allow(dead_code, reason = "only `process` writes the profile"))]
mod profile;
#[cfg(not(loom))]
pub mod thread;
mod watch;

pub use life::LEAST_REGION;

use crate::heap::class::{MOST_NARROW, NARROW_CLASSES};
use crate::heap::{Account, Retailer, Subpools, Supplied, Supplier, page_map};
use crate::stack::Stack;
use crate::wholesaler::Extent;
use crate::{ALIGN, Error, Result};
use confined::{ConfinedHeap, Cutter};
use watch::Watch;

enum Supply {
    Shared(Account),
    /// The heap's record follows the task in its region.
    Confined(&'static mut ConfinedHeap),
}

/// What a higher layer keeps for each task, and how that ends with the task.
#[derive(Default)]
pub struct Attachment {
    pub address: usize,
    pub end: Option<fn(&mut Task)>,
}

/// `plimem.h` knows the start of this layout as `plm_task_inline`.
#[repr(C)]
pub struct Task {
    pub stack: Stack,
    /// The inline realloc leaves a block as it is only for sizes below this.
    resize_below: usize,
    subpools: Subpools,
    supply: Supply,
    watch: Option<&'static mut Watch>,
    /// It is a thread's own, and only that thread's end may delete it.
    thread_owned: bool,
    pub attachment: Attachment,
}

const _: () = assert!(core::mem::offset_of!(Task, subpools) == 16 * size_of::<usize>());

pub fn check_alignment(align: usize) -> Result<()> {
    if align.is_power_of_two() { Ok(()) } else { Err(Error::BadAlignment) }
}

impl Task {
    /// Runs `request`; if memory is short, frees what can be freed and runs it again.
    #[inline]
    fn with_emergency<T>(&mut self, mut request: impl FnMut(&mut Task) -> Result<T>) -> Result<T> {
        match request(self) {
            Err(error) if error.is_shortage() => self.emergency(&mut request),
            result => result,
        }
    }

    #[cold]
    fn emergency<T>(&mut self, request: &mut dyn FnMut(&mut Task) -> Result<T>) -> Result<T> {
        self.trim();
        #[cfg(not(loom))]
        if !self.is_confined() {
            thread::trim_tasks_but(self);
        }
        self.set_emergency(true);
        let mut result = request(self);
        if let (Err(_), Supply::Shared(account)) = (&result, &self.supply) {
            let heap = account.heap();
            heap.shed_all();
            result = heap.wholesaler.reclaiming(|| request(self));
        }
        self.set_emergency(false);
        result
    }

    fn set_emergency(&mut self, emergency: bool) {
        match &mut self.supply {
            Supply::Shared(account) => account.emergency = emergency,
            Supply::Confined(heap) => heap.emergency = emergency,
        }
    }

    pub fn is_confined(&self) -> bool {
        matches!(self.supply, Supply::Confined(_))
    }

    /// Gives up all the free memory that the task keeps.
    pub fn trim(&mut self) {
        self.end_quarantine();
        self.drain();
    }

    /// Drains the subpools and drops the spare stack extents.
    fn drain(&mut self) {
        with_real_heap!(self, |heap| heap.subpools.drain_all(heap.supplier));
        self.stack.drop_spares();
    }

    pub fn allocate_frame(&mut self, bytes: usize, align: usize) -> Result<usize> {
        check_alignment(align)?;
        self.with_emergency(|task| task.stack.allocate(bytes, align))
    }

    pub fn push_anchor<T: Copy>(&mut self, contents: T) -> Result<usize> {
        self.with_emergency(|task| task.stack.push_anchor(contents))
    }

    /// Allocates if a narrow subpool has a block, as `plimem.h` does.
    #[inline(always)]
    pub fn try_allocate(&mut self, bytes: usize) -> Option<usize> {
        if bytes <= MOST_NARROW { self.subpools.pop(bytes.div_ceil(ALIGN)) } else { None }
    }

    #[inline]
    fn supply(&mut self, bytes: usize, align: usize) -> Result<Supplied> {
        self.with_emergency(|task| with_heap!(task, |heap| heap.allocate(bytes, align)))
    }

    #[inline]
    pub fn allocate(&mut self, bytes: usize, align: usize) -> Result<usize> {
        check_alignment(align)?;
        if self.watch.is_some() {
            return self.watched_allocate(bytes, align, false);
        }
        Ok(self.supply(bytes, align)?.address)
    }

    pub fn allocate_zeroed(&mut self, bytes: usize, align: usize) -> Result<usize> {
        check_alignment(align)?;
        if self.watch.is_some() {
            return self.watched_allocate(bytes, align, true);
        }
        let Supplied { address, zeroed } = self.supply(bytes, align)?;
        if !zeroed {
            // SAFETY: the block is new and holds `bytes`.
            unsafe { (address as *mut u8).write_bytes(0, bytes) };
        }
        Ok(address)
    }

    /// Frees if the block is a slab's and its subpool has room.
    ///
    /// # Safety
    /// The task is not confined. The caller gives up `address` if the result is true.
    #[inline(always)]
    pub unsafe fn try_free(&mut self, address: usize) -> bool {
        let class = page_map::get(address).slab_class();
        // SAFETY: a slab's block holds its class's size; subpool 0 takes nothing.
        class <= NARROW_CLASSES
            && self.subpools.newest(class) != address
            && unsafe { self.subpools.push(class, address) }
    }

    /// # Safety
    /// The caller gives up `address`: a live block of this task's region if it is confined, and
    /// otherwise of the shared heap.
    pub unsafe fn free(&mut self, address: usize) -> Result<()> {
        if self.watch.is_some() {
            // SAFETY: the caller's promise.
            return unsafe { self.watched_free(address, None) };
        }
        // SAFETY: the caller's promise.
        with_heap!(self, |heap| unsafe { heap.free(address) })
    }

    /// # Safety
    /// As for `free`, and the block holds `bytes`.
    #[inline]
    pub unsafe fn free_sized(&mut self, address: usize, bytes: usize) -> Result<()> {
        if self.watch.is_some() {
            // SAFETY: the caller's promise.
            return unsafe { self.watched_free(address, Some(bytes)) };
        }
        // SAFETY: the caller's promise.
        with_heap!(self, |heap| unsafe { heap.free_sized(address, bytes) })
    }

    /// Resizes a block, whose size is `kept`, or unknown if that is `usize::MAX`. On failure it is
    /// as it was.
    ///
    /// # Safety
    /// As for `free`, if it succeeds.
    pub unsafe fn reallocate(
        &mut self,
        address: usize,
        kept: usize,
        bytes: usize,
    ) -> Result<usize> {
        if self.watch.is_some() {
            // SAFETY: the caller's promise.
            return unsafe { self.watched_reallocate(address, kept, bytes) };
        }
        self.with_emergency(|task| {
            // SAFETY: the caller's promise.
            with_heap!(task, |heap| unsafe { heap.reallocate(address, kept, bytes) })
        })
    }

    /// # Safety
    /// `address` is a live block that this task could free.
    pub unsafe fn usable_size(&mut self, address: usize) -> Result<usize> {
        if let Some(bytes) = self.guarded_size(address) {
            return bytes;
        }
        // SAFETY: the caller's promise.
        Ok(with_real_heap!(self, |heap| unsafe { heap.supplier.measure(address) })?.capacity)
    }

    /// Panics unless every invariant holds; shows `visit` the free bytes of the stack and subpools.
    pub fn audit(&mut self, visit: &mut dyn FnMut(Extent)) {
        self.stack.audit(visit);
        with_real_heap!(self, |heap| {
            heap.subpools.audit(heap.supplier, &mut |start, len| visit(Extent { start, len }))
        });
        if let Supply::Confined(heap) = &mut self.supply {
            Cutter { heap, stack: self.stack.real() }.audit();
        }
    }
}
