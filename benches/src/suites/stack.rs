//! The stack, beside one bounds-checked extent and glibc's obstack.

use crate::measure::{Plan, Row, Side, Workload};
use crate::{Options, compile, table};
use anyhow::Result;

const WORKLOADS: [&str; 4] = ["call-tree", "call-chain", "end-fresh-mark", "end-same-mark"];

pub fn plan(options: &Options) -> Result<Plan> {
    let mut plan = Plan::default();
    plan.sides.push(Side::plain("plimem", compile::plimem_program(options, "stack")?));
    for peer in ["one-extent", "obstack"] {
        plan.sides.push(Side::plain(peer, compile::program(options, "stack", peer, &[])?));
    }
    // Many short runs, so that the sides share the machine's fast and slow spells.
    let (percent, rounds) = (options.percent(), options.rounds() * 4);
    for name in WORKLOADS.into_iter().filter(|name| options.wants_workload(name)) {
        plan.workloads.push(Workload { name, kind: name, argument: "".into(), percent, rounds });
    }
    Ok(plan)
}

pub fn print(rows: &[Row]) {
    let mut lines = vec![table::heading([
        "workload",
        "plimem",
        "one extent",
        "obstack",
        "plimem / one extent",
        "obstack / plimem",
    ])];
    for row in rows {
        let times @ [plimem, one_extent, obstack] = [0, 1, 2].map(|side| row.cells[side].ns());
        let mut line = vec![row.workload.name.into()];
        line.extend(times.map(|ns| format!("{ns:.2}")));
        line.extend([plimem / one_extent, obstack / plimem].map(table::ratio));
        lines.push(line);
    }
    table::print("Nanoseconds for each frame, and ratios of those times.", &lines);
}
