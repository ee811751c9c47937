//! Allocating and freeing: in a lane if that serves, and otherwise under the main lock.

use super::in_lane::{Alloc, Call, Free};
use super::planning::{plan_alloc, plan_free};
use super::{batch, moving, quick, subpool, table, version_1};
use crate::Result;
use crate::area::journal::lane_step::{self, Miss, Note, Private, Site, Stepwise};
use crate::area::journal::{Access, Plan};
use crate::area::layout::format::*;
use crate::area::layout::{Block, Lane, Region};
use crate::area::lock::{Caller, Held};
use crate::sync::IS_MODEL;
use crate::sys::signals;

/// An area that never frees gets its lanes once it has this many blocks.
const BLOCKS_FOR_LANES: u64 = if IS_MODEL { 1 << 32 } else { 64 };
/// How often a call goes back to a lane, other than to try the next, before it does without.
const MOST_RETURNS: usize = 4;

/// Gives the offset of the data of a new block of `size`, whatever the area's flags.
pub fn alloc(region: Region, size: usize, note: Option<Note>) -> Result<usize> {
    if let Some(data) = version_1::alloc(region, size) {
        return Ok(data);
    }
    persist::<Alloc>(region, size - BLOCK_HEADER_BYTES, note, |access, plan, errand| {
        if tend(access, plan, errand, |plan, lane| batch::supply(access, plan, lane, size))? {
            return Ok(None);
        }
        let is_busy = plan.view.is_upgraded && plan.view.header(COUNT) >= BLOCKS_FOR_LANES;
        if is_busy && table::provide(access, &plan.view, size)? {
            plan.view = access.view()?;
        }
        let data = plan_alloc(access, plan, size)?.data();
        plan.extend(note.map(|it| it.of_alloc(data)).as_slice()).map(|()| Some(data))
    })
}

/// Frees the block whose data is at `offset`, whatever the area's flags.
pub fn free(region: Region, offset: usize, note: Option<Note>) -> Result<()> {
    if version_1::free(region, offset).is_some() {
        return Ok(());
    }
    let freed = persist::<Free>(region, offset, note, |access, plan, errand| {
        if let Some(Block { size: size @ ..=MOST_POOLED_BYTES, .. }) =
            errand.and_then(|_| Block::if_live(&plan.view, offset))
            && tend(access, plan, errand, |plan, lane| {
                batch::make_room(access, plan, lane, size).map(|()| true)
            })?
        {
            return Ok(None);
        }
        plan.extend(note.map(Note::of_free).as_slice())?;
        plan_free(access, plan, offset).map(|_| Some(offset))
    });
    freed.map(drop)
}

fn try_lane<C: Call>(region: Region, argument: usize, note: Option<Note>) -> Result<usize, Miss> {
    let is_private = region.flags() & PRIVATE != 0;
    let has_lanes = region.plain_flags().is_some() && region.recognize().is_ok();
    // A file may have grown since the region was made.
    let region = has_lanes.then(|| region.refreshed()).ok_or(Miss::Unfit)?;
    let site = Site::find(region, if is_private { 0 } else { lane_step::choice() });
    let site = site.filter(|&site| C::suits(site, argument)).ok_or(Miss::Unfit)?;
    if is_private {
        return if region.is_read_only() || note.is_some() {
            Err(Miss::Unfit)
        } else {
            C::make(site, Private(region), argument)
        };
    }
    let learn = || Caller::of(region).ok().and_then(|_| Caller::known(region));
    match Caller::known(region).or_else(learn).ok_or(Miss::Unfit)? {
        // The visit to the main lock releases it.
        caller if Held::is_left_with(region, caller) => Err(Miss::Lacking),
        Caller { rseq: None, .. } => {
            signals::blocked(|| C::make(site, Stepwise::enter(site, note)?, argument))
        }
        _ if note.is_some() => C::make(site, Stepwise::enter(site, note)?, argument),
        caller => quick::in_sequence::<C>(region, caller, argument),
    }
}

/// What is to be done for a lane under the main lock.
#[derive(Clone, Copy)]
enum Errand {
    Serve,
    /// The caller has found no lane free, or thinks that there should be this many.
    Widen(usize),
}

/// Goes to and fro between the lanes and the main lock. There `centrally` either runs its errand,
/// or makes the call itself and gives the result. With no errand it must do that.
#[inline(always)]
fn persist<C: Call>(
    region: Region,
    argument: usize,
    note: Option<Note>,
    centrally: impl Fn(Access, &mut Plan, Option<Errand>) -> Result<Option<usize>>,
) -> Result<usize> {
    let (mut returns, mut moves) = (0, 0);
    loop {
        let errand = match try_lane::<C>(region, argument, note) {
            Ok(data) => return Ok(data),
            Err(_) if returns == MOST_RETURNS => None,
            Err(Miss::Unfit) => None,
            Err(Miss::Lacking) => Some(Errand::Serve),
            Err(Miss::Aborted) => {
                returns += 1;
                continue;
            }
            Err(Miss::Taken) => {
                moves += 1;
                let Some(wanted) = moving::move_on(region, moves) else { continue };
                Some(Errand::Widen(wanted))
            }
        };
        returns += 1;
        let call = |access, plan: &mut Plan| centrally(access, plan, errand);
        if let Some(data) = Access::to(region)?.transact_beside_lanes(call)? {
            return Ok(data);
        }
    }
}

/// Shuts a lane, has `serve` make it fit for the call, and opens it. It tells whether it is fit.
#[inline(always)]
fn tend(
    access: Access,
    plan: &mut Plan,
    errand: Option<Errand>,
    serve: impl FnOnce(&mut Plan, Lane) -> Result<bool>,
) -> Result<bool> {
    let Some(errand) = errand else { return Ok(false) };
    // A wild word in the header could otherwise make a lane of some block's data.
    table::block(&plan.view)?;
    if let Errand::Widen(wanted) = errand
        && wanted > plan.view.lanes.count
    {
        table::widen(access, plan, wanted)?;
    }
    let Some(lane) = access.shut_any_lane(&plan.view, matches!(errand, Errand::Widen(_)))? else {
        return Ok(false);
    };
    let most = subpool::most_bytes(&plan.view) as u64;
    if plan.view.get(lane.most())? != most {
        access.prepare(&[plan.view.store(lane.most(), most)?])?;
    }
    let is_fit = serve(plan, lane)?;
    access.open_lane(lane).map(|()| is_fit)
}
