//! PL/I's view of storage. Only this layer runs on-units.

pub mod condition;
pub mod on_unit;
pub mod storage;
