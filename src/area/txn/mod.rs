//! The caller's own data: transactions, names, slots that change with an allocation or a free, and
//! blocks' contents.
//!
//! A transaction keeps these rules, which follow `lock`'s:
//!
//! 9. Only a latch's holder changes its level, its log, and the marks that it has set. It adds to the
//!    log and never rewrites it, until the transaction has been decided.
//! 10. An entry is in the log before what it undoes happens, or in one change with that.
//! 11. Whoever takes a latch whose level is not 0 first finishes that transaction. Every step of that
//!     can be made again.
//! 12. A copy that takes each log after the data can undo all that it has seen of them, unless a
//!     latch's serial has risen meanwhile. So that it need not try for ever, a transaction that sees
//!     `COPYING` waits before it is decided.

pub mod committed;
mod contents;
mod ending;
mod entries;
mod holder;
mod latch;
mod latch_bytes;
mod link;
mod log;
mod named;
pub mod names;
pub mod repair;
mod slot;
mod transaction;
mod within;

pub use latch::Unsigned;
pub use latch_bytes::Latch;
pub use slot::AreaLink;
pub use transaction::RawTransaction;
