//! The life of an area that has memory from the wholesaler.

use super::empty::empty;
use crate::Result;
use crate::area::layout::Opening;
use crate::area::layout::format::ZERO_ON_FREE;
use crate::area::space::{Owners, RawArea, Supply, extension};
use core::ptr::NonNull;

impl RawArea {
    /// Makes an area at `base`, or in memory from `supply` if that is null. With `EXTEND` but not
    /// `PRIVATE`, any thread may use it, and it lasts for good.
    ///
    /// # Safety
    /// Unless `base` is null, as for [`RawArea::init_with`].
    pub(crate) unsafe fn define(
        base: *mut u8,
        bytes: usize,
        flags: u32,
        supply: &'static Supply,
    ) -> Result<RawArea> {
        // SAFETY: the caller's promise.
        unsafe {
            match NonNull::new(base).and_then(Opening::at) {
                Some(_) => RawArea::init_with(base, bytes, flags),
                None => extension::define(base, bytes, flags.into(), supply).map(RawArea),
            }
        }
    }

    /// Returns all that the area has from the wholesaler, and tells whether that included its own
    /// memory. If not, it is left empty and no longer extensible.
    ///
    /// # Safety
    /// Nothing else uses the area during this call, or after it if the result is true.
    pub(crate) unsafe fn release(self) -> Result<bool> {
        extension::chain(self.0)?;
        let Some(record) = extension::record_of(self.0) else {
            self.empty()?;
            self.0.reveal_all();
            return Ok(false);
        };
        let is_inside = record.has_own_memory();
        if is_inside && record.flags() & ZERO_ON_FREE == 0 {
            record.drop_components(empty)?;
        } else {
            self.empty()?;
            self.0.reveal_all();
        }
        // SAFETY: the caller's promise.
        unsafe { self.abandon() };
        Ok(is_inside)
    }

    /// Returns the first delivery of an area that has no other components.
    ///
    /// # Safety
    /// As for [`RawArea::release`].
    pub(crate) unsafe fn abandon(self) {
        // SAFETY: the caller's promise.
        unsafe { extension::abandon(self.0) }
    }

    /// Frees the locks that other threads held when this process was forked.
    ///
    /// # Safety
    /// This is the only thread of a new child, and the area is in private memory.
    pub(crate) unsafe fn clear_locks_after_fork(self) -> Result<()> {
        extension::components(self.0)?.try_for_each(|area| match Owners::of(area) {
            Owners::NONE => Ok(()),
            // SAFETY: the owners do not exist in this process.
            owners => unsafe { RawArea(area).seize(owners) },
        })
    }
}
