//! The usual allocation and free: a small block, in the caller's lane.
//!
//! Each is here in portable code, which also serves a call that has a note, and is one sequence in
//! `sys::lane_calls`.

use crate::area::journal::lane_step::{InLane, Miss, Site};
use crate::area::layout::block::{LINKS, PLACE};
use crate::area::layout::format::*;
use crate::area::layout::{Block, Region, State, Store, lanes};
use crate::area::lock::word;
use crate::sync::atomic::Ordering::Relaxed;
use crate::sys::lane_calls::{self, Entrant};

/// In a head, a block more; in a reserve, a cut more.
const ONE_MORE: u64 = 1 << 32;
const MOST_BYTES: usize = MOST_POOLED_BYTES - BLOCK_HEADER_BYTES;

struct Version2;

impl lane_calls::Format for Version2 {
    const HEADER_BYTES: usize = HEADER_BYTES;
    const SIZE: usize = SIZE;
    const SALT: usize = SALT;
    const TOP: usize = TOP;
    const LANES: usize = LANES;
    const LANE_BYTES: usize = lanes::LANE_BYTES;
    const BELOW_LOCK: usize = lanes::BELOW_LOCK;
    const SUBPOOLS: usize = MOST_SUBPOOLS;
    const KEY: u64 = lanes::KEY;
    const SEED: u64 = MAGIC_1;
    const FACTOR: u64 = CHECK_FACTOR;
    const SERIAL: u64 = word::SERIAL;
}

/// Either call, for the code that chooses a lane and a way.
pub trait Call {
    /// Whether a lane might serve `argument`. It needs no lock.
    fn suits(site: Site, argument: usize) -> bool;

    /// Makes a call that suits, and gives the offset of the block's data.
    fn make(site: Site, way: impl InLane, argument: usize) -> Result<usize, Miss>;

    /// The same as one sequence, for any argument.
    ///
    /// # Safety
    /// As for [`lane_calls::alloc`].
    unsafe fn run<const SHARED: bool>(
        region: Region,
        who: Entrant,
        argument: usize,
    ) -> (usize, u64);
}

/// Its argument is a number of bytes.
pub struct Alloc;
/// Its argument is the offset of a block's data.
pub struct Free;

/// # Safety
/// The word is the lane's, or inside the area.
#[inline(always)]
unsafe fn read(site: Site, offset: usize) -> u64 {
    // SAFETY: the caller's promise.
    unsafe { site.region.word(offset) }.load(Relaxed)
}

#[inline(always)]
fn store(offset: usize, value: u64) -> Store {
    Store { offset: offset as u64, value }
}

#[inline(always)]
fn with_first(head: u64, first: u64) -> u64 {
    head & !(ONE_MORE - 1) | first & (ONE_MORE - 1)
}

impl Call for Alloc {
    #[inline(always)]
    fn suits(_: Site, bytes: usize) -> bool {
        bytes <= MOST_BYTES
    }

    #[inline(always)]
    unsafe fn run<const SHARED: bool>(region: Region, who: Entrant, bytes: usize) -> (usize, u64) {
        if bytes > MOST_BYTES {
            return (lane_calls::UNFIT, 0);
        }
        // SAFETY: the caller's promise.
        unsafe {
            lane_calls::alloc::<Version2, SHARED>(
                region.base().as_ptr(),
                region.limit(),
                who,
                bytes,
            )
        }
    }

    #[inline(always)]
    fn make(site: Site, way: impl InLane, bytes: usize) -> Result<usize, Miss> {
        let size = Block::size_for_few(bytes);
        // SAFETY: the lane has a head for a size that suits.
        let head = unsafe { read(site, site.lane.head(size)) };
        if head < ONE_MORE {
            return cut(site, way, size);
        }
        let block = Block { offset: unpack(head).0, size };
        let tag = block.tag(site.region.salt(), State::Live);
        // SAFETY: the block has been found to lie inside the area.
        let next = unsafe {
            if block.end() > site.size || !Block::is_pooled_from(read(site, block.offset), tag) {
                return Err(way.leave(Miss::Lacking));
            }
            read(site, block.offset + LINKS)
        };
        site.region.prefetch(unpack(next).0);
        let head = store(site.lane.head(size), with_first(head - ONE_MORE, next));
        way.take(head, store(block.offset, tag), None).map(|()| block.data())
    }
}

#[inline(always)]
fn cut(site: Site, way: impl InLane, size: usize) -> Result<usize, Miss> {
    // SAFETY: the word is the lane's.
    let (head, salt) = (unsafe { read(site, site.lane.reserve()) }, site.region.salt());
    let block = Block { offset: unpack(head).0, size };
    if block.end() > site.size {
        return Err(way.leave(Miss::Lacking));
    }
    // SAFETY: just checked. With no reserve it is the magic, which is no tag.
    let old_tag = unsafe { read(site, block.offset) };
    let reserve = Block { size: unpack(old_tag).1, ..block };
    if old_tag != reserve.tag(salt, State::Pooled) || reserve.end() > site.size {
        return Err(way.leave(Miss::Lacking));
    }
    let tag = store(block.offset, block.tag(salt, State::Live));
    // A remainder too small to be a block is not thrown in, as the reserve's end is no real bound.
    if reserve.size >= size + LEAST_BLOCK_BYTES {
        let rest = Block { offset: block.end(), size: reserve.size - size };
        let head = store(site.lane.reserve(), head.wrapping_add(ONE_MORE + pack(size, 0)));
        way.take(head, tag, Some(store(rest.offset, rest.tag(salt, State::Pooled))))
            .map(|()| block.data())
    } else if reserve.size == size {
        way.take(store(site.lane.reserve(), with_first(head, 0)), tag, None).map(|()| block.data())
    } else {
        Err(way.leave(Miss::Lacking))
    }
}

impl Call for Free {
    #[inline(always)]
    fn suits(site: Site, data: usize) -> bool {
        let offset = data.wrapping_sub(BLOCK_HEADER_BYTES);
        let top = site.size.min(site.region.header(TOP).load(Relaxed) as usize);
        // SAFETY: the word is inside the area.
        offset.is_multiple_of(GRANULE) && offset < top && is_small(unsafe { read(site, offset) })
    }

    #[inline(always)]
    unsafe fn run<const SHARED: bool>(region: Region, who: Entrant, data: usize) -> (usize, u64) {
        if SHARED {
            // Taking the lane holds back later loads, but not this.
            region.prefetch(data.wrapping_sub(BLOCK_HEADER_BYTES));
        }
        // SAFETY: the caller's promise.
        unsafe {
            lane_calls::free::<Version2, SHARED>(region.base().as_ptr(), region.limit(), who, data)
        }
    }

    #[inline(always)]
    fn make(site: Site, way: impl InLane, data: usize) -> Result<usize, Miss> {
        let offset = data - BLOCK_HEADER_BYTES;
        // SAFETY: a header that suits is inside the area.
        let (tag, place) = unsafe { (read(site, offset), read(site, offset + PLACE)) };
        let block = Block { offset, size: unpack(tag).1 };
        if !is_small(tag)
            || tag != block.tag(site.region.salt(), State::Live)
            || unpack(place).0 != offset
            || block.end() > site.size
        {
            return Err(way.leave(Miss::Unfit));
        }
        let at = site.lane.head(block.size);
        // SAFETY: both words are the lane's.
        let (head, most) = unsafe { (read(site, at), read(site, site.lane.most())) };
        if (head >> 32) * block.size as u64 >= most {
            return Err(way.leave(Miss::Lacking));
        }
        let head = store(at, with_first(head.wrapping_add(ONE_MORE), pack(offset, 0)));
        way.give(head, store(offset, Block::pooled_from(tag, site.lane.number)), tag).map(|()| data)
    }
}

#[inline(always)]
fn is_small(tag: u64) -> bool {
    ((tag >> 32) as usize).wrapping_sub(LEAST_BLOCK_BYTES / GRANULE) < MOST_SUBPOOLS
}
