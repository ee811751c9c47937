//! Store-to-store swapping, after Powers.
//!
//! ```text
//!            A ->              C ->
//!   region <------> store <-----------> disk        D pins a session in store
//!     ^      <- F, G           <- E      ^
//!     +----------- B ->, <- H -----------+
//! ```
//!
//! One lock guards the `state`. No bytes move under it: a session that is `Swapping` belongs to one
//! call, and a migration or a copy holds its buffer jointly with the session.

mod chains;
mod copies;
mod driver;
mod granules;
mod image;
#[cfg(not(loom))]
mod running;
mod session;
mod space;
mod state;
mod stats;
mod stream;
mod transfer;

pub use chains::Id;
#[cfg(not(loom))]
pub use running::Running;
pub use state::Standing;
pub use stats::SwapStats;

use crate::sync::{Condvar, Mutex, MutexGuard};
use crate::sys::memory::System;
use crate::sys::swap_file::Disk;
use crate::wholesaler::Wholesaler;
use crate::{Error, Result};
use state::State;
use std::io::{self, ErrorKind};

type Locked<'a> = MutexGuard<'a, State>;

/// A swapper, apart from the thread that calls [`Core::serve`].
pub struct Core {
    /// The standard library's lock never allocates, and a failed allocation comes here.
    state: Mutex<State>,
    changed: Condvar,
    disk: Box<dyn Disk>,
    system: &'static dyn System,
    page: usize,
}

impl Core {
    pub fn new(
        wholesaler: &'static Wholesaler,
        budget_bytes: usize,
        disk: Box<dyn Disk>,
    ) -> Result<Core> {
        let (state, system) =
            (Mutex::new(State::new(wholesaler, budget_bytes)?), wholesaler.system());
        Ok(Core { state, changed: Condvar::new(), disk, system, page: system.page_size() })
    }

    fn lock(&self) -> Locked<'_> {
        self.state.lock().expect("no holder panics")
    }

    /// Sleeps until a transfer is queued or ends.
    fn wait<'a>(&self, mut state: Locked<'a>) -> Locked<'a> {
        state.sleepers += 1;
        state = self.changed.wait(state).expect("no holder panics");
        state.sleepers -= 1;
        state
    }

    fn announce(&self, state: &Locked) {
        if state.sleepers > 0 {
            self.changed.notify_all();
        }
    }

    pub fn standing(&self, id: Id) -> Standing {
        self.lock().record(id).standing
    }

    /// Panics unless every invariant holds. No call or transfer may be in progress.
    pub fn audit(&self) {
        self.lock().audit();
    }
}

fn disk_error(error: io::Error) -> Error {
    match error.kind() {
        ErrorKind::StorageFull | ErrorKind::QuotaExceeded | ErrorKind::FileTooLarge => {
            Error::SwapFileFull
        }
        _ => Error::SwapFileFailed,
    }
}
