//! Areas as values. An area's value is its root, and its live blocks at their offsets.
//!
//! `live` finds those blocks and `rebuild` makes an area of them; `assign` and `stored` join the two.
//! A file first gets the new value as a `record`, from which a crash can `resume`.

mod assign;
mod defined;
mod empty;
mod init;
mod live;
mod offsets;
mod rebuild;
mod record;
pub mod resume;
mod stored;
mod upgrade;

pub(crate) use assign::Refusal;
pub(crate) use record::Label as ExtentLabel;
