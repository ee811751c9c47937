//! Freed blocks that are kept from reuse for a while, so that a late use or free of one shows.

use core::sync::atomic::AtomicUsize;
use core::sync::atomic::Ordering::{AcqRel, Relaxed};

/// The latest `N` blocks. It takes no lock, and so is whole after a `fork`.
pub struct Quarantine<const N: usize> {
    next: AtomicUsize,
    blocks: [AtomicUsize; N],
}

impl<const N: usize> Quarantine<N> {
    pub const fn new() -> Self {
        Quarantine { next: AtomicUsize::new(0), blocks: [const { AtomicUsize::new(0) }; N] }
    }

    /// Takes in `block`, and lets out the oldest if there was no room.
    pub fn exchange(&self, block: usize) -> Option<usize> {
        let oldest = self.blocks[self.next.fetch_add(1, Relaxed) % N].swap(block, AcqRel);
        (oldest != 0).then_some(oldest)
    }

    pub fn drain(&self) -> impl Iterator<Item = usize> {
        self.blocks.iter().map(|block| block.swap(0, AcqRel)).filter(|&block| block != 0)
    }
}

static SMALL: Quarantine<4096> = Quarantine::new();
static MEDIUM: Quarantine<128> = Quarantine::new();
static LARGE: Quarantine<4> = Quarantine::new();

const MOST_SMALL: usize = 4 << 10;
pub const MOST_MEDIUM: usize = 128 << 10;

/// `Quarantine::exchange`, for the shared heap. The larger the blocks, the fewer are kept.
pub fn exchange_shared(block: usize, bytes: usize) -> Option<usize> {
    match bytes {
        ..=MOST_SMALL => SMALL.exchange(block),
        _ if bytes <= MOST_MEDIUM => MEDIUM.exchange(block),
        _ => LARGE.exchange(block),
    }
}

pub fn drain_shared() -> impl Iterator<Item = usize> {
    SMALL.drain().chain(MEDIUM.drain()).chain(LARGE.drain())
}
