//! Allocating and freeing: in a lane if that serves, and otherwise under the main lock.

use super::planning::{plan_alloc, plan_free};
use super::{batch, checked, in_lane, subpool, table};
use crate::Result;
use crate::area::journal::lane_step::{self, Miss, Private, Sequenced, Twin};
use crate::area::journal::{Access, Plan};
use crate::area::layout::format::*;
use crate::area::layout::{Block, Lane, Region, View};
use crate::area::lock::Caller;
use crate::sync::IS_MODEL;
use crate::sys::{checker, signals};

/// An area that never frees gets its lanes once it has this many blocks.
const BLOCKS_FOR_LANES: u64 = if IS_MODEL { u64::MAX } else { 64 };
/// How often a call goes back to a lane, other than to try the next, before it does without.
const MOST_RETURNS: usize = 4;

/// The same call for an area with flags: a size or an offset, and its result.
pub trait Flagged<T>: Fn(Region, usize) -> Result<T> + Copy {}
impl<T, Call: Fn(Region, usize) -> Result<T> + Copy> Flagged<T> for Call {}

/// Gives the offset of the data of a new block of `size`.
#[inline(always)]
pub fn alloc(region: Region, size: usize, flagged: impl Flagged<usize>) -> Result<usize> {
    let tried = match region.plain_flags() {
        _ if checker::is_present() => Err(Miss::Unready),
        _ if size > MOST_POOLED_BYTES => Err(Miss::Unfit),
        Some(0) => in_lane::alloc::<Sequenced>(region, size),
        Some(PRIVATE) => in_lane::alloc::<Private>(region, size),
        _ => Err(Miss::Unready),
    };
    tried.or_else(|miss| alloc_after(region, size, miss, flagged))
}

#[inline(never)]
fn alloc_after(
    region: Region,
    size: usize,
    miss: Miss,
    flagged: impl Flagged<usize>,
) -> Result<usize> {
    let alloc = || match region.flags() & POLICIES {
        0 => alloc_slowly(region, size, miss),
        _ => flagged(region, size),
    };
    if checker::is_present() { checked::alloc(region, size, alloc) } else { alloc() }
}

/// Allocates whatever the flags are, after a call in a lane has met `miss`.
pub fn alloc_slowly(region: Region, size: usize, miss: Miss) -> Result<usize> {
    let again = Again {
        private: in_lane::alloc::<Private>,
        sequenced: in_lane::alloc::<Sequenced>,
        twin: in_lane::alloc::<Twin>,
    };
    let miss = if size > MOST_POOLED_BYTES { Miss::Unfit } else { miss };
    persist(region, size, miss, again, |access, plan, errand| {
        if tend(access, plan, errand, |plan, lane| batch::supply(access, plan, lane, size))? {
            return Ok(None);
        }
        if plan.view.header(COUNT) >= BLOCKS_FOR_LANES
            && plan.view.is_upgraded
            && table::provide(access, &plan.view, size)?
        {
            plan.view = access.view()?;
        }
        Ok(Some(plan_alloc(access, plan, size)?.data()))
    })
}

/// Frees the block whose data is at `offset`.
#[inline(always)]
pub fn free(region: Region, offset: usize, flagged: impl Flagged<()>) -> Result<()> {
    // Taking a lock holds back later loads, but not this.
    region.prefetch(offset.wrapping_sub(BLOCK_HEADER_BYTES));
    let tried = match region.plain_flags() {
        _ if checker::is_present() => Err(Miss::Unready),
        Some(0) => in_lane::free::<Sequenced>(region, offset),
        Some(PRIVATE) => in_lane::free::<Private>(region, offset),
        _ => Err(Miss::Unready),
    };
    tried.or_else(|miss| free_after(region, offset, miss, flagged))
}

#[inline(never)]
fn free_after(region: Region, offset: usize, miss: Miss, flagged: impl Flagged<()>) -> Result<()> {
    let free = || match region.flags() & POLICIES {
        0 => free_slowly(region, offset, miss),
        _ => flagged(region, offset),
    };
    if checker::is_present() { checked::free(region, offset, free) } else { free() }
}

/// Frees whatever the flags are, after a call in a lane has met `miss`.
pub fn free_slowly(region: Region, offset: usize, miss: Miss) -> Result<()> {
    let again = Again {
        private: in_lane::free::<Private>,
        sequenced: in_lane::free::<Sequenced>,
        twin: in_lane::free::<Twin>,
    };
    persist(region, offset, miss, again, |access, plan, errand| {
        let small =
            |view: &View| Block::if_live(view, offset).filter(|it| it.size <= MOST_POOLED_BYTES);
        if let Some(Block { size, .. }) = errand.and_then(|_| small(&plan.view))
            && tend(access, plan, errand, |plan, lane| {
                batch::make_room(access, plan, lane, size).map(|()| true)
            })?
        {
            return Ok(None);
        }
        plan_free(access, plan, offset).map(|_| Some(()))
    })
}

/// A call in a lane, in each of its ways.
struct Again<T> {
    private: fn(Region, usize) -> Result<T, Miss>,
    sequenced: fn(Region, usize) -> Result<T, Miss>,
    twin: fn(Region, usize) -> Result<T, Miss>,
}

impl<T> Again<T> {
    fn run(&self, region: Region, argument: usize) -> Result<T, Miss> {
        if region.lanes().count == 0 || region.recognize().is_err() {
            return Err(Miss::Unfit);
        } else if region.is_private() {
            return (self.private)(region, argument);
        }
        let learn = || Caller::of(region).ok().and_then(|_| Caller::known(region));
        match Caller::known(region).or_else(learn).ok_or(Miss::Unfit)?.rseq {
            Some(_) => (self.sequenced)(region, argument),
            None => signals::blocked(|| (self.twin)(region, argument)),
        }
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
fn persist<T>(
    region: Region,
    argument: usize,
    mut miss: Miss,
    again: Again<T>,
    centrally: impl Fn(Access, &mut Plan, Option<Errand>) -> Result<Option<T>>,
) -> Result<T> {
    let (mut returns, mut moves) = (0, 0);
    loop {
        let errand = match miss {
            _ if returns == MOST_RETURNS => Some(None),
            Miss::Unfit => Some(None),
            Miss::Lacking => Some(Some(Errand::Serve)),
            Miss::Taken => move_on(region, &mut moves).map(Some),
            Miss::Aborted | Miss::Unready => None,
        };
        returns += usize::from(miss != Miss::Taken || errand.is_some());
        if let Some(errand) = errand {
            let call = |access, plan: &mut Plan| centrally(access, plan, errand);
            if let Some(result) = Access::to(region)?.transact_beside_lanes(call)? {
                return Ok(result);
            }
        }
        match again.run(region, argument) {
            Ok(result) => return Ok(result),
            Err(next) => miss = next,
        }
    }
}

/// Chooses another lane: first that of this processor, then a spare one, and then each in turn.
#[cold]
fn move_on(region: Region, moves: &mut usize) -> Option<Errand> {
    let cpu = Caller::known(region).and_then(|it| it.rseq?.cpu()).unwrap_or(0);
    let (count, choice) = (region.lanes().count.max(1), lane_step::choice());
    *moves += 1;
    let is_in_own = choice % count == cpu % count;
    lane_step::choose(match *moves {
        1 if !is_in_own => cpu,
        1 => choice + count / 2,
        _ => choice + 1,
    });
    let wanted = table::lanes_for(cpu);
    (*moves >= count || *moves == 1 && wanted > count).then_some(Errand::Widen(wanted))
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
