//! Areas, beside Boost.Interprocess and libpmemobj: time, fairness and recovery.

use crate::compile::{self, words};
use crate::measure::{Cell, Environment, Plan, Row, Side, Workload};
use crate::table::{self, ratio};
use crate::{HERE, Options, trace};
use anyhow::Result;
use std::path::{Path, PathBuf};
use std::process::Command;

/// Each is a name, a system, a number of processes, and the multiplications between calls.
const REPLAYS: [(&str, &str, u32, u32); 8] = [
    ("frkvm1-1p", "frkvm1", 1, 0),
    ("frkvm1-2p", "frkvm1", 2, 0),
    ("frkvm1-8p", "frkvm1", 8, 0),
    ("yktvmv-1p", "yktvmv", 1, 0),
    ("yktvmv-2p", "yktvmv", 2, 0),
    ("yktvmv-8p", "yktvmv", 8, 0),
    ("work-100-2p", "frkvm1", 2, 100),
    ("work-400-2p", "frkvm1", 2, 400),
];
/// Each is a name and an area's size in MiB.
const RECOVERIES: [(&str, u32); 2] = [("recovery-16m", 16), ("recovery-16g", 16 << 10)];

/// Boost's two mutexes: each is a side and the flags that choose it.
const BOOST_MUTEXES: [(&str, &str); 2] =
    [("boost", ""), ("boost-spin", "-DBOOST_INTERPROCESS_FORCE_GENERIC_EMULATION")];
/// The pool counts as persistent memory that needs no flush, so there is no `msync` either.
const NO_FLUSHING: Environment = &[
    ("PMEM_IS_PMEM_FORCE", "1"),
    ("PMEM_NO_FLUSH", "1"),
    ("PMEM_NO_MOVNT", "1"),
    ("PMEMOBJ_CONF", "prefault.at_create=1;sds.at_create=0;stats.enabled=disabled"),
];

pub fn plan(options: &Options) -> Result<Plan> {
    let mut plan = Plan::default();
    let (percent, rounds) = (options.percent(), options.rounds());
    let replays = REPLAYS.into_iter().filter(|it| options.wants_workload(it.0));
    for (name, system, processes, work) in replays {
        let argument = format!("{processes}:{work}:{}", trace::file(options, system, 1)?.display());
        plan.workloads.push(Workload { name, kind: "replay", argument, percent, rounds });
    }
    for (name, size) in RECOVERIES.into_iter().filter(|it| options.wants_workload(it.0)) {
        let argument = size.to_string();
        plan.workloads.push(Workload { name, kind: "recover", argument, percent, rounds });
    }

    for name in ["file", "raw", "private"] {
        plan.sides.push(Side::plain(name, compile::plimem_side(options, "area", name)?));
    }
    for (setting, flags) in BOOST_MUTEXES.into_iter().filter(|_| options.wants_peer("boost")) {
        match boost_program(options, setting, flags) {
            Ok(program) => plan.sides.push(Side { setting, ..Side::plain("boost", program) }),
            Err(_) => plan.skipped.push(format!("{setting}: it needs g++ and libboost-dev")),
        }
    }
    let name = "libpmemobj";
    if options.wants_peer(name) {
        match compile::program(options, "area", name, &words("-lpmemobj")) {
            Ok(program) => {
                plan.sides.push(Side { environment: NO_FLUSHING, ..Side::plain(name, program) });
            }
            Err(_) => plan.skipped.push(format!("{name}: it needs libpmemobj-dev")),
        }
    }
    Ok(plan)
}

fn boost_program(options: &Options, side: &str, flags: &str) -> Result<PathBuf> {
    let source = Path::new(HERE).join("c/area_boost.cpp");
    let mut compiler = Command::new("c++");
    compiler.args(words("-c -O3 -march=native -DNDEBUG -Wall -Wextra -Werror"));
    compiler.args(words(flags)).arg(&source);
    let object = compile::build(compiler, &[source], options.out.join(format!("{side}.o")))?;
    let flags = [object.display().to_string(), "-lstdc++".into(), "-lpthread".into()];
    compile::program(options, "area", side, &flags)
}

/// The side of that name at its fastest setting, if it took part.
fn fastest<'a>(row: &'a Row, name: &str) -> Option<&'a Cell<'a>> {
    let settings = row.cells.iter().filter(|cell| cell.side.name == name && cell.is_timed());
    settings.min_by(|a, b| a.ns().total_cmp(&b.ns()))
}

/// Prints a line for each of `rows`, with a column for each side and figure in `columns`.
fn print_table(caption: &str, rows: &[&Row], columns: &[(&str, &str, Figure)]) {
    let titles = columns.iter().map(|column| column.0);
    let mut lines = vec![table::heading(std::iter::once("workload").chain(titles))];
    for row in rows {
        let mut line = vec![row.workload.name.into()];
        line.extend(columns.iter().map(|(_, side, figure)| {
            fastest(row, side).map_or(String::new(), |cell| figure(cell, &row.cells[0]))
        }));
        lines.push(line);
    }
    if !rows.is_empty() {
        table::print(caption, &lines);
    }
}

/// Makes a figure from a side's cell and the area file's.
type Figure = fn(&Cell, &Cell) -> String;

pub fn print(rows: &[Row]) {
    let (replays, recoveries): (Vec<&Row>, Vec<&Row>) =
        rows.iter().partition(|row| row.workload.kind == "replay");
    let ns: Figure = |cell, _| format!("{:.1}", cell.ns());
    let over_file: Figure = |cell, file| ratio(cell.ns() / file.ns());
    print_table(
        "Nanoseconds for each call, and each peer's time over an area file's. Files and raw memory \
         have full protection; a private area has none.",
        &replays,
        &[
            ("area file", "file", ns),
            ("raw memory", "raw", ns),
            ("private area", "private", ns),
            ("Boost", "boost", ns),
            ("libpmemobj", "libpmemobj", ns),
            ("Boost / file", "boost", over_file),
            ("libpmemobj / file", "libpmemobj", over_file),
        ],
    );

    let share: Figure = |cell, _| format!("{:.2}", cell.median("least_share"));
    let lap: Figure = |cell, _| format!("{:.1}", cell.median("longest_lap_ns") / 1e6);
    print_table(
        "Fairness: the slowest process's calls over the mean, and the longest that any process \
         took for 1,024 calls.",
        &Vec::from_iter(replays.into_iter().filter(|row| !row.workload.name.ends_with("-1p"))),
        &[
            ("plimem, share", "file", share),
            ("Boost, share", "boost", share),
            ("plimem, ms", "file", lap),
            ("Boost, ms", "boost", lap),
        ],
    );

    let ms: Figure = |cell, _| format!("{:.2}", cell.ns() / 1e6);
    let caption = "The first call after the lock's owner is killed.";
    print_table(caption, &recoveries, &[("ms", "raw", ms)]);
}
