//! `plimem area salvage`.

use super::settled::{Settled, open_settled};
use crate::size::describe;
use anyhow::{Context, Result, bail};
use plimem::Error;
use plimem::area::{AreaFile, FileKind, FileOptions, FileStatus, RawArea, Salvaged, Survey};
use std::fs::File;
use std::io::Write;
use std::path::Path;

pub fn run(path: &Path, output: &Path, out: &mut dyn Write) -> Result<()> {
    let name = || path.display().to_string();
    let status = FileStatus::read(path).ok();
    if status.is_some_and(|status| status.is_in_use) {
        bail!("{}: a process has it open; close it there, or salvage a copy", name());
    }
    let Settled { file, is_snapshot } = open_settled(path)?;
    let mut survey = Survey::new(&file).with_context(name)?;
    let fault =
        survey.header_fault()?.filter(|&it| !(is_snapshot && it == Error::AreaFileCutShort));
    if let Some(fault @ (Error::NotAnArea | Error::AreaVersion)) = fault {
        let mut has_blocks = false;
        survey.walk(true, |stretch| {
            has_blocks |= stretch.holding != plimem::area::Holding::Unknown
        })?;
        if !has_blocks {
            bail!("{}: {fault}, and no block was found in it", name());
        }
    }
    let is_durable = status.is_some_and(|status| status.kind == FileKind::Durable);
    let report = rebuild(&mut survey, output, is_durable)
        .with_context(|| format!("cannot write {}", output.display()))?;

    writeln!(
        out,
        "{}: saved {} live blocks, {}",
        output.display(),
        report.blocks,
        describe(report.bytes)
    )?;
    if let Some(fault) = fault {
        writeln!(out, "found: {fault}")?;
    }
    for stretch in &report.unknown {
        let (start, data) = (stretch.offset, stretch.offset + RawArea::BLOCK_HEADER_BYTES);
        writeln!(
            out,
            "lost: the blocks from offset {start} to {}; their bytes are kept as one live block at {data}",
            stretch.end()
        )?;
    }
    for stretch in &report.cut_short {
        let start = stretch.offset.max(survey.present());
        writeln!(
            out,
            "lost: the bytes from offset {start} to {}, which the file lacks; they are now zero",
            stretch.end()
        )?;
    }
    if report.lost_root {
        writeln!(out, "lost: the root, {}, which leads to no block; it is now 0", survey.root())?;
    }
    if report.lost_names != 0 {
        writeln!(out, "lost: {} of the names", report.lost_names)?;
    }
    if report.has_open_transaction {
        writeln!(
            out,
            "lost: the log of an open transaction, whose changes could not all be undone"
        )?;
    }
    if report.is_whole() {
        writeln!(out, "no block is known to be lost; damage inside a block's data cannot be seen")?;
    }
    Ok(())
}

/// Builds the file under another name, so that a failure leaves nothing that looks finished.
fn rebuild(survey: &mut Survey, output: &Path, is_durable: bool) -> Result<Salvaged> {
    if output.symlink_metadata().is_ok() {
        bail!(Error::AreaFileExists);
    }
    let folder = output.parent().filter(|it| !it.as_os_str().is_empty()).unwrap_or(Path::new("."));
    let scratch = tempfile::Builder::new().prefix(".salvage").tempdir_in(folder)?;
    let draft_path = scratch.path().join("draft");
    let draft = AreaFile::create(&draft_path, survey.size(), FileOptions::default())?;
    // SAFETY: the file stays open throughout.
    let report = survey.salvage(unsafe { draft.area().raw() })?;
    let mut finished = draft_path;
    if is_durable {
        // Building it durable would cost two syncs for each block.
        let snapshot = scratch.path().join("snapshot");
        draft.snapshot(&snapshot)?;
        finished = scratch.path().join("durable");
        AreaFile::restore(&snapshot, &finished, FileOptions::default().durable(true))?.close()?;
    }
    draft.close()?;
    tempfile::TempPath::try_from_path(finished)?.persist_noclobber(output)?;
    File::open(folder)?.sync_all()?;
    Ok(report)
}
