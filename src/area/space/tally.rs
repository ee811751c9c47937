//! Counting an area's live blocks and bytes from its header and lanes, in constant time.

use super::reserve::Reserve;
use super::strata::Gaps;
use super::subpool::Subpool;
use super::table;
use crate::area::layout::View;
use crate::area::layout::format::*;
use crate::area::lock::word::COMMITTED;
use crate::sync::atomic::Ordering::Acquire;
use crate::sync::atomic::fence;
use crate::{Error, Result};

#[derive(Clone, Copy, PartialEq, Eq)]
pub struct Tally {
    pub live_blocks: usize,
    /// With their headers, and the library's records. Version 1 does not know.
    pub live_bytes: Option<usize>,
    /// As far as the header counts them, which version 1's does not.
    pub pooled_blocks: usize,
}

impl Tally {
    /// It is exact if every lane is shut.
    pub fn of(view: &View) -> Result<Tally> {
        // A reader has no lock, and may meet a batch on its way. Every commit rewrites the log.
        let signs = || {
            [COUNT, LOCK, LOG, LOG + WORD]
                .map(|it| view.header(it) & if it == LOCK { COMMITTED } else { u64::MAX })
        };
        let before @ [counted, marked, ..] = signs();
        fence(Acquire);
        let (mut blocks, mut pooled_blocks, mut pooled_bytes) = (counted as usize, 0, 0);
        if view.lanes.count != 0 {
            let mut pool = |blocks: usize, size: usize| {
                (pooled_blocks, pooled_bytes) =
                    (pooled_blocks + blocks, pooled_bytes + blocks * size);
            };
            for subpool in Subpool::all(view, |lane| view.get(lane.most()) != Ok(0)) {
                subpool.map(|it| pool(it.depth, it.size))?;
            }
            for lane in view.lanes.from(0) {
                let reserve = Reserve::of(view, lane)?;
                blocks = blocks.wrapping_add(reserve.cuts);
                pool((reserve.block.size != 0).into(), reserve.block.size);
            }
            table::block(view)?.inspect(|table| pool(1, table.size));
        }
        let live_blocks = blocks.wrapping_sub(pooled_blocks);
        let bytes = || (view.top - HEADER_BYTES).checked_sub(Gaps::of(view).bytes + pooled_bytes);
        let live_bytes =
            view.is_upgraded.then(|| bytes().ok_or(Error::AreaBadCount)).transpose()?;
        fence(Acquire);
        if view.region.is_read_only() && (signs() != before || marked != 0) {
            return Err(Error::AreaBusy);
        } else if live_blocks > view.size() / LEAST_BLOCK_BYTES {
            return Err(Error::AreaBadCount);
        }
        Ok(Tally { live_blocks, live_bytes, pooled_blocks })
    }
}
