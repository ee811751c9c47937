//! `plimem area` on a file with names and an open transaction.

use plimem::area::AreaFile;
use serde_json::{Value, json};
use std::path::Path;
use std::process::Command;

fn run(folder: &Path, line: &str) -> String {
    let mut command = Command::new(env!("CARGO_BIN_EXE_plimem"));
    let output = command.arg("area").args(line.split(' ')).current_dir(folder).output().unwrap();
    assert!(output.status.success(), "{line}: {output:?}");
    String::from_utf8(output.stdout).unwrap()
}

#[test]
fn status_lists_names_and_salvage_keeps_them_and_what_is_committed() {
    let folder = tempfile::tempdir().unwrap();
    let run = |line| run(folder.path(), line);
    run("create a --size 64K");
    let file = AreaFile::open(folder.path().join("a")).unwrap();
    let area = file.area();
    let latch = area.named("two\nlines").unwrap().0;
    let text = area.named::<[u8; 512]>("jobs").unwrap().0;
    let mut transaction = area.begin(latch).unwrap();
    *transaction.get_mut(text).unwrap() = [1; 512];

    run("check a");
    let said = run("status a");
    for (name, offset) in [(r#""jobs": "#, text.get()), (r#""two\nlines": "#, latch.get())] {
        let ending = format!(" at offset {offset}");
        assert!(said.lines().any(|it| it.contains(name) && it.ends_with(&ending)), "{said}");
    }
    std::fs::copy(folder.path().join("a"), folder.path().join("copy")).unwrap();
    let report = run("salvage copy -o b");
    assert!(!report.lines().any(|it| it.starts_with("lost:")), "{report}");
    for line in ["status a --json", "status b --json"] {
        let status: Value = serde_json::from_str(&run(line)).unwrap();
        let names = json!([
            {"name": "jobs", "offset": text.get(), "bytes": 512},
            {"name": "two\nlines", "offset": latch.get(), "bytes": 256},
        ]);
        assert_eq!((&status["names"], &status["blocks"]), (&names, &json!(2)));
    }
    assert_eq!(AreaFile::open(folder.path().join("b")).unwrap().area().read(text), Ok([0; 512]));
}
