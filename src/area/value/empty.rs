//! EMPTY and AVAILABLEAREA.

use super::rebuild::{Source, rebuild};
use crate::Result;
use crate::area::journal::{Access, Plan, exclusively_as_it_is};
use crate::area::layout::Region;
use crate::area::layout::View;
use crate::area::layout::block::held_blocks;
use crate::area::layout::format::*;
use crate::area::space::{RawArea, extension, strata, table};

impl RawArea {
    /// EMPTY: frees every block and clears the root. It mends an area that is unfinished.
    pub fn empty(self) -> Result<()> {
        if let Some(record) = extension::chain(self.0)? {
            record.drop_components(empty)?;
        }
        empty(self.0)
    }

    /// AVAILABLEAREA: the most bytes that one allocation can get, or 0 if none would succeed.
    pub fn available(self) -> Result<usize> {
        extension::components(self.0)?.try_fold(0, |most, area| Ok(available(area)?.max(most)))
    }
}

/// Empties one component.
pub fn empty(area: Region) -> Result<()> {
    let source = if area.opening().is_some() { Source::Empty } else { Source::Lost };
    exclusively_as_it_is(area, |exclusive| make_empty(area, exclusive.access, source))
}

/// `access` cannot be lost.
pub fn make_empty(area: Region, access: Access, source: Source) -> Result<()> {
    let top = access.view().map_or(0, |view| view.top);
    rebuild(area, access, source, (0, HEADER_BYTES), core::iter::empty())?;
    area.conceal(HEADER_BYTES, top);
    Ok(())
}

fn available(area: Region) -> Result<usize> {
    Access::to(area)?.transact(|access, plan| {
        if let Access::Reader(_) = access {
            return largest_gap(&plan.view).map(|most| most.saturating_sub(BLOCK_HEADER_BYTES));
        }
        let view = table::drain(access)?;
        let most = strata::largest(&Plan::new(view))?.max(view.unused());
        Ok(most.saturating_sub(BLOCK_HEADER_BYTES))
    })
}

fn largest_gap(view: &View) -> Result<usize> {
    let (mut end, mut most) = (HEADER_BYTES, 0);
    for found in held_blocks(view, HEADER_BYTES) {
        let block = found?.0;
        (end, most) = (block.end(), most.max(block.offset - end));
    }
    Ok(most.max(view.size() - end))
}
