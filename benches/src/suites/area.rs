//! Areas beside their peers, on the heap's loads: time, memory, scaling and fairness.

use crate::area_sides::Column::{Figure, Over, Scaling};
use crate::area_sides::{self, BOOST, FILE, GLIBC, LIBPMEMOBJ, MULTICS, PRIVATE, RAW, ZEROED};
use crate::area_sides::{MS, NS, Rows, Unit};
use crate::measure::{Plan, Row, Side, Workload};
use crate::table::mebibytes;
use crate::{Options, trace};
use anyhow::Result;

/// What a workload asks of `c/area.c`.
#[derive(Clone, Copy)]
enum Load {
    /// `work` is the multiplications between calls.
    Replay {
        system: &'static str,
        work: u32,
    },
    Trees,
    Random,
    /// The blocks that the ring holds, and their least and most bytes.
    Handed {
        ring: u32,
        least: u32,
        most: u32,
    },
}

/// Each is a name, a load, and the numbers of processes that run it.
const LOADS: &[(&str, Load, &[u32])] = &[
    ("frkvm1", Load::Replay { system: "frkvm1", work: 0 }, &[1, 2, 8]),
    ("yktvmv", Load::Replay { system: "yktvmv", work: 0 }, &[1, 2, 8]),
    ("trees", Load::Trees, &[1, 2, 8]),
    ("random-100k", Load::Random, &[1, 2, 8]),
    ("work-100", Load::Replay { system: "frkvm1", work: 100 }, &[2]),
    ("work-400", Load::Replay { system: "frkvm1", work: 400 }, &[2]),
    ("handed-fixed", Load::Handed { ring: 1024, least: 64, most: 64 }, &[2]),
    ("handed-mixed", Load::Handed { ring: 1024, least: 8, most: 1024 }, &[2]),
    ("handed-deep", Load::Handed { ring: 128 << 10, least: 64, most: 64 }, &[2]),
];

pub fn plan(options: &Options) -> Result<Plan> {
    let mut plan = Plan { sits_out: Some(sits_out), ..Plan::default() };
    let (percent, rounds) = (options.percent(), options.rounds());
    for &(stem, load, counts) in LOADS {
        for processes in counts {
            let name = format!("{stem}-{processes}p");
            if !options.wants_workload(&name) {
                continue;
            }
            let (kind, rest) = match load {
                Load::Replay { system, work } => {
                    ("replay", format!(":{work}:{}", trace::file(options, system, 1)?.display()))
                }
                Load::Trees => ("trees", String::new()),
                Load::Random => ("random", String::new()),
                Load::Handed { ring, least, most } => ("handed", format!(":{ring}:{least}:{most}")),
            };
            let argument = format!("{processes}{rest}");
            plan.workloads.push(Workload { name: name.leak(), kind, argument, percent, rounds });
        }
    }
    let sides = [FILE, RAW, PRIVATE, MULTICS, ZEROED, BOOST, LIBPMEMOBJ, GLIBC];
    area_sides::add(&mut plan, options, "area", &sides)?;
    Ok(plan)
}

fn is_alone(workload: &Workload) -> bool {
    workload.name.ends_with("-1p")
}

fn sits_out(workload: &Workload, side: &Side) -> bool {
    match side.name {
        _ if is_alone(workload) => false,
        FILE => false,
        // Several processes would take it many seconds only to make their live blocks.
        BOOST => matches!(workload.kind, "trees" | "random"),
        _ => true,
    }
}

pub fn print(rows: &[Row]) {
    print_alone(&Rows::of(rows, |row| is_alone(row.workload)));
    print_together(&Rows::of(rows, |row| !is_alone(row.workload)));
    let share: Unit = |share| format!("{share:.2}");
    Rows::of(rows, |row| !is_alone(row.workload) && row.cells[0].has("least_share")).print(
        "Fairness: the slowest process's calls over the mean, and the longest that any process \
         took for 1,024 calls.",
        &[
            ("plimem, share", Figure(FILE, "least_share", share)),
            ("Boost, share", Figure(BOOST, "least_share", share)),
            ("plimem, ms", Figure(FILE, "longest_lap_ns", MS)),
            ("Boost, ms", Figure(BOOST, "longest_lap_ns", MS)),
        ],
    );
}

fn print_alone(rows: &Rows) {
    let sides = [
        ("area file", FILE),
        ("raw memory", RAW),
        ("private area", PRIVATE),
        ("Multics", MULTICS),
        ("plm_ + zeroing", ZEROED),
        ("Boost", BOOST),
        ("libpmemobj", LIBPMEMOBJ),
        ("glibc", GLIBC),
    ];
    rows.print(
        "One process: nanoseconds to allocate and free a block. Files and raw memory have full \
         protection; a private area has none.",
        &sides.map(|(title, side)| (title, Figure(side, "ns", NS))),
    );
    rows.print_with_means(
        "One process: ratios of those times.",
        &[
            ("Boost / file", Over(BOOST, FILE)),
            ("Boost / raw", Over(BOOST, RAW)),
            ("libpmemobj / file", Over(LIBPMEMOBJ, FILE)),
            ("glibc / private", Over(GLIBC, PRIVATE)),
            ("Multics / (plm_ + zeroing)", Over(MULTICS, ZEROED)),
        ],
    );
    let mut memory = vec![("live data", Figure(FILE, "live_bytes", mebibytes))];
    let allocators = sides.into_iter().filter(|(_, side)| ![MULTICS, ZEROED].contains(side));
    memory.extend(allocators.map(|(title, side)| (title, Figure(side, "used_bytes", mebibytes))));
    rows.print("One process: MiB from the area's start to the end of its highest block.", &memory);
}

fn print_together(rows: &Rows) {
    rows.print(
        "Several processes: the run's nanoseconds over all their pairs of calls, their total rate \
         over one process's, and the MiB that they use.",
        &[
            ("area file", Figure(FILE, "ns", NS)),
            ("Boost", Figure(BOOST, "ns", NS)),
            ("Boost / file", Over(BOOST, FILE)),
            ("file, rate", Scaling(FILE)),
            ("Boost, rate", Scaling(BOOST)),
            ("file, MiB", Figure(FILE, "used_bytes", mebibytes)),
            ("Boost, MiB", Figure(BOOST, "used_bytes", mebibytes)),
        ],
    );
}
