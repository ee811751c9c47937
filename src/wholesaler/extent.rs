//! A contiguous range of addresses.

/// `len` bytes from `start`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Extent {
    pub start: usize,
    pub len: usize,
}

impl Extent {
    pub const EMPTY: Extent = Extent { start: 0, len: 0 };

    pub fn between(start: usize, end: usize) -> Extent {
        Extent { start, len: end - start }
    }

    pub fn end(self) -> usize {
        self.start + self.len
    }

    pub fn contains(self, address: usize) -> bool {
        address.wrapping_sub(self.start) < self.len
    }

    /// Removes the first `len` bytes and returns them.
    pub fn cut_front(&mut self, len: usize) -> Extent {
        let front = Extent { start: self.start, len };
        *self = Extent::between(front.end(), self.end());
        front
    }

    /// The part from the first multiple of `align` on, if it has at least `len` bytes.
    pub fn aligned(self, align: usize, len: usize) -> Option<Extent> {
        let start = self.start.checked_next_multiple_of(align)?;
        (self.end().checked_sub(start)? >= len).then(|| Extent::between(start, self.end()))
    }

    /// The whole pages inside it, if there are any.
    pub fn whole_pages(self, page: usize) -> Option<Extent> {
        self.aligned(page, page).map(|it| Extent { len: it.len / page * page, ..it })
    }
}
