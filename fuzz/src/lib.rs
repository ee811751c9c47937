//! What the targets share. An input chooses a seed, mutates it, and then scripts calls on it.

mod clock;
pub mod fenced;
pub mod format;
pub mod input;
pub mod mutation;
pub mod salvage;
pub mod script;
pub mod seeds;
pub mod trust;

use std::sync::LazyLock;

/// Whether to print the changed words and each call's outcome, to explain a finding.
pub static IS_TRACED: LazyLock<bool> = LazyLock::new(|| std::env::var_os("FUZZ_TRACE").is_some());

/// Fixes the time, and the salts that areas get from now on, so that an input repeats.
pub fn begin_case(seed: u64) {
    clock::reset();
    plimem::sys::random::seed_own_salts(seed);
}
