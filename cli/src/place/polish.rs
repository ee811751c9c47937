//! Improves an order by moving short runs of it, so that each window touches fewer pages.
//!
//! Where the linker will put the page boundaries is not known, so the cost is the mean over all
//! their positions: two units of a window that are `gap` apart share a page with a chance of
//! `1 - gap / page`.

use super::units::UnitId;
use super::windows::{SCALE_COST, Set, Windows};
use std::ops::Range;

/// Moves stay within a slice this long, since each takes time in proportion to it.
const SLICE: usize = 4096;
/// In all, and for each unit.
const MOST_TRIES: (usize, usize) = (300_000, 1000);
/// At first a move may lose this share of one scale's cost, to get out of local minima.
const TOLERANCE: f64 = 0.0005;

pub fn polish(
    order: &mut [UnitId],
    sizes: &[u64],
    windows: &Windows,
    friends: &[Vec<(UnitId, u32)>],
    page: u64,
) {
    let tries_per_unit = (MOST_TRIES.0 / order.len().max(1)).min(MOST_TRIES.1);
    // With few tries there is no time to make up for losses.
    let first_tolerance = if tries_per_unit < 100 { 0 } else { (TOLERANCE * SCALE_COST) as u64 };
    let polish_slice = |slice: &mut [UnitId]| {
        let mut judge = Judge { sizes, windows, page, left: Vec::new() };
        let mut random = fastrand::Rng::with_seed(1);
        let mut places = vec![usize::MAX; sizes.len()];
        let (count, tries) = (slice.len(), slice.len() * tries_per_unit);
        (0..count).for_each(|place| places[slice[place] as usize] = place);
        for left in (0..tries).rev() {
            let longest = 1 << random.usize(0..6);
            let start = random.usize(0..count);
            let run = start..count.min(start + random.usize(1..=longest));
            let is_reversed = random.bool();
            let friend =
                random.choice(&friends[slice[start] as usize]).map(|it| places[it.0 as usize]);
            let target = match friend.filter(|&it| it < count && random.bool()) {
                Some(place) => place + random.usize(0..2),
                None => random.usize(0..=count),
            };
            let (span, pieces) = rearranged(run, is_reversed, target);
            let mut old = pieces.clone().map(|(range, _)| (range, false));
            old.sort_by_key(|(range, _)| (range.start, range.end));
            let tolerance = random.u64(0..=first_tolerance * left as u64 / tries as u64);
            if judge.saving(slice, &span, &pieces) + tolerance > judge.saving(slice, &span, &old) {
                let moved = Vec::from_iter(pieces.iter().flat_map(|it| forwards(slice, it)));
                for (place, unit) in span.zip(moved) {
                    (slice[place], places[unit as usize]) = (unit, place);
                }
            }
        }
    };
    let (first, second) = order.split_at_mut(order.len().div_ceil(SLICE) / 2 * SLICE);
    std::thread::scope(|scope| {
        scope.spawn(|| first.chunks_mut(SLICE).for_each(polish_slice));
        second.chunks_mut(SLICE).for_each(polish_slice);
    });
}

/// Part of an order, and whether it is reversed.
type Piece = (Range<usize>, bool);

/// The span that changes if `run` moves to `target`, and the pieces that then fill it.
fn rearranged(run: Range<usize>, is_reversed: bool, target: usize) -> (Range<usize>, [Piece; 2]) {
    if target < run.start {
        (target..run.end, [(run.clone(), is_reversed), (target..run.start, false)])
    } else {
        let end = target.max(run.end);
        (run.start..end, [(run.end..end, false), (run, is_reversed)])
    }
}

fn forwards<'a>(
    order: &'a [UnitId],
    piece: &Piece,
) -> impl DoubleEndedIterator<Item = UnitId> + use<'a> {
    let (units, is_reversed) = (&order[piece.0.clone()], piece.1);
    (0..units.len()).map(move |it| units[if is_reversed { units.len() - 1 - it } else { it }])
}

struct Judge<'a> {
    sizes: &'a [u64],
    windows: &'a Windows,
    page: u64,
    /// Going left from a joint: each unit's distance, and the windows met up to and in it.
    left: Vec<(u64, Set)>,
}

impl Judge<'_> {
    /// What the joints save if `pieces` fill `span`.
    fn saving(
        &mut self,
        order: &[UnitId],
        span: &Range<usize>,
        [first, second]: &[Piece; 2],
    ) -> u64 {
        let (head, tail) = ((0..span.start, false), (span.end..order.len(), false));
        let all = [&head, first, second, &tail];
        let joint = |at: usize| {
            let left = all[..at].iter().rev().flat_map(|it| forwards(order, it).rev());
            self.joint(left, forwards(order, all[at]))
        };
        (1..all.len()).map(joint).sum()
    }

    /// What is saved by putting `right` after `left`. Both lead away from the joint.
    fn joint(
        &mut self,
        left: impl Iterator<Item = UnitId>,
        mut right: impl Iterator<Item = UnitId>,
    ) -> u64 {
        let (mut distance, mut met) = (0, Set::default());
        let meet = |met: &mut Set, unit: UnitId| {
            met.iter_mut()
                .zip(self.windows.users[unit as usize])
                .for_each(|(met, new)| *met |= new);
            self.sizes[unit as usize]
        };
        self.left.clear();
        for unit in left {
            let size = meet(&mut met, unit);
            self.left.push((distance, met));
            distance += size;
            if distance >= self.page {
                break;
            }
        }
        // Slides a page over the joint. `reach` bytes of it lie to the right.
        let (mut reach, mut end, mut met, mut saving) = (0, 0, Set::default(), 0);
        while !self.left.is_empty() {
            end += right.next().map_or(self.page, |unit| meet(&mut met, unit));
            while let Some((distance, left_met)) = self.left.last().filter(|_| reach < end) {
                let leaves_at = self.page - distance;
                let next = end.min(leaves_at);
                saving += (next - reach) * self.windows.shared(left_met, &met);
                reach = next;
                if next == leaves_at {
                    self.left.pop();
                }
            }
        }
        saving
    }
}
