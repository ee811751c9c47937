//! The pack phase as the paper has it: packing lists, each on pages of its own.

use super::affinity::Sequences;
use super::units::UnitId;
use std::cmp::Reverse;
use std::collections::{BTreeMap, BTreeSet};

struct List {
    /// A unit larger than a page comes first.
    units: Vec<UnitId>,
    /// The bytes that are taken in its last page, up to a whole one.
    used: u64,
    is_complete: bool,
}

pub struct Packer<'a> {
    pub sizes: &'a [u64],
    pub page: u64,
    pub least_affinity: u32,
}

impl Packer<'_> {
    /// Every unit, in blocks that each start on a page boundary, from the lowest address up.
    pub fn pack(&self, sequences: &Sequences) -> Vec<Vec<UnitId>> {
        let (mut lists, loose) = self.packing_lists(self.submatrix(sequences));
        // Each successive list gets a lower block of addresses.
        lists.reverse();
        self.fill_gaps(&mut lists, loose);
        lists.into_iter().map(|list| list.units).collect()
    }

    fn is_large(&self, unit: UnitId) -> bool {
        self.sizes[unit as usize] > self.page
    }

    /// The size modulo the page size, but a whole page for an exact multiple. That leaves no room
    /// for anything else, which is rule 2.
    fn used(&self, unit: UnitId) -> u64 {
        (self.sizes[unit as usize] - 1) % self.page + 1
    }

    fn alone(&self, unit: UnitId) -> List {
        List { units: vec![unit], used: self.used(unit), is_complete: false }
    }

    /// Rules 1 and 3, for two units or two lists, each given by its first unit and its use.
    fn may_combine(&self, (a, a_used): (UnitId, u64), (b, b_used): (UnitId, u64)) -> bool {
        !(self.is_large(a) && self.is_large(b)) && a_used + b_used <= self.page
    }

    /// The pairs that the four rules leave, the largest affinity first, and ties in link order.
    fn submatrix(&self, sequences: &Sequences) -> impl Iterator<Item = [UnitId; 2]> + use<> {
        let mut by_affinity = BTreeMap::<u32, Vec<_>>::new();
        let mut kept = Vec::new();
        sequences.for_each_row(self.sizes.len(), |a, row| {
            kept.extend(row.iter().filter(|&&(b, affinity)| {
                a < b
                    && affinity >= self.least_affinity
                    && self.may_combine((a, self.used(a)), (b, self.used(b)))
            }));
            kept.sort_unstable_by_key(|&(b, _)| b);
            for (b, affinity) in kept.drain(..) {
                by_affinity.entry(affinity).or_default().push([a, b]);
            }
        });
        by_affinity.into_values().rev().flatten()
    }

    /// The lists in the order of their making, and the units that are on none. A unit on no list
    /// is treated as a list of one, which makes the paper's cases 1, 2a and 2b the same.
    fn packing_lists(&self, pairs: impl Iterator<Item = [UnitId; 2]>) -> (Vec<List>, Vec<UnitId>) {
        let units = 0..self.sizes.len() as UnitId;
        let mut lists: Vec<_> = units.clone().map(|unit| self.alone(unit)).collect();
        let mut list_of: Vec<_> = (0..lists.len()).collect();
        let mut unpacked: BTreeSet<_> = units.map(|unit| (self.used(unit), unit)).collect();
        let mut births = vec![usize::MAX; lists.len()];
        for (time, [a, b]) in pairs.enumerate() {
            let (mut kept, mut added) = (list_of[a as usize], list_of[b as usize]);
            if kept == added || lists[kept].is_complete || lists[added].is_complete {
                continue;
            }
            let [first, second] = [kept, added].map(|it| (it as UnitId, lists[it].used));
            if !self.may_combine(first, second) {
                continue;
            }
            let is_older = births[added] < births[kept];
            if self.is_large(second.0) || is_older && !self.is_large(first.0) {
                (kept, added) = (added, kept);
            }
            births[kept] = births[kept].min(births[added]).min(time);
            let mut moved = std::mem::take(&mut lists[added].units);
            moved.iter().for_each(|&unit| list_of[unit as usize] = kept);
            unpacked.remove(&(self.used(a), a));
            unpacked.remove(&(self.used(b), b));
            let list = &mut lists[kept];
            list.units.append(&mut moved);
            list.used = first.1 + second.1;
            list.is_complete = unpacked.first().is_some_and(|it| self.page - list.used < it.0);
        }
        lists.retain(|list| list.units.len() > 1);
        lists.sort_by_key(|list| births[list.units[0] as usize]);
        (lists, unpacked.into_iter().map(|(_, unit)| unit).collect())
    }

    /// Puts each unit, largest first, in the tightest gap that holds it, or else on new pages.
    fn fill_gaps(&self, lists: &mut Vec<List>, mut loose: Vec<UnitId>) {
        loose.sort_by_key(|&unit| (Reverse(self.sizes[unit as usize]), unit));
        let mut gaps: BTreeSet<_> = lists.iter().map(|it| self.page - it.used).zip(0..).collect();
        for unit in loose {
            let size = self.sizes[unit as usize];
            if let Some(&(gap, index)) = gaps.range((size, 0)..).next() {
                gaps.remove(&(gap, index));
                gaps.insert((gap - size, index));
                lists[index].units.push(unit);
            } else {
                gaps.insert((self.page - self.used(unit), lists.len()));
                lists.push(self.alone(unit));
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::place::affinity::tests::sequences;

    /// Pages of 100 bytes. Each pair is a task of its own, so each mention adds 5 to it alone.
    fn work<T>(
        sizes: &[u64],
        least_affinity: u32,
        pairs: &[[UnitId; 2]],
        phase: impl Fn(&Packer, &Sequences) -> T,
    ) -> T {
        let entries = (0..).zip(pairs).flat_map(|(task, pair)| pair.map(|unit| (task, unit)));
        phase(
            &Packer { sizes, page: 100, least_affinity },
            &sequences(&entries.collect::<Vec<_>>()),
        )
    }

    fn survivors(sizes: &[u64], least: u32, pairs: &[[UnitId; 2]]) -> Vec<[UnitId; 2]> {
        work(sizes, least, pairs, |packer, it| packer.submatrix(it).collect())
    }

    fn lists(sizes: &[u64], pairs: &[[UnitId; 2]]) -> Vec<Vec<UnitId>> {
        let (lists, _) =
            work(sizes, 0, pairs, |packer, it| packer.packing_lists(packer.submatrix(it)));
        lists.into_iter().map(|it| it.units).collect()
    }

    #[test]
    fn rule_1_parts_two_large_programs() {
        assert_eq!(survivors(&[110, 110, 10], 0, &[[0, 1], [0, 2]]), [[0, 2]]);
    }

    #[test]
    fn rule_2_leaves_exact_multiples_alone() {
        assert_eq!(survivors(&[100, 200, 1, 99], 0, &[[0, 2], [1, 2], [2, 3]]), [[2, 3]]);
    }

    #[test]
    fn rule_3_wants_a_page_saved() {
        let pairs = [[0, 1], [0, 2], [1, 3], [1, 2]];
        assert_eq!(survivors(&[175, 75, 25, 26], 0, &pairs), [[0, 2], [1, 2]]);
    }

    #[test]
    fn rule_4_drops_weak_affinities() {
        let pairs = [[0, 1], [1, 2], [2, 1]];
        assert_eq!(survivors(&[10; 3], 10, &pairs), [[1, 2]]);
        assert_eq!(survivors(&[10; 3], 5, &pairs), [[1, 2], [0, 1]]);
    }

    #[test]
    fn the_largest_affinity_wins_the_room() {
        assert_eq!(lists(&[50, 50, 50], &[[0, 1], [0, 2], [0, 2]]), [[0, 2]]);
    }

    #[test]
    fn case_2a_merges_lists_that_fit_and_are_not_both_large() {
        let pairs = [[0, 1], [0, 1], [2, 3], [2, 3], [1, 2]];
        assert_eq!(lists(&[25, 25, 25, 25], &pairs), [[0, 1, 2, 3]]);
        assert_eq!(lists(&[25, 25, 25, 26], &pairs), [[0, 1], [2, 3]]);
        assert_eq!(lists(&[10, 10, 10, 110], &pairs), [[3, 2, 0, 1]]);
        assert_eq!(lists(&[110, 10, 10, 110], &pairs), [[0, 1], [3, 2]]);
    }

    #[test]
    fn case_2b_adds_a_program_by_its_remainder_and_puts_a_large_one_first() {
        let pairs = [[0, 1], [0, 1], [1, 2]];
        assert_eq!(lists(&[30, 30, 40], &pairs), [[0, 1, 2]]);
        assert_eq!(lists(&[30, 30, 240], &pairs), [[2, 0, 1]]);
        assert_eq!(lists(&[30, 30, 241], &pairs), [[0, 1]]);
        assert_eq!(lists(&[130, 30, 110], &pairs), [[0, 1]]);
    }

    #[test]
    fn a_complete_list_takes_no_more() {
        // The second list leaves 20 bytes: room for the first, but not for the program of 30.
        let pairs = [[0, 1], [0, 1], [0, 1], [2, 3], [2, 3], [1, 2]];
        assert_eq!(lists(&[5, 5, 40, 40, 30], &pairs), [[0, 1], [2, 3]]);
        assert_eq!(lists(&[5, 5, 40, 40, 20], &pairs), [[0, 1, 2, 3]]);
    }

    #[test]
    fn later_lists_lie_lower_and_gaps_are_filled_largest_first() {
        let sizes = [30, 30, 140, 35, 15, 38, 25, 60, 150];
        let blocks = work(&sizes, 0, &[[0, 1], [0, 1], [2, 3]], |packer, it| packer.pack(it));
        assert_eq!(blocks, [vec![2, 3, 6], vec![0, 1, 5], vec![8], vec![7, 4]]);
    }
}
