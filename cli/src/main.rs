//! The `plimem` command.

mod area;
mod help;
mod output;
mod place;
mod simulate;
mod size;

use clap::{CommandFactory, Parser, Subcommand};
use std::io::ErrorKind;
use std::process::ExitCode;

/// Tools for plimem, the storage subsystem of a language runtime.
#[derive(Parser)]
#[command(name = "plimem", version)]
struct Arguments {
    #[command(subcommand)]
    command: Command,
}

#[derive(Subcommand)]
enum Command {
    /// Create, check, describe and salvage area files.
    #[command(subcommand)]
    Area(area::Command),
    /// Compare free-storage algorithms on a recorded workload.
    Simulate(simulate::Command),
    /// Place a program's functions so that it touches fewer pages.
    #[command(subcommand, after_long_help = include_str!("place/recipes.txt"))]
    Place(place::Command),
    /// Print a script that completes this command in a shell.
    Completions {
        /// The shell that will load the script.
        shell: clap_complete::Shell,
    },
    /// Write this command's man pages, for `make install`.
    #[command(hide = true)]
    ManPages { directory: std::path::PathBuf },
}

fn main() -> ExitCode {
    let out = &mut std::io::stdout().lock();
    let result = match Arguments::parse().command {
        Command::Area(command) => command.run(out),
        Command::Simulate(command) => command.run(out),
        Command::Place(command) => command.run(out),
        Command::Completions { shell } => help::print_completions(Arguments::command(), shell, out),
        Command::ManPages { directory } => help::write_man_pages(Arguments::command(), &directory),
    };
    let Err(error) = result else { return ExitCode::SUCCESS };
    // A reader such as `head` may leave early.
    if error.downcast_ref::<std::io::Error>().is_none_or(|it| it.kind() != ErrorKind::BrokenPipe) {
        eprintln!("plimem: {error:#}");
    }
    ExitCode::FAILURE
}
