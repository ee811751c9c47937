//! Making the bytes under test: a seed with a few changes, or the input's own bytes.

use crate::format::*;
use crate::input::Input;
use crate::seeds::Seed;

/// The bytes under test, and the seed that they are nearest to.
pub struct Mutant<'a> {
    pub bytes: Vec<u8>,
    pub seed: &'a Seed,
    pub is_changed: bool,
}

impl<'a> Mutant<'a> {
    pub fn of(seeds: &'a [Seed], input: &mut Input) -> Mutant<'a> {
        let (number, changes) = (input.below(seeds.len()), input.below(8));
        let seed = &seeds[number];
        let mut bytes = seed.bytes.clone();
        for _ in 0..changes {
            match (input.below(24), seed.origin) {
                (0, _) => bytes = raw(input),
                (1, _) => bytes.resize(input.below(bytes.len() + 4096).min(128 << 10), 0),
                (2, _) => {
                    let (at, len) = (input.pick(&seed.words), input.size());
                    bytes.iter_mut().skip(at).zip(input.bytes(len)).for_each(|(to, &it)| *to = it);
                }
                (kind @ 3..12, Some(origin)) if origin < bytes.len() => {
                    forge(kind - 3, &mut bytes[origin..], &seed.blocks, input)
                }
                _ => change_word(&mut bytes, seed, input),
            }
        }
        if *crate::IS_TRACED {
            print_changes(number, &seed.bytes, &bytes);
        }
        Mutant { bytes, seed, is_changed: changes != 0 }
    }

    /// Sets the lock wait to 0, and mends those of the area's sums that the input asks for.
    pub fn mend_area(&mut self, input: &mut Input) {
        let area = self.bytes.get_mut(self.seed.origin.unwrap_or(0)..).unwrap_or_default();
        // An owner that cannot be judged is waited for, by design.
        put(area, LOCK_WAIT, 0);
        let spared = input.byte();
        if spared & 1 == 0 {
            mend_size(area);
        }
        if spared & 2 == 0 && get(area, LOCK) & COMMITTED != 0 {
            mend_log_sum(area);
        }
    }
}

fn print_changes(number: usize, old: &[u8], new: &[u8]) {
    eprintln!("seed {number}, of {} bytes and now {}", old.len(), new.len());
    for at in (0..new.len()).step_by(8).filter(|&at| get(old, at) != get(new, at)) {
        eprintln!("at {at}: {:#x} is now {:#x}", get(old, at), get(new, at));
    }
}

/// The input's own bytes, and then zeros.
fn raw(input: &mut Input) -> Vec<u8> {
    let (len, zeros) = (input.size(), input.below(256) * 16);
    [input.bytes(len), &vec![0; zeros]].concat()
}

fn change_word(bytes: &mut [u8], seed: &Seed, input: &mut Input) {
    let at = match input.below(8) {
        0 => input.below(128) * 8,
        1 => input.below(bytes.len() / 8) * 8,
        2 => input.pick(&seed.words) + input.below(8) * 8,
        _ => input.pick(&seed.words),
    };
    let (old, shift) = (get(bytes, at), 32 * u32::from(input.flag()));
    let with_half = |half: usize| old & !(0xFFFF_FFFF << shift) | u64::from(half as u32) << shift;
    let new = match input.below(8) {
        0 => old ^ 1 << input.below(64),
        1 => old.wrapping_add_signed(i64::from(input.byte() as i8) << shift),
        2 => get(bytes, input.pick(&seed.words)),
        3 => with_half((input.pick(&seed.blocks) / 16).saturating_sub(1)),
        4 => with_half(input.pick(&seed.blocks)),
        5 => with_half(input.size()),
        6 => input.size() as u64,
        _ => input.word(),
    };
    put(bytes, at, new);
}

/// Makes a change that chance would not get past the seals.
fn forge(kind: usize, area: &mut [u8], blocks: &[usize], input: &mut Input) {
    let (data, salt) = (input.pick(blocks).max(HEADER + 16), salt(area));
    let (header, granules) = (data - 16, get(area, data - 16) >> 32);
    let owner = |input: &mut Input| DEAD_THREAD | (input.below(8) as u64) << 7 | COMMITTED;
    match kind {
        // Another state, or other marks.
        0 | 1 => put(area, header, tag(header, granules, salt, input.byte())),
        // Another size.
        2 => {
            let bits = get(area, header) ^ tag(header, granules, salt, 0);
            put(area, header, tag(header, input.size() as u32 as u64, salt, bits as u8));
        }
        // A header where there was none.
        3 => {
            let header = header + 16 * input.below(256);
            put(area, header, tag(header, input.size() as u32 as u64, salt, input.byte()));
            put(area, header + 8, header as u64 / 16);
        }
        // One more store in a committed log.
        4 => {
            let is_committed = get(area, LOCK) & COMMITTED != 0;
            let entry = if is_committed { get(area, LOG_LEN) as usize % 14 } else { 0 };
            let at = if input.flag() { SIZE } else { header } + 8 * input.below(32);
            put(area, LOG + 16 * entry, at as u64);
            put(area, LOG + 16 * entry + 8, get(area, at) ^ input.word());
            put(area, LOG_LEN, entry as u64 + 1);
            put(area, LOCK, owner(input));
        }
        // A lane whose last call was cut off.
        5 => {
            let end = get(area, LANES) as u32 as usize * 16;
            put(area, end.wrapping_sub((1 + input.below(4)) * LANE_BYTES + 40), owner(input));
        }
        // A latch where there was none.
        6 => {
            let latch = data + 8 * input.below(64);
            put(area, latch + 16, latch_sign(latch, salt));
        }
        // A latch whose log is one entry of any kind.
        7 => {
            let entry = u64::from(input.byte()) << 62 | (input.below(64) as u64) << 36;
            let (level, target) = (input.byte(), input.pick(blocks) + 8 * input.below(64));
            put(area, data + 16, latch_sign(data, salt));
            put(area, data + 24, level.into());
            put(area, data + 48 + usize::from(level & !7), entry | target as u64);
        }
        // An EMPTY or an assignment that was cut off.
        _ => {
            let mark = input.pick(&[0, 0x706C_6D6E_696C_0000, 0x706C_6D72_6563_0000]);
            put(area, ROOT, mark | salt);
            put(area, UNFINISHED, 1);
        }
    }
}
