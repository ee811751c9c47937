//! `plimem area`.

mod check;
mod command;
mod map;
mod paths;
mod salvage;
mod settled;
mod status;
mod upgrade;

pub use command::Command;
