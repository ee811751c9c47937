//! The usual allocation and free: a small block, in the caller's lane.

use super::reserve::Reserve;
use super::subpool::Subpool;
use crate::area::journal::lane_step::{InLane, Miss};
use crate::area::layout::format::*;
use crate::area::layout::{Block, Region, State, Store, View};

/// Gives the offset of the data of a new block of `size`, which is small.
#[inline(always)]
pub fn alloc<Way: InLane>(region: Region, size: usize) -> Result<usize, Miss> {
    let (way, lane, area_size) = Way::enter(region)?;
    let view = View::whole(region, area_size);
    let tag_of = |block: Block, state| Store {
        offset: block.offset as u64,
        value: block.tag(view.salt, state),
    };
    let Ok(subpool) = Subpool::of(&view, lane, size) else { return Err(way.leave(Miss::Unfit)) };
    if subpool.depth != 0 {
        let Ok((block, rest)) = subpool.pop(&view) else { return Err(way.leave(Miss::Unfit)) };
        region.prefetch(rest.first);
        return way.take(rest.store(), tag_of(block, State::Live), None).map(|()| block.data());
    }
    let Some((block, rest)) = Reserve::of(&view, lane).ok().and_then(|it| it.cut(size)) else {
        return Err(way.leave(Miss::Lacking));
    };
    let rest_tag = (rest.block.size != 0).then(|| tag_of(rest.block, State::Pooled));
    way.take(rest.store(), tag_of(block, State::Live), rest_tag).map(|()| block.data())
}

/// Frees the block whose data is at `offset`.
#[inline(always)]
pub fn free<Way: InLane>(region: Region, offset: usize) -> Result<(), Miss> {
    let (way, lane, area_size) = Way::enter(region)?;
    let mut view = View::whole(region, area_size);
    view.top = area_size.min(view.header(TOP) as usize);
    let Some(block) = Block::if_live(&view, offset).filter(|it| it.size <= MOST_POOLED_BYTES)
    else {
        return Err(way.leave(Miss::Unfit));
    };
    let (Ok(subpool), Ok(most)) = (Subpool::of(&view, lane, block.size), view.get(lane.most()))
    else {
        return Err(way.leave(Miss::Unfit));
    };
    if !subpool.has_room(most as u32 as usize) {
        return Err(way.leave(Miss::Lacking));
    }
    let tag =
        Store { offset: block.offset as u64, value: block.pooled_tag(view.salt, lane.number) };
    way.give(subpool.push(block).store(), tag, block.tag(view.salt, State::Live))
}
