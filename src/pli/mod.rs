//! PL/I's view of storage. Only this layer runs on-units.

pub(crate) mod area;
pub(crate) mod area_file;
pub mod condition;
pub(crate) mod multics;
pub mod on_unit;
pub mod storage;
