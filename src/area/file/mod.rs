//! Areas in files, on disk or in shared memory. A file is a `label` and then an ordinary area.
//!
//! An `open_file` tells area calls that an address is a file's. They then keep inside the file, name
//! their callers by seats, and in a durable file order their steps. No call here lets a signal
//! handler run while it holds the `gate` or the area's lock.

mod area_file;
mod attach;
mod backing;
mod closing;
mod copy;
mod descriptor;
mod disk;
mod draft;
mod error;
mod forks;
mod gate;
mod holes;
mod label;
mod making;
mod open_file;
mod resizing;
mod seat;
mod sink;
mod snapshot;
mod status;
mod trial;
mod veil;
mod watch;

pub use area_file::AreaFile;
pub use copy::AreaCopy;
pub use error::FileError;
pub use label::FileKind;
pub use making::FileOptions;
pub use seat::LockOwner;
pub use status::FileStatus;
