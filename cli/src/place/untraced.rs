//! Orders the units that no trace ran, so that another workload finds those it needs together.

use super::chains::{self, Edge};
use super::trace::OUTSIDE;
use super::units::{UnitId, Units};

/// More than this stay in link order: GNU ld's time grows with the square of a script's length.
const MOST_UNITS: usize = 5000;
/// The affinity of neighbours in link order, beside 1 for a unit and its only caller.
const NEIGHBOURS: f32 = 0.2;

pub fn order(units: &Units, is_untraced: impl Fn(UnitId) -> bool) -> Vec<UnitId> {
    let all = 0..units.sizes.len() as UnitId;
    let untraced = Vec::from_iter(all.clone().filter(|&unit| is_untraced(unit)));
    if untraced.len() > MOST_UNITS {
        return Vec::new();
    }
    let callees = |unit: UnitId| {
        let members = units.members[unit as usize].iter().map(|&id| units.program.function(id));
        let mut callees =
            Vec::from_iter(members.flat_map(|it| &it.references).map(|&id| units.of(id)));
        callees.retain(|&callee| callee != OUTSIDE && callee != unit && is_untraced(callee));
        callees.sort_unstable();
        callees.dedup();
        callees
    };
    let mut callers = vec![0.0; all.len()];
    all.flat_map(callees).for_each(|callee| callers[callee as usize] += 1.0);
    let mut edges = Vec::new();
    for &unit in &untraced {
        let call = |callee| Edge { ends: [unit, callee], weight: 1.0 / callers[callee as usize] };
        edges.extend(callees(unit).into_iter().map(call));
    }
    edges.extend(untraced.windows(2).map(|it| Edge { ends: [it[0], it[1]], weight: NEIGHBOURS }));
    chains::merge(&units.sizes, edges).into_iter().flatten().filter(|&it| is_untraced(it)).collect()
}
