//! An area's committed value, for copying it while transactions are open.

use super::repair::{latches, repair_all};
use crate::area::journal::{Access, exclusively};
use crate::area::layout::block::{blocks, held_blocks};
use crate::area::layout::format::*;
use crate::area::layout::marks::{OF_VALUE, SPILL};
use crate::area::layout::{Region, State, View};
use crate::area::space::{Owners, RawArea};
use crate::sync::atomic::Ordering::{Acquire, SeqCst};
use crate::sync::atomic::fence;
use crate::sys::mapping::Mapping;
use crate::{Error, Result};
use core::cell::RefCell;
use core::ops::Range;

/// Runs `work` on `area` or, if that has latches, on an image in which every open transaction has been
/// undone. `failed` makes its error from the image's.
pub fn with_committed<T, E>(
    area: RawArea,
    failed: impl Fn(Error) -> E,
    mut work: impl FnMut(RawArea) -> Result<T, E>,
) -> Result<T, E> {
    let has_latches = || area.0.recognize().is_ok() && area.0.has_latches();
    if !has_latches() {
        let result = work(area);
        // A first latch is signed under the main lock, so wholly before a copy or wholly after it.
        if !has_latches() {
            return result;
        }
    }
    let image = image_of(area.0).map_err(&failed)?;
    // SAFETY: the mapping holds an area, and outlives its use.
    let image_area = unsafe { Region::new(image.start.cast(), image.len) };
    settle(image_area).map_err(failed)?;
    work(RawArea(image_area))
}

/// How often the lock's holder copies again. Only a transaction that had passed the flag makes it.
const MOST_TRIES: usize = 100;

fn image_of(region: Region) -> Result<Mapping> {
    if region.is_read_only() {
        let image = RefCell::new(None);
        Access::Reader(region).copy(|view| copy(view).map(|it| *image.borrow_mut() = Some(it)))?;
        return image.into_inner().ok_or(Error::AreaBusy);
    }
    exclusively(region, |exclusive| {
        let view = exclusive.access.view()?;
        let flag = |flag| {
            exclusive.access.prepare(&[view.store(SALT, view.header(SALT) & !COPYING | flag)?])
        };
        flag(COPYING)?;
        let image =
            (0..MOST_TRIES).map(|_| copy(&view)).find(|it| !matches!(it, Err(Error::AreaBusy)));
        flag(0).and(image.unwrap_or(Err(Error::AreaBusy)))
    })
}

/// The sum of every latch's serial.
fn serials(view: &View) -> Result<u64> {
    fence(SeqCst);
    latches(view, HEADER_BYTES, 0)
        .try_fold(0u64, |sum, found| Ok(sum.wrapping_add(view.get(found?.1.serial())?)))
}

/// Copies the data, then each latch, and then the spills that those lead to. It fails with
/// [`Error::AreaBusy`] if a transaction was decided meanwhile (rule 12).
fn copy(view: &View) -> Result<Mapping> {
    let image = Mapping::zeroed(view.size()).or(Err(Error::OutOfMemory))?;
    let copy = |Range { start, end }: Range<usize>| {
        fence(Acquire);
        // SAFETY: both have the area's size, and the range lies inside it.
        unsafe {
            image
                .start
                .add(start)
                .copy_from_nonoverlapping(view.region.base().add(start), end - start)
        }
    };
    let before = serials(view)?;
    // The rest of the header belongs to the place.
    copy(0..RECORD_KEY);
    copy(FIRST_LOGGED..HEADER_BYTES);
    copy(view.top + view.unused()..view.size());
    let mut start = HEADER_BYTES;
    for found in blocks(view, HEADER_BYTES) {
        // A large free block may have holes.
        if let (block, State::Free) = found?
            && block.size >= LEAST_PAGE_BYTES
        {
            copy(start..block.offset + LEAST_BLOCK_BYTES);
            start = block.end();
        }
    }
    copy(start..view.top);
    for found in latches(view, HEADER_BYTES, 0) {
        let latch = found?.1;
        // The level comes first, as the entries beneath it stay.
        copy(latch.0..latch.log());
        copy(latch.log()..latch.end());
    }
    for found in held_blocks(view, HEADER_BYTES) {
        if let (block, State::Record) = found?
            && block.marks(view) == SPILL
        {
            copy(block.offset..block.end());
        }
    }
    if serials(view)? == before { Ok(image) } else { Err(Error::AreaBusy) }
}

/// Finishes every transaction in an image, which nobody else has, and leaves it with no latch signed.
fn settle(image: Region) -> Result<()> {
    let clear = |word: usize, bits: u64| image.header(word).fetch_and(!bits, SeqCst);
    clear(FLAGS, TRIMMED);
    clear(SALT, COPYING);
    // SAFETY: those who had its lanes have only the original.
    unsafe { RawArea(image).seize(Owners::of(image)) }?;
    repair_all(image, |_| true)?;
    let (view, access) = (View::of(image)?, Access::Private(image));
    for found in latches(&view, HEADER_BYTES, 0) {
        let latch = found?.1;
        access.prepare_all(&view, (latch.0..latch.end()).step_by(WORD).map(|word| (word, 0)))?;
    }
    for found in held_blocks(&view, HEADER_BYTES) {
        let block = found?.0;
        access.prepare(&[view.store(
            block.offset,
            block.marked_tag(view.salt, block.marks(&view) & (OF_VALUE | SPILL)),
        )?])?;
    }
    clear(SALT, HAS_LATCHES);
    Ok(())
}
