//! Runs plimem and its peers in turn, and prints Markdown tables of ratios. `make bench` calls it.

mod area_sides;
mod compile;
mod mallocs;
mod measure;
mod preloaded;
mod suites;
mod table;
mod trace;

use anyhow::{Result, bail};
use clap::Parser;
use clap::builder::PossibleValuesParser;
use std::path::PathBuf;
use suites::{SUITES, place};

/// The `benches` directory.
const HERE: &str = env!("CARGO_MANIFEST_DIR");

#[derive(Parser)]
#[command(about)]
struct Options {
    /// Where plimem is installed
    #[arg(long)]
    prefix: PathBuf,
    /// Where to keep programs, peers and traces
    #[arg(long)]
    out: PathBuf,
    /// Run only these suites
    #[arg(long, value_delimiter = ',')]
    #[arg(value_parser = PossibleValuesParser::new(SUITES.iter().map(|suite| suite.name).chain([place::NAME])))]
    only: Vec<String>,
    /// Run only the workloads whose names start with one of these
    #[arg(long, value_delimiter = ',')]
    workloads: Vec<String>,
    /// Beside plimem, run only the peers whose names start with one of these
    #[arg(long, value_delimiter = ',')]
    peers: Vec<String>,
    /// Runs of each side [default: 5, or 2 with --quick]
    #[arg(long, value_parser = clap::value_parser!(u32).range(1..))]
    rounds: Option<u32>,
    /// Do a quarter of the timed work, in fewer rounds
    #[arg(long)]
    quick: bool,
    /// Build the programs and traces, and run nothing
    #[arg(long)]
    build_only: bool,
    /// Print each run's command and figures on standard error
    #[arg(long)]
    verbose: bool,
}

impl Options {
    fn rounds(&self) -> u32 {
        self.rounds.unwrap_or(if self.quick { 2 } else { 5 })
    }

    /// How much of its timed work a program does.
    fn percent(&self) -> u32 {
        if self.quick { 25 } else { 100 }
    }

    fn wants_workload(&self, name: &str) -> bool {
        is_chosen(&self.workloads, name)
    }

    fn wants_peer(&self, name: &str) -> bool {
        is_chosen(&self.peers, name)
    }
}

fn is_chosen(prefixes: &[String], name: &str) -> bool {
    prefixes.is_empty() || prefixes.iter().any(|prefix| name.starts_with(prefix))
}

fn main() -> Result<()> {
    let options = Options::parse();
    std::fs::create_dir_all(&options.out)?;

    // Everything is built before anything is timed.
    let mut plans = Vec::new();
    for suite in SUITES.iter().filter(|suite| is_chosen(&options.only, suite.name)) {
        plans.push((suite, (suite.plan)(&options)?));
    }
    let wants_placement = is_chosen(&options.only, place::NAME);
    let placement = if wants_placement { place::Bench::build(&options)? } else { None };
    if placement.is_none() && plans.iter().all(|(_, plan)| plan.workloads.is_empty()) {
        bail!("no workload's name starts with {}", options.workloads.join(" or "));
    }
    if options.build_only {
        return Ok(());
    }
    for (suite, plan) in plans.iter().filter(|(_, plan)| !plan.workloads.is_empty()) {
        let rows = plan.run(&options)?;
        println!("## {}\n", suite.title);
        for reason in &plan.skipped {
            println!("Skipped {reason}.\n");
        }
        (suite.print)(&rows);
    }
    placement.map_or(Ok(()), |placement| placement.run(&options))
}
