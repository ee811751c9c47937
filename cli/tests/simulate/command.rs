//! Options, outputs and limits.

use crate::{Folder, assert_near, number};

const SHORT: &str = "frkvm1 --warmup 10 --duration 10 --dedicated-pages 10";

#[test]
fn the_seed_alone_decides_the_requests() {
    let folder = Folder::new();
    let all = folder.json(SHORT);
    for key in ["requests", "requested_pages", "blocks_in_use"] {
        assert!(all.iter().all(|row| row[key] == all[0][key]), "{key}");
    }
    for name in ["plimem", "standard"] {
        let alone =
            |seed| folder.json(&format!("{SHORT} --algorithm {name} --seed {seed}")).remove(0);
        assert_eq!(Some(&alone(1)), all.iter().find(|row| row["algorithm"] == name));
        assert_ne!(alone(2)["requested_pages"], all[0]["requested_pages"]);
    }
}

#[test]
fn the_measures_follow_littles_law() {
    let folder = Folder::with_rows("3,0.001,2\n127,0.01,1");
    let line = "w.csv --algorithm subpools-2/32 --dedicated-pages 100 --warmup 20 --duration 200";
    let row = &folder.json(line)[0];
    assert_near(row, "requests", 220_000.0, 2000.0);
    assert_near(row, "blocks_in_use", 2100.0, 25.0);
    assert_near(row, "requested_pages", (2000.0 * 3.0 + 100.0 * 127.0) / 512.0, 0.7);
    assert_near(row, "storage_out_pages", (2000.0 * 4.0 + 100.0 * 128.0) / 512.0, 0.7);
    assert_near(row, "storage_efficiency", number(row, "requested_pages") / 100.0, 1e-9);
    assert_near(row, "extend_rate", 0.0, 0.0);
}

#[test]
fn pages_that_are_not_dedicated_are_borrowed() {
    let folder = Folder::with_rows("1024,0.01,0.5");
    let line = "w.csv --algorithm first-fit --dedicated-pages 0 --warmup 10 --duration 60";
    let row = &folder.json(line)[0];
    assert_near(row, "storage_efficiency", 1.0, 1e-9);
    assert_near(row, "extend_rate", 2.0 * number(row, "requests"), 1e-6);
    assert_near(row, "extended_pages_mean", 100.0, 6.0);
}

#[test]
fn a_longer_age_threshold_hits_more_often() {
    let folder = Folder::new();
    let rows = folder.json("frkvm1 --warmup 100 --duration 200 --age 120,0,10 --plot age.svg");
    let column = |key| rows.iter().map(|row| number(row, key)).collect::<Vec<_>>();
    assert_eq!(column("age_s"), [0.0, 10.0, 120.0]);
    assert!(column("hit_ratio").is_sorted_by(|younger, older| younger < older));
    let picture = folder.read("age.svg");
    assert!(picture.contains("subpool hit ratio") && picture.contains("subpools-2/32"));
    assert_eq!(picture.matches("<circle").count(), 2 * rows.len() + 1);
}

#[test]
fn the_plot_names_each_run_and_never_replaces_the_input() {
    let folder = Folder::with_rows("3,0.01,2");
    let (before, line) = (folder.read("w.csv"), "w.csv --warmup 1 --duration 1 --plot");
    std::fs::rename(folder.path("w.csv"), folder.path("a<&b.csv")).unwrap();
    std::os::unix::fs::symlink("a<&b.csv", folder.path("w.csv")).unwrap();
    folder.refuses(&format!("{line} a<&b.csv"), "it is an input");
    folder.refuses(&format!("{line} missing/out.svg"), "cannot write missing/out.svg");
    folder.refuses(&format!("{line} ."), "it is a directory");
    assert_eq!(folder.read("w.csv"), before);

    let rows = folder.json("a<&b.csv --warmup 1 --duration 1 --plot out.svg");
    let picture = folder.read("out.svg");
    assert!(picture.contains("a&lt;&amp;b: search cost"));
    for name in rows.iter().map(|row| row["algorithm"].as_str().unwrap()) {
        assert!(
            picture.contains(&format!("\n{}\n", name.trim_start_matches("subpools-"))),
            "{name}"
        );
    }
    assert_eq!(std::fs::read_dir(&folder.0).unwrap().count(), 3);
}

#[test]
fn bad_options_are_refused() {
    for (options, cause) in [
        ("--algorithm worst-fit", "no such algorithm. There are:\nfirst-fit"),
        ("--algorithm subpools-0-wide", "from 1 to 512"),
        ("--algorithm subpools-2/513", "from 1 to 512"),
        ("--duration 0", "above zero"),
        ("--logoff nan", "above zero"),
        ("--warmup -1", "not negative"),
        ("--age 5,inf", "not negative"),
        ("--age 5 --algorithm first-fit", "--age concerns only"),
        ("--dedicated-pages 9999999", "2097152"),
        ("--warmup 0 --duration 1e-320 --logoff 1e-320", "lengthen --duration"),
    ] {
        Folder::new().refuses(&format!("frkvm1 {options}"), cause);
    }
}

#[test]
fn too_much_is_refused_with_the_limit() {
    for (rows, options, cause) in [
        ("1,1e-9,1e-9", " --duration 5", "requests, and the limit is 1,000,000,000"),
        ("1,1e-6,20", "", "about 20,000,000 blocks in use, and the limit is 10,000,000"),
        ("131072,1,5120", "", "about 5 GiB in use, and the limit is 4 GiB"),
        ("1,1,1", " --logoff 1e-9", "log-offs, and the limit is 10,000,000"),
        ("1,1e14,1", "", "seconds, and the limit is 1e15"),
        ("1,1,1", " --warmup 1e308 --duration 1e308", "the limit is"),
    ] {
        Folder::with_rows(rows).refuses(&format!("w.csv{options}"), cause);
    }
}

#[test]
fn every_algorithm_gets_through_extreme_workloads() {
    for (rows, duration) in
        [("1,1e-15,0", "1e-12"), ("536870912,1,0.5\n1,1,1", "100"), ("7,1e12,1e15", "1e14")]
    {
        let line = format!("w.csv --warmup 0 --duration {duration} --plot out.svg");
        for row in Folder::with_rows(rows).json(&line) {
            assert!(number(&row, "visited_per_request") >= 1.0, "{row}");
            assert!(row["storage_efficiency"].as_f64().is_none_or(|it| it <= 1.0), "{row}");
        }
    }
}
