//! Locks, and the one place that chooses between real primitives and loom's.

mod lock;
mod monitor;
mod primitives;

pub use lock::{Guard, Lock};
pub use monitor::Monitor;
pub use primitives::{Condvar, Mutex, MutexGuard, atomic, copy_words, may_die, pause, sequences};
pub use primitives::{IS_MODEL, heavy_fence, light_fence, restart_every_sequence, unrestartable};
pub(crate) use primitives::{array, const_unless_loom, process_wide};
