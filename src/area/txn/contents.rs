//! Copying to and from a live block: under the lock, so that it cannot be freed meanwhile, or under
//! a latch.

use super::holder::store_part;
use super::within::block_holding;
use crate::area::journal::Access;
use crate::area::layout::format::WORD;
use crate::area::layout::{Block, View};
use crate::area::space::RawArea;
use crate::{Error, Result};
use core::cell::Cell;
use core::ops::Range;

/// Shows `visit` each word that `len` bytes at `start` touch: its offset, the part of it that they
/// cover, and where that part lies among them.
fn for_each_word(
    (start, len): (usize, usize),
    mut visit: impl FnMut(usize, Range<usize>, Range<usize>) -> Result<()>,
) -> Result<()> {
    let mut done = 0;
    while done < len {
        let (at, skipped) = (start + done, (start + done) % WORD);
        let count = (WORD - skipped).min(len - done);
        visit(at - skipped, skipped..skipped + count, done..done + count)?;
        done += count;
    }
    Ok(())
}

/// The offset and the length of `len` bytes at `start` in a live block.
fn in_block(view: &View, block: usize, start: usize, len: usize) -> Result<(usize, usize)> {
    let room = Block::live(view, block)?.end() - block;
    if start > room || len > room - start {
        Err(Error::AreaContentsTooLong)
    } else {
        Ok((block + start, len))
    }
}

impl RawArea {
    /// Fills `out` from `start` bytes into the live block at `offset`.
    pub(crate) fn read(self, offset: usize, start: usize, out: &mut [u8]) -> Result<()> {
        let out = Cell::from_mut(out).as_slice_of_cells();
        Access::to(self.0)?.transact(|_, plan| {
            for_each_word(in_block(&plan.view, offset, start, out.len())?, |word, part, place| {
                let bytes = plan.view.get(word)?.to_ne_bytes();
                out[place].iter().zip(&bytes[part]).for_each(|(out, &byte)| out.set(byte));
                Ok(())
            })
        })
    }

    /// A view for the `len` bytes at `offset`, which a latch guards, if they lie in a live block.
    fn view_within(self, offset: usize, len: usize) -> Result<View> {
        let view = View::unlocked(self.0)?;
        block_holding(&view, offset, len).map(|_| view).ok_or(Error::TxnBadSave)
    }

    /// Fills `out` from anywhere in a live block, with no lock.
    pub(crate) fn load_within(self, offset: usize, out: &mut [u8]) -> Result<()> {
        let view = self.view_within(offset, out.len())?;
        for_each_word((offset, out.len()), |word, part, place| {
            view.get(word).map(|word| out[place].copy_from_slice(&word.to_ne_bytes()[part]))
        })
    }

    /// Stores `contents` anywhere in a live block, with no lock. The area is not read-only.
    pub(crate) fn store_within(self, offset: usize, contents: &[u8]) -> Result<()> {
        let view = self.view_within(offset, contents.len())?;
        for_each_word((offset, contents.len()), |word, part, place| {
            let mut bytes = [0; WORD];
            bytes[part.clone()].copy_from_slice(&contents[place]);
            store_part(&view, word, part, u64::from_ne_bytes(bytes))
        })
    }

    /// Stores `contents` from `start` bytes into the live block at `offset`.
    pub(crate) fn write(self, offset: usize, start: usize, contents: &[u8]) -> Result<()> {
        Access::to(self.0)?.transact(|access, plan| {
            for_each_word(
                in_block(&plan.view, offset, start, contents.len())?,
                |word, part, place| {
                    let mut bytes = plan.view.get(word)?.to_ne_bytes();
                    bytes[part].copy_from_slice(&contents[place]);
                    access.prepare(&[plan.view.store(word, u64::from_ne_bytes(bytes))?])
                },
            )
        })
    }
}
