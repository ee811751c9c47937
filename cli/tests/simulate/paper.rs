//! Short seeded runs that guard the manual's comparison with the paper.

use crate::{Folder, assert_near};
use serde_json::Value;

const PUBLISHED: &str = include_str!("../../../workloads/published.csv");

fn published_rows() -> impl Iterator<Item = Vec<&'static str>> {
    PUBLISHED.lines().map(|line| line.split(',').collect())
}

/// Skips a measure that the paper does not give.
#[track_caller]
fn assert_published(row: &Value, key: &str) {
    let column = published_rows().next().unwrap().iter().position(|&it| it == key).unwrap();
    let cells = published_rows().find(|it| row["system"] == it[0] && row["algorithm"] == it[1]);
    let Ok(published) = cells.unwrap()[column].parse::<f64>() else { return };
    let tolerance = match key {
        "storage_efficiency" => 0.015,
        "hit_ratio" => 0.01,
        "visited_per_release" => 0.15 * published,
        _ => 0.1 * published,
    };
    assert_near(row, key, published, tolerance);
}

#[test]
fn the_papers_choice_meets_every_tolerance_in_the_papers_window() {
    let row = &Folder::new().json("yktvmv --algorithm subpools-2/32")[0];
    published_rows().next().unwrap()[2..].iter().for_each(|key| assert_published(row, key));
}

/// The free lists go on growing for hours, so only the ratios can be compared this early.
#[test]
fn the_ratios_are_met_soon_after_the_warm_up() {
    let line = "FRKVM1 --duration 600 --algorithm standard,subpools-2/32,buddy-binary-tagged";
    for row in Folder::new().json(line) {
        assert_published(&row, "storage_efficiency");
        assert_published(&row, "hit_ratio");
    }
}

/// A change here means that the manual's tables are stale: run `make simulate-docs`.
#[test]
fn no_algorithm_of_the_manuals_tables_has_changed() {
    let table = Folder::new().run("yktvmv --warmup 40 --duration 40 --dedicated-pages 50").unwrap();
    // The heap is free to be tuned.
    let (table, _) = table.split_once("plimem ").unwrap();
    assert_eq!(table, include_str!("short-run.txt"));
    for cells in published_rows().skip(1) {
        assert!(table.contains(&format!("\n{} ", cells[1])), "{}", cells[1]);
    }
}

#[test]
fn a_built_in_workload_is_its_file_with_the_papers_settings() {
    let folder = Folder::with(include_str!("../../../workloads/frkvm1.csv"));
    let line = "--algorithm subpools-2/32 --warmup 100 --duration 50";
    let mut of_file = folder.json(&format!("w.csv {line} --dedicated-pages 500 --logoff 5.7"));
    of_file[0]["system"] = "FRKVM1".into();
    assert_eq!(folder.json(&format!("frkvm1 {line}")), of_file);
}
