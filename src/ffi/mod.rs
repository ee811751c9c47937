//! The C ABI. It converts arguments and holds no logic.
//!
//! `include/plimem.h` states the rules for pointers once; they are every export's safety contract.
#![allow(clippy::missing_safety_doc)]

mod status;
