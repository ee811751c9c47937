//! `plimem simulate`, as a user runs it.

mod command;
mod input;
mod paper;
mod recorded;

use serde_json::Value;
use std::path::PathBuf;
use std::process::Command;

const HEADER: &str = "size_doublewords,interarrival_s,holding_s";

struct Folder(tempfile::TempDir);

impl Folder {
    fn new() -> Folder {
        Folder(tempfile::tempdir().unwrap())
    }

    /// A folder with the file `w.csv`.
    fn with(contents: impl AsRef<[u8]>) -> Folder {
        let folder = Folder::new();
        std::fs::write(folder.path("w.csv"), contents).unwrap();
        folder
    }

    fn with_rows(rows: &str) -> Folder {
        Folder::with(format!("{HEADER}\n{rows}\n"))
    }

    fn path(&self, name: &str) -> PathBuf {
        self.0.path().join(name)
    }

    fn read(&self, name: &str) -> String {
        std::fs::read_to_string(self.path(name)).unwrap()
    }

    /// The standard output of a success, or the standard error of a failure.
    fn run(&self, line: &str) -> Result<String, String> {
        let mut command = Command::new(env!("CARGO_BIN_EXE_plimem"));
        command.arg("simulate").args(line.split(' ')).current_dir(&self.0);
        let output = command.output().unwrap();
        let text = |bytes| String::from_utf8(bytes).unwrap();
        assert!(matches!(output.status.code(), Some(0..=2)), "{line}: {output:?}");
        if output.status.success() { Ok(text(output.stdout)) } else { Err(text(output.stderr)) }
    }

    #[track_caller]
    fn json(&self, line: &str) -> Vec<Value> {
        serde_json::from_str(&self.run(&format!("{line} --json")).unwrap()).unwrap()
    }

    #[track_caller]
    fn refuses(&self, line: &str, cause: &str) {
        let said = self.run(line).unwrap_err();
        assert!(said.contains(cause), "{said}");
    }
}

#[track_caller]
fn number(row: &Value, key: &str) -> f64 {
    row[key].as_f64().unwrap()
}

#[track_caller]
fn assert_near(row: &Value, key: &str, expected: f64, tolerance: f64) {
    let (found, name) = (number(row, key), &row["algorithm"]);
    assert!((found - expected).abs() <= tolerance, "{name}: {key} is {found}, not {expected}");
}
