//! PL/I's arithmetic on areas: AREA(n), OFFSET and POINTER.

use crate::area::layout::Block;
use crate::area::layout::format::*;
use crate::area::space::RawArea;
use crate::{Error, Result};

impl RawArea {
    /// The size to reserve for a declared `AREA(bytes)`: the least that holds one block of `bytes`.
    pub fn size_for(bytes: usize) -> Result<usize> {
        let block = Block::size_for(bytes).or(Err(Error::AreaTooLarge))?;
        usable_size(HEADER_BYTES + block)
    }

    /// OFFSET: where `pointer` lies among the area's blocks, or 0 if it is null. It takes no lock.
    pub fn offset(self, pointer: *const u8) -> Result<usize> {
        match pointer.addr() {
            0 => Ok(0),
            address => self.checked_offset(address.wrapping_sub(self.base().addr())),
        }
    }

    /// POINTER: the address at `offset`, or null if that is 0. It takes no lock.
    pub fn pointer(self, offset: usize) -> Result<*mut u8> {
        match offset {
            0 => Ok(core::ptr::null_mut()),
            _ => Ok(self.base().wrapping_add(self.checked_offset(offset)?)),
        }
    }

    fn checked_offset(self, offset: usize) -> Result<usize> {
        self.0.opening().inspect(|it| it.catch_up());
        self.0.require_offsets()?;
        let data = HEADER_BYTES + BLOCK_HEADER_BYTES..=self.0.size()?;
        data.contains(&offset).then_some(offset).ok_or(Error::AreaBadOffset)
    }
}
