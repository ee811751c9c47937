//! PL/I's view of storage. Only this layer runs on-units.
//!
//! A file uses only those listed before it.
//!
//! | file | its job |
//! |---|---|
//! | `condition` | the conditions, their ONCODEs, and what an on-unit is told |
//! | `failure` | the thread's latest failure |
//! | `activation` | calling handlers, and finding which are still running |
//! | `on_unit` | the records of on-units and cleanup handlers |
//! | `raise` | running the on-unit for a failure |
//! | `signal` | SIGNAL and the system action |
//! | `storage` | stack and heap calls that raise conditions, and the use of the reserve |
//! | `block` | leaving blocks |
//! | `controlled` | CONTROLLED variables |
//! | `area`, `area_value`, `area_file`, `area_stream`, `defined_area` | area calls that raise conditions |
//! | `txn` | transactions and names, which raise them too |
//! | `multics`, `multics_later` | the Multics entries |

mod activation;
pub(crate) mod area;
pub(crate) mod area_file;
pub(crate) mod area_stream;
pub(crate) mod area_value;
pub(crate) mod block;
pub mod condition;
pub(crate) mod controlled;
pub(crate) mod defined_area;
pub(crate) mod failure;
pub(crate) mod multics;
pub(crate) mod multics_later;
pub mod on_unit;
mod raise;
pub(crate) mod signal;
pub mod storage;
pub(crate) mod txn;
