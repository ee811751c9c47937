//! Finding, making, listing and removing named blocks.

use super::names::{self, Name, size_field};
use crate::area::journal::{Access, Plan, exclusively};
use crate::area::layout::block::PLACE;
use crate::area::layout::format::*;
use crate::area::layout::marks::{NAME, NAMED};
use crate::area::layout::{Block, State};
use crate::area::space::planning::find_gap;
use crate::area::space::{RawArea, carve, flagged, strata, unmarking};
use crate::{Error, Result};
use core::cell::RefCell;

impl RawArea {
    /// The offset of the block of that name, and whether this call made it. If there is none, it is
    /// made with `bytes` and zeroed. Of racing callers, one makes it.
    pub fn named(self, name: &[u8], bytes: usize) -> Result<(usize, bool)> {
        let sized = |(data, found)| {
            if found == bytes { Ok((data, false)) } else { Err(Error::NameHasOtherSize) }
        };
        if let Some(found) = self.find_named(name)? {
            return sized(found);
        }
        let (name, size) = (Name::new(name)?, Block::size_for(bytes)?);
        self.0.require_marks()?;
        exclusively(self.0, |exclusive| {
            let mut plan = Plan::new(exclusive.access.view()?);
            match names::find(&plan, &name)?.1 {
                Some(node) => sized((node.block.data(), node.bytes)),
                None => {
                    make(exclusive.access, &mut plan, &name, (size, bytes)).map(|data| (data, true))
                }
            }
        })
    }

    /// The offset of the block of that name, and the size that it was made with.
    pub fn find_named(self, name: &[u8]) -> Result<Option<(usize, usize)>> {
        let name = Name::new(name)?;
        self.0.require_offsets()?;
        Access::to(self.0)?.transact_beside_lanes(|_, plan| match plan.view.is_upgraded {
            true => Ok(names::find(plan, &name)?.1.map(|node| (node.block.data(), node.bytes))),
            false => Ok(None),
        })
    }

    /// Removes the name and frees its block, in one commit.
    pub fn remove_named(self, name: &[u8]) -> Result<()> {
        let name = Name::new(name)?;
        self.0.require_marks()?;
        exclusively(self.0, |exclusive| remove(exclusive.access, &name))
    }

    /// Writes every name to `buffer`, each followed by a zero, in no order. It gives the bytes that
    /// they need; if that is more than the buffer has, the buffer holds nothing of use.
    pub fn list_names(self, buffer: &mut [u8]) -> Result<usize> {
        self.0.require_offsets()?;
        let buffer = RefCell::new(buffer);
        Access::to(self.0)?.copy(|view| {
            let mut length = 0;
            names::walk(&Plan::new(*view), |_, name| {
                let text = name.text();
                if let Some((zero, place)) = buffer
                    .borrow_mut()
                    .get_mut(length..=length + text.len())
                    .and_then(|it| it.split_last_mut())
                {
                    place.copy_from_slice(text);
                    *zero = 0;
                }
                length += text.len() + 1;
            })?;
            Ok(length)
        })
    }
}

/// `access` cannot be lost.
fn make(
    access: Access,
    plan: &mut Plan,
    name: &Name,
    (size, bytes): (usize, usize),
) -> Result<usize> {
    let both = name.record_size() + size;
    let gap = find_gap(access, plan, [both; 2], |gap| gap.size >= both)?;
    let (whole, view) =
        (carve::cut(plan, gap, Block { size: both, ..gap }, State::Live)?, plan.view);
    let record = Block { size: name.record_size(), ..whole };
    let block = Block { offset: record.end(), size: whole.size - record.size };
    view.region.reveal(whole.offset, whole.end());
    // SAFETY: the block is inside the area and still free, and the lock is held.
    unsafe { flagged::zero(view.region, block.data(), block.end()) };
    access.prepare_all(
        &view,
        name.stores(record.offset).chain([(block.offset + PLACE, pack(block.offset, 0))]),
    )?;
    plan.set(record.offset, record.marked_tag(view.salt, NAME))?;
    plan.set(size_field(record), bytes as u64)?;
    plan.set(block.offset, block.marked_tag(view.salt, NAMED))?;
    names::insert(plan, record, name)?;
    access.change(plan.stores()).map(|()| block.data())
}

/// `access` cannot be lost.
fn remove(access: Access, name: &Name) -> Result<()> {
    let mut plan = Plan::new(access.view()?);
    let (view, (link, node)) = (plan.view, names::find(&plan, name)?);
    let node = node.ok_or(Error::NameNotFound)?;
    unmarking::unlatch(access, &view, node.block)?;
    strata::sort(access, &view)?;
    names::remove(&mut plan, link, node)?;
    plan.set(node.block.offset, node.block.swallowed_tag(view.salt))?;
    let whole = Block { size: node.record.size + node.block.size, ..node.record };
    carve::give_back(&mut plan, whole, State::Live, 1)?;
    access.change(plan.stores())?;
    if view.region.flags() & ZERO_ON_FREE != 0 {
        for (start, end) in
            [(whole.data() + GRANULE, node.block.offset), (node.block.data(), whole.end())]
        {
            // SAFETY: the bytes are inside the area and free, and the lock is held.
            unsafe { flagged::zero(view.region, start, end) };
        }
    }
    view.region.conceal(node.block.data(), whole.end());
    Ok(())
}
