//! Allocating at an address that is a multiple of more than a granule.

use super::planning::find_gap;
use super::{carve, flagged};
use crate::area::journal::{Access, Plan};
use crate::area::layout::format::*;
use crate::area::layout::{Block, Region, State};
use crate::{Error, Result};

/// The size of a gap that holds a block of `size` so aligned, wherever it lies.
pub fn padded(size: usize, align: usize) -> Result<usize> {
    size.checked_add(align)
        .and_then(|it| it.checked_add(GRANULE))
        .filter(|&it| it <= isize::MAX as usize)
        .ok_or(Error::SizeOverflow)
}

/// Allocates a block of `size` in this component, whose data has that alignment.
pub fn alloc(region: Region, size: usize, align: usize) -> Result<usize> {
    let padded = padded(size, align)?;
    let place_in = |gap: Block| {
        let skipped = (region.base().addr().get() + gap.data()).wrapping_neg() % align;
        // What is skipped must be large enough to be a free block.
        let skipped = if skipped == GRANULE { skipped + align } else { skipped };
        Some(Block { offset: gap.offset + skipped, size }).filter(|it| it.end() <= gap.end())
    };
    let data = Access::to(region)?.transact_beside_lanes(|access, plan| {
        let gap = find_gap(access, plan, [size, padded], |gap| place_in(gap).is_some())?;
        let block = place_in(gap).ok_or(Error::AreaFull)?;
        let rest = Block { offset: block.end(), size: gap.end() - block.end() };
        if block.offset != gap.offset
            && gap.offset != plan.view.top
            && rest.size >= LEAST_BLOCK_BYTES
        {
            // What is skipped goes into the strata after the rest, and may meet it there.
            region.back(gap.offset, rest.offset + LEAST_BLOCK_BYTES)?;
            access.prepare(&[plan
                .view
                .store(rest.offset, rest.tag(plan.view.salt, State::Free))?])?;
        }
        let mut draft = Plan::draft(plan.view);
        let block = carve::cut(&mut draft, gap, block, State::Live)?;
        // Version 1's log is too short for all, but what lies deep in the gap counts for nothing yet.
        let deep = gap.offset + LEAST_BLOCK_BYTES..gap.end();
        for &store in draft.stores() {
            match store.offset as usize {
                offset if deep.contains(&offset) && offset != block.offset => {
                    access.prepare(&[store])?
                }
                _ => plan.extend(&[store])?,
            }
        }
        Ok(block.data())
    })?;
    // SAFETY: nobody else has been given the block.
    unsafe { flagged::zero_if_asked(region, data, 0) }.map(|()| data)
}
