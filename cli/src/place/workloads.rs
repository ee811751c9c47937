//! The default strategy: groups of units that the same workloads use, by affinity within each
//! group, with no gaps.

use super::affinity::Sequences;
use super::chains::{self, Edge};
use super::trace::{OUTSIDE, Trace};
use super::units::{UnitId, Units};
use super::windows::Windows;
use super::{polish, untraced};
use std::cmp::Reverse;

/// Only so many of a unit's affinities are kept, which bounds the matrix whatever the traces hold.
const MOST_FRIENDS: usize = 8;

pub fn order(units: &Units, traces: &[Trace], page: u64) -> Vec<UnitId> {
    std::thread::scope(|scope| {
        let windows = scope.spawn(|| Windows::sample(units, traces, page));
        let users = scope.spawn(|| users(units, traces));
        let friends = friends(units, traces);
        let users = users.join().expect("it does not panic");
        let mut order = grouped(units, &users, &friends);
        let windows = windows.join().expect("it does not panic");
        polish::polish(&mut order, &units.sizes, &windows, &friends, page);
        order.extend(untraced::order(units, |unit| users[unit as usize].is_empty()));
        order
    })
}

/// For each unit, the traces that run it.
fn users(units: &Units, traces: &[Trace]) -> Vec<Vec<u32>> {
    let mut users = vec![Vec::new(); units.sizes.len()];
    for (index, trace) in (0u32..).zip(traces) {
        units.touched(&trace.entries).iter().for_each(|&unit| users[unit as usize].push(index));
    }
    users
}

fn grouped(units: &Units, users: &[Vec<u32>], friends: &[Vec<(UnitId, u32)>]) -> Vec<UnitId> {
    let users = |unit: UnitId| &users[unit as usize];
    let edges = (0..).zip(friends).flat_map(|(unit, friends)| {
        let in_group = friends.iter().filter(move |&&(other, _)| users(other) == users(unit));
        in_group.map(move |&(other, it)| Edge { ends: [unit, other], weight: it as f32 })
    });
    let mut chains = chains::merge(&units.sizes, edges);
    chains.retain(|chain| !users(chain[0]).is_empty());
    chains.sort_by_key(|chain| (Reverse(users(chain[0]).len()), users(chain[0])));
    chains.concat()
}

/// Each unit's greatest affinities. A caller is part of the sequence, since it ran just before.
fn friends(units: &Units, traces: &[Trace]) -> Vec<Vec<(UnitId, u32)>> {
    let sequences = Sequences::of(traces, |sequence, entry| {
        for unit in [units.of(entry.caller), units.of(entry.function)] {
            if unit != OUTSIDE && sequence.last() != Some(&unit) {
                sequence.push(unit);
            }
        }
    });
    let mut friends = Vec::new();
    sequences.for_each_row(units.sizes.len(), |_, row| {
        if row.len() > MOST_FRIENDS {
            row.select_nth_unstable_by_key(MOST_FRIENDS, |&(other, it)| (Reverse(it), other));
        }
        let mut greatest = row[..row.len().min(MOST_FRIENDS)].to_vec();
        greatest.sort_unstable();
        friends.push(greatest);
    });
    friends
}
