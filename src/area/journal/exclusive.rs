//! Access that no handler can take away, for changes that are too large for the log.

use super::access::Access;
use super::held::{REST, resume};
use super::shutting::shut_all;
use crate::area::layout::Region;
use crate::area::layout::format::UNFINISHED;
use crate::area::lock::{Claim, Held, SPELL, nap};
use crate::sync::atomic::Ordering::Relaxed;
use crate::sys::process_lock::Naps;
use crate::sys::{checker, shared_futex, signals};
use crate::{Error, Result};
use core::cell::Cell;
use core::time::Duration;

/// A file's gate may be shut for a whole sync, however short the area's own lock wait is.
const LEAST_BUSY_WAIT: Duration = Duration::from_secs(10);

/// Access to an area with its lanes shut, while asynchronous signals are blocked.
pub struct Exclusive {
    pub access: Access,
    has_ended: Cell<bool>,
}

impl Exclusive {
    fn new(access: Access) -> Exclusive {
        Exclusive { access, has_ended: Cell::new(false) }
    }

    /// Access to a second area while one is locked, unless another thread has that area's lock.
    pub fn at_once(region: Region) -> Result<Option<Exclusive>> {
        if region.is_private() {
            return Ok(Some(Exclusive::new(Access::Private(region))));
        }
        match checker::unobserved(|| Held::acquire_at_once(region)?.map(Exclusive::of).transpose())
        {
            Err(Error::AreaBusy) => Ok(None),
            result => result,
        }
    }

    fn of(held: Held) -> Result<Exclusive> {
        shut_all(held).inspect_err(|_| _ = held.finish(&[]))?;
        Ok(Exclusive::new(Access::Locked(held)))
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

/// Runs `work`, after any assignment to a file that was cut off has been finished.
///
/// The lock's holder waits for nothing else. Instead `work` gives [`Error::AreaBusy`], and is run
/// again after a rest without the lock.
pub fn exclusively<T>(region: Region, work: impl Fn(&Exclusive) -> Result<T>) -> Result<T> {
    let mut may_resume = region.opening().is_some();
    let (mut start, mut naps) = (None, Naps::default());
    loop {
        let result = exclusively_as_it_is(region, |exclusive| {
            let is_unfinished = may_resume && region.header(UNFINISHED).load(Relaxed) == 1;
            (!is_unfinished).then(|| work(exclusive)).transpose()
        });
        match result {
            Ok(Some(result)) => return Ok(result),
            Ok(None) => may_resume = resume(region)?,
            Err(Error::AreaBusy) => {
                let now = shared_futex::now();
                if now - *start.get_or_insert(now) >= region.lock_wait().max(LEAST_BUSY_WAIT) {
                    return Err(Error::AreaLockWait);
                }
                naps.take();
            }
            Err(cause) => return Err(cause),
        }
    }
}

/// Runs `work` once. No handler runs while the lock is held, so none can leave it held.
pub fn exclusively_as_it_is<T>(
    region: Region,
    work: impl Fn(&Exclusive) -> Result<T>,
) -> Result<T> {
    if region.is_private() {
        return checker::unobserved(|| work(&Exclusive::new(Access::Private(region))));
    }
    // Signals stay blocked for only a spell of waiting at a time.
    let attempt = || {
        let wait = || Held::contend(region, Claim { patience: SPELL, ..Claim::USUAL });
        let exclusive = Exclusive::of(Held::try_acquire(region).map_or_else(wait, Ok)?)?;
        let result = work(&exclusive);
        exclusive.end();
        Ok(result)
    };
    let mut start = None;
    loop {
        match signals::blocked(|| checker::unobserved(attempt)) {
            Err(cause @ (Error::AreaLockWait | Error::AreaBusy)) => {
                let now = shared_futex::now();
                if now - *start.get_or_insert(now) + SPELL >= region.lock_wait() {
                    return Err(Error::AreaLockWait);
                } else if cause == Error::AreaBusy {
                    nap(REST);
                }
            }
            result => return result?,
        }
    }
}
