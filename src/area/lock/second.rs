//! Taking a second area's lock. Processes map areas at different addresses, so they cannot agree
//! on an order: instead, whoever holds one lock never waits for another.

use super::word::FREE;
use super::{Caller, Held};
use crate::Result;
use crate::area::format::LOCK;
use crate::area::view::Region;
use crate::sync::atomic::Ordering::{AcqRel, Acquire, Relaxed};

impl Held {
    /// Takes the lock unless another thread has it. Handlers are kept out.
    pub fn acquire_at_once(region: Region) -> Result<Option<Held>> {
        region.recognize()?;
        let lock = region.header(LOCK);
        let found = lock.load(Acquire);
        let caller = Caller::of(region)?;
        if caller.is_named_by(found) {
            return Held::contend(region, false).map(Some);
        }
        let taken = lock.compare_exchange(FREE, caller.word, AcqRel, Relaxed);
        Ok(taken.is_ok().then_some(Held { region, caller }))
    }

    /// Whether the lock has not been lost. It stays so while handlers are kept out.
    pub fn is_kept(self) -> bool {
        self.region.header(LOCK).load(Relaxed) == self.caller.word && self.caller.may_store()
    }
}
