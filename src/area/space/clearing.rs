//! Taking an area's locks from owners that the library cannot judge.

use crate::area::journal::shutting::{try_to_shut_all, word_of};
use crate::area::layout::format::LOCK;
use crate::area::layout::lanes::MOST_LANES;
use crate::area::layout::{Region, View};
use crate::area::lock::word::{FREE, SHUT};
use crate::area::lock::{Caller, Claim, Held, Judge, SPELL, nap};
use crate::sync::atomic::Ordering::Acquire;
use crate::sys::checker;
use crate::{Error, Result};

/// How many looks, over five spells, must find the same owner.
const LOOKS: u32 = 100;

/// The words of an area's locks, or `FREE` for one with no owner.
#[derive(Clone, Copy, PartialEq, Eq)]
pub struct Owners {
    main: u64,
    lanes: [u64; MOST_LANES],
}

impl Owners {
    pub const NONE: Owners = Owners { main: FREE, lanes: [FREE; MOST_LANES] };

    pub fn of(region: Region) -> Owners {
        let mut owners = Owners { main: region.header(LOCK).load(Acquire), ..Owners::NONE };
        for (owner, lane) in owners.lanes.iter_mut().zip(region.lanes().from(0)) {
            let word = checker::unobserved(|| word_of(region, lane));
            *owner = if word == lane.key() || word == SHUT { FREE } else { word };
        }
        owners
    }

    fn words(self) -> impl Iterator<Item = u64> {
        [self.main].into_iter().chain(self.lanes).filter(|&word| word != FREE)
    }

    /// Those that do not come and go. It fails if one of them is proved alive.
    pub fn that_stay(region: Region) -> Result<Owners> {
        region.recognize()?;
        let (caller, mut owners) = (Caller::of(region)?, Owners::of(region));
        // With a dead owner in a lane, live callers still use the others, and one that waits for it
        // has the main lock for a spell at a time.
        for _ in 0..LOOKS {
            if owners.lanes == Owners::NONE.lanes {
                break;
            }
            nap(SPELL * 5 / LOOKS);
            let (now, stays) =
                (Owners::of(region), |first, now| if first == now { now } else { FREE });
            owners.main = stays(owners.main, now.main);
            owners.lanes = core::array::from_fn(|it| stays(owners.lanes[it], now.lanes[it]));
        }
        for word in owners.words() {
            if !caller.is_named_by(region, word) && Judge::new(region).is_alive(word)? {
                return Err(Error::AreaOwnerAlive);
            }
        }
        Ok(owners)
    }

    /// Takes the locks that they still have, recovers the area, and lets go.
    ///
    /// # Safety
    /// They will never go on with their calls.
    pub unsafe fn seize(&self, region: Region) -> Result<()> {
        if region.is_private() {
            // Its lock words and its log mean nothing, and no check reads them.
            return View::of(region).map(drop);
        }
        let claim = Claim { seized: self.main, ..Claim::USUAL };
        let recover =
            |main, _: &mut _| try_to_shut_all(main, |word| Ok(self.lanes.contains(&word)));
        checker::unobserved(|| Held::contend(region, claim)?.transact(recover)).map(drop)
    }
}
