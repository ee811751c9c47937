//! Pages, faults and resident size of each link on each workload.

use super::links::{self, Side};
use super::{Bench, Subject, source};
use crate::compile::output_of;
use crate::{Options, table};
use anyhow::{Context, Result, ensure};
use std::path::PathBuf;
use std::process::Command;

/// More than any program here has pages.
const AMPLE_FRAMES: u32 = 4096;
/// Held-out workloads are traced further, so that the simulation sees more of their loops.
const HELD_OUT_CALLS: u32 = 1000;
/// The kernel's fault-around depends on where the code happens to be loaded.
const RSS_RUNS: usize = 9;

struct Workload {
    name: String,
    is_held_out: bool,
    script: PathBuf,
    trace: String,
    /// What every link must print.
    output: String,
}

pub fn compare(bench: &Bench, subject: &Subject, options: &Options) -> Result<()> {
    let linked = links::link(bench, subject, "linked", &bench.lld)?;
    let workloads = trace_workloads(bench, subject, &linked)?;
    let (held_out, traced): (Vec<_>, Vec<_>) = workloads.iter().partition(|it| it.is_held_out);
    let traces = Vec::from_iter(traced.iter().map(|it| &*it.trace));
    let sides = links::sides(bench, subject, &linked, &traces, options)?;

    let heading = sides.iter().map(|it| it.name);
    let mut rows = vec![table::heading([subject.name].into_iter().chain(heading).chain(["saved"]))];
    let mut add = |label: String,
                   workloads: &[&Workload],
                   figure: &dyn Fn(&str, &Workload) -> Result<u64>| {
        let best = |side: &Side, workload| {
            let figures = side.programs.iter().map(|program| figure(program, workload));
            figures.reduce(|a, b| Ok(a?.min(b?))).context("a side has no program")?
        };
        let total = |side| workloads.iter().map(|workload| best(side, workload)).sum();
        let totals = sides.iter().map(total).collect::<Result<Vec<u64>>>()?;
        let saved = 100.0 - 100.0 * totals[sides.len() - 3] as f64 / totals[0] as f64;
        let means = totals.iter().map(|&total| {
            let mean = total as f64 / workloads.len() as f64;
            format!("{mean:.*}", usize::from(workloads.len() > 1 && mean < 1000.0))
        });
        rows.push([label].into_iter().chain(means).chain([format!("{saved:.0}%")]).collect());
        anyhow::Ok(())
    };
    let pages =
        |program: &str, it: &Workload| count(bench, program, it, Some(AMPLE_FRAMES), "touched");
    add("pages, traced".into(), &traced, &pages)?;
    add("pages, held out".into(), &held_out, &pages)?;
    for &workload in &held_out {
        add(format!("pages, {}", workload.name), &[workload], &pages)?;
    }
    for frames in subject.frames {
        add(format!("simulated faults, {frames} frames"), &held_out, &|program, workload| {
            let line =
                format!("report {program} {} --frames {frames} --train main.trace", workload.trace);
            let table = output_of(&mut bench.place(&line))?;
            let row = table.lines().find(|it| it.starts_with("linked ")).context("no row")?;
            Ok(row.split_whitespace().next_back().context("no figure")?.parse()?)
        })?;
    }
    let frames = subject.frames[1];
    add(format!("real faults, {frames} frames"), &held_out, &|program, workload| {
        count(bench, program, workload, Some(frames), "faults")
    })?;
    for (label, workloads) in [("traced", &traced), ("held out", &held_out)] {
        add(format!("Rss in KiB, {label}"), workloads, &|program, workload| {
            let runs = (0..RSS_RUNS).map(|_| count(bench, program, workload, None, "rss"));
            let mut sizes = runs.collect::<Result<Vec<_>>>()?;
            sizes.sort_unstable();
            Ok(sizes[RSS_RUNS / 2])
        })?;
    }
    table::print(
        "Means over the workloads; faults are those of the held-out ones. `saved` is plimem \
         against link order.",
        &rows,
    );
    Ok(())
}

fn trace_workloads(bench: &Bench, subject: &Subject, linked: &str) -> Result<Vec<Workload>> {
    // Only the row for the program as linked is read, so the others may be made from next to nothing.
    std::fs::write(bench.out.join("main.trace"), "1 main\n")?;
    let mut workloads = Vec::new();
    for entry in std::fs::read_dir(source(subject.name))? {
        let script = entry?.path();
        let name = script.file_stem().context("a nameless file")?.to_string_lossy().into_owned();
        let (is_held_out, trace) =
            (name.starts_with("held-"), format!("{}-{name}.trace", subject.name));
        let calls = if is_held_out { format!("--calls {HELD_OUT_CALLS}") } else { String::new() };
        let output =
            output_of(bench.place(&format!("trace -o {trace} {calls} ./{linked}")).arg(&script))?;
        workloads.push(Workload { name, is_held_out, script, trace, output });
    }
    workloads.sort_by(|a, b| a.name.cmp(&b.name));
    Ok(workloads)
}

/// A figure from `pages.c`, for a run that printed what it should.
fn count(
    bench: &Bench,
    program: &str,
    workload: &Workload,
    frames: Option<u32>,
    figure: &str,
) -> Result<u64> {
    let mut command = Command::new(bench.out.join(program));
    command.arg(&workload.script).env_clear().env("LD_PRELOAD", &bench.counter);
    let run = command.envs(frames.map(|it| ("FRAMES", it.to_string()))).output()?;
    let is_same = run.status.success() && run.stdout == workload.output.as_bytes();
    ensure!(is_same, "{command:?} gave another output: {run:?}");
    let figures = String::from_utf8(run.stderr)?;
    let value = figures.lines().find_map(|line| line.strip_prefix(figure));
    Ok(value.with_context(|| format!("{command:?} gave no {figure}"))?.trim().parse()?)
}
