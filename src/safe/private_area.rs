//! An area that Rust's collections can live in.

use crate::area::RawArea;
use crate::{ALIGN, Error, Result};
use core::alloc::Layout;
use core::cell::Cell;
use core::marker::PhantomData;
use core::mem::MaybeUninit;
use core::ptr::NonNull;

/// An area with neither lock nor log, for one thread at a time. `&PrivateArea` is an allocator.
///
/// Its blocks hold any Rust values, so unlike an [`Area`](crate::Area) it takes no offsets.
#[derive(Debug)]
pub struct PrivateArea<'memory> {
    raw: RawArea,
    unshared: PhantomData<Cell<&'memory ()>>,
}

impl<'memory> PrivateArea<'memory> {
    /// Makes an empty area in the aligned part of `memory`.
    pub fn new(memory: &'memory mut [MaybeUninit<u8>]) -> Result<Self> {
        let skipped = memory.as_ptr().addr().wrapping_neg() % ALIGN;
        let memory = memory.get_mut(skipped..).ok_or(Error::AreaTooSmall)?;
        let (base, bytes) = (memory.as_mut_ptr().cast(), memory.len());
        // SAFETY: the memory stays borrowed, and the result cannot be shared between threads.
        let raw = unsafe { RawArea::init_with(base, bytes, RawArea::PRIVATE) }?;
        Ok(PrivateArea { raw, unshared: PhantomData })
    }

    /// The number of live blocks.
    pub fn count(&self) -> Result<usize> {
        self.raw.count()
    }

    /// An over-aligned block has its own offset in the word before it.
    pub(super) fn alloc_layout(&self, layout: Layout) -> Result<NonNull<u8>> {
        let slack = if layout.align() > ALIGN { layout.align() } else { 0 };
        let offset =
            self.raw.alloc(layout.size().checked_add(slack).ok_or(Error::SizeOverflow)?)?;
        // SAFETY: the block has `slack` spare bytes, and rounding up skips from 16 to that many.
        unsafe {
            let mut data = NonNull::new_unchecked(self.raw.base().add(offset));
            if slack > 0 {
                data = data.add(slack - data.addr().get() % slack);
                data.cast::<usize>().sub(1).write(offset);
            }
            Ok(data)
        }
    }

    /// # Safety
    /// The caller gives up `data`, which `alloc_layout` returned for `layout`.
    pub(super) unsafe fn free(&self, data: NonNull<u8>, layout: Layout) -> Result<()> {
        self.raw.free(match layout.align() > ALIGN {
            // SAFETY: the caller's promise.
            true => unsafe { data.cast::<usize>().sub(1).read() },
            false => data.addr().get() - self.raw.base().addr(),
        })
    }
}
