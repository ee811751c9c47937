//! Writing an area's value out, and reading it back.

use super::rebuild::Source;
use super::record::{self, Sound};
use crate::area::journal::{Access, exclusively};
use crate::area::space::RawArea;
use crate::area::txn::committed::with_committed;
use crate::sys::mapping::Mapping;
use crate::{Error, Result};
use core::cell::RefCell;

const LEAST_SLACK: usize = 64 << 10;

impl RawArea {
    /// How many bytes [`RawArea::write_extent`] would write now, or more while transactions are open.
    pub fn stored_bytes(self) -> Result<usize> {
        self.0.require_offsets()?;
        Access::to(self.0)?.transact(|_, plan| record::length(&plan.view))
    }

    /// Writes the area's value to the start of `buffer`, and gives its length.
    pub fn write_extent(self, buffer: &mut [u8]) -> Result<usize> {
        self.0.require_offsets()?;
        with_committed(self, |cause| cause, |area| area.write_as_it_is(buffer))
    }

    fn write_as_it_is(self, buffer: &mut [u8]) -> Result<usize> {
        let shared = RefCell::new(&mut *buffer);
        let label =
            Access::to(self.0)?.copy(|view| record::write(view, &mut shared.borrow_mut()))?;
        record::seal(label, buffer);
        Ok(label.length)
    }

    /// The area's value in memory of its own, and its length there.
    pub(crate) fn stored_copy(self) -> Result<(Mapping, usize)> {
        let (mut length, mut slack) = (self.stored_bytes()?, 0);
        loop {
            // Others go on allocating, so it asks for more each time. Untouched pages cost nothing.
            slack = 2 * slack + length / 8 + LEAST_SLACK;
            let mut copy = Mapping::zeroed(length + slack).or(Err(Error::OutOfMemory))?;
            // The page faults need not be taken under the lock. An old kernel leaves them for then.
            let _ = copy.prepare_for_stores(0..length);
            // SAFETY: the mapping is new.
            match self.write_extent(unsafe { copy.bytes() }) {
                Err(Error::BufferTooSmall) => length = self.stored_bytes()?,
                length => return Ok((copy, length?)),
            }
        }
    }

    /// Assigns the value at the start of `stored`, and gives its length. The area is untouched
    /// unless the value is sound and fits.
    pub fn read_extent(self, stored: &[u8]) -> Result<usize> {
        let value = Sound::check(stored)?;
        let length = value.label.length;
        exclusively(self.0, |exclusive| {
            value.label.fits(self)?;
            let (start, base) = (stored.as_ptr().addr(), self.base().addr());
            if self.0.holds(start) || base.wrapping_sub(start) < length {
                return Err(Error::AreaOverlap);
            }
            match self.0.opening() {
                None => value.give_to(self.0, exclusive.access, Source::Lost),
                Some(opening) => opening.file().stage(self.0.size()?, length, &|room| {
                    room.copy_from_slice(value.bytes);
                    value.give_to(self.0, exclusive.access, Source::Staged)
                }),
            }
        })?;
        Ok(length)
    }
}
