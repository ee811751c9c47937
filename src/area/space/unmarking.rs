//! Making a block that has marks an ordinary one, so that it can be freed or resized.

use crate::area::journal::Access;
use crate::area::layout::marks::*;
use crate::area::layout::{Block, LatchAt, View};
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

/// Forgets the latches in a live block, unless one is held or has work to undo. That changes nothing
/// that a user can see: the next transaction on one would sign it again.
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
    access.prepare_all(view, latches().map(|it| (it.sign(), 0)))?;
    access.change(&[view.store(block.offset, block.marked_tag(view.salt, marks & !LATCHED))?])
}
