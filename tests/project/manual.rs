//! The manual's links. ffi-tests compiles and runs its code.

use super::{ROOT, files};
use std::fs::read_to_string;
use std::path::Path;

fn anchor_of(heading: &str) -> String {
    let title = heading.trim_start_matches('#').trim().to_lowercase().replace(' ', "-");
    title.replace(|c: char| !c.is_alphanumeric() && c != '-' && c != '_', "")
}

#[test]
fn every_link_leads_somewhere() {
    let mut pages = files(&Path::new(ROOT).join("docs"), "md");
    for readme in ["README.md", "benches/README.md", "workloads/README.md"] {
        let path = Path::new(ROOT).join(readme);
        pages.push((path.clone(), read_to_string(path).unwrap()));
    }
    for (page, text) in pages {
        let links = text.split("](").skip(1).filter_map(|rest| rest.split(')').next());
        for link in links.filter(|link| !link.contains("://")) {
            let (file, anchor) = link.split_once('#').unwrap_or((link, ""));
            let target = if file.is_empty() { page.clone() } else { page.with_file_name(file) };
            let is_heading = |line: &str| line.starts_with('#') && anchor_of(line) == anchor;
            let has_anchor = || read_to_string(&target).unwrap().lines().any(is_heading);
            assert!(target.exists() && (anchor.is_empty() || has_anchor()), "{page:?}: {link}");
        }
    }
}

#[test]
fn the_readme_lists_every_page() {
    let readme = read_to_string(Path::new(ROOT).join("README.md")).unwrap();
    for (page, _) in files(&Path::new(ROOT).join("docs"), "md") {
        let link = format!("]({})", page.strip_prefix(ROOT).unwrap().display());
        assert!(readme.contains(&link), "{link}");
    }
}
