//! The safe Rust interface. It returns errors, and runs no on-units.

#[cfg(feature = "allocator-api2")]
mod allocator;
mod area;
mod frame;
mod offset;
#[cfg(feature = "allocator-api2")]
mod private_area;
mod task;

pub use area::Area;
pub use frame::Frame;
pub use offset::Offset;
#[cfg(feature = "allocator-api2")]
pub use private_area::PrivateArea;
pub use task::Task;
