//! Areas as values, and the flags.

#[path = "../area_support/mod.rs"]
#[allow(dead_code, reason = "each test program uses a part")]
mod area_support;
mod model;
mod salvage;
mod stored;
