//! Preswapped sessions, unpacked ahead of their wakes at other addresses.
//!
//! A copy's session stays closed and keeps its image, so the copy can be dropped at any time. The
//! wake only has to move the copy's pages into the region.

use super::chains::Id;
use super::granules::Buffer;
use super::state::Image;
use super::{Core, Locked};
use crate::sys::region::Loose;
use crate::wholesaler::Extent;

/// Each takes one of the process's mappings.
const MOST_COPIES: usize = 32;

enum Stage {
    Wanted,
    Unpacking(Buffer),
    Made { copy: Loose, pages: usize },
}

/// Invariant: each listed session is `Preswapped`. The oldest hint is first.
pub struct Copies {
    list: Vec<(Id, Stage)>,
    /// Of those that are made, or being unpacked.
    pub pages: usize,
}

impl Copies {
    pub fn new() -> Copies {
        Copies { list: Vec::with_capacity(MOST_COPIES), pages: 0 }
    }

    /// It never allocates.
    pub fn want(&mut self, id: Id) {
        if self.list.len() == MOST_COPIES {
            self.drop_oldest();
        }
        self.list.push((id, Stage::Wanted));
    }

    /// The newest, since a wake is about to overtake the oldest if this work has fallen behind.
    pub fn next_wanted(&self) -> Option<Id> {
        self.list.iter().rfind(|(_, stage)| matches!(stage, Stage::Wanted)).map(|&(id, _)| id)
    }

    /// Unlists a session, and returns its copy if that has been made.
    pub fn take(&mut self, id: Id) -> Option<Loose> {
        let index = self.list.iter().position(|&(listed, _)| listed == id)?;
        let (_, Stage::Made { copy, pages }) = self.list.remove(index) else { return None };
        self.pages -= pages;
        Some(copy)
    }

    pub fn drop_oldest(&mut self) -> bool {
        self.list.first().map(|&(id, _)| id).map(|id| self.take(id)).is_some()
    }

    fn stage(&mut self, id: Id) -> Option<&mut Stage> {
        self.list.iter_mut().find(|(listed, _)| *listed == id).map(|(_, stage)| stage)
    }

    /// Panics unless every invariant holds. Nothing is being unpacked.
    pub fn audit(&self, is_preswapped: impl Fn(Id) -> bool) {
        let pages = self.list.iter().map(|(id, stage)| {
            assert!(is_preswapped(*id));
            if let Stage::Made { pages, .. } = stage { *pages } else { 0 }
        });
        assert_eq!(pages.sum::<usize>(), self.pages);
    }
}

impl Core {
    /// Makes a wanted copy, if the budget has room. Like a migration, it holds the buffer jointly
    /// with the session, and a wake overtakes it. A failure is left for the wake to meet.
    pub(super) fn copy<'a>(&'a self, mut state: Locked<'a>, id: Id, buffer: Buffer) -> Locked<'a> {
        let record = state.record(id);
        let (len, serial, pages) = (record.region.len, record.serial, record.pages);
        if state.copies.pages + pages > state.granules.room_for_copies() {
            state.copies.take(id);
            return state;
        }
        *state.copies.stage(id).expect("it is wanted") = Stage::Unpacking(buffer);
        state.copies.pages += pages;
        state.share(buffer);
        let mut scratch = state.take_scratch();
        drop(state);
        let copy = Loose::map(len).filter(|copy| {
            let place = (Extent { start: copy.start(), len }, serial);
            // SAFETY: this call has the new pages, and holds the buffer.
            unsafe { self.unpack(place, Image::Store(buffer), &mut scratch) }.is_ok()
        });

        let mut state = self.lock();
        let stage = state.copies.stage(id);
        match (stage.filter(|it| matches!(it, Stage::Unpacking(from) if *from == buffer)), copy) {
            (Some(stage), Some(copy)) => *stage = Stage::Made { copy, pages },
            _ => state.copies.pages -= pages,
        }
        // SAFETY: the hold is this call's.
        unsafe { state.release(Image::Store(buffer)) };
        state.keep_scratch(scratch);
        state
    }
}
