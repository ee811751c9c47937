//! Finding the live block that holds a given byte, with no lock.
//!
//! An area keeps no map of its blocks, so this looks back for the nearest header that says "live".
//! Long looks are remembered, and what is remembered is checked against the header.

use crate::area::layout::block::PLACE;
use crate::area::layout::format::*;
use crate::area::layout::{Block, View};
use core::sync::atomic::{AtomicU64, Ordering::Relaxed};

const NEAR_BYTES: usize = 256;
/// A block is remembered for stretches of each of these sizes that it could fill a part of.
const STRETCH_BITS: [u32; 4] = [12, 17, 22, 27];
const HINT_BITS: u32 = 10;

/// `| size:32 | offset:32 |`, by a hash of a stretch's address. All areas share them.
static HINTS: [AtomicU64; 1 << HINT_BITS] = [const { AtomicU64::new(0) }; 1 << HINT_BITS];

fn hint(view: &View, offset: usize, bits: u32) -> &'static AtomicU64 {
    let stretch = ((view.region.base().addr().get() + offset) >> bits) * 32 + bits as usize;
    &HINTS[stretch.wrapping_mul(0x9E37_79B9_7F4A_7C15) >> (usize::BITS - HINT_BITS)]
}

/// The live block in whose data the `bytes` at `offset` lie.
#[inline]
pub fn block_holding(view: &View, offset: usize, bytes: usize) -> Option<Block> {
    if offset < HEADER_BYTES + BLOCK_HEADER_BYTES || offset >= view.top {
        return None;
    }
    let block = look_far(view, offset - offset % GRANULE)?;
    (bytes <= block.end().checked_sub(offset)?).then_some(block)
}

/// The last live block that starts a little before `offset`, and its marks. The area has no holes.
#[inline(always)]
pub fn block_nearby(view: &View, offset: usize) -> Option<(Block, u64)> {
    (offset < view.top)
        .then(|| look_back(view, offset - offset % GRANULE, offset.saturating_sub(NEAR_BYTES)))?
}

/// The last live block whose data starts after `least` and up to `data`, which is below the top.
#[inline(always)]
fn look_back(view: &View, data: usize, least: usize) -> Option<(Block, u64)> {
    let mut granule = data / GRANULE;
    while granule > least.max(HEADER_BYTES) / GRANULE {
        granule -= 1;
        // SAFETY: the word is below the top.
        if unsafe { view.region.word(granule * GRANULE + PLACE) }.load(Relaxed) as u32
            == granule as u32
            && let Some(found) = Block::if_live_with_marks(view, (granule + 1) * GRANULE)
        {
            return Some(found);
        }
    }
    None
}

/// The same from any distance, a page at a time, as a hole must not be read.
fn look_all_the_way(view: &View, mut data: usize) -> Option<Block> {
    while data > HEADER_BYTES && view.may_probe(data) {
        let page = (LABEL_BYTES + data - BLOCK_HEADER_BYTES) / LEAST_PAGE_BYTES * LEAST_PAGE_BYTES;
        let least = page.saturating_sub(LABEL_BYTES);
        if let Some((block, _)) = look_back(view, data, least) {
            return Some(block);
        }
        data = least;
    }
    None
}

#[inline(never)]
fn look_far(view: &View, data: usize) -> Option<Block> {
    let remembered = STRETCH_BITS.iter().find_map(|&bits| {
        let (offset, size) = unpack(hint(view, data, bits).load(Relaxed));
        let start = offset + BLOCK_HEADER_BYTES;
        let holds = (start..offset + size).contains(&data) && view.may_probe(start);
        holds.then(|| Block::if_live(view, start)).flatten().filter(|it| data < it.end())
    });
    remembered.or_else(|| {
        let block = look_all_the_way(view, data)?;
        for bits in STRETCH_BITS.into_iter().filter(|bits| block.size >> (bits - 2) != 0) {
            hint(view, data, bits).store(pack(block.offset, block.size), Relaxed);
        }
        Some(block)
    })
}
