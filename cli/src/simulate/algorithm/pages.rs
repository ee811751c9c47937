//! Blocks, and the pages that they are cut from. Addresses and sizes are in doublewords.

pub const DOUBLEWORD_BYTES: u64 = 8;
pub const PAGE: u32 = 512;
/// Dedicated storage starts at 0, and extended storage here.
pub const EXTENDED: u64 = 1 << 40;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub struct Block {
    pub start: u64,
    pub len: u32,
}

impl Block {
    pub fn between(start: u64, end: u64) -> Option<Block> {
        (start < end).then(|| Block { start, len: (end - start) as u32 })
    }

    pub fn end(self) -> u64 {
        self.start + u64::from(self.len)
    }

    pub fn is_extended(self) -> bool {
        self.start >= EXTENDED
    }

    pub fn low_end(self, len: u32) -> Block {
        Block { len, ..self }
    }

    pub fn high_end(self, len: u32) -> Block {
        Block { start: self.end() - u64::from(len), len }
    }

    /// What lies beneath and above `part`.
    pub fn without(self, part: Block) -> [Option<Block>; 2] {
        [Block::between(self.start, part.start), Block::between(part.end(), self.end())]
    }

    pub fn whole_pages(self) -> Option<Block> {
        let page = u64::from(PAGE);
        Block::between(self.start.next_multiple_of(page), self.end() / page * page)
    }
}

pub fn dedicated(pages: u32) -> Option<Block> {
    Block::between(0, u64::from(pages * PAGE))
}

/// The system's page pool, which lends extended pages.
#[derive(Default)]
pub struct PagePool {
    next_page: u64,
    pub lent: u64,
    pub lent_so_far: u64,
}

impl PagePool {
    /// Pages that hold `size`. They adjoin no others, as the pool also serves the users' paging.
    pub fn borrow(&mut self, size: u32) -> Block {
        let pages = size.div_ceil(PAGE);
        let start = EXTENDED + self.next_page * u64::from(PAGE);
        self.next_page += u64::from(pages) + 1;
        self.lent += u64::from(pages);
        self.lent_so_far += u64::from(pages);
        Block { start, len: pages * PAGE }
    }

    pub fn give_back(&mut self, pages: Block) {
        self.lent -= u64::from(pages.len / PAGE);
    }
}
