//! Transactions and names, through the Rust interface. `ffi-tests/c/txn/` has what needs processes.

#[path = "../area_support/mod.rs"]
#[allow(dead_code, reason = "each test program uses a part")]
mod area_support;
mod copies;
mod damage;
#[path = "../area_files/disk.rs"]
#[allow(dead_code, reason = "no sync fails here")]
mod disk;
mod flags;
mod model;
mod names;
mod power;
mod samples;
#[path = "../area_files/support.rs"]
#[allow(dead_code, reason = "each test program uses a part")]
mod support;
mod world;
