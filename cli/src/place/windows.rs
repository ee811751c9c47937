//! Sets of units that are used together: whole workloads, and shorter stretches of them.

use super::trace::{OUTSIDE, Trace};
use super::units::{UnitId, Units};
use std::ops::Range;

/// Each length of window is sampled this many words' worth of times.
const WORDS_PER_SCALE: usize = 2;
/// Each uses half as many bytes as the one before.
const SCALES: usize = 4;
/// The first word is for whole workloads.
const WORDS: usize = 1 + SCALES * WORDS_PER_SCALE;

/// What the windows of one scale would cost if each lay in one piece.
pub const SCALE_COST: f64 = (1u64 << 32) as f64;
/// Whole workloads decide the pages touched, and count for this many scales.
const WHOLE_WEIGHT: f64 = 16.0;

/// One bit for each window.
pub type Set = [u64; WORDS];

pub struct Windows {
    /// For each unit, the windows that use it.
    pub users: Vec<Set>,
    /// What a byte costs in each window of each word.
    weights: [u64; WORDS],
}

impl Windows {
    pub fn sample(units: &Units, traces: &[Trace], page: u64) -> Windows {
        let mut windows =
            Windows { users: vec![[0; WORDS]; units.sizes.len()], weights: [0; WORDS] };
        let whole = Vec::from_iter(traces.iter().map(|it| (it, 0..it.entries.len())));
        let bytes = windows.add(units, &whole, 0..1, WHOLE_WEIGHT, page);
        let mut limit = bytes / whole.len().min(64) as u64;
        for word in (1..WORDS).step_by(WORDS_PER_SCALE) {
            limit /= 2;
            let stretches =
                Vec::from_iter(traces.iter().flat_map(|it| stretches(units, it, limit, page)));
            windows.add(units, &stretches, word..word + WORDS_PER_SCALE, 1.0, page);
        }
        windows
    }

    /// Samples `stretches` evenly. Returns their bytes.
    fn add(
        &mut self,
        units: &Units,
        stretches: &[(&Trace, Range<usize>)],
        words: Range<usize>,
        weight: f64,
        page: u64,
    ) -> u64 {
        let (count, mut bytes) = (stretches.len().min(words.len() * 64), 0);
        for bit in 0..count {
            let (trace, range) = &stretches[bit * stretches.len() / count];
            for unit in units.touched(&trace.entries[range.clone()]) {
                self.users[unit as usize][words.start + bit / 64] |= 1 << (bit % 64);
                bytes += units.sizes[unit as usize].min(page);
            }
        }
        self.weights[words].fill((weight * SCALE_COST / bytes.max(1) as f64) as u64);
        bytes
    }

    /// The weight of the windows that are in both sets.
    pub fn shared(&self, a: &Set, b: &Set) -> u64 {
        (0..WORDS)
            .map(|word| self.weights[word] * u64::from((a[word] & b[word]).count_ones()))
            .sum()
    }
}

/// Cuts a trace wherever the units used since the last cut exceed `limit` bytes. So the more a
/// phase would fault in such a memory, the more stretches it has.
fn stretches<'t>(
    units: &Units,
    trace: &'t Trace,
    limit: u64,
    page: u64,
) -> Vec<(&'t Trace, Range<usize>)> {
    let mut last_stretch = vec![usize::MAX; units.sizes.len()];
    let (mut stretches, mut start, mut bytes) = (Vec::new(), 0, 0);
    for (end, entry) in (1..).zip(&trace.entries) {
        let used: [UnitId; 2] = [units.of(entry.caller), units.of(entry.function)];
        for unit in used.into_iter().filter(|&it| it != OUTSIDE).map(|it| it as usize) {
            if std::mem::replace(&mut last_stretch[unit], stretches.len()) != stretches.len() {
                bytes += units.sizes[unit].min(page);
            }
        }
        if bytes > limit || end == trace.entries.len() {
            stretches.push((trace, start..end));
            (start, bytes) = (end, 0);
        }
    }
    stretches
}
