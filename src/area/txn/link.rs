//! Allocating and freeing in the same commit as a change to the caller's own offsets, so that a
//! crash leaves neither a leak nor a dangling offset.

use super::slot::AreaLink;
use crate::area::journal::{Access, Plan};
use crate::area::layout::format::*;
use crate::area::layout::{Block, Store, View};
use crate::area::space::planning::{plan_alloc, plan_free};
use crate::area::space::{RawArea, flagged};
use crate::{Error, Result};
use core::cell::Cell;
use core::ops::Range;

impl AreaLink {
    /// As a value, stands for the offset of the block that the call allocates.
    pub const NEW_BLOCK: u64 = u64::MAX;
    /// How many slots one call can change. It can compare any number.
    // What the log has left after the largest free, or the largest allocation and its links.
    pub const MOST_CHANGES: usize = 3;

    /// A link for the area's root.
    pub const fn root(expected: u64, value: u64) -> AreaLink {
        AreaLink { block: 0, field: 0, expected, value }
    }

    fn changes(&self) -> bool {
        self.value != self.expected
    }

    /// The slot's offset, if it is the root or lies in a live block.
    fn slot(&self, view: &View) -> Result<usize> {
        let (data, field) = (self.block as usize, self.field as usize);
        let (start, bytes) = match data {
            0 => (ROOT, WORD),
            _ if !view.may_probe(data) => return Err(Error::AreaBadSlot),
            _ => (data, Block::live(view, data).or(Err(Error::AreaBadSlot))?.end() - data),
        };
        let fits = field < bytes && field.is_multiple_of(WORD);
        if fits { Ok(start + field) } else { Err(Error::AreaBadSlot) }
    }
}

/// The slots that a call is to change.
#[derive(Default)]
struct Changes {
    len: usize,
    stores: [Store; AreaLink::MOST_CHANGES],
}

impl Changes {
    /// Compares in order, so that an early link can vouch for the block of a later one.
    fn compare(view: &View, links: &[AreaLink]) -> Result<Changes> {
        let mut changes = Changes::default();
        for link in links {
            let slot = link.slot(view)?;
            if view.get(slot)? != link.expected {
                return Err(Error::AreaSlotChanged);
            }
            if link.changes() {
                let store = view.store(slot, link.value)?;
                if changes.stores().iter().any(|earlier| earlier.offset == store.offset) {
                    return Err(Error::AreaBadSlot);
                }
                *changes.stores.get_mut(changes.len).ok_or(Error::AreaTooManyLinks)? = store;
                changes.len += 1;
            }
        }
        Ok(changes)
    }

    fn stores(&self) -> &[Store] {
        &self.stores[..self.len]
    }
}

impl RawArea {
    /// The root: a slot in the header, 0 in a new area, that leads to the caller's data.
    pub fn root(self) -> Result<u64> {
        Access::to(self.0)?.transact_beside_lanes(|_, plan| Ok(plan.view.header(ROOT)))
    }

    /// Allocates `bytes` that begin with `contents`, and changes the slots, all in one commit.
    /// If a slot does not hold what is expected, it fails with [`Error::AreaSlotChanged`].
    pub fn alloc_linked(self, bytes: usize, contents: &[u8], links: &[AreaLink]) -> Result<usize> {
        let size = Block::size_for(bytes)?;
        if contents.len() > bytes {
            return Err(Error::AreaContentsTooLong);
        }
        self.0.require_offsets()?;
        Access::to(self.0)?.transact(|access, plan| {
            let changes = Changes::compare(&plan.view, links)?;
            let block = plan_alloc(access, plan, size)?;
            // Another thread may follow a slot to the block before this call returns.
            self.0.reveal(block.offset, block.end());
            let is_zeroed = self.0.flags() & ZERO_ON_ALLOC != 0;
            let end = if is_zeroed { block.end() } else { block.data() + contents.len() };
            fill(access, plan, block.data()..end, contents)?;
            // The slots come last, so that whoever loads one without the lock finds the contents.
            for &Store { offset, value } in changes.stores() {
                let is_new = value == AreaLink::NEW_BLOCK;
                plan.set(offset as usize, if is_new { block.data() as u64 } else { value })?;
            }
            Ok(block.data())
        })
    }

    /// Changes the slots and frees the block at `offset`, unless that is 0, all in one commit.
    /// If a slot does not hold what is expected, it fails with [`Error::AreaSlotChanged`].
    pub fn free_linked(self, offset: usize, links: &[AreaLink]) -> Result<()> {
        let is_nonsense = |link: &AreaLink| {
            link.value == AreaLink::NEW_BLOCK || offset != 0 && link.block == offset as u64
        };
        if links.iter().any(|link| link.changes() && is_nonsense(link)) {
            return Err(Error::AreaBadSlot);
        }
        self.0.require_offsets()?;
        if offset != 0 && self.0.flags() & POLICIES != 0 {
            return flagged::free_after(self.0, offset, |plan| plan_links(plan, links));
        }
        let concealed_to = Cell::new(0);
        let freed = Access::to(self.0)?.transact(|access, plan| {
            plan_links(plan, links)?;
            if offset == 0 {
                return Ok(());
            }
            let block = plan_free(access, plan, offset)?;
            // Not sooner: a caller that is about to lose the race for a slot does not own the block.
            self.0.conceal(offset, block.end());
            concealed_to.set(block.end());
            Ok(())
        });
        freed.inspect_err(|_| self.0.reveal(offset, concealed_to.get()))
    }
}

/// Plans a free's changes of slots. They come first, so that none leads to a block that is free.
fn plan_links(plan: &mut Plan, links: &[AreaLink]) -> Result<()> {
    plan.extend(Changes::compare(&plan.view, links)?.stores())
}

/// Copies `contents`, and then zeros, to those bytes of a block that is still free. Its links are in
/// use until the commit, and so go through the log; nothing depends on the other words.
fn fill(access: Access, plan: &mut Plan, bytes: Range<usize>, contents: &[u8]) -> Result<()> {
    let word_of = |bytes: &[u8]| {
        u64::from_ne_bytes(bytes.try_into().unwrap_or_else(|_| {
            core::array::from_fn(|index| bytes.get(index).copied().unwrap_or(0))
        }))
    };
    let values = contents.chunks(WORD).map(word_of).chain(core::iter::repeat(0));
    let mut words = bytes.step_by(WORD).zip(values);
    let links = if plan.view.is_upgraded { 2 } else { 1 };
    words.by_ref().take(links).try_for_each(|(offset, value)| plan.set(offset, value))?;
    access.prepare_all(&plan.view, words)
}
