//! Compiles the benchmark programs, when their inputs have changed.

use crate::{HERE, Options};
use anyhow::{Context, Result, ensure};
use std::fs;
use std::path::{Path, PathBuf};
use std::process::Command;

/// The same for every side. Without `-fno-builtin-*` the compiler may drop a peer's calls, and
/// without the alignment a small loop's time depends on where the linker happens to put it.
const FLAGS: &str = "-std=gnu11 -D_GNU_SOURCE -O2 -g -Wall -Wextra -Werror -fno-plt \
                     -fno-builtin-malloc -fno-builtin-free -falign-functions=64 -falign-loops=32";

pub fn words(text: &str) -> Vec<String> {
    text.split_whitespace().map(String::from).collect()
}

/// Builds `c/<source>.c` for one side, which it names to the program as `SIDE_<side>`.
pub fn program(options: &Options, source: &str, side: &str, flags: &[String]) -> Result<PathBuf> {
    let sources = Path::new(HERE).join("c");
    let mut inputs = Vec::new();
    for entry in fs::read_dir(&sources)?.chain(fs::read_dir(format!("{HERE}/../examples/cache"))?) {
        inputs.push(entry?.path());
    }
    inputs.push(options.prefix.join("include/plimem.h"));
    inputs.extend(flags.iter().map(PathBuf::from).filter(|flag| flag.is_file()));

    let mut compiler = Command::new("cc");
    compiler.args(words(FLAGS)).arg(format!("-DSIDE_{}", side.to_uppercase().replace('-', "_")));
    compiler.arg(sources.join(source).with_extension("c")).args(flags);
    build(compiler, &inputs, options.out.join(format!("{source}-{side}")))
}

/// Builds `c/<source>.c` against the installed shared library.
pub fn plimem_program(options: &Options, source: &str) -> Result<PathBuf> {
    plimem_side(options, source, "plimem")
}

/// The same, for a side that has a name of its own.
pub fn plimem_side(options: &Options, source: &str, side: &str) -> Result<PathBuf> {
    program(options, source, side, &plimem_flags(options))
}

pub fn plimem_flags(options: &Options) -> [String; 4] {
    let prefix = options.prefix.display();
    [
        format!("-I{prefix}/include"),
        format!("-L{prefix}/lib"),
        format!("-Wl,--disable-new-dtags,-rpath,{prefix}/lib"),
        "-lplimem".into(),
    ]
}

/// Lua's headers and its static library, which has a section for each function.
pub fn lua(options: &Options) -> Result<(PathBuf, PathBuf)> {
    let lua = options.out.join("lua");
    let library = lua.join("lib/liblua5.4.a");
    if !library.exists() {
        let mut cargo = Command::new(env!("CARGO"));
        cargo.args(["run", "--quiet", "-p", "plimem-build-lua", "--manifest-path"]);
        output_of(cargo.arg(format!("{HERE}/../Cargo.toml")).arg(&lua))?;
    }
    Ok((lua.join("include"), library))
}

/// Runs `compiler -o output`, unless the same command made `output` after `inputs` last changed.
pub fn build(mut compiler: Command, inputs: &[PathBuf], output: PathBuf) -> Result<PathBuf> {
    compiler.arg("-o").arg(&output);
    let (record, command) = (output.with_extension("command"), format!("{compiler:?}"));
    if !(is_newer(&output, inputs) && fs::read_to_string(&record).is_ok_and(|old| old == command)) {
        output_of(&mut compiler)?;
        fs::write(record, command)?;
    }
    Ok(output)
}

pub fn is_newer(output: &Path, inputs: &[PathBuf]) -> bool {
    let changed = |path: &Path| fs::metadata(path).and_then(|file| file.modified()).ok();
    changed(output).is_some_and(|made| inputs.iter().all(|input| changed(input) <= Some(made)))
}

/// The standard output of a command that must succeed.
pub fn output_of(command: &mut Command) -> Result<String> {
    let output = command.output().with_context(|| format!("cannot run {command:?}"))?;
    let errors = String::from_utf8_lossy(&output.stderr);
    ensure!(output.status.success(), "{command:?} ended with {}\n{errors}", output.status);
    Ok(String::from_utf8(output.stdout)?)
}
