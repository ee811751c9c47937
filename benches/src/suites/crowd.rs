//! From 1 to 250 processes in one area file, on one core and on two, beside Boost.

use crate::Options;
use crate::area_sides::Column::{Figure, Scaling};
use crate::area_sides::{self, BOOST, FILE, MS, NS, Rows};
use crate::measure::{Plan, Row, Workload};
use anyhow::Result;

const PROCESSES: [u32; 7] = [1, 2, 4, 8, 32, 100, 250];

/// Each is a name, a number of cores, and the least and most bytes of a block.
const SWEEPS: [(&str, u32, u32, u32); 4] = [
    ("small-1core", 1, 16, 256),
    ("small-2core", 2, 16, 256),
    ("large-1core", 1, 5 << 10, 20 << 10),
    ("large-2core", 2, 5 << 10, 20 << 10),
];

pub fn plan(options: &Options) -> Result<Plan> {
    let mut plan = Plan::default();
    // The largest crowds need seconds for a run.
    let (kind, percent, rounds) = ("crowd", options.percent(), options.rounds().div_ceil(2));
    for (sweep, cores, least, most) in SWEEPS {
        for processes in PROCESSES {
            let name = format!("{sweep}/{processes}p");
            if options.wants_workload(&name) {
                let argument = format!("{processes}:{cores}:{least}:{most}");
                plan.workloads.push(Workload {
                    name: name.leak(),
                    kind,
                    argument,
                    percent,
                    rounds,
                });
            }
        }
    }
    area_sides::add(&mut plan, options, "crowd", &[FILE, BOOST])?;
    Ok(plan)
}

pub fn print(rows: &[Row]) {
    for (sweep, cores, least, most) in SWEEPS {
        let cores = if cores == 1 { "one core" } else { "two cores" };
        Rows::of(rows, |row| row.workload.name.starts_with(sweep)).print(
            &format!(
                "Blocks of {least} to {most} bytes, on {cores}: the run's time over all the calls, \
                 the total rate over one process's, and the longest single call."
            ),
            &[
                ("plimem, ns", Figure(FILE, "ns", NS)),
                ("Boost, ns", Figure(BOOST, "ns", NS)),
                ("plimem, rate", Scaling(FILE)),
                ("Boost, rate", Scaling(BOOST)),
                ("plimem, longest ms", Figure(FILE, "longest_ns", MS)),
                ("Boost, longest ms", Figure(BOOST, "longest_ns", MS)),
            ],
        );
    }
}
