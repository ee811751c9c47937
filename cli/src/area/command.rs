//! The subcommands of `plimem area`, and their arguments.

use super::{check, salvage, status, upgrade};
use anyhow::{Context, Result};
use plimem::area::{AreaFile, FileOptions};
use std::io::Write;
use std::path::PathBuf;

#[derive(clap::Subcommand)]
pub enum Command {
    /// Make a file with an empty area, and reserve its space.
    Create {
        /// The new file. One that exists is left alone.
        file: PathBuf,
        /// The area's size: bytes, or a number with K, M or G (powers of 1024).
        #[arg(long, value_parser = plimem::parse_size, allow_hyphen_values = true)]
        size: usize,
        /// Order each call to the disk, so that the file survives a loss of power.
        #[arg(long)]
        durable: bool,
    },
    /// Check an area file or a snapshot. Exits with 0 only if it is sound.
    Check { file: PathBuf },
    /// Describe an area file or a snapshot, without locking or changing it.
    Status {
        file: PathBuf,
        /// Print one JSON object.
        #[arg(long)]
        json: bool,
        /// Also draw the area.
        #[arg(long, value_name = "OUT.svg")]
        map: Option<PathBuf>,
    },
    /// Rebuild a damaged area from its block headers, with each block at its old offset.
    Salvage {
        /// The damaged file, which is only read.
        file: PathBuf,
        /// The new file. One that exists is left alone.
        #[arg(short, long, value_name = "OUT")]
        output: PathBuf,
    },
    /// Bring an area file to the current format, which older releases refuse. It may be in use.
    Upgrade { file: PathBuf },
}

impl Command {
    pub fn run(self, out: &mut dyn Write) -> Result<()> {
        match self {
            Command::Create { file, size, durable } => {
                AreaFile::create(&file, size, FileOptions::default().durable(durable))
                    .and_then(AreaFile::close)
                    .with_context(|| format!("cannot create {}", file.display()))
            }
            Command::Check { file } => check::run(&file, out),
            Command::Status { file, json, map } => status::run(&file, json, map.as_deref(), out),
            Command::Salvage { file, output } => salvage::run(&file, &output, out),
            Command::Upgrade { file } => upgrade::run(&file, out),
        }
    }
}
