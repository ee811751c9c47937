//! Looking over an area as a whole: checking, measuring and salvaging.

mod audit;
mod check;
mod info;
#[cfg(feature = "internals")]
mod salvage;
#[cfg(feature = "internals")]
mod source;
#[cfg(feature = "internals")]
#[doc(hidden)]
mod stretches;

pub use audit::{Census, audit};
pub use info::AreaInfo;
#[cfg(feature = "internals")]
pub use {
    salvage::Salvaged,
    stretches::{Holding, Stretch, Survey},
};
