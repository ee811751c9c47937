//! Runs the programs of `ffi-tests/watch/` with the options, under Valgrind and with
//! AddressSanitizer, and reads what is said of them.

use super::{HERE, LIBRARY, SCRATCH, TIME_LIMIT, run};
use libtest_mimic::{Failed, Trial};
use std::collections::HashMap;
use std::path::{Path, PathBuf};
use std::process::Command;
use std::sync::{LazyLock, Mutex};

const ASAN: &str = "-fsanitize=address";
const MEMCHECK: &str = "valgrind -q --error-exitcode=9 --leak-check=full";

/// The arguments of `buggy.c`, and how the checked mode names the mistake.
const NAMED: &[(&str, &str)] = &[
    ("double_free 40", "double free: the block of 40 bytes"),
    ("double_free 3000", "double free: the block of 3000 bytes"),
    ("double_free 1000000", "double free: the block of 1000000 bytes"),
    ("double_free 40 confined", "double free"),
    ("taskless_double_free 40", "double free"),
    ("foreign 40", "foreign pointer"),
    ("foreign 40 confined", "foreign pointer"),
    ("interior 40", "foreign pointer"),
    ("wrong_size 40", "has 40 bytes, not 39"),
    ("wrong_realloc_size 40", "has 40 bytes, not 39"),
    ("heap_overrun 48", "overrun: the block of 48 bytes"),
    ("heap_overrun 1000001", "was written at offset 1000001"),
    ("heap_overrun 40 confined", "overrun: the block"),
    ("realloc_overrun 40", "overrun: the block"),
    ("stale_mark 40", "stale mark"),
    ("stale_mark 40 confined", "stale mark"),
    ("foreign_mark 40", "stale mark"),
    ("frame_overrun 48", "overrun: the frame of 48 bytes"),
    ("frame_overrun 100000", "was written at offset 100000"),
];

/// The arguments of `buggy.c` for which a checker reports a write.
const REPORTED: &[&str] = &[
    "heap_use 40",
    "heap_use 1000000",
    "heap_use 40 confined",
    "realloc_use 40",
    "heap_overrun 41",
    "stack_use 40",
    "stack_use 100000",
    "stack_use 40 confined",
    "return_use 40",
    "frame_overrun 41",
    "area_use 40 static",
    "area_use 40 wiped",
    "area_use 4000 extensible",
    "area_realloc_use 40 static",
    "area_shrunk_use 400 static",
    "area_aligned_use 40 static",
    "unlinked_use 40 static",
    "empty_use 40 static",
];

/// The trials, and the tools for want of which some are skipped.
pub fn trials(may_skip: bool) -> (Vec<Trial>, Vec<&'static str>) {
    let mut trials = vec![
        Trial::test("watch::options", options),
        Trial::test("watch::statistics", statistics),
        Trial::test("watch::check::buggy", checked_mode_names_each_mistake),
        Trial::test("watch::check::correct", || {
            ["", "PLIMEM_CHECK=1"]
                .iter()
                .try_for_each(|it| Run::of(it, "correct", "", "")?.is_quiet())
        }),
    ];
    let answer = |command: &str, question| Command::new(command).arg(question).output().ok();
    let has_valgrind = answer("valgrind", "--version").is_some();
    let has_asan =
        answer("cc", "-print-file-name=libasan.so").is_some_and(|it| it.stdout.starts_with(b"/"));
    let own_findings = Trial::test("watch::valgrind::leaks_and_unwritten_bytes", || {
        Run::of(MEMCHECK, "buggy", "", "leak 40")?
            .fails("40 bytes in 1 blocks are definitely lost")?;
        Run::of(MEMCHECK, "buggy", "", "unwritten 40")?.fails("uninitialised value")
    });
    trials.push(own_findings.with_ignored_flag(may_skip && !has_valgrind));
    let mut missing = Vec::new();
    for (tool, is_installed, prefix, flag, report) in [
        ("valgrind", has_valgrind, MEMCHECK, "", "Invalid write of size 1"),
        ("libasan", has_asan, "", ASAN, "WRITE of size 1"),
    ] {
        let is_skipped = may_skip && !is_installed;
        missing.extend(is_skipped.then_some(tool));
        let buggy = Trial::test(format!("watch::{tool}::buggy"), move || {
            Run::of(prefix, "buggy", flag, "nothing 40 static")?.is_quiet()?;
            REPORTED
                .iter()
                .try_for_each(|scene| Run::of(prefix, "buggy", flag, scene)?.fails(report))
        });
        let correct = Trial::test(format!("watch::{tool}::correct"), move || {
            Run::of(prefix, "correct", flag, "")?.is_quiet()
        });
        trials.extend([buggy, correct].map(|trial| trial.with_ignored_flag(is_skipped)));
    }
    (trials, missing)
}

fn checked_mode_names_each_mistake() -> Result<(), Failed> {
    Run::of("PLIMEM_CHECK=1", "buggy", "", "nothing 40")?.is_quiet()?;
    Run::of("PLIMEM_CHECK=0", "buggy", "", "heap_overrun 40")?.is_quiet()?;
    for (scene, message) in NAMED {
        Run::of("PLIMEM_CHECK=1", "buggy", "", scene)?.fails(message)?;
    }
    Run::of("PLIMEM_CHECK=1", "unmodified", "", "")?.is_quiet()?;
    Run::of("PLIMEM_CHECK=1", "unmodified", "", "overrun")?.fails("overrun: the block of 24")?;
    Run::of("PLIMEM_CHECK=1", "unmodified", "", "wrong_size")?.fails("has 24 bytes, not 23")
}

fn options() -> Result<(), Failed> {
    for (setting, output) in [
        ("PLIMEM_LIMIT=", "granted"),
        ("PLIMEM_LIMIT=512M", "granted"),
        ("PLIMEM_LIMIT=32M", "refused"),
        ("PLIMEM_LIMIT=32Q", "PLIMEM_LIMIT=32Q has no effect: it is not a size"),
        ("PLIMEM_STATS=yes", "PLIMEM_STATS=yes has no effect: it is neither 0 nor 1"),
        ("PLIMEM_CHEK=1", "PLIMEM_CHEK=1 has no effect: the options are"),
    ] {
        Run::of(setting, "unmodified", "", "")?.says_once(output)?;
    }
    Run::of("PLIMEM_CHEK=1", "figures", "", "")?.says_once("PLIMEM_CHEK=1 has no effect")
}

fn statistics() -> Result<(), Failed> {
    let counted = Run::of("PLIMEM_STATS=1", "figures", "", "")?;
    counted.says_once("900 hits of 1000\n")?;
    counted.says_once(" requests=1000 subpool_hit_ratio=0.9000 visits_per_request=0.")?;
    let uncounted = Run::of("", "figures", "", "")?;
    uncounted.expect(uncounted.output == "0 hits of 0\n", "no count, and no line at exit")?;
    Run::of("PLIMEM_STATS=1", "correct", "", "")?.says_once("subpool_hit_ratio=0.")?;
    // The two that come first, and the buffer of standard output.
    Run::of("PLIMEM_STATS=1", "unmodified", "", "")?.says_once(" requests=3 ")
}

/// Compiles a program once. Only `unmodified` is not linked to the library.
fn built(name: &str, flag: &str) -> Result<PathBuf, Failed> {
    static BUILT: LazyLock<Mutex<HashMap<PathBuf, Result<(), Failed>>>> =
        LazyLock::new(Mutex::default);
    let (library, program) = (
        LIBRARY.clone()?,
        Path::new(SCRATCH).join(format!("watch-{name}{}", flag.replace('=', "-"))),
    );
    let mut compiler = Command::new("cc");
    compiler.args("-std=gnu11 -O1 -g -Wall -Wextra -Werror -fno-builtin -pthread".split(' '));
    compiler.args(flag.split_whitespace()).arg(format!("-I{HERE}/../include"));
    compiler.arg(format!("{HERE}/watch/{name}.c")).arg("-o").arg(&program);
    if name != "unmodified" {
        compiler.arg("-L").arg(library).arg("-lplimem");
    }
    let build = || run(&mut compiler, &program.with_extension("log"));
    BUILT.lock()?.entry(program.clone()).or_insert_with(build).clone().map(|()| program)
}

struct Run {
    command: String,
    succeeded: bool,
    output: String,
}

impl Run {
    /// `prefix` holds settings of the environment, or a command that runs the program.
    fn of(prefix: &str, name: &str, flag: &str, arguments: &str) -> Result<Run, Failed> {
        let (library, mut command) = (LIBRARY.clone()?, Command::new("timeout"));
        command.args(["--signal=KILL", TIME_LIMIT, "prlimit", "--core=0", "env"]);
        if name == "unmodified" {
            command.arg(format!("LD_PRELOAD={}/libplimem_malloc.so", library.display()));
        }
        command.args(prefix.split_whitespace()).arg(built(name, flag)?);
        command.args(arguments.split_whitespace()).env("LD_LIBRARY_PATH", library);
        let ended = command.output()?;
        let output = String::from_utf8_lossy(&[ended.stdout, ended.stderr].concat()).into_owned();
        Ok(Run { command: format!("{command:?}"), succeeded: ended.status.success(), output })
    }

    fn expect(&self, is_met: bool, what: &str) -> Result<(), Failed> {
        let Run { command, succeeded, output } = self;
        let failure = || format!("expected {what}\n{command}\nsucceeded: {succeeded}\n{output}");
        is_met.then_some(()).ok_or_else(|| failure().into())
    }

    fn is_quiet(&self) -> Result<(), Failed> {
        self.expect(
            self.succeeded && self.output.ends_with("done\n") && !self.output.contains("plimem:"),
            "no report",
        )
    }

    fn says_once(&self, text: &str) -> Result<(), Failed> {
        self.expect(self.succeeded && self.output.matches(text).count() == 1, text)
    }

    fn fails(&self, text: &str) -> Result<(), Failed> {
        self.expect(!self.succeeded && self.output.contains(text), text)
    }
}
