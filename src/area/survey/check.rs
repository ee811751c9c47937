//! Checking an area that others may be using. A long check lets them in as it goes.

use super::audit::{Audit, Census, census_by_counts};
use crate::Result;
use crate::area::journal::{Access, Plan};
use crate::area::layout::format::*;
use crate::area::layout::{Block, Region, State, View};
use crate::area::lock::{Door, nap};
use crate::area::space::{RawArea, extension, strata};
use core::time::Duration;

/// How many blocks are checked between looks for waiters.
const SLICE: usize = 1 << 14;
/// Long enough for a sleeper to wake and make its call.
const PAUSE: Duration = Duration::from_micros(100);

/// Live blocks that a walk has passed, ever further back, or 0. Any may be freed during a pause.
type Landmarks = [usize; u32::BITS as usize];

#[expect(clippy::large_enum_variant, reason = "an area call may not allocate")]
enum Progress {
    Paused(Landmarks),
    Done(Census),
}

impl RawArea {
    /// Checks every block, chain and count, in time proportional to the number of blocks. Under
    /// Valgrind or AddressSanitizer, it also lets the program copy the area, free blocks and all.
    ///
    /// In a large area it lets others in if they wait. It then checks every block and link that stays,
    /// but cannot compare the counts, and `largest_allocation` leaves out the pooled blocks.
    pub fn check(self) -> Result<Census> {
        extension::components(self.0)?.try_fold(Census::default(), |sum, area| {
            area.reveal_all();
            Ok(sum.with(check(area)?))
        })
    }
}

fn check(area: Region) -> Result<Census> {
    if area.recognize().is_ok() && Door::main(area).has_waiters() {
        // The sign may be stale. A release clears it.
        Access::to(area)?.transact_beside_lanes(|_, _| Ok(()))?;
    }
    let (mut landmarks, mut pauses) = (None, 0);
    loop {
        match Access::to(area)?.transact(|access, plan| go_on(access, plan, landmarks, pauses))? {
            Progress::Done(census) => return Ok(census),
            Progress::Paused(passed) => (landmarks, pauses) = (Some(passed), pauses + 1),
        }
        nap(PAUSE);
    }
}

fn go_on(
    access: Access,
    plan: &mut Plan,
    earlier: Option<Landmarks>,
    pauses: usize,
) -> Result<Progress> {
    let (view, mut landmarks) = (plan.view, earlier.unwrap_or_default());
    // Version 1 has no counts to fall back on. The bound is for a walk that keeps losing its place.
    let may_pause =
        view.is_upgraded && !strata::is_unsorted(&view) && pauses <= view.top / (SLICE * WORD);
    let mut steps = 0;
    let mut goes_on = || {
        steps += 1;
        steps % SLICE != 0 || !(may_pause && access.is_wanted())
    };
    let (mut audit, mut passed) = (Audit::from(&view, last_standing(&view, &landmarks))?, 0u32);
    while audit.offset < view.top {
        let offset = audit.offset;
        if audit.step(plan)? == State::Live {
            passed += 1;
            landmarks[passed.trailing_zeros() as usize] = offset;
        }
        if !goes_on() && passed > 1 {
            return Ok(Progress::Paused(landmarks));
        }
    }
    if earlier.is_some() { census_by_counts(plan) } else { audit.finish(&view, goes_on) }
        .map(Progress::Done)
}

fn last_standing(view: &View, landmarks: &Landmarks) -> usize {
    let stands = |&offset: &usize| {
        let data = offset + BLOCK_HEADER_BYTES;
        offset != 0 && view.may_probe(data) && Block::if_live(view, data).is_some()
    };
    landmarks.iter().copied().filter(stands).max().unwrap_or(HEADER_BYTES)
}
