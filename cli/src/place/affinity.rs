//! The paper's affinity matrix, made one row at a time so that only its entries take memory.

use super::trace::{Entry, OUTSIDE, Trace};
use super::units::UnitId;

/// A unit has an affinity of 5 for the next in a sequence, 4 for the one after, and so on.
const DEPTH: usize = 5;
const WINDOW: usize = 2 * DEPTH + 1;
/// So many windows are copied before any is read, so that their cache misses overlap.
const GATHERED: usize = 32;

/// Linkage sequences, one after another, with `DEPTH` of `OUTSIDE` on both sides of each.
pub struct Sequences(Vec<UnitId>);

impl Sequences {
    /// Sorts each trace by task. `extend` turns an entry into the next units of its sequence.
    pub fn of(traces: &[Trace], extend: impl Fn(&mut Vec<UnitId>, &Entry)) -> Sequences {
        let mut sequences = Sequences(vec![OUTSIDE; DEPTH]);
        for trace in traces {
            let mut by_task = Vec::<Vec<u32>>::new();
            for (index, entry) in (0..).zip(&trace.entries) {
                by_task.resize_with(by_task.len().max(entry.task as usize + 1), Vec::new);
                by_task[entry.task as usize].push(index);
            }
            for run in by_task {
                run.iter().for_each(|&it| extend(&mut sequences.0, &trace.entries[it as usize]));
                sequences.0.extend([OUTSIDE; DEPTH]);
            }
        }
        sequences
    }

    /// Gives `take` each unit with its affinities for the others. (A, B) includes (B, A).
    pub fn for_each_row(&self, units: usize, mut take: impl FnMut(UnitId, &mut [(UnitId, u32)])) {
        let inside = || (0u32..).zip(&self.0).filter(|(_, unit)| **unit != OUTSIDE);
        let mut ends = vec![0; units + 1];
        inside().for_each(|(_, &unit)| ends[unit as usize + 1] += 1);
        (0..units).for_each(|unit| ends[unit + 1] += ends[unit]);
        let mut places = vec![0; ends[units]];
        for (place, &unit) in inside() {
            places[ends[unit as usize]] = place;
            ends[unit as usize] += 1;
        }

        let (mut sums, mut row, mut start) = (vec![0u32; units], Vec::new(), 0);
        for (unit, &end) in (0..).zip(&ends[..units]) {
            for places in places[start..end].chunks(GATHERED) {
                let mut windows = [[OUTSIDE; WINDOW]; GATHERED];
                for (window, &place) in windows.iter_mut().zip(places) {
                    window.copy_from_slice(&self.0[place as usize - DEPTH..][..WINDOW]);
                }
                for (near, &other) in
                    windows[..places.len()].iter().flat_map(|it| it.iter().enumerate())
                {
                    if other != OUTSIDE && other != unit {
                        let sum = &mut sums[other as usize];
                        row.extend((*sum == 0).then_some((other, 0)));
                        *sum = sum.saturating_add((DEPTH + 1 - near.abs_diff(DEPTH)) as u32);
                    }
                }
            }
            row.iter_mut()
                .for_each(|(other, sum)| *sum = std::mem::take(&mut sums[*other as usize]));
            take(unit, &mut row);
            row.clear();
            start = end;
        }
    }
}

#[cfg(test)]
pub mod tests {
    use super::*;

    /// Each pair is a task and a unit.
    pub fn sequences(entries: &[(u32, UnitId)]) -> Sequences {
        let entry = |&(task, function)| Entry { task, function, caller: OUTSIDE, call_offset: 0 };
        let trace = Trace { name: String::new(), entries: entries.iter().map(entry).collect() };
        Sequences::of(&[trace], |sequence, entry| sequence.push(entry.function))
    }

    fn row(entries: &[(u32, UnitId)], wanted: UnitId) -> Vec<(UnitId, u32)> {
        let mut found = Vec::new();
        sequences(entries).for_each_row(7, |unit, row| {
            if unit == wanted {
                found = row.to_vec();
            }
        });
        found.sort();
        found
    }

    #[test]
    fn affinity_falls_from_five_to_nothing() {
        let entries = [0, 1, 2, 3, 4, 5, 6].map(|unit| (1, unit));
        assert_eq!(row(&entries, 0), [(1, 5), (2, 4), (3, 3), (4, 2), (5, 1)]);
        assert_eq!(row(&entries, 1), [(0, 5), (2, 5), (3, 4), (4, 3), (5, 2), (6, 1)]);
    }

    #[test]
    fn a_program_outside_leaves_the_other_increments_unchanged() {
        assert_eq!(row(&[0, 1, OUTSIDE, 3].map(|unit| (1, unit)), 0), [(1, 5), (3, 3)]);
    }

    #[test]
    fn both_directions_add_up_and_a_program_has_none_for_itself() {
        assert_eq!(row(&[0, 1, 0, 0].map(|unit| (1, unit)), 0), [(1, 5 + 5 + 4)]);
    }

    #[test]
    fn tasks_are_sorted_apart() {
        assert_eq!(row(&[(1, 0), (3, 1), (7, 2), (1, 3), (3, 4)], 0), [(3, 5)]);
    }
}
