//! Where a call on an area could stall: when it is full, beside long work, and after a death.

use crate::area_sides::Column::{Figure, Over};
use crate::area_sides::{self, BOOST, FILE, MS, NS, RAW, Rows, US, Unit};
use crate::measure::{Environment, Plan, Row, Side, Workload};
use crate::{Options, compile};
use anyhow::Result;

/// Each is a name, a workload of `c/stalls.c`, and its argument.
const CASES: &[(&str, &str, &str)] = &[
    ("full-10", "fullness", "10"),
    ("full-50", "fullness", "50"),
    ("full-90", "fullness", "90"),
    ("full-99", "fullness", "99"),
    ("gaps-10k", "gaps", "10000"),
    ("gaps-100k", "gaps", "100000"),
    ("gaps-1m", "gaps", "1000000"),
    ("beside-check", "beside", "check"),
    ("beside-write", "beside", "write"),
    ("no-rseq", "pair", ""),
    ("recovery-16m", "recover", "16"),
    ("recovery-16g", "recover", "16384"),
];

/// An area file, in a process for which the C library has not registered restartable sequences.
const NO_RSEQ: &str = "no-rseq";
const UNREGISTERED: Environment = &[("GLIBC_TUNABLES", "glibc.pthread.rseq=0")];

pub fn plan(options: &Options) -> Result<Plan> {
    let mut plan = Plan { sits_out: Some(sits_out), ..Plan::default() };
    let (percent, rounds) = (options.percent(), options.rounds());
    for &(name, kind, argument) in CASES.iter().filter(|case| options.wants_workload(case.0)) {
        plan.workloads.push(Workload { name, kind, argument: argument.into(), percent, rounds });
    }
    area_sides::add(&mut plan, options, "stalls", &[FILE, RAW, BOOST])?;
    let program = compile::plimem_side(options, "stalls", FILE)?;
    plan.sides.push(Side { environment: UNREGISTERED, ..Side::plain(NO_RSEQ, program) });
    Ok(plan)
}

fn sits_out(workload: &Workload, side: &Side) -> bool {
    let sides: &[&str] = match workload.kind {
        "fullness" | "gaps" => &[FILE, BOOST],
        "pair" => &[FILE, NO_RSEQ],
        "recover" => &[RAW],
        _ => &[FILE],
    };
    !sides.contains(&side.name)
}

pub fn print(rows: &[Row]) {
    let of_kind = |kind: &str| Rows::of(rows, |row| row.workload.kind == kind);
    let percent: Unit = |share| format!("{:.2}%", share * 100.0);
    of_kind("fullness").print(
        "By fullness: the time to allocate and free a block, the longest single call, and the \
         requests that were refused.",
        &[
            ("plimem, ns", Figure(FILE, "ns", NS)),
            ("Boost, ns", Figure(BOOST, "ns", NS)),
            ("plimem, longest us", Figure(FILE, "longest_ns", US)),
            ("Boost, longest us", Figure(BOOST, "longest_ns", US)),
            ("plimem, refused", Figure(FILE, "refused_share", percent)),
            ("Boost, refused", Figure(BOOST, "refused_share", percent)),
        ],
    );
    of_kind("gaps").print(
        "By the number of gaps: microseconds for a request that none fits, at first and from then \
         on, and for `plm_area_info_get`.",
        &[
            ("plimem, first", Figure(FILE, "first_ns", US)),
            ("Boost, first", Figure(BOOST, "first_ns", US)),
            ("plimem, later", Figure(FILE, "ns", US)),
            ("Boost, later", Figure(BOOST, "ns", US)),
            ("info", Figure(FILE, "info_ns", US)),
        ],
    );
    of_kind("beside").print(
        "A long call on 3,000,000 blocks, and a neighbour's longest allocation meanwhile.",
        &[
            ("the call, ms", Figure(FILE, "ns", MS)),
            ("the neighbour, ms", Figure(FILE, "longest_ns", MS)),
        ],
    );
    of_kind("pair").print(
        "Nanoseconds to allocate and free a block, by whether glibc registers restartable sequences.",
        &[
            ("with", Figure(FILE, "ns", NS)),
            ("without", Figure(NO_RSEQ, "ns", NS)),
            ("without / with", Over(NO_RSEQ, FILE)),
        ],
    );
    let caption = "The first call after the lock's owner is killed.";
    of_kind("recover").print(caption, &[("ms", Figure(RAW, "ns", MS))]);
}
