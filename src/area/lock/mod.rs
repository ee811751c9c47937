//! Who holds an area's lock words: naming, waiting, and proof of death.
//!
//! 1. Only the thread that the lock word names stores into the log or a logged word, and only in a
//!    step of the `journal`, which tests the word and which no handler can split.
//! 2. The word is taken from its owner only if that is proved dead (`judge`), or is the taker's own
//!    thread, which then is interrupted or has left by `longjmp`.
//! 3. A call has happened once `COMMITTED` is set. Whoever takes such a word applies the log first.
//! 4. So a holder can lose the lock at any instruction outside a step. What it has read counts only
//!    if a later step finds the word unchanged; otherwise it starts again.
//! 5. A taker reads the word before its own serial. If the word is not its thread's, any call that
//!    it interrupted has lost the lock and had its serial retired, so that serial never returns.
//!    A lane's word may not be read unguarded, so there the swap tests the serial instead.
//!
//! A lane has a word of the same kind, under rules 1, 2, 4 and 5, and these:
//!
//! 6. A lane is open, or has an owner, or is shut. Only the main lock's holder shuts or opens one,
//!    and a shut lane's words are logged words. An owner of a lane waits for nothing.
//! 7. In a lane, `COMMITTED` marks a call that has not happened. Whoever takes such a word undoes
//!    it first. The call happens with the store that opens the lane again.
//! 8. The tag of a small live block changes only by a compare-and-swap in a lane, or under the main
//!    lock while every lane is shut. So of two racing frees, one fails.

mod caller;
pub mod crowding;
mod held;
mod judge;
pub mod name;
mod vigil;
mod wait;
pub mod word;

pub use caller::Caller;
#[cfg(feature = "internals")]
pub use caller::forgo_rseq;
pub use held::{Claim, Held};
pub use judge::Judge;
pub use vigil::{SPELL, Vigil};
pub use wait::{Door, Waiter, nap};
