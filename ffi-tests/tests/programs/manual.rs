//! The C programs in the README and the manual.

use std::fs;
use std::io::{Error, Result};
use std::path::{Path, PathBuf};

/// Writes them to `folder`. A program is a page's C blocks up to and including one with `main`.
pub fn extract(project: &Path, folder: &Path) -> Result<Vec<PathBuf>> {
    fs::create_dir_all(folder)?;
    let mut pages = super::files(&project.join("docs"), "md")?;
    pages.push(project.join("README.md"));
    let mut programs = Vec::new();
    for page in pages {
        let (text, mut program) = (fs::read_to_string(&page)?, String::new());
        for (index, rest) in text.split("\n```c\n").skip(1).enumerate() {
            let block = rest.split("```").next().unwrap_or(rest);
            program += block;
            if block.contains("int main(") {
                let stem = page.file_stem().unwrap_or_default().display();
                let path = folder.join(format!("{stem}-{}.c", index + 1));
                fs::write(&path, std::mem::take(&mut program))?;
                programs.push(path);
            }
        }
        if !program.is_empty() {
            return Err(Error::other(format!("{}: no `main` follows some C", page.display())));
        }
    }
    Ok(programs)
}
