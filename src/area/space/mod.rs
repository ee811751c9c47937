//! Finding and returning blocks: lanes, subpools, strata, flags and extension.

mod aligned;
mod batch;
pub mod carve;
mod chains;
mod checked;
mod clearing;
pub mod extension;
pub mod flagged;
pub mod free_block;
pub mod in_lane;
pub mod init;
mod moving;
mod plain;
pub mod planning;
pub mod quick;
mod raw_area;
mod realloc;
mod record_key;
pub mod reserve;
pub mod resize;
pub mod strata;
pub mod subpool;
pub mod table;
pub mod tally;
mod tries;
pub mod unmarking;
mod version_1;

pub use clearing::Owners;
pub(crate) use extension::Supply;
pub use raw_area::RawArea;
