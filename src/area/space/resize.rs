//! Changing an area's size.

use super::table;
use crate::area::journal::{Access, Plan};
use crate::area::layout::Region;
use crate::area::layout::format::{SIZE, size_word};
use crate::sync::restart_every_sequence;
use crate::{Error, Result};

/// Checks that the memory or the file holds an area of `size`. A file's length may be relied on
/// only while the lock is held.
pub fn check_reach(region: Region, size: usize) -> Result<()> {
    let fits = region.opening().map_or_else(|| region.reach(size), |it| it.check_length(size));
    fits.map_err(|cause| if cause == Error::AreaFileLost { cause } else { Error::AreaTooLarge })
}

/// Plans the new size, unless that would cut off a live block.
pub fn plan(access: Access, plan: &mut Plan, size: usize) -> Result<()> {
    check_reach(plan.view.region, size)?;
    plan.view = table::drain(access)?;
    if plan.view.top > size {
        return Err(Error::AreaInUse);
    }
    // The far end may soon be unmapped, so no thread may still be about to try a lane there.
    let may_have_had_lanes = plan.view.is_upgraded && !plan.view.region.is_private();
    if size < plan.view.size() && may_have_had_lanes && !restart_every_sequence() {
        return Err(Error::AreaBusy);
    }
    plan.view.region.reveal(size, plan.view.size());
    plan.set(SIZE, size_word(size))
}

pub fn redef(region: Region, size: usize) -> Result<()> {
    Access::to(region)?.transact(|access, planned| plan(access, planned, size))
}
