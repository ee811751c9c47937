//! Making a block that has marks an ordinary one, so that it can be freed or resized.

use crate::area::journal::Access;
use crate::area::layout::latch::AWAITED;
use crate::area::layout::marks::*;
use crate::area::layout::{Block, LatchAt, View};
use crate::sys::shared_futex;
use crate::{Error, Result};

/// Why a block with these marks may not be freed just so.
pub fn refuse(marks: u64) -> Result<()> {
    match marks {
        _ if marks & DOOMED != 0 => Err(Error::DoubleFree),
        _ if marks & NAMED != 0 => Err(Error::BlockNamed),
        _ if marks & FRESH != 0 => Err(Error::BlockInTxn),
        _ => Ok(()),
    }
}

/// Forgets the latches in a live block, unless one is held or has work to undo. That ends the waits
/// on them. The next transaction on one would sign it again.
#[cold]
pub fn unlatch(access: Access, view: &View, block: Block) -> Result<()> {
    let marks = block.marks(view);
    if marks & LATCHED == 0 {
        return Ok(());
    }
    let latches = || LatchAt::all_in(view, block, 0);
    if latches().any(|it| view.get(it.0) != Ok(0) || view.get(it.level()) != Ok(0)) {
        return Err(Error::LatchHeld);
    }
    for latch in latches() {
        access.prepare(&[view.store(latch.sign(), 0)?])?;
        dismiss_waiters(access, view, latch)?;
    }
    access.change(&[view.store(block.offset, block.marked_tag(view.salt, marks & !LATCHED))?])
}

/// Wakes those who wait for a commit on a latch that is not signed.
pub fn dismiss_waiters(access: Access, view: &View, latch: LatchAt) -> Result<()> {
    if view.get(latch.changes())? & AWAITED != 0 {
        access.prepare(&[view.store(latch.changes(), 0)?])?;
        // SAFETY: the word has just been read.
        shared_futex::wake_all(unsafe { view.region.word(latch.changes()) }, 1);
    }
    Ok(())
}
