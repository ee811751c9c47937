//! `plimem area upgrade`.

use anyhow::{Context, Result};
use plimem::area::{AreaFile, FileError};
use std::io::Write;
use std::path::Path;

pub fn run(path: &Path, out: &mut dyn Write) -> Result<()> {
    let [old, new] = upgrade(path).with_context(|| format!("cannot upgrade {}", path.display()))?;
    let was = if old == new { "already".into() } else { format!("upgraded from version {old} to") };
    Ok(writeln!(out, "{}: {was} version {new}", path.display())?)
}

/// Gives the versions before and after.
fn upgrade(path: &Path) -> Result<[u32; 2], FileError> {
    let file = AreaFile::open(path)?;
    // SAFETY: the file stays open while the area is used.
    let area = unsafe { file.area().raw() };
    let old = area.version()?;
    area.upgrade()?;
    let new = area.version()?;
    file.close().map(|()| [old, new])
}
