//! Access that no handler can take away, for changes that are too large for the log.

use super::access::Access;
use super::lock::Held;
use super::view::Region;
use crate::Result;
use crate::sys::{checker, signals};
use core::cell::Cell;

/// Access to an area while asynchronous signals are blocked.
pub struct Tenure {
    pub access: Access,
    has_ended: Cell<bool>,
}

impl Tenure {
    fn new(access: Access) -> Tenure {
        Tenure { access, has_ended: Cell::new(false) }
    }

    /// A second tenure inside a locked one, unless another thread has that area's lock.
    pub fn at_once(region: Region) -> Result<Option<Tenure>> {
        if region.is_private() {
            return Ok(Some(Tenure::new(Access::Private(region))));
        }
        let held = checker::unobserved(|| Held::acquire_at_once(region))?;
        Ok(held.map(|held| Tenure::new(Access::Locked(held))))
    }

    pub fn is_kept(&self) -> bool {
        !matches!(self.access, Access::Locked(held) if !held.is_kept())
    }

    /// Releases the lock. After the first call it does not touch the area.
    pub fn end(&self) {
        if let (Access::Locked(held), false) = (self.access, self.has_ended.replace(true)) {
            held.finish(&[]);
        }
    }
}

/// Runs `work` once. Signals are blocked only after the wait for the lock.
pub fn exclusively<T>(region: Region, work: impl Fn(&Tenure) -> Result<T>) -> Result<T> {
    let work = |tenure: &Tenure| checker::unobserved(|| work(tenure));
    loop {
        let tenure = Tenure::new(Access::to(region)?);
        if let Access::Private(_) = tenure.access {
            return work(&tenure);
        }
        let run = || {
            let result = work(&tenure);
            tenure.end();
            result
        };
        if let Some(result) = signals::blocked(|| tenure.is_kept().then(run)) {
            return result;
        }
    }
}
