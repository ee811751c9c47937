//! Bozman's counters: for each size, the requests so far and the blocks outstanding.
//!
//! The paper samples the blocks outstanding to get their mean. Summing the times of the calls gives
//! the same mean exactly, and needs no thread to sample.

use crate::sys::shared_futex;
use core::sync::atomic::{AtomicI64, AtomicU64, Ordering::Relaxed};

const DOUBLEWORD: usize = 8;
/// Sizes of up to this many doublewords are counted exactly.
const EXACT: usize = 1 << 13;
/// Above that, each power of two has this many sizes.
const STEPS: usize = 64;
const SIZES: usize = EXACT + 1 + STEPS * usize::BITS as usize;
/// Times are summed in two parts, so that neither overflows.
const LOW_BITS: u32 = 20;

struct Counter {
    requests: AtomicU64,
    returns: AtomicU64,
    /// The times of the returns less those of the requests, in nanoseconds: high part, low part.
    balance: [AtomicI64; 2],
}

static COUNTERS: [Counter; SIZES] = [const {
    Counter {
        requests: AtomicU64::new(0),
        returns: AtomicU64::new(0),
        balance: [const { AtomicI64::new(0) }; 2],
    }
}; SIZES];
static START: AtomicU64 = AtomicU64::new(0);

/// Nanoseconds since the first request.
fn elapsed() -> u64 {
    let now = shared_futex::now().as_nanos() as u64;
    now.saturating_sub(match START.load(Relaxed) {
        0 => START.compare_exchange(0, now, Relaxed, Relaxed).err().unwrap_or(now),
        start => start,
    })
}

fn index_of(bytes: usize) -> usize {
    match bytes.div_ceil(DOUBLEWORD).max(1) {
        size @ ..=EXACT => size,
        size => {
            let power = (size - 1).ilog2();
            let step = ((size - 1) >> (power - STEPS.ilog2())) - STEPS;
            EXACT + 1 + (power - EXACT.ilog2()) as usize * STEPS + step
        }
    }
}

/// The largest size, in doublewords, that is counted at `index`.
fn size_at(index: usize) -> usize {
    let Some(above) = index.checked_sub(EXACT + 1) else { return index };
    (STEPS + above % STEPS + 1) << ((above / STEPS) as u32 + EXACT.ilog2() - STEPS.ilog2())
}

fn count(bytes: usize, sign: i64) {
    let (counter, now) = (&COUNTERS[index_of(bytes)], elapsed() as i64);
    if sign < 0 { &counter.requests } else { &counter.returns }.fetch_add(1, Relaxed);
    counter.balance[0].fetch_add(sign * (now >> LOW_BITS), Relaxed);
    counter.balance[1].fetch_add(sign * (now % (1 << LOW_BITS)), Relaxed);
}

pub fn count_request(bytes: usize) {
    count(bytes, -1);
}

pub fn count_return(bytes: usize) {
    count(bytes, 1);
}

/// One size's counts over the sample interval.
pub struct Sample {
    pub doublewords: usize,
    pub requests: u64,
    /// The blocks outstanding, summed over every nanosecond.
    pub block_ns: u128,
}

/// The interval in nanoseconds, and the sizes that were requested in it.
pub fn sample() -> (u64, impl Iterator<Item = Sample>) {
    let interval = elapsed().max(1);
    let sample = move |(index, counter): (usize, &Counter)| {
        let requests = Some(counter.requests.load(Relaxed)).filter(|&requests| requests > 0)?;
        let outstanding = i128::from(requests) - i128::from(counter.returns.load(Relaxed));
        let [high, low] = counter.balance.each_ref().map(|part| i128::from(part.load(Relaxed)));
        // A thread that is still running may be between its additions.
        let block_ns =
            ((high << LOW_BITS) + low + outstanding * i128::from(interval)).max(requests.into());
        Some(Sample { doublewords: size_at(index), requests, block_ns: block_ns as u128 })
    };
    (interval, COUNTERS.iter().enumerate().filter_map(sample))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_size_is_rounded_up_by_at_most_a_64th() {
        let edges =
            (10..60).flat_map(|shift| [(1 << shift) - 1, 1 << shift, (1 << shift) + 1, 3 << shift]);
        for bytes in (1..200_000).chain(edges) {
            let (counted, exact) = (size_at(index_of(bytes)), bytes.div_ceil(DOUBLEWORD));
            assert!(
                counted == exact
                    || exact > EXACT && (exact..=exact + exact / 64).contains(&counted),
                "{bytes}"
            );
        }
    }
}
