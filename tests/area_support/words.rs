//! An area's words, by the offsets of docs/area-format.md.

pub const LOCK_WAIT: usize = 16;
pub const LOCK: usize = 64;
pub const LOG_LEN: usize = 80;
pub const LOG: usize = 96;
pub const SIZE: usize = 320;
pub const TOP: usize = 336;
pub const LANES: usize = 344;
pub const COUNT: usize = 352;
pub const ROOT: usize = 368;
pub const STRATA: usize = 384;
pub const LOG_OVERFLOW: usize = 448;
const LANE_BYTES: usize = 2160;

pub const COMMITTED: u64 = 1;
/// A resident of the first home, with the highest thread id that there can be.
pub const DEAD_OWNER: u64 = ((1 << 22) - 1) << 10;
/// In a file, an owner whose seat nobody has.
pub const UNSEATED_OWNER: u64 = 1 << 32 | 1 << 10 | 4 << 7;

pub fn get(area: &[u8], offset: usize) -> u64 {
    u64::from_ne_bytes(area[offset..][..8].try_into().unwrap())
}

pub fn put(area: &mut [u8], offset: usize, value: u64) {
    area[offset..][..8].copy_from_slice(&value.to_ne_bytes());
}

/// What a link to the block with its data at `offset` holds.
pub fn link_to(offset: usize) -> u64 {
    offset as u64 / 16 - 1
}

/// Where the table of lanes ends, and how many lanes it has.
pub fn table(area: &[u8]) -> (usize, usize) {
    let word = get(area, LANES);
    (word as u32 as usize * 16, (word >> 32) as usize)
}

/// The offsets of a lane's words.
#[derive(Clone, Copy)]
pub struct Lane {
    pub lock: usize,
}

impl Lane {
    pub fn depot(area: &[u8]) -> Lane {
        assert_ne!(table(area).1, 0, "there are no lanes");
        Lane { lock: table(area).0 - 40 }
    }

    pub fn of(area: &[u8], number: usize) -> Lane {
        assert!(number < table(area).1, "there is no lane {number}");
        Lane { lock: Lane::depot(area).lock - (number + 1) * LANE_BYTES }
    }

    /// The head of the subpool for `bytes` of data.
    pub fn head(self, bytes: usize) -> usize {
        self.lock - 8 - bytes.max(1).div_ceil(16) * 8
    }

    pub fn reserve(self) -> usize {
        self.lock - 8
    }

    pub fn undo_record(self) -> [usize; 3] {
        [8, 16, 24].map(|distance| self.lock + distance)
    }
}

/// Has this thread try that lane first.
pub fn use_lane(number: usize) {
    plimem::sys::tls::set::<{ plimem::sys::tls::AREA_LANE }>(number);
}
