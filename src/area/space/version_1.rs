//! The usual allocation and free in an area of version 1, which has subpools and no lanes.
//!
//! They need no plan, and give `None` for whatever does, or is wrong.

use super::subpool::{self, Subpool};
use crate::area::layout::block::LINKS;
use crate::area::layout::format::*;
use crate::area::layout::{Block, Region, State, Store, View};
use crate::area::lock::Held;

#[inline(always)]
pub fn alloc(region: Region, size: usize) -> Option<usize> {
    change(region, 1, |view| {
        let (block, rest) = Subpool::in_depot(view, size).ok()??.pop(view).ok()?;
        let tag = view.store(block.offset, block.tag(view.salt, State::Live)).ok()?;
        Some((block.data(), [tag, rest.store(), tag]))
    })
}

#[inline(always)]
pub fn free(region: Region, offset: usize) -> Option<usize> {
    change(region, -1, |view| {
        let block = Block::if_live(view, offset)?;
        let subpool = Subpool::in_depot(view, block.size).ok()??;
        let tag = view.store(block.offset, block.tag(view.salt, State::Pooled)).ok()?;
        let link = view.store(block.offset + LINKS, pack(subpool.first, 0)).ok()?;
        subpool
            .has_room(subpool::most_bytes(view))
            .then_some((offset, [tag, subpool.push(block).store(), link]))
    })
}

#[inline(always)]
fn change(
    region: Region,
    blocks: i64,
    plan: impl Fn(&View) -> Option<(usize, [Store; 3])>,
) -> Option<usize> {
    let plan = || {
        let view = View::of(region).ok().filter(|it| !it.is_upgraded)?;
        let (result, [tag, head, link]) = plan(&view)?;
        let count = view.header(COUNT).wrapping_add_signed(blocks);
        let count = view
            .store(COUNT, count)
            .ok()
            .filter(|_| count <= (view.size() / LEAST_BLOCK_BYTES) as u64)?;
        Some((result, [tag, head, count, link]))
    };
    if region.is_upgraded() {
        None
    } else if region.has_flags(PRIVATE) && !region.is_read_only() {
        // SAFETY: a view made them.
        plan().map(|(result, stores)| (result, unsafe { region.make(&stores) }).0)
    } else {
        let (held, planned) = Held::try_acquire(region).map(|held| (held, plan()))?;
        let has_happened = held.finish(planned.as_ref().map_or(&[], |it| &it.1));
        planned.filter(|_| has_happened).map(|it| it.0)
    }
}
