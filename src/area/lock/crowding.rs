//! Giving way in a crowded area.
//!
//! Threads that take the main lock without pause spend their time passing its cache lines to and fro, and
//! get less done than one would alone. So a busy thread that finds another busy there rests, and
//! the other runs at full speed. It returns with the right of way, so that the other rests next.
//!
//! All this is a hint. Times are nanoseconds, and may wrap.

use super::wait::nap;
use crate::area::layout::Region;
use crate::area::layout::format::{LOG, WORD};
use crate::sync::atomic::Ordering::Relaxed;
use crate::sync::pause;
use crate::sys::{shared_futex, tls};
use core::time::Duration;

/// A thread is busy if its calls are on average no further apart than this. One that does more
/// between calls is better off running beside the others.
const BUSY_GAP: u32 = 300;
/// The same for a thread that is being watched, which each look slows.
const WATCHED_GAP: u32 = 600;
/// How many of another's changes are watched for, and the pauses between looks.
const CHANGES_WATCHED: u32 = 5;
const PAUSES: u32 = 12;
const RIGHT_OF_WAY: u32 = 100_000;
/// Rests double while the crowding lasts, so a short burst of calls costs only short ones.
const FIRST_REST: u32 = 64_000;
const MOST_DOUBLINGS: u32 = 6;
const DOUBLINGS: u32 = 7;

#[inline(always)]
pub fn count_call() {
    tls::set::<{ tls::AREA_CALLS }>(tls::get::<{ tls::AREA_CALLS }>().wrapping_add(1));
}

/// Runs `acquire` for a thread that has found the lock taken, perhaps after a rest.
pub fn after_collision<T>(region: Region, acquire: impl FnOnce() -> T) -> T {
    let times = tls::get::<{ tls::AREA_TIMES }>();
    // The low bits of the time that the last rest ended hold how often it had doubled.
    let (acquired, mut rested) = (times as u32, (times >> 32) as u32);
    let start = now();
    let since_rest = start.wrapping_sub(rested & !DOUBLINGS);
    let gaps = (start.wrapping_sub(acquired) / BUSY_GAP) as usize;
    let is_busy = tls::get::<{ tls::AREA_CALLS }>() > gaps.max(1);
    if is_busy && since_rest > RIGHT_OF_WAY && another_is_busy(region) {
        let doublings = next_doublings(rested & DOUBLINGS, since_rest);
        nap(Duration::from_nanos((FIRST_REST << doublings).into()));
        rested = now() & !DOUBLINGS | doublings;
    }
    let result = acquire();
    tls::set::<{ tls::AREA_TIMES }>((rested as usize) << 32 | now() as usize);
    tls::set::<{ tls::AREA_CALLS }>(0);
    result
}

fn now() -> u32 {
    shared_futex::now().as_nanos() as u32
}

/// Watches the log, which every change rewrites, and gives up once the changes fall behind.
fn another_is_busy(region: Region) -> bool {
    let look = || region.header(LOG + WORD).load(Relaxed);
    let (start, mut last, mut changes) = (now(), look(), 0);
    while changes < CHANGES_WATCHED && now().wrapping_sub(start) < (changes + 2) * WATCHED_GAP {
        pause(PAUSES);
        let seen = look();
        changes += u32::from(seen != last);
        last = seen;
    }
    changes == CHANGES_WATCHED
}

/// A rest must outlast the turns of all the others in a crowd. A turn far longer than the rest means
/// that the crowding had ended, and one far shorter that some other does not give way.
fn next_doublings(last: u32, turn: u32) -> u32 {
    let rest = FIRST_REST << last;
    match turn {
        _ if turn >= 8 * rest => 0,
        _ if turn < rest / 8 => last.saturating_sub(1),
        _ => MOST_DOUBLINGS.min(last + 1),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn rests_grow_to_a_bound_and_start_afresh() {
        let longest = (0..100).fold(0, |last, _| next_doublings(last, FIRST_REST << last));
        assert_eq!(FIRST_REST << longest, 4_096_000);
        assert_eq!(next_doublings(longest, 1_000_000_000), 0);
    }

    #[test]
    fn a_thread_that_nobody_gives_way_to_still_runs_a_tenth_of_the_time() {
        let (mut doublings, mut rested, turns) = (0, 0, 100);
        for _ in 0..turns {
            doublings = next_doublings(doublings, RIGHT_OF_WAY);
            rested += FIRST_REST << doublings;
        }
        assert!(rested <= 9 * turns * RIGHT_OF_WAY);
    }
}
