//! Transactions beside a bare mutex and libpmemobj, and the example cache beside LMDB and Boost.

use crate::Options;
use crate::area_sides::Column::{Figure, Over};
use crate::area_sides::{self, BOOST, BOOST_MUTEXES, FILE, LIBPMEMOBJ, NS, Rows};
use crate::compile::{self, words};
use crate::measure::{Plan, Row, Side, Workload};
use crate::table::mebibytes;
use anyhow::Result;

const MUTEX: &str = "mutex";
/// The side, the kind of workload, and the program.
const CACHE: &str = "cache";
const LMDB: &str = "lmdb";

/// Each is a name, and the kind and argument for `c/txn.c`.
const CHANGES: [(&str, &str, &str); 8] = [
    ("two-words", "two-words", "beside"),
    ("two-blocks", "two-words", "apart"),
    ("words-1", "words", "1"),
    ("words-2", "words", "2"),
    ("words-8", "words", "8"),
    ("words-64", "words", "64"),
    ("words-4096", "words", "4096"),
    ("replace-block", "replace", ""),
];

const EVICTING: &str = "cache-evicting";
/// Each is a name, the keys, the least and most bytes of a value, and the room, or 0 for ample.
const CACHES: [(&str, u32, u32, u32, u32); 4] = [
    ("cache-fixed", 50_000, 100, 100, 0),
    ("cache-hot", 1_000, 100, 100, 0),
    ("cache-mixed", 50_000, 16, 400, 0),
    (EVICTING, 50_000, 16, 400, 8 << 20),
];

pub fn plan(options: &Options) -> Result<Plan> {
    let mut plan = Plan { sits_out: Some(sits_out), ..Plan::default() };
    let (percent, rounds) = (options.percent(), options.rounds());
    let mut add = |name: &'static str, kind, argument| {
        if options.wants_workload(name) {
            plan.workloads.push(Workload { name, kind, argument, percent, rounds });
        }
    };
    for (name, kind, argument) in CHANGES {
        add(name, kind, argument.into());
    }
    for (stem, keys, least, most, room) in CACHES {
        for processes in [1, 2, 8] {
            let argument = format!("{processes}:{keys}:{least}:{most}:{room}");
            add(format!("{stem}-{processes}p").leak(), CACHE, argument);
        }
    }
    area_sides::add(&mut plan, options, "txn", &[FILE, MUTEX, LIBPMEMOBJ])?;
    area_sides::add(&mut plan, options, CACHE, &[CACHE])?;
    if options.wants_peer(LMDB) {
        match compile::program(options, CACHE, LMDB, &words("-llmdb")) {
            Ok(program) => plan.sides.push(Side::plain(LMDB, program)),
            Err(_) => plan.skipped.push(format!("{LMDB}: it needs liblmdb-dev")),
        }
    }
    if options.wants_peer(BOOST) {
        for (mutex, flags) in BOOST_MUTEXES {
            for (map, choice) in [("hashed", ""), ("ordered", "-DORDERED")] {
                let setting = format!("{mutex}-{map}").leak();
                let flags = format!("{flags} {choice}");
                area_sides::add_boost(&mut plan, options, CACHE, "cache_boost", setting, &flags)?;
            }
        }
    }
    Ok(plan)
}

fn sits_out(workload: &Workload, side: &Side) -> bool {
    match side.name {
        CACHE => workload.kind != CACHE,
        // They have no eviction.
        LMDB | BOOST => workload.kind != CACHE || workload.name.starts_with(EVICTING),
        _ => workload.kind == CACHE,
    }
}

pub fn print(rows: &[Row]) {
    Rows::of(rows, |row| row.workload.kind != CACHE).print(
        "One process: nanoseconds for a transaction, or for the same stores under a bare robust mutex.",
        &[
            ("plimem", Figure(FILE, "ns", NS)),
            ("mutex", Figure(MUTEX, "ns", NS)),
            ("libpmemobj", Figure(LIBPMEMOBJ, "ns", NS)),
            ("plimem / mutex", Over(FILE, MUTEX)),
            ("libpmemobj / plimem", Over(LIBPMEMOBJ, FILE)),
        ],
    );
    Rows::of(rows, |row| row.workload.kind == CACHE).print(
        "The example cache, with half the operations writes: the run's nanoseconds over all the \
         operations, and the MiB in use. Boost's map does not survive a kill.",
        &[
            ("cache", Figure(CACHE, "ns", NS)),
            ("LMDB", Figure(LMDB, "ns", NS)),
            ("Boost", Figure(BOOST, "ns", NS)),
            ("LMDB / cache", Over(LMDB, CACHE)),
            ("Boost / cache", Over(BOOST, CACHE)),
            ("data, MiB", Figure(CACHE, "live_bytes", mebibytes)),
            ("cache, MiB", Figure(CACHE, "used_bytes", mebibytes)),
            ("LMDB, MiB", Figure(LMDB, "used_bytes", mebibytes)),
            ("Boost, MiB", Figure(BOOST, "used_bytes", mebibytes)),
        ],
    );
}
