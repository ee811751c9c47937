use serde_json::Value;
use std::fs;
use std::path::PathBuf;
use std::process::{Command, Output};

pub const SOURCES: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/place/programs");

pub struct Folder(tempfile::TempDir);

impl Folder {
    /// `None`, with a word of why, if a tool is missing and tests may be skipped.
    pub fn with(tools: &[&str]) -> Option<Folder> {
        for tool in tools {
            if Command::new(tool).arg("--version").output().is_err() {
                assert!(std::env::var_os("PLM_TEST_SKIP_NOTHING").is_none(), "{tool} is missing");
                // Written directly, since the harness hides what a passing test prints.
                let note = format!("skipped: {tool} is not installed\n");
                std::io::Write::write_all(&mut std::io::stderr(), note.as_bytes()).unwrap();
                return None;
            }
        }
        Some(Folder(tempfile::tempdir().unwrap()))
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.0.path().join(name)
    }

    pub fn read(&self, name: &str) -> String {
        fs::read_to_string(self.path(name)).unwrap()
    }

    pub fn write(&self, name: &str, text: impl AsRef<[u8]>) {
        fs::write(self.path(name), text).unwrap();
    }

    /// The word `place` is the command under test, and `@` stands for the programs' folder.
    pub fn command(&self, line: &str) -> Command {
        let mut words = line.split_whitespace().flat_map(|word| match word {
            "place" => vec![env!("CARGO_BIN_EXE_plimem").into(), word.into()],
            _ => vec![word.replace('@', SOURCES)],
        });
        let mut command = Command::new(words.next().unwrap());
        command.args(words).current_dir(&self.0);
        command
    }

    pub fn output(&self, line: &str) -> Output {
        self.command(line).output().unwrap()
    }

    /// The standard output of a command that succeeds without a warning.
    #[track_caller]
    pub fn run(&self, line: &str) -> String {
        let Output { status, stdout, stderr } = self.output(line);
        let errors = String::from_utf8_lossy(&stderr);
        assert!(status.success() && errors.is_empty(), "{line}: {status}\n{errors}");
        String::from_utf8(stdout).unwrap()
    }

    #[track_caller]
    pub fn says(&self, line: &str, code: i32, phrases: &[&str]) {
        let output = self.output(line);
        let said = String::from_utf8_lossy(&output.stderr);
        assert_eq!(output.status.code(), Some(code), "{line}: {said}");
        assert!(phrases.iter().all(|it| said.contains(it)), "{line}: {said}");
    }

    /// Each function's address and name, by address.
    pub fn functions(&self, program: &str) -> Vec<(u64, String)> {
        let function = |line: &str| match Vec::from_iter(line.split(' '))[..] {
            [address, "t" | "T" | "W", name] => Some((hex(address), name.to_string())),
            _ => None,
        };
        self.run(&format!("nm -n {program}")).lines().filter_map(function).collect()
    }

    /// Each entry's task and function.
    pub fn entries(&self, trace: &str) -> Vec<(u32, String)> {
        let (text, mut names) = (self.read(trace), std::collections::HashMap::new());
        let entry = |line| match Vec::from_iter(str::split_whitespace(line))[..] {
            ["function", address, _, name, ..] => names.insert(address, name).and(None),
            [task, address, ..] => Some((task.parse().ok()?, names[address].to_string())),
            _ => None,
        };
        text.lines().filter_map(entry).collect()
    }

    pub fn report(&self, arguments: &str) -> Value {
        serde_json::from_str(&self.run(&format!("place report --json {arguments}"))).unwrap()
    }
}

pub fn hex(digits: &str) -> u64 {
    u64::from_str_radix(digits.trim_start_matches("0x"), 16).unwrap()
}

/// Compiles `sample.c` and `other.c` to objects, and links them as `sample`.
pub fn sample(compiler: &str, more_tools: &[&str]) -> Option<Folder> {
    let folder = Folder::with(&[&[compiler, "nm"], more_tools].concat())?;
    folder.run(&format!("{compiler} {FLAGS} -c @/sample.c @/other.c"));
    folder.run(&format!("{compiler} sample.o other.o -o sample"));
    Some(folder)
}

pub const FLAGS: &str = "-O2 -ffunction-sections -Wall -Wextra -Werror";
