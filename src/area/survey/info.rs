//! How an area's space is used. The C header is generated from this too.

use crate::Result;
use crate::area::journal::Access;
use crate::area::layout::State;
use crate::area::layout::block::held_blocks;
use crate::area::layout::format::*;
use crate::area::space::strata::Gaps;
use crate::area::space::tally::Tally;
use crate::area::space::{RawArea, extension, table};

/// Facts about an area, summed over its components. Later releases may add fields at the end.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
#[repr(C)]
pub struct AreaInfo {
    /// The flags that it was made with.
    pub flags: u32,
    /// 1, unless the area is extensible and has been extended.
    pub components: u32,
    /// The size in bytes.
    pub size: usize,
    /// The end of the last live block: the least size of a target of assignment.
    pub extent: usize,
    /// The number of live blocks.
    pub live_blocks: usize,
    /// The bytes in live blocks, with their headers, names and open transactions' logs.
    pub live_bytes: usize,
    /// The number of gaps before, between and after the live blocks.
    pub free_blocks: usize,
    /// The bytes in those gaps.
    pub free_bytes: usize,
}

impl RawArea {
    /// Measures the area. It merges the pooled blocks, whose number is bounded, and needs no other
    /// walk, unless the area is read-only or of version 1.
    pub fn info(self) -> Result<AreaInfo> {
        let first = AreaInfo { flags: (self.0.flags() & !TRIMMED) as u32, ..AreaInfo::default() };
        extension::components(self.0)?.try_fold(first, |sum, area| RawArea(area).add_info(sum))
    }

    fn add_info(self, before: AreaInfo) -> Result<AreaInfo> {
        Access::to(self.0)?.transact(|access, plan| {
            let (mut info, mut end, size) = (before, HEADER_BYTES, plan.view.size());
            if plan.view.is_upgraded && !matches!(access, Access::Reader(_)) {
                plan.view = table::drain(access)?;
                let (tally, gaps) = (Tally::of(&plan.view)?, Gaps::of(&plan.view));
                info.live_blocks += tally.live_blocks;
                info.live_bytes += tally.live_bytes.unwrap_or(0);
                info.free_blocks += gaps.count;
                info.free_bytes += gaps.bytes;
                end = plan.view.top;
            }
            for found in held_blocks(&plan.view, end) {
                let (block, state) = found?;
                info.live_blocks += usize::from(state == State::Live);
                info.live_bytes += block.size;
                info.free_blocks += usize::from(block.offset != end);
                info.free_bytes += block.offset - end;
                end = block.end();
            }
            info.free_blocks += usize::from(size != end);
            info.free_bytes += size - end;
            info.components += 1;
            info.size += size;
            info.extent += end;
            Ok(info)
        })
    }
}
