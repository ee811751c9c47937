//! Areas as values. An area's value is its root, and its live blocks at their offsets.
//!
//! `live` finds those blocks and `rebuild` makes an area of them; `assign` and `stored` join the two.

mod assign;
mod live;
mod rebuild;
mod stored;

pub(crate) use assign::Refusal;
pub(super) use live::live_blocks;
pub(crate) use stored::Label as ExtentLabel;

use super::access::Access;
use super::block::Block;
use super::format::*;
use super::tenure::exclusively;
use super::{RawArea, strata, subpool, usable_size};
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
        self.0.require_offsets()?;
        let data = HEADER_BYTES + BLOCK_HEADER_BYTES..=self.0.size()?;
        data.contains(&offset).then_some(offset).ok_or(Error::AreaBadOffset)
    }

    /// EMPTY: frees every block and clears the root. It mends an area that is unfinished.
    pub fn empty(self) -> Result<()> {
        if let Some(holdings) = self.chain()? {
            holdings.drop_components()?;
        }
        exclusively(self.0, |tenure| {
            let top = tenure.access.view().map_or(0, |view| view.top);
            rebuild::rebuild(self.0, tenure.access, 0, core::iter::empty())?;
            self.0.conceal(HEADER_BYTES, top);
            Ok(())
        })
    }

    /// AVAILABLEAREA: the most bytes that one allocation can get, or 0 if none would succeed.
    pub fn available(self) -> Result<usize> {
        self.components()?.try_fold(0, |most, area| Ok(area.available_here()?.max(most)))
    }

    fn available_here(self) -> Result<usize> {
        Access::to(self.0)?.transact(|access, _| {
            subpool::drain(access)?;
            let view = access.view()?;
            let highest = (view.header(STRATA_MAP) as u32).checked_ilog2().unwrap_or(0);
            strata::walk(&view, highest as usize)
                .try_fold(view.unused(), |most, block| Ok(block?.size.max(most)))
                .map(|most| most.saturating_sub(BLOCK_HEADER_BYTES))
        })
    }
}
