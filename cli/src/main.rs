//! The `plimem` command.

mod area;
mod size;

use clap::{Parser, Subcommand};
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
}

fn main() -> ExitCode {
    let out = &mut std::io::stdout().lock();
    let result = match Arguments::parse().command {
        Command::Area(command) => command.run(out),
    };
    let Err(error) = result else { return ExitCode::SUCCESS };
    // A reader such as `head` may leave early.
    if error.downcast_ref::<std::io::Error>().is_none_or(|it| it.kind() != ErrorKind::BrokenPipe) {
        eprintln!("plimem: {error:#}");
    }
    ExitCode::FAILURE
}
