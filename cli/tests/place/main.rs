//! `plimem place`, as a user runs it, on programs that the tests compile and relink.
#![cfg(target_arch = "x86_64")]

mod inputs;
mod ordering;
mod recipes;
mod support;
mod tracing;
