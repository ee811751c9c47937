//! An area's words as a file holds them, read with no mapping and no lock.

use crate::Error;
use crate::area::journal::log;
use crate::area::journal::undo::Undo;
use crate::area::layout::format::*;
use crate::area::layout::{Lanes, Store};
use crate::area::lock::word::COMMITTED;
use std::fs::File;
use std::io;
use std::os::unix::fs::FileExt;

const WINDOW_BYTES: usize = 64 << 10;

pub struct Source<'a> {
    file: &'a File,
    /// Where the area starts in the file.
    origin: u64,
    window: Vec<u8>,
    window_offset: usize,
    /// The stores that recovery would make.
    pending: Vec<Store>,
    /// How many of the area's bytes the file has.
    pub present: usize,
}

impl<'a> Source<'a> {
    pub fn new(file: &'a File) -> io::Result<Source<'a>> {
        let mut start = vec![0; file.metadata()?.len().min(WINDOW_BYTES as u64) as usize];
        file.read_exact_at(&mut start, 0)?;
        let origin = area_start(&start) as u64;
        let present = file.metadata()?.len().saturating_sub(origin).min(MOST_AREA_BYTES as u64);
        let present = present as usize / GRANULE * GRANULE;
        let mut source = Source {
            file,
            origin,
            window: Vec::new(),
            window_offset: 0,
            pending: Vec::new(),
            present,
        };
        let mut header = [0; HEADER_BYTES];
        source.read(0, &mut header)?;
        source.pending = log::committed(|offset| word_in(&header, offset), MOST_AREA_BYTES);
        source.undo_lanes(&header);
        Ok(source)
    }

    /// Takes back the calls that were cut off in lanes, as far as their records can be believed.
    fn undo_lanes(&mut self, header: &[u8]) {
        let read = |offset: usize| {
            let mut word = [0; WORD];
            let is_read = offset < self.present && self.read(offset, &mut word).is_ok();
            is_read.then(|| u64::from_ne_bytes(word)).ok_or(Error::AreaFileCutShort)
        };
        let lanes = read(LANES).ok().and_then(|word| Lanes::checked(word, self.present));
        let (mut undone, salt) = (Vec::new(), word_in(header, SALT) % UPGRADED);
        for lane in lanes.unwrap_or_default().from(0) {
            if read(lane.lock).is_ok_and(|word| word & COMMITTED != 0)
                && let Ok(Some(undo)) = Undo::of(lane, salt, read)
            {
                undone.extend(undo.stores.into_iter().chain([undo.tag]));
            }
        }
        self.pending.append(&mut undone);
    }

    pub fn has_pending_call(&self) -> bool {
        !self.pending.is_empty()
    }

    /// Fills `out` from `offset`, a multiple of a word. Bytes that the file lacks read as zero.
    pub fn read(&self, offset: usize, out: &mut [u8]) -> io::Result<()> {
        let (found, lacking) = out.split_at_mut(self.present.saturating_sub(offset).min(out.len()));
        self.file.read_exact_at(found, self.origin + offset as u64)?;
        lacking.fill(0);
        for &Store { offset: place, value } in &self.pending {
            let word =
                (place as usize).checked_sub(offset).and_then(|at| out.get_mut(at..at + WORD));
            if let Some(word) = word {
                word.copy_from_slice(&value.to_ne_bytes());
            }
        }
        Ok(())
    }

    pub fn word(&mut self, offset: usize) -> io::Result<u64> {
        if offset.wrapping_sub(self.window_offset) >= self.window.len() {
            let mut window = std::mem::take(&mut self.window);
            window.resize(WINDOW_BYTES, 0);
            self.read(offset, &mut window)?;
            (self.window, self.window_offset) = (window, offset);
        }
        let bytes = self.window[offset - self.window_offset..].first_chunk();
        Ok(bytes.map_or(0, |&bytes| u64::from_ne_bytes(bytes)))
    }
}
