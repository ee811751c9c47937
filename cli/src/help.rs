//! Completions and man pages, made from the same descriptions as `--help`.

use anyhow::{Context, Result};
use clap::Command;
use clap_complete::Shell;
use std::io::Write;
use std::path::Path;

pub fn print_completions(mut command: Command, shell: Shell, out: &mut impl Write) -> Result<()> {
    // The generator panics if its writer fails.
    let mut script = Vec::new();
    clap_complete::generate(shell, &mut command, "plimem", &mut script);
    Ok(out.write_all(&script)?)
}

pub fn write_man_pages(command: Command, directory: &Path) -> Result<()> {
    clap_mangen::generate_to(command, directory)
        .with_context(|| format!("cannot write man pages in {}", directory.display()))
}
