//! Bringing an area of version 1 to version 2, where it lies.
//!
//! Blocks are the same in both. Each step leaves a sound area: the new magic turns older releases
//! away, one commit changes the meaning of the header, and whoever next needs the strata sorts them.

use super::live::Measure;
use crate::Result;
use crate::area::journal::{Access, Plan};
use crate::area::layout::State;
use crate::area::layout::block::blocks;
use crate::area::layout::format::*;
use crate::area::space::strata::{self, Gaps};
use crate::area::space::{RawArea, table};

impl RawArea {
    /// The version of the area's format: 2, or 1 until it has been upgraded.
    pub fn version(self) -> Result<u32> {
        self.0.recognize()?;
        Ok(if self.0.is_upgraded() { 2 } else { 1 })
    }

    /// Brings the area to the current format, which gives it lanes. Older releases refuse it from
    /// then on, even where they have it open. If this call is cut off, the area is whole in either
    /// version, and the call can be made again.
    pub fn upgrade(self) -> Result<()> {
        Access::to(self.0)?.transact(upgrade)
    }

    /// Makes a new, empty area one of version 1.
    #[cfg(feature = "internals")]
    #[doc(hidden)]
    pub fn downgrade_new(self) {
        use crate::sync::atomic::Ordering::Relaxed;
        self.0.header(SALT).store(self.0.salt(), Relaxed);
        self.0.header(MAGIC).store(MAGIC_1, Relaxed);
    }
}

fn upgrade(access: Access, plan: &mut Plan) -> Result<()> {
    if !plan.view.is_upgraded {
        Measure::of(&plan.view)?;
        let view = table::drain(access)?;
        let gaps = blocks(&view, HEADER_BYTES).try_fold(Gaps::default(), |gaps, found| {
            found.map(|(block, state)| if state == State::Free { gaps.with(block) } else { gaps })
        })?;
        access.prepare(&[view.store(MAGIC, MAGIC_2)?])?;
        plan.set(GAPS, gaps.word() | UNSORTED)?;
        plan.set(SALT, view.salt | UPGRADED)?;
        access.commit(plan)?;
    }
    strata::sort(access, &plan.view)
}
