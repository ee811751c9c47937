//! The lock word: `| owner:54 | kind:3 | serial:6 | committed:1 |`.
//!
//! One compare-and-swap writes all that is needed to judge the owner, who may die right after it.

pub const FREE: u64 = 0;
/// What a lane's word holds while the lane is the main lock's.
pub const SHUT: u64 = FREE;
/// The log holds a call that has happened, and perhaps is not yet applied. In a lane, the undo
/// record holds one that has not.
pub const COMMITTED: u64 = 1;
/// Tells a thread's interrupted call from the calls of its handlers.
pub const SERIAL: u64 = 0x3F << 1;
pub const SERIAL_STEP: u64 = 1 << 1;
pub const KIND_SHIFT: u32 = 7;
pub const OWNER_SHIFT: u32 = 10;
/// Nobody owns the lock, but it is kept for a starving waiter.
pub const RESERVED: u64 = 7 << KIND_SHIFT;

/// The part of the word that names a thread.
pub const fn name(word: u64) -> u64 {
    word & !(SERIAL | COMMITTED)
}
