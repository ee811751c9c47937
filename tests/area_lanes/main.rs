//! Lanes and tries: where blocks go, what stays pooled, and calls that overlap or are cut off.

#[path = "../area_support/mod.rs"]
#[allow(dead_code, reason = "each test program uses a part")]
mod area_support;
mod placement;
mod pooling;
mod sharing;
