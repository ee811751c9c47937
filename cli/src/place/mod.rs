//! `plimem place`: Ryder's three phases, for the functions of an ELF program.

mod affinity;
mod chains;
mod layout;
mod linker;
mod map;
mod names;
mod paging;
mod polish;
mod program;
mod report;
mod ryder;
mod trace;
#[cfg(target_arch = "x86_64")]
mod tracer;
mod units;
mod untraced;
mod windows;
mod workloads;

use crate::output::Output;
use anyhow::{Result, ensure};
use layout::Strategy;
use linker::Format;
use names::Names;
use program::Program;
use std::ffi::OsString;
use std::io::{Read, Write};
use std::path::{Path, PathBuf};
use trace::{MOST_ENTRIES, Trace};
use units::Units;

#[derive(clap::Subcommand)]
pub enum Command {
    /// Run a program, and record which functions each thread enters.
    Trace {
        #[arg(short, long, value_name = "TRACE")]
        output: PathBuf,
        /// Record this many calls of each function. 1 gives first touches, and is quickest.
        #[arg(long, value_name = "N", default_value_t = 200)]
        #[arg(value_parser = clap::value_parser!(u32).range(1..))]
        calls: u32,
        /// The program, which needs its symbols, and its arguments.
        #[arg(required = true, trailing_var_arg = true, value_name = "PROGRAM")]
        command: Vec<OsString>,
    },
    /// Write the file that makes a linker place the traced functions together.
    Order {
        #[command(flatten)]
        inputs: Inputs,
        /// The linker that will read the file.
        #[arg(long)]
        format: Format,
        #[arg(short, long, value_name = "FILE")]
        output: PathBuf,
        /// How to order the functions.
        #[arg(long, default_value = "workloads")]
        strategy: Strategy,
        /// For the ryder strategy: disregard smaller affinities.
        #[arg(long, value_name = "N")]
        least_affinity: Option<u32>,
    },
    /// Compare layouts on traces: pages touched, and faults as memory shrinks.
    Report(report::Options),
}

#[derive(clap::Args)]
pub struct Inputs {
    /// The linked program, with its symbols.
    program: PathBuf,
    /// One trace for each workload, recorded or plain.
    #[arg(required = true, value_name = "TRACE")]
    traces: Vec<PathBuf>,
    /// The page size of the machines that will run the program.
    #[arg(long, value_name = "SIZE", default_value = "4K", value_parser = page_size)]
    page_size: u64,
}

impl Inputs {
    fn paths(&self) -> impl Iterator<Item = &Path> {
        self.traces.iter().chain([&self.program]).map(|it| &**it)
    }
}

fn page_size(text: &str) -> Result<u64> {
    let size = plimem::parse_size(text)? as u64;
    ensure!(
        size.is_power_of_two() && (256..=1 << 30).contains(&size),
        "not a power of two from 256 to 1G"
    );
    Ok(size)
}

impl Command {
    pub fn run(self, out: &mut dyn Write) -> Result<()> {
        match self {
            #[cfg(target_arch = "x86_64")]
            Command::Trace { output, calls, command } => tracer::run(&output, calls, &command),
            #[cfg(not(target_arch = "x86_64"))]
            Command::Trace { .. } => anyhow::bail!(
                "tracing needs x86-64, and this is {}; write a plain trace with another tool",
                std::env::consts::ARCH
            ),
            Command::Order { inputs, format, output, strategy, least_affinity } => {
                let is_ryder = strategy == Strategy::Ryder;
                ensure!(
                    is_ryder || least_affinity.is_none(),
                    "--least-affinity needs --strategy ryder"
                );
                let output = guarded_output(&output, inputs.paths(), &[ELF, TRACE])?;
                let program = Program::read(&inputs.program)?;
                let names = Names::new(&program);
                let (traces, units) = (read_traces(&inputs.traces, &names)?, Units::new(&names));
                let layout = strategy.lay_out(
                    &units,
                    &traces,
                    inputs.page_size,
                    least_affinity.unwrap_or(0),
                );
                if is_ryder && format != Format::Ld {
                    eprintln!("plimem: warning: only --format ld can start each list on a page");
                }
                let mut text = Vec::new();
                format.write(&mut text, &layout, &units, &names)?;
                output.write(&text)
            }
            Command::Report(options) => report::run(options, out),
        }
    }
}

/// How a kind of file starts, and what it is called.
type Kind = (&'static str, &'static str);
const ELF: Kind = ("\x7fELF", "a program");
const TRACE: Kind = (trace::MAGIC, "a trace");

/// A slip of the hand must not replace an input, nor any file of the `precious` kinds.
fn guarded_output<'a>(
    path: &Path,
    inputs: impl Iterator<Item = &'a Path>,
    precious: &[Kind],
) -> Result<Output> {
    let output = Output::new(path, &Vec::from_iter(inputs))?;
    let mut start = Vec::new();
    if let Some(Ok(file)) = path.is_file().then(|| std::fs::File::open(path)) {
        file.take(16).read_to_end(&mut start)?;
    }
    for (magic, kind) in precious {
        let is_precious = start.starts_with(magic.as_bytes());
        ensure!(!is_precious, "{}: it is {kind}, and will not be overwritten", path.display());
    }
    Ok(output)
}

fn read_traces(paths: &[PathBuf], names: &Names) -> Result<Vec<Trace>> {
    let traces = paths.iter().map(|path| Trace::read(path, names)).collect::<Result<Vec<_>>>()?;
    let entries: usize = traces.iter().map(|it| it.entries.len()).sum();
    ensure!(entries <= MOST_ENTRIES, "{entries} entries are too many; give fewer traces");
    Ok(traces)
}
