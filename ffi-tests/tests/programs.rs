//! Runs every program in `ffi-tests/<language>/` against the release library, static and shared.
//!
//! To add a test, add a file. It passes by exiting with 0. It starts in an empty directory of its
//! own, with the path of `libplimem.so` in `PLM_TEST_LIBRARY` for `dlopen`.

use libtest_mimic::{Arguments, Failed, Trial};
use std::fs::{self, File};
use std::path::{Path, PathBuf};
use std::process::{Command, ExitCode, Stdio};
use std::sync::LazyLock;

const HERE: &str = env!("CARGO_MANIFEST_DIR");
const SCRATCH: &str = env!("CARGO_TARGET_TMPDIR");
const TIME_LIMIT: &str = "60s";

struct Language {
    folder: &'static str,
    extension: &'static str,
    compiler: &'static str,
    flags: &'static str,
}

const LANGUAGES: &[Language] = &[Language {
    folder: "c",
    extension: "c",
    compiler: "cc",
    flags: "-std=gnu11 -D_GNU_SOURCE= -O2 -g -Wall -Wextra -Werror",
}];

#[derive(Clone, Copy)]
enum Linkage {
    Static,
    Shared,
}

/// The directory of the release library, which the first test to run builds.
static LIBRARY: LazyLock<Result<PathBuf, Failed>> = LazyLock::new(|| {
    let target = Path::new(SCRATCH).parent().ok_or("no target directory")?;
    let mut make = Command::new("make");
    make.args(["-C", "..", "libraries"]).env("CARGO_TARGET_DIR", target).env_remove("MAKEFLAGS");
    run(make.current_dir(HERE), &Path::new(SCRATCH).join("library.log"))?;
    Ok(target.join("release"))
});

fn main() -> std::io::Result<ExitCode> {
    let mut trials = Vec::new();
    for language in LANGUAGES {
        for source in sources(language)? {
            let stem = source.file_stem().unwrap_or_default().display();
            for (linkage, suffix) in [(Linkage::Static, "static"), (Linkage::Shared, "shared")] {
                let name = format!("{}::{stem}::{suffix}", language.folder);
                let scratch = Path::new(SCRATCH).join(name.replace("::", "-"));
                let source = source.clone();
                trials.push(Trial::test(name, move || test(language, &source, linkage, &scratch)));
            }
        }
    }
    Ok(libtest_mimic::run(&Arguments::from_args(), trials).exit_code())
}

fn sources(language: &Language) -> std::io::Result<Vec<PathBuf>> {
    let mut sources = fs::read_dir(Path::new(HERE).join(language.folder))?
        .map(|entry| Ok(entry?.path()))
        .collect::<std::io::Result<Vec<_>>>()?;
    sources.retain(|path| path.extension().is_some_and(|found| found == language.extension));
    sources.sort();
    Ok(sources)
}

/// Builds and runs one program in `scratch`, which is kept after a failure.
fn test(lang: &Language, source: &Path, linkage: Linkage, scratch: &Path) -> Result<(), Failed> {
    let library = LIBRARY.clone()?;
    let (program, log, home) = (scratch.join("program"), scratch.join("log"), scratch.join("home"));
    if scratch.exists() {
        fs::remove_dir_all(scratch)?;
    }
    fs::create_dir_all(&home)?;

    let mut compiler = Command::new(lang.compiler);
    compiler.args(lang.flags.split(' ')).arg(format!("-I{HERE}/../include"));
    compiler.arg(source).arg("-o").arg(&program).arg("-Wl,--as-needed");
    match linkage {
        Linkage::Static => compiler.arg(library.join("libplimem.a")),
        Linkage::Shared => compiler.arg("-L").arg(&library).arg("-lplimem"),
    };
    run(compiler.args(["-lpthread", "-ldl", "-lm"]).current_dir(scratch), &log)?;

    // `timeout` signals the whole process group, so a hung test leaves no children.
    let mut limited = Command::new("timeout");
    limited.args(["--verbose", "--signal=KILL", TIME_LIMIT]).arg(&program).current_dir(&home);
    // This replaces Cargo's own search path, which leads to the debug library.
    limited.env("LD_LIBRARY_PATH", &library);
    run(limited.env("PLM_TEST_LIBRARY", library.join("libplimem.so")), &log)?;
    Ok(fs::remove_dir_all(scratch)?)
}

/// Output goes to a file, since a stray child would hold a pipe open for ever.
fn run(command: &mut Command, log: &Path) -> Result<(), Failed> {
    let output = File::create(log)?;
    command.stdin(Stdio::null()).stdout(output.try_clone()?).stderr(output);
    let status = command.status().map_err(|error| format!("cannot run {command:?}: {error}"))?;
    if status.success() {
        return Ok(());
    }
    Err(format!("{command:?}\n{status}\n{}", String::from_utf8_lossy(&fs::read(log)?)).into())
}
