//! Area files, through the Rust interface. `ffi-tests/c/area_file/` has what needs processes.

#[path = "../area_support/mod.rs"]
#[allow(dead_code, reason = "each test program uses a part")]
mod area_support;
mod damage;
mod disk;
mod failures;
mod lanes;
mod life;
mod power;
mod readers;
mod samples;
mod space;
mod support;
mod upgrade;
mod values;
