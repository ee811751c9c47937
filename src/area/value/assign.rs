//! Assignment of one area to another.

use super::live::Measure;
use super::rebuild::{Piece, Source, rebuild};
use super::record::{self, Label, Sound};
use crate::area::journal::{Exclusive, exclusively};
use crate::area::layout::block::held_blocks;
use crate::area::layout::format::*;
use crate::area::layout::{Region, View};
use crate::area::space::RawArea;
use crate::area::txn::committed::with_committed;
use crate::area::txn::names;
use crate::{Error, Result};

/// Why an assignment failed.
#[derive(Clone, Copy)]
pub struct Refusal {
    pub cause: Error,
    pub concerns_source: bool,
    /// The source's extent, if that is what does not fit.
    pub bytes: usize,
}

impl Refusal {
    pub fn of(concerns_source: bool) -> impl Fn(Error) -> Refusal {
        move |cause| Refusal { cause, concerns_source, bytes: 0 }
    }
}

impl RawArea {
    /// Gives this area the root and the live blocks of `source`, at the same offsets. It keeps its
    /// size, flags and lock, and is untouched unless it can hold the source's extent.
    ///
    /// A crash in this call leaves a file with its old value or its new one, and any other area
    /// with [`Error::AreaUnfinished`] until the next assignment or EMPTY.
    pub fn assign(self, source: RawArea) -> Result<()> {
        self.assign_or_explain(source).map_err(|refusal| refusal.cause)
    }

    pub(crate) fn assign_or_explain(self, source: RawArea) -> Result<(), Refusal> {
        if self.base() == source.base() {
            return self.assign_as_it_is(source);
        }
        with_committed(source, Refusal::of(true), |source| self.assign_as_it_is(source))
    }

    fn assign_as_it_is(self, source: RawArea) -> Result<(), Refusal> {
        let (target, source) = (self.0, source.0);
        target.require_offsets().map_err(Refusal::of(false))?;
        source.require_offsets().map_err(Refusal::of(true))?;
        if target.base() == source.base() {
            return self.count().map(drop).map_err(Refusal::of(true));
        }
        if source.is_read_only() {
            let (mut copy, _) = RawArea(source).stored_copy().map_err(Refusal::of(true))?;
            // SAFETY: the mapping is this call's own.
            let stored = unsafe { copy.bytes() };
            let bytes = Label::read(stored).map_or(0, |label| label.extent);
            let refusal = |cause| Refusal { cause, concerns_source: false, bytes };
            return self.read_extent(stored).map(drop).map_err(refusal);
        }
        if source.opening().is_some() {
            // This finishes an assignment to the source that was cut off.
            RawArea(source).count().map_err(Refusal::of(true))?;
        }
        // It waits for one lock only. If the other is taken, it lets go and waits for that one.
        let mut source_is_first = target.is_private();
        loop {
            let attempt = |first: &Exclusive| match attempt(target, source, first, source_is_first)
            {
                Err(Refusal { cause: Error::AreaBusy, .. }) => Err(Error::AreaBusy),
                result => Ok(result),
            };
            let first = if source_is_first { source } else { target };
            if exclusively(first, attempt).map_err(Refusal::of(source_is_first))?? {
                return Ok(());
            }
            source_is_first = !source_is_first;
        }
    }
}

/// Assigns if the second lock is to be had at once, and tells whether it was.
fn attempt(
    target: Region,
    source: Region,
    first: &Exclusive,
    source_is_first: bool,
) -> Result<bool, Refusal> {
    let other = if source_is_first { target } else { source };
    let Some(second) = Exclusive::at_once(other).map_err(Refusal::of(!source_is_first))? else {
        return Ok(false);
    };
    let (to, from) = if source_is_first { (&second, first) } else { (first, &second) };
    let result = if first.is_kept() {
        copy(target, to, source, from)
    } else {
        // Taking the second lock took the first: they are two mappings of one area.
        second.access.view().map(drop).map_err(Refusal::of(true))
    };
    second.end();
    result.map(|()| true)
}

fn copy(target: Region, to: &Exclusive, source: Region, from: &Exclusive) -> Result<(), Refusal> {
    let view = View::of(source).map_err(Refusal::of(true))?;
    let Measure { extent, live_bytes } = Measure::of(&view).map_err(Refusal::of(true))?;
    let size = target.size().map_err(Refusal::of(false))?;
    if !names::is_empty(&view) {
        target.require_marks().map_err(Refusal::of(false))?;
    }
    if extent > size {
        let cause = Error::AreaTooSmallForValue;
        return Err(Refusal { cause, concerns_source: false, bytes: extent });
    }
    let (base, source_base) = (target.base().addr().get(), source.base().addr().get());
    let distance = source_base.wrapping_sub(base);
    if base.wrapping_sub(source_base) < view.size() || distance < HEADER_BYTES {
        return Err(Refusal::of(false)(Error::AreaOverlap));
    }
    if let Some(opening) = target.opening() {
        let staged = opening.file().stage(size, Label::BYTES + live_bytes, &|room| {
            record::seal(record::write(&view, room)?, room);
            from.end();
            Sound::check(room)?.give_to(target, to.access, Source::Staged)
        });
        return staged.map_err(Refusal::of(false));
    }
    if distance < size {
        // The source's lock word is about to be overwritten.
        from.end();
    }
    let pieces = held_blocks(&view, HEADER_BYTES).map(|found| {
        let block = found?.0;
        // SAFETY: the block is inside the source, which is outside the target or above its base.
        Ok(unsafe {
            Piece::new(block, block.marks(&view), source.base().as_ptr().add(block.data()))
        })
    });
    rebuild(target, to.access, Source::Lost, (view.header(ROOT), extent), pieces)
        .map_err(Refusal::of(false))
}
