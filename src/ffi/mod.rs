//! The C ABI. It converts arguments and holds no logic.
//!
//! `include/plimem.h` states the rules for pointers once; they are every export's safety contract.
#![allow(clippy::missing_safety_doc)]

mod area;
mod area_file;
mod area_value;
#[allow(dead_code, reason = "only C reads the constants")]
mod condition;
mod controlled;
mod heap;
mod malloc;
mod multics;
mod results;
mod stack;
mod status;
mod swap;
mod task;
mod txn;
mod version;

use results::{block_or_null, copy_out};
