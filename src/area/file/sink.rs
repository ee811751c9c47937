//! Copying an area's bytes as they stand between two calls.

use super::disk::{self, CHUNK_BYTES};
use super::error::Result;
use super::holes;
use crate::area::layout::View;
use crate::area::layout::format::{FIRST_LOGGED, FLAGS, LOCK_WAIT, TRIMMED, WORD, word_in};
use crate::area::lock::word::SHUT;

/// Takes an area's bytes in order, but for the unused space.
pub trait Sink {
    /// Starts, or starts again, on an area of `size` whose blocks end at `top`.
    fn begin(&mut self, size: usize, top: usize) -> Result<()>;
    fn put(&mut self, offset: usize, bytes: &[u8]) -> Result<()>;
}

pub fn copy(view: &View, sink: &mut impl Sink) -> Result<()> {
    sink.begin(view.size(), view.top)?;
    // In shared memory even a load from a hole takes a page, so the gaps are given as zeros.
    let gaps = if view.region.flags() & TRIMMED == 0 { Vec::new() } else { holes::gaps(view)? };
    let mut gaps = gaps.into_iter().peekable();
    let tail = disk::chunks((view.top + view.unused()) as u64, view.size() as u64);
    // The blocks' owners may be writing, so each byte is read just once, into this.
    let mut buffer = vec![[0; WORD]; CHUNK_BYTES / WORD];
    for (start, len) in disk::chunks(0, view.top as u64).chain(tail) {
        let (start, words) = (start as usize, &mut buffer[..len / WORD]);
        for (word, offset) in words.iter_mut().zip((start..).step_by(WORD)) {
            while gaps.next_if(|gap| gap.end <= offset).is_some() {}
            let is_gap = gaps.peek().is_some_and(|gap| gap.start <= offset);
            *word = if is_gap { 0 } else { view.get(offset)? }.to_ne_bytes();
        }
        // A reader cannot shut the lanes, and their owners mean nothing in a copy.
        for lane in view.lanes.from(0).filter(|it| (start..start + len).contains(&it.lock)) {
            words[(lane.lock - start) / WORD] = SHUT.to_ne_bytes();
        }
        if start == 0 {
            forget_users(words.as_flattened_mut());
        }
        sink.put(start, words.as_flattened())?;
    }
    Ok(())
}

/// Clears what belongs to the place in a copy of a header: the homes, the lock, the log and the trim.
pub fn forget_users(header: &mut [u8]) {
    let flags = word_in(header, FLAGS) & !TRIMMED;
    header[FLAGS..FLAGS + WORD].copy_from_slice(&flags.to_ne_bytes());
    header[LOCK_WAIT + WORD..FIRST_LOGGED].fill(0);
}
