//! Frames that a release must not pass unnoticed, such as those of on-units.
//!
//! The stack's `bottom` is kept above the newest anchor, so such a release leaves the inline path
//! and the others pay nothing.

use super::{Position, Stack};
use crate::{ALIGN, Result};

/// The head of an anchored frame.
#[repr(C, align(16))]
pub struct Anchor {
    older: *mut Anchor,
    depth: u32,
    len: u32,
}

impl Anchor {
    /// The address of the bytes that were asked for.
    pub fn contents(anchor: *const Anchor) -> usize {
        anchor as usize + size_of::<Anchor>()
    }
}

impl Stack {
    /// Allocates an anchored frame, and returns the address of its `bytes`.
    pub fn push_anchor(&mut self, bytes: u16) -> Result<usize> {
        let len = size_of::<Anchor>() + usize::from(bytes).next_multiple_of(ALIGN);
        let anchor = self.allocate(len, ALIGN)? as *mut Anchor;
        let (older, depth) = (self.newest_anchor, self.current().depth);
        // SAFETY: the frame is new.
        unsafe { anchor.write(Anchor { older, depth, len: len as u32 }) };
        self.newest_anchor = anchor;
        self.set_bottom();
        Ok(Anchor::contents(anchor))
    }

    /// Unhooks the newest anchor if it lies at or above `floor`, and returns its contents, which
    /// stay allocated.
    pub fn pop_anchor(&mut self, floor: Position) -> Option<usize> {
        let newest = self.newest_anchor;
        // SAFETY: a hooked anchor is in a live frame.
        let &Anchor { older, depth, .. } = unsafe { newest.as_ref() }?;
        if (Position { depth, address: newest as usize }) < floor {
            return None;
        }
        self.newest_anchor = older;
        self.set_bottom();
        Some(Anchor::contents(newest))
    }

    /// The contents of the anchors, newest first.
    pub fn anchors(&self) -> impl Iterator<Item = usize> {
        let some = |anchor: *mut Anchor| (!anchor.is_null()).then_some(anchor);
        // SAFETY: a hooked anchor is in a live frame, and the stack is borrowed.
        core::iter::successors(some(self.newest_anchor), move |&it| some(unsafe { (*it).older }))
            .map(|anchor| Anchor::contents(anchor))
    }

    /// Where the newest anchor ends, if it is in the extent at `depth`.
    pub(super) fn newest_anchor_end(&self, depth: u32) -> Option<usize> {
        // SAFETY: a hooked anchor is in a live frame.
        let anchor = unsafe { self.newest_anchor.as_ref() }?;
        (anchor.depth == depth).then_some(self.newest_anchor as usize + anchor.len as usize)
    }
}
