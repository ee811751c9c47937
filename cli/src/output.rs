//! Output files that appear whole or not at all.

use anyhow::{Context, Result, ensure};
use std::fs::Permissions;
use std::io::Write;
use std::os::unix::fs::{MetadataExt, PermissionsExt};
use std::path::{Path, PathBuf};
use tempfile::NamedTempFile;

/// A place that is known to be writable, so that a long run does not end in a refusal.
pub struct Output {
    path: PathBuf,
    /// A device or a pipe is written in place.
    is_special: bool,
}

impl Output {
    pub fn new(path: &Path, inputs: &[&Path]) -> Result<Output> {
        let found = path.metadata().ok();
        let identity = |file: &std::fs::Metadata| (file.dev(), file.ino());
        let mut inputs = inputs.iter().filter_map(|input| input.metadata().ok());
        let is_input = inputs.any(|input| found.as_ref().map(identity) == Some(identity(&input)));
        ensure!(!is_input, "{}: it is an input, and will not be overwritten", path.display());
        let names_folder = path.is_dir() || path.as_os_str().as_encoded_bytes().ends_with(b"/");
        ensure!(!names_folder, "cannot write {}: it is a directory", path.display());
        let is_special = found.is_some_and(|found| !found.is_file());
        // A link stays, and leads to the new contents.
        let resolved = path.canonicalize().ok().filter(|_| !is_special);
        let output = Output { path: resolved.unwrap_or(path.into()), is_special };
        if !is_special {
            output.draft().with_context(|| output.failure())?;
        }
        Ok(output)
    }

    fn failure(&self) -> String {
        format!("cannot write {}", self.path.display())
    }

    fn draft(&self) -> std::io::Result<NamedTempFile> {
        let folder = self.path.parent().unwrap_or(Path::new(""));
        let draft =
            tempfile::Builder::new().permissions(Permissions::from_mode(0o666)).tempfile_in(folder);
        // The draft's name would only confuse.
        draft.map_err(|error| error.kind().into())
    }

    pub fn write(&self, contents: &[u8]) -> Result<()> {
        let replace = || {
            let mut draft = self.draft()?;
            draft.write_all(contents)?;
            draft.persist(&self.path)?;
            Ok(())
        };
        if self.is_special { std::fs::write(&self.path, contents) } else { replace() }
            .with_context(|| self.failure())
    }
}
