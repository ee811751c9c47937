//! Recorded programs, simulated with the default settings.

use crate::{Folder, assert_near, number};
use std::process::Command;

/// It lets this program record itself.
#[global_allocator]
static HEAP: plimem::GlobalHeap = plimem::GlobalHeap;

/// Returns the storage efficiency of the paper's choice.
fn assert_useful(folder: &Folder) -> f64 {
    let cell = |line: &str, index| line.split(',').nth(index).unwrap().parse::<f64>().unwrap();
    let blocks: f64 =
        folder.read("w.csv").lines().skip(1).map(|it| cell(it, 2) / cell(it, 1)).sum();
    let rows = folder.json("w.csv --algorithm subpools-2/32,plimem");
    for row in &rows {
        assert_near(row, "requests", 400_000.0, 25_000.0);
        assert_near(row, "blocks_in_use", blocks, 0.1 * blocks);
        assert!(number(row, "hit_ratio") > 0.8, "{row}");
    }
    number(&rows[0], "storage_efficiency")
}

#[test]
fn what_a_program_records_can_be_simulated() {
    let folder = Folder::new();
    let mut listing = Command::new(std::env::current_exe().unwrap());
    listing.arg("--list").env("PLIMEM_PROFILE", folder.path("w.csv"));
    assert!(listing.output().unwrap().status.success());
    assert_useful(&folder);
}

#[test]
fn long_lived_blocks_get_a_full_start() {
    let folder = Folder::with(include_str!("../../../workloads/lua.csv"));
    assert!(assert_useful(&folder) > 0.7);
    assert_eq!(folder.json("w.csv --algorithm plimem --duration 0.01")[0]["full_start"], true);
    let caption =
        |options| folder.run(&format!("w.csv --algorithm plimem --duration 0.01{options}"));
    assert!(caption("").unwrap().contains("from a full start"));
    assert!(caption(" --warmup 0.01").unwrap().contains("from an empty start"));
}
