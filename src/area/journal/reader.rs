//! Reading an area whose lock cannot be taken, because its file was opened read-only.
//!
//! Every change rewrites the log or an undo record, so a reader looks at those before and after.
//! That is evidence and not proof: an allocation and its free put them back as they were.

use crate::area::layout::Region;
use crate::area::layout::format::*;
use crate::area::lock::word::COMMITTED;
use crate::sync::atomic::Ordering::{Acquire, Relaxed};
use crate::sync::atomic::fence;
use crate::sync::pause;
use crate::sys::identity::digest;
use crate::sys::process_lock::Naps;
use crate::sys::shared_futex::now;
use crate::{Error, Result};
use core::time::Duration;

/// How long a reader tries before it calls the area busy.
const PATIENCE: Duration = Duration::from_secs(1);
/// A change that stays half made for this long has an owner that is stopped or dead.
const STUCK_AFTER: Duration = Duration::from_millis(2);
/// Damage counts once this many tries have found it, each followed by so many looks at the header.
const TRIES_FOR_DAMAGE: usize = 3;
const LOOKS: usize = 32;

#[derive(Clone, Copy, PartialEq)]
pub enum Rigour {
    /// Any success will do. It may mix what stood before and after a change.
    Recent,
    /// A success counts only if no change was seen meanwhile.
    Exact,
}

#[derive(PartialEq)]
struct Glimpse {
    /// From the lock on, but for the bell.
    header: [u64; (HEADER_BYTES - LOCK) / WORD],
    /// A digest of the lanes' lock words, records and reserves.
    lanes: u64,
    has_marked_lane: bool,
}

impl Glimpse {
    fn of(region: Region) -> Glimpse {
        fence(Acquire);
        let word = |offset| if offset == BELL { 0 } else { region.header(offset).load(Relaxed) };
        let header = core::array::from_fn(|index| word(LOCK + index * WORD));
        let mut glimpse = Glimpse { header, lanes: 0, has_marked_lane: false };
        for lane in region.lanes().from(0) {
            // SAFETY: the table is inside the area, which a reader keeps from being shortened.
            let read = |offset| unsafe { region.word(offset) }.load(Relaxed);
            let words = (lane.reserve()..lane.most()).step_by(WORD).map(read);
            glimpse.lanes = words.fold(glimpse.lanes, digest);
            glimpse.has_marked_lane |= read(lane.lock) & COMMITTED != 0;
        }
        fence(Acquire);
        glimpse
    }

    fn is_half_made(&self) -> bool {
        self.header[0] & COMMITTED != 0 || self.header[(UNFINISHED - LOCK) / WORD] == 1
    }

    fn stays(&self, region: Region) -> bool {
        (0..LOOKS).inspect(|_| pause(16)).all(|_| Glimpse::of(region) == *self)
    }

    fn is_stuck(&self, region: Region) -> bool {
        let (start, mut naps) = (now(), Naps::default());
        while self.stays(region) {
            if now() - start >= STUCK_AFTER {
                return true;
            }
            naps.take();
        }
        false
    }
}

/// Runs `call` on the area, or on a recovered copy of it, until its result can be believed.
#[cold]
pub fn read<T>(region: Region, rigour: Rigour, call: impl Fn(Region) -> Result<T>) -> Result<T> {
    let (mut start, mut damage_seen) = (None, 0);
    loop {
        region.recognize()?;
        let before = Glimpse::of(region);
        let result = if !before.is_half_made() && !before.has_marked_lane {
            call(region)
        } else if before.is_stuck(region) {
            on_recovered_copy(region, &call)
        } else if before.is_half_made() || rigour == Rigour::Exact {
            Err(Error::AreaBusy)
        } else {
            // With many busy lanes, one is nearly always marked.
            call(region)
                .map_err(|cause| if may_be_passing(cause) { Error::AreaBusy } else { cause })
        };
        match result {
            Ok(_) if rigour == Rigour::Recent || before.stays(region) => return result,
            Ok(_) | Err(Error::AreaBusy) => damage_seen = 0,
            Err(cause) if !may_be_passing(cause) && !before.is_half_made() => return result,
            Err(_) if !before.stays(region) => damage_seen = 0,
            Err(_) if damage_seen + 1 == TRIES_FOR_DAMAGE => return result,
            Err(_) => damage_seen += 1,
        }
        if damage_seen == 0 && now().saturating_sub(*start.get_or_insert_with(now)) > PATIENCE {
            return Err(Error::AreaBusy);
        }
    }
}

/// Whether a change in progress can look like this.
fn may_be_passing(cause: Error) -> bool {
    use Error::*;
    matches!(
        cause,
        AreaBadHeader | AreaBadBlock | AreaBadChain | AreaBadCount | AreaBadLog | AreaUnfinished
    )
}

fn on_recovered_copy<T>(region: Region, call: impl Fn(Region) -> Result<T>) -> Result<T> {
    let copy = region.opening().ok_or(Error::AreaFileNotOpen)?.file().recovered()?;
    // SAFETY: the mapping holds a label and an area, and outlives the call.
    call(unsafe { Region::new(copy.start.add(LABEL_BYTES).cast(), copy.len - LABEL_BYTES) })
}
