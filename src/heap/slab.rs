//! Slabs: ring blocks cut into equal pieces for the narrow subpools.
//!
//! ```text
//!  tile boundary
//!  | tag | Slab | bitmap (1 = free) | block | block | ... |
//! ```
//!
//! The pieces need no tags, and neither filling nor draining a subpool touches them. They are
//! handed out in address order however they were freed, which keeps a program's data together.

use super::class;
use super::page_map::TILE;
use super::tag::{Block, TAG_BYTES};
use crate::wholesaler::Extent;
use crate::{Error, Result};
use core::ptr::null_mut;

const MOST_TILES: usize = 16;
const LEAST_BLOCKS: usize = 4;
/// The first block starts on a cache line, so a size that divides a line never straddles one.
const LINE: usize = 64;
const HEAD_BYTES: usize = TAG_BYTES + size_of::<Slab>();

/// Invariant: `free` is the number of bits set; the slab is in its class's `Shelf` exactly when
/// `free > 0`. It is reached only under its shard's lock.
#[repr(C)]
pub struct Slab {
    next: *mut Slab,
    previous: *mut Slab,
    /// 2^32 / `size`, rounded up: exact for every offset in a slab.
    reciprocal: u32,
    size: u16,
    /// From the first tile to the first block.
    first: u16,
    blocks: u16,
    free: u16,
    /// No bitmap word beneath this one has a bit set.
    lowest_word: u16,
    tiles: u8,
    /// How far beneath the first tile the tag is: 0 or 16 bytes.
    lead: u8,
}

/// Where the first block starts and how many fit, in a slab of `len` bytes.
fn layout(len: usize, size: usize) -> (usize, usize) {
    let first = (HEAD_BYTES + (len / size).div_ceil(64) * 8).next_multiple_of(LINE);
    (first, (len - first) / size)
}

pub fn least_tiles(class: usize) -> usize {
    (LEAST_BLOCKS * class::size(class) + 2 * LINE).div_ceil(TILE)
}

impl Slab {
    /// Makes a slab with every block free.
    ///
    /// # Safety
    /// `block` is live and the caller's, starts at or just beneath a tile, and reaches into the last of `tiles`.
    pub unsafe fn place<'a>(block: Block, tiles: usize, class: usize) -> &'a mut Slab {
        let size = class::size(class);
        let start = block.start().next_multiple_of(TILE);
        let (first, blocks) = layout((block.end() - start).min(tiles * TILE), size);
        let place = (start + TAG_BYTES) as *mut Slab;
        // SAFETY: the caller's promise.
        let slab = unsafe {
            place.write(Slab {
                next: null_mut(),
                previous: null_mut(),
                reciprocal: (1u64 << 32).div_ceil(size as u64) as u32,
                size: size as u16,
                first: first as u16,
                blocks: blocks as u16,
                free: blocks as u16,
                lowest_word: 0,
                tiles: tiles as u8,
                lead: (start - block.start()) as u8,
            });
            &mut *place
        };
        let bitmap = slab.bitmap();
        bitmap.fill(!0);
        bitmap[bitmap.len() - 1] >>= blocks.wrapping_neg() % 64;
        slab
    }

    /// # Safety
    /// The page map gave `tiles_back` for `address`, and its shard is locked.
    #[inline]
    pub unsafe fn holding<'a>(address: usize, tiles_back: u8) -> &'a mut Slab {
        let start = address / TILE * TILE - usize::from(tiles_back) * TILE;
        // SAFETY: the caller's promise.
        unsafe { &mut *((start + TAG_BYTES) as *mut Slab) }
    }

    #[inline]
    pub fn block(&self) -> Block {
        // SAFETY: a slab is the contents of a ring block.
        unsafe { Block::at(self.start() - usize::from(self.lead)) }
    }

    #[inline]
    fn start(&self) -> usize {
        self as *const Slab as usize - TAG_BYTES
    }

    #[inline]
    fn bitmap<'a>(&mut self) -> &'a mut [u64] {
        let words = (self.start() + HEAD_BYTES) as *mut u64;
        // SAFETY: `layout` left room for these words, and no caller holds two such slices.
        unsafe { core::slice::from_raw_parts_mut(words, usize::from(self.blocks).div_ceil(64)) }
    }

    pub fn tiles(&self) -> usize {
        self.tiles.into()
    }

    pub fn is_exhausted(&self) -> bool {
        self.free == 0
    }

    pub fn is_unused(&self) -> bool {
        self.free == self.blocks
    }

    /// Shows `visit` each run of free blocks.
    pub fn free_runs(&mut self, mut visit: impl FnMut(Extent)) {
        let (size, first) = (usize::from(self.size), self.start() + usize::from(self.first));
        let (bitmap, blocks, mut start) = (self.bitmap(), usize::from(self.blocks), 0);
        for end in
            (0..blocks).filter(|index| bitmap[index / 64] >> (index % 64) & 1 == 0).chain([blocks])
        {
            if end > start {
                visit(Extent::between(first + start * size, first + end * size));
            }
            start = end + 1;
        }
    }

    /// Fills `out` from its end with the lowest free blocks, and returns how many.
    #[inline]
    pub fn take(&mut self, out: &mut [usize]) -> usize {
        let count = out.len().min(self.free.into());
        let (size, first) = (usize::from(self.size), self.start() + usize::from(self.first));
        let (bitmap, mut word) = (self.bitmap(), usize::from(self.lowest_word));
        let skipped = out.len() - count;
        let mut out = &mut out[skipped..];
        loop {
            let (mut bits, base) = (bitmap[word], first + word * 64 * size);
            let taken = out.len().min(bits.count_ones() as usize);
            let slots;
            (out, slots) = out.split_at_mut(out.len() - taken);
            let lowest = bits.trailing_zeros() % 64;
            if (bits >> lowest).trailing_ones() as usize >= taken {
                // One run, as in a new slab: this loop is vectorised.
                let mut address = base + (lowest as usize + taken) * size;
                for slot in slots {
                    address -= size;
                    *slot = address;
                }
                bits &= u64::MAX.checked_shl(lowest + taken as u32).unwrap_or(0);
            } else {
                for slot in slots.iter_mut().rev() {
                    *slot = base + bits.trailing_zeros() as usize * size;
                    bits &= bits - 1;
                }
            }
            bitmap[word] = bits;
            if out.is_empty() {
                break;
            }
            word += 1;
        }
        self.lowest_word = word as u16;
        self.free -= count as u16;
        count
    }

    /// Frees the leading `blocks` that lie in this slab, at least one, and returns how many.
    #[inline]
    pub fn put(&mut self, blocks: &[usize]) -> Result<usize> {
        let first = self.start() + usize::from(self.first);
        let size = usize::from(self.size);
        let span = usize::from(self.blocks) * size;
        let (bitmap, reciprocal) = (self.bitmap(), self.reciprocal as usize);
        let (mut count, mut already_free) = (0, 0);
        while let Some(offset) = blocks.get(count).map(|block| block.wrapping_sub(first))
            && offset < span
        {
            // Neighbours come together, so a word's bits are gathered in a register. Their sum
            // differs from their union if one comes twice.
            let word = (offset * reciprocal) >> 32 >> 6;
            let (base, word_span) =
                (first + word * 64 * size, (span - word * 64 * size).min(64 * size));
            let (mut union, mut sum) = (bitmap[word], bitmap[word]);
            while let Some(offset) = blocks.get(count).map(|block| block.wrapping_sub(base))
                && offset < word_span
            {
                let bit = 1u64.wrapping_shl(((offset * reciprocal) >> 32) as u32);
                (union, sum, count) = (union | bit, sum.wrapping_add(bit), count + 1);
            }
            bitmap[word] = union;
            already_free |= union ^ sum;
        }
        if count == 0 {
            return Err(Error::ForeignBlock);
        }
        if already_free != 0 {
            return Err(Error::DoubleFree);
        }
        self.free += count as u16;
        self.lowest_word = 0;
        Ok(count)
    }
}

/// The slabs of one class in one shard.
pub struct Shelf {
    /// A ring of the slabs with free blocks. One that gains its first goes last, and so has time
    /// to gain more.
    head: *mut Slab,
    /// In all the slabs of this class.
    pub tiles: usize,
}

impl Shelf {
    pub const EMPTY: Shelf = Shelf { head: null_mut(), tiles: 0 };

    /// The size for the next slab: about an eighth of what the class has, with little left over.
    pub fn standard_tiles(&self, class: usize) -> usize {
        let most = (self.tiles / 8).clamp(least_tiles(class) + 1, MOST_TILES);
        let used_share = |&tiles: &usize| {
            let size = class::size(class);
            layout(tiles * TILE, size).1 * size / tiles
        };
        (least_tiles(class).max(most.saturating_sub(3))..=most)
            .max_by_key(used_share)
            .unwrap_or(most)
    }

    #[inline]
    pub fn first<'a>(&mut self) -> Option<&'a mut Slab> {
        // SAFETY: the ring holds live slabs, and its shard is locked.
        unsafe { self.head.as_mut() }
    }

    #[inline]
    pub(super) fn add(&mut self, slab: *mut Slab) {
        // SAFETY: the ring holds live slabs, `slab` is one that is not in it, and the shard is locked.
        unsafe {
            if self.head.is_null() {
                self.head = slab;
                (*slab).previous = slab;
            }
            let last = (*self.head).previous;
            ((*slab).next, (*slab).previous) = (self.head, last);
            ((*last).next, (*self.head).previous) = (slab, slab);
        }
    }

    #[inline]
    pub(super) fn remove(&mut self, slab: *mut Slab) {
        // SAFETY: the ring holds live slabs, `slab` among them, and the shard is locked.
        unsafe {
            let Slab { next, previous, .. } = *slab;
            ((*previous).next, (*next).previous) = (next, previous);
            if self.head == slab {
                self.head = if next == slab { null_mut() } else { next };
            }
        }
    }

    /// Shows `visit` each slab that has free blocks.
    pub fn for_each(&mut self, mut visit: impl FnMut(&mut Slab)) {
        let mut place = self.head;
        // SAFETY: the ring holds live slabs, and its shard is locked.
        while let Some(slab) = unsafe { place.as_mut() } {
            place = if slab.next == self.head { null_mut() } else { slab.next };
            visit(slab);
        }
    }

    /// Panics unless every slab with free blocks keeps its invariant.
    pub fn audit(&mut self, class: usize) {
        let mut previous = self.first().map(|head| head.previous);
        self.for_each(|slab| {
            let bitmap = slab.bitmap();
            assert_eq!(bitmap.iter().map(|word| word.count_ones()).sum::<u32>(), slab.free.into());
            assert!(bitmap[..slab.lowest_word.into()].iter().all(|&word| word == 0));
            assert!(!slab.is_exhausted() && !slab.is_unused());
            assert_eq!(usize::from(slab.size), class::size(class));
            assert_eq!(Some(slab.previous), previous);
            previous = Some(slab);
        });
    }
}
