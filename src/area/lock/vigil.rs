//! Waiting for the owners of lanes.
//!
//! Only the holder of the main lock does, and an owner keeps a lane for a few instructions unless
//! it is preempted, stopped or dead. So lanes need no bell: the one waiter spins, and then naps.

use super::judge::Judge;
use super::wait::{BLIND_PATIENCE, FIRST_NAP, nap};
use crate::area::layout::Region;
use crate::sync::{IS_MODEL, pause};
use crate::sys::{shared_futex, tls};
use crate::{Error, Result};
use core::time::Duration;

const LAST_SPIN: u32 = if IS_MODEL { 1 } else { 128 };
const LEAST_NAP: Duration = Duration::from_micros(30);
/// After so long the waiter lets go of the main lock for a while, so that a stopped owner of one
/// lane does not stop everyone.
pub const SPELL: Duration = Duration::from_millis(20);

pub struct Vigil {
    region: Region,
    judge: Judge,
    spin: u32,
    since: Option<Duration>,
    waited: Duration,
    /// It is time to judge the owners.
    pub judges: bool,
}

impl Vigil {
    pub fn new(region: Region) -> Vigil {
        let (judge, waited) = (Judge::new(region), Duration::ZERO);
        Vigil { region, judge, spin: 1, since: None, waited, judges: false }
    }

    /// One that judges owners at once, unless this thread has lately done so. Callers pass over a
    /// lane that is taken, so otherwise nobody might ever notice a death there.
    pub fn after_collision(region: Region) -> Vigil {
        let now = shared_futex::now().as_millis() as usize;
        let is_due =
            now.wrapping_sub(tls::get::<{ tls::AREA_JUDGED }>()) >= SPELL.as_millis() as usize;
        if is_due {
            tls::set::<{ tls::AREA_JUDGED }>(now);
        }
        Vigil { judges: is_due, ..Vigil::new(region) }
    }

    /// Whether it is time to judge owners, and the one that `word` names is dead.
    pub fn finds_dead(&mut self, word: u64) -> Result<bool> {
        Ok(self.judges && self.judge.is_dead(word)?)
    }

    /// Waits a little, or fails with [`Error::AreaBusy`] at the end of a spell.
    pub fn wait(&mut self) -> Result<()> {
        if self.spin <= LAST_SPIN {
            pause(self.spin);
            (self.spin, self.judges) = (2 * self.spin, false);
            return Ok(());
        }
        let (patience, cause) = match self.judge.is_blind {
            true => (BLIND_PATIENCE, Error::AreaFileLost),
            false => (SPELL.min(self.region.lock_wait()), Error::AreaBusy),
        };
        if self.judges && self.waited >= patience {
            return Err(cause);
        }
        let since = *self.since.get_or_insert_with(shared_futex::now);
        nap((self.waited / 2).max(LEAST_NAP));
        self.waited = shared_futex::now().saturating_sub(since);
        self.judges = self.waited >= FIRST_NAP;
        Ok(())
    }
}
