//! Finding the live block that holds a given byte, with no lock.
//!
//! An area keeps no map of its blocks, so this looks back for the nearest header that says "live".
//! Long looks are remembered, and what is remembered is checked against the header.

use crate::area::layout::block::PLACE;
use crate::area::layout::format::*;
use crate::area::layout::{Block, View};
use core::sync::atomic::{AtomicU64, Ordering::Relaxed};

/// How far it looks before it asks the hints.
const NEAR_BYTES: usize = 128;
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
    let data = offset - offset % GRANULE;
    let block =
        look_back(view, data, data.saturating_sub(NEAR_BYTES)).or_else(|| look_far(view, data))?;
    (bytes <= block.end().checked_sub(offset)?).then_some(block)
}

/// The last live block whose data starts from `least` to `data`.
#[inline(always)]
fn look_back(view: &View, mut data: usize, least: usize) -> Option<Block> {
    let may_have_holes = view.region.flags() & TRIMMED != 0;
    let first = data;
    while data > least.max(HEADER_BYTES) {
        let header = data - BLOCK_HEADER_BYTES;
        let is_new_page = data == first || (LABEL_BYTES + data).is_multiple_of(LEAST_PAGE_BYTES);
        if may_have_holes && is_new_page && !view.may_probe(data) {
            return None;
        } else if unpack(view.get(header + PLACE).ok()?).0 == header
            && let Some(block) = Block::if_live(view, data)
        {
            return Some(block);
        }
        data = header;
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
        let block = look_back(view, data, 0)?;
        for bits in STRETCH_BITS.into_iter().filter(|bits| block.size >> (bits - 2) != 0) {
            hint(view, data, bits).store(pack(block.offset, block.size), Relaxed);
        }
        Some(block)
    })
}
