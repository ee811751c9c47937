//! What the targets need of docs/area-format.md, to get past seals and sums.

use crc32c::crc32c;

pub const LABEL: usize = 512;
pub const HEADER: usize = 512;
pub const LATCH: usize = 256;
pub const LOCK_WAIT: usize = 16;
pub const LOCK: usize = 64;
pub const LOG_LEN: usize = 80;
pub const LOG_SUM: usize = 88;
pub const LOG: usize = 96;
pub const SIZE: usize = 320;
pub const SALT: usize = 328;
pub const LANES: usize = 344;
pub const ROOT: usize = 368;
pub const UNFINISHED: usize = 376;
pub const LANE_BYTES: usize = 2160;
pub const SNAPSHOT_SIZE: usize = 32;
pub const EXTENT_LABEL: usize = 48;

pub const COMMITTED: u64 = 1;
/// In a lock word, the highest thread id that there can be, which no thread has.
pub const DEAD_THREAD: u64 = ((1 << 22) - 1) << 10;

/// The word at `at`, or 0 if `bytes` lack it.
pub fn get(bytes: &[u8], at: usize) -> u64 {
    bytes.get(at..).and_then(<[u8]>::first_chunk).map_or(0, |&word| u64::from_ne_bytes(word))
}

/// It does nothing if `bytes` lack the word.
pub fn put(bytes: &mut [u8], at: usize, word: u64) {
    if let Some(place) = bytes.get_mut(at..).and_then(<[u8]>::first_chunk_mut) {
        *place = word.to_ne_bytes();
    }
}

fn check_bits(word: u64) -> u64 {
    (word ^ u64::from_le_bytes(*b"plmarea\x01")).wrapping_mul(0x9E37_79B9_7F4A_7C15) >> 32
}

pub fn salt(area: &[u8]) -> u64 {
    get(area, SALT) % (1 << 14)
}

/// A sealed tag. `bits` are the state and the marks.
pub fn tag(offset: usize, granules: u64, salt: u64, bits: u8) -> u64 {
    let seal = check_bits((offset as u64 / 16) | granules << 32) & !3;
    granules << 32 | (seal ^ salt << 2 ^ u64::from(bits))
}

pub fn latch_sign(offset: usize, salt: u64) -> u64 {
    0x6C61_7463_6800_0005 ^ offset as u64 ^ salt << 40
}

pub fn mend_size(area: &mut [u8]) {
    let granules = get(area, SIZE) & u64::from(u32::MAX);
    put(area, SIZE, granules | check_bits(granules) << 32);
}

pub fn mend_log_sum(area: &mut [u8]) {
    let entries = area.get(LOG..LOG + 16 * get(area, LOG_LEN).min(14) as usize);
    put(area, LOG_SUM, 1 << 32 | u64::from(crc32c(entries.unwrap_or_default())));
}

/// Puts the sum of the bytes from `start` to `end` at `at`.
fn mend_sum(bytes: &mut [u8], at: usize, start: usize, end: usize) {
    put(bytes, at, crc32c(bytes.get(start..end).unwrap_or_default()).into());
}

pub fn mend_file_label(file: &mut [u8]) {
    if get(file, 8) == 3 {
        mend_sum(file, 48, LABEL, file.len());
    }
    mend_sum(file, 56, 0, 56);
}

/// Makes the label's length and extent those of the records that are whole.
pub fn mend_extent_lengths(stored: &mut [u8]) {
    let (mut length, mut extent) = (EXTENT_LABEL, HEADER as u64);
    while let size @ 16.. = get(stored, length + 8) as usize & !3
        && size <= stored.len() - length
    {
        (length, extent) = (length + size, get(stored, length).wrapping_add(size as u64));
    }
    put(stored, 8, length as u64);
    put(stored, 16, extent);
}

pub fn mend_extent_sums(stored: &mut [u8]) {
    mend_sum(stored, 32, EXTENT_LABEL, get(stored, 8) as usize);
    mend_sum(stored, 40, 0, 40);
}
