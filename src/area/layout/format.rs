//! Where everything lies in an area. `docs/area-format.md` describes the same in words.
//!
//! ```text
//! 0        512                       top                      size
//! | header | block | block | ... | block |   unused   | borrowed |
//! ```
//!
//! What is borrowed is the lanes, or in version 1 the subpool heads.

use crate::sync::IS_MODEL;
use crate::{Error, Result};

/// Offsets and sizes are multiples of a granule, and are stored as 32-bit counts of granules.
pub const GRANULE: usize = crate::ALIGN;
pub const WORD: usize = 8;

// Words that stay with the place: no log names them, and assignment does not copy them.
pub const MAGIC: usize = 0;
pub const FLAGS: usize = 8;
pub const LOCK_WAIT: usize = 16;
pub const RECORD_KEY: usize = 24;
pub const HOMES: usize = 32;
pub const LOCK: usize = 64;
pub const BELL: usize = 72;
pub const LOG_LEN: usize = 80;
pub const LOG_SUM: usize = 88;
pub const LOG: usize = 96;

// Words that change only through the log.
pub const SIZE: usize = 320;
pub const SALT: usize = 328;
pub const TOP: usize = 336;
pub const LANES: usize = 344;
pub const COUNT: usize = 352;
pub const GAPS: usize = 360;
pub const ROOT: usize = 368;
pub const UNFINISHED: usize = 376;
pub const STRATA: usize = 384;
/// Where the log goes on, for the few changes that outgrow its first part.
pub const LOG_OVERFLOW: usize = 448;

// What version 1 has in the place of `LANES` and `GAPS`. Its strata take that of the overflow too.
pub const SUBPOOLS: usize = LANES;
pub const STRATA_MAP: usize = GAPS;

pub const FIRST_LOGGED: usize = SIZE;
/// How many stores the first part of the log holds, which is all of it in version 1.
pub const SHORT_LOG: usize = (FIRST_LOGGED - LOG) / (2 * WORD);
pub const LOG_CAPACITY: usize = SHORT_LOG + (HEADER_BYTES - LOG_OVERFLOW) / (2 * WORD);

/// The offset of the log's entry of that number.
pub const fn log_entry(number: usize) -> usize {
    match number.checked_sub(SHORT_LOG) {
        None => LOG + number * 2 * WORD,
        Some(over) => LOG_OVERFLOW + over * 2 * WORD,
    }
}

/// The same in every area, so that offsets survive assignment between areas of any size.
pub const HEADER_BYTES: usize = 512;
pub const BLOCK_HEADER_BYTES: usize = 16;
pub const LEAST_BLOCK_BYTES: usize = BLOCK_HEADER_BYTES + GRANULE;
pub const LEAST_AREA_BYTES: usize = HEADER_BYTES + LEAST_BLOCK_BYTES;
pub const MOST_AREA_BYTES: usize = u32::MAX as usize * GRANULE;
pub const MOST_SUBPOOLS: usize = if IS_MODEL { 2 } else { 256 };
pub const MOST_POOLED_BYTES: usize = LEAST_BLOCK_BYTES + (MOST_SUBPOOLS - 1) * GRANULE;
pub const SALT_BITS: u32 = 14;
/// Beside the salt, it says that the logged words are version 2's. A call of the first release that
/// was already waiting for the lock takes it for damage, and stores nothing.
pub const UPGRADED: u64 = 1 << SALT_BITS;
/// Beside the salt too: some block has had a latch since the area got its value.
pub const HAS_LATCHES: u64 = UPGRADED << 1;
/// And this: the main lock's holder may be copying the area, so no transaction may end.
pub const COPYING: u64 = UPGRADED << 2;
/// In `GAPS`, it says that an upgrade has yet to put the free blocks in their strata.
pub const UNSORTED: u64 = 1 << 31;

/// Every mapping starts and ends at a multiple of this.
pub const LEAST_PAGE_BYTES: usize = 4096;

/// What comes before the area in a file: one sector, so that the area's header is one too.
pub const LABEL_BYTES: usize = 512;

/// The flag of an area that has one user at a time, and so neither lock nor log.
pub const PRIVATE: u64 = 1;
pub const ZERO_ON_ALLOC: u64 = 1 << 1;
pub const ZERO_ON_FREE: u64 = 1 << 2;
pub const DONT_FREE: u64 = 1 << 3;
pub const NO_FREEING: u64 = 1 << 4;
pub const EXTEND: u64 = 1 << 5;
/// The flags that change how blocks are allocated and freed.
pub const POLICIES: u64 = ZERO_ON_ALLOC | ZERO_ON_FREE | DONT_FREE | NO_FREEING | EXTEND;
/// The flag of a file whose free space may lack disk blocks.
pub const TRIMMED: u64 = 1 << 6;

/// The last byte is the format's version.
pub const MAGIC_1: u64 = u64::from_le_bytes(*b"plmarea\x01");
pub const MAGIC_2: u64 = u64::from_le_bytes(*b"plmarea\x02");
pub const CHECK_FACTOR: u64 = 0x9E37_79B9_7F4A_7C15;
pub const DEFAULT_LOCK_WAIT_MS: u64 = 1000;

/// The version that an area's first word names.
#[inline(always)]
pub fn version_in(magic: u64) -> Result<u32> {
    match magic {
        MAGIC_2 => Ok(2),
        MAGIC_1 => Ok(1),
        _ if magic << 8 == MAGIC_1 << 8 => Err(Error::AreaVersion),
        _ => Err(Error::NotAnArea),
    }
}

/// Two offsets or sizes in one word.
#[inline(always)]
pub const fn pack(low: usize, high: usize) -> u64 {
    (low / GRANULE) as u64 | ((high / GRANULE) as u64) << 32
}

#[inline(always)]
pub const fn unpack(word: u64) -> (usize, usize) {
    (word as u32 as usize * GRANULE, (word >> 32) as usize * GRANULE)
}

/// 32 bits that depend on all of `word`.
#[inline(always)]
pub const fn check_bits(word: u64) -> u64 {
    (word ^ MAGIC_1).wrapping_mul(CHECK_FACTOR) >> 32
}

/// The size carries its own check, because for raw memory it alone bounds every access.
#[inline(always)]
pub const fn size_word(bytes: usize) -> u64 {
    let granules = pack(bytes, 0);
    granules | check_bits(granules) << 32
}

/// The size of an area in `bytes` of memory.
pub fn usable_size(bytes: usize) -> Result<usize> {
    match bytes - bytes % GRANULE {
        size if size < LEAST_AREA_BYTES => Err(Error::AreaTooSmall),
        size if size > MOST_AREA_BYTES => Err(Error::AreaTooLarge),
        size => Ok(size),
    }
}

/// The word at `offset`, or 0 if `bytes` end before it does.
pub fn word_in(bytes: &[u8], offset: usize) -> u64 {
    let word = bytes.get(offset..).and_then(<[u8]>::first_chunk);
    word.map_or(0, |&word| u64::from_ne_bytes(word))
}

/// Where the area starts in a file that begins with `bytes`.
pub fn area_start(bytes: &[u8]) -> usize {
    if version_in(word_in(bytes, 0)) != Err(Error::NotAnArea) { 0 } else { LABEL_BYTES }
}
