//! The results, as a table or as JSON.

use super::algorithm::Family;
use super::figures::{plain, round_to_digits};
use super::measure::Measures;
use super::runner::Job;
use super::settings::Settings;
use serde::Serialize;
use std::io::{Result, Write};

/// Its field names are JSON keys, and are kept for good.
#[derive(Serialize)]
pub struct Row<'a> {
    pub system: &'a str,
    pub algorithm: &'a str,
    #[serde(skip)]
    pub family: Family,
    #[serde(flatten)]
    pub measures: Measures,
    pub age_s: Option<f64>,
    pub dedicated_pages: u32,
    pub logoff_s: f64,
    pub full_start: bool,
    pub warmup_s: f64,
    pub duration_s: f64,
    pub seed: u64,
}

impl<'a> Row<'a> {
    pub fn new(system: &'a str, job: &'a Job, settings: &Settings, measures: Measures) -> Row<'a> {
        Row {
            system,
            algorithm: &job.choice.name,
            family: job.choice.family(),
            measures,
            age_s: job.age,
            dedicated_pages: settings.dedicated_pages,
            logoff_s: settings.logoff,
            full_start: settings.starts_full,
            warmup_s: settings.warmup,
            duration_s: settings.duration,
            seed: settings.seed,
        }
    }
}

/// A heading of two lines, the decimals, and the value.
type Column = ([&'static str; 2], usize, fn(&Measures) -> Option<f64>);

const COLUMNS: [Column; 11] = [
    (["visits/", "request"], 2, |it| Some(it.visited_per_request)),
    (["visits/", "release"], 2, |it| it.visited_per_release),
    (["hit", "ratio"], 4, |it| it.hit_ratio),
    (["free", "list"], 0, |it| it.free_list_length),
    (["split", "rate"], 4, |it| it.split_rate),
    (["join", "rate"], 4, |it| it.join_rate),
    (["extends", "/min"], 0, |it| Some(it.extend_rate)),
    (["extended", "mean"], 0, |it| Some(it.extended_pages_mean)),
    (["pages", "max"], 0, |it| Some(it.extended_pages_max as f64)),
    (["pages", "out"], 1, |it| Some(it.storage_out_pages)),
    (["storage", "efficiency"], 3, |it| it.storage_efficiency),
];

fn write_caption(
    rows: &[Row],
    settings: &Settings,
    is_sweep: bool,
    out: &mut dyn Write,
) -> Result<()> {
    let Some(Row { system, measures, .. }) = rows.first() else { return Ok(()) };
    writeln!(
        out,
        "{system}: {} requests in {} s; a mean of {} blocks and {} pages in use",
        plain(measures.requests as f64),
        plain(settings.duration),
        plain(measures.blocks_in_use.round()),
        plain(round_to_digits(measures.requested_pages, 4)),
    )?;
    let start = if settings.starts_full { "a full" } else { "an empty" };
    let Settings { dedicated_pages, logoff, warmup, seed, .. } = settings;
    write!(out, "warm-up {warmup} s from {start} start, {dedicated_pages} dedicated pages, ")?;
    write!(out, "log-off {logoff} s, ")?;
    if let Some(age) = rows.iter().find_map(|row| row.age_s).filter(|_| !is_sweep) {
        write!(out, "age {age} s, ")?;
    }
    writeln!(out, "seed {seed}\n")
}

pub fn write_table(
    rows: &[Row],
    settings: &Settings,
    is_sweep: bool,
    out: &mut dyn Write,
) -> Result<()> {
    write_caption(rows, settings, is_sweep, out)?;
    let column = |heading: [&str; 2], cell: &dyn Fn(&Row) -> Option<String>| {
        let cells = rows.iter().map(|row| cell(row).unwrap_or("-".into()));
        let is_used = rows.iter().any(|row| cell(row).is_some());
        is_used.then(|| heading.map(String::from).into_iter().chain(cells).collect::<Vec<_>>())
    };
    let mut columns = Vec::from_iter(column(["", "algorithm"], &|row| Some(row.algorithm.into())));
    columns.extend(column(["age", "s"], &|row| row.age_s.filter(|_| is_sweep).map(plain)));
    for (heading, decimals, value) in COLUMNS {
        let cell = |row: &Row| value(&row.measures).map(|value| format!("{value:.decimals$}"));
        columns.extend(column(heading, &cell));
    }
    for line in 0..columns.first().map_or(0, Vec::len) {
        for (index, cells) in columns.iter().enumerate() {
            let width = cells.iter().map(String::len).max().unwrap_or(0);
            match index {
                0 => write!(out, "{:<width$}", cells[line])?,
                _ => write!(out, "  {:>width$}", cells[line])?,
            }
        }
        writeln!(out)?;
    }
    Ok(())
}
