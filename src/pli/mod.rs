//! PL/I's view of storage. Only this layer runs on-units.

pub(crate) mod area;
pub(crate) mod area_file;
pub(crate) mod block;
pub mod condition;
pub(crate) mod controlled;
pub(crate) mod multics;
pub mod on_unit;
pub(crate) mod signal;
pub mod storage;
