//! `plimem place` beside other orders, on programs that are really relinked. It counts pages
//! rather than timing sides in turn, so it has no `Plan`.

mod links;
mod pages;
mod scale;

use crate::compile::{self, output_of, words};
use crate::{HERE, Options, mallocs};
use anyhow::{Context, Result};
use std::path::{Path, PathBuf};
use std::process::Command;

pub const NAME: &str = "place";

const FLAGS: &str = "-O2 -ffunction-sections -Wall -Wextra -Werror";

/// A program to place. Its workloads are the files in `place/<name>/`.
struct Subject {
    name: &'static str,
    /// The sizes of scarce memory, in pages.
    frames: [u32; 3],
    objects: Vec<PathBuf>,
}

pub struct Bench {
    plimem: PathBuf,
    out: PathBuf,
    /// The compiler flags that select the Rust toolchain's lld, which is new enough for cdsort.
    lld: Vec<String>,
    /// The library built from `pages.c`.
    counter: PathBuf,
    subjects: Vec<Subject>,
    has_scale: bool,
}

fn source(name: &str) -> PathBuf {
    Path::new(HERE).join("place").join(name)
}

impl Bench {
    /// `None` if none of its workloads is wanted.
    pub fn build(options: &Options) -> Result<Option<Bench>> {
        let wanted =
            ["place-lua", "place-sqlite", "place-scale"].map(|it| options.wants_workload(it));
        if wanted == [false; 3] {
            return Ok(None);
        }
        let out = options.out.join(NAME);
        std::fs::create_dir_all(&out)?;
        let cc = |file: PathBuf, flags: &str, output: &str| {
            let mut compiler = Command::new("cc");
            compiler.args(words(FLAGS)).args(words(flags)).arg(&file);
            compile::build(compiler, &[file], out.join(output))
        };
        let mut subjects = Vec::new();
        if wanted[0] {
            let (include, library) = compile::lua(options)?;
            let host = cc(source("lua.c"), &format!("-c -I{}", include.display()), "lua.o")?;
            subjects.push(Subject {
                name: "lua",
                frames: [16, 12, 8],
                objects: vec![host, library],
            });
        }
        if wanted[1] {
            let root = mallocs::vendored(options)?.join("libsqlite3-sys/sqlite3");
            let host = cc(source("sqlite.c"), &format!("-c -I{}", root.display()), "sqlite.o")?;
            let objects = vec![host, cc(root.join("sqlite3.c"), "-c -w", "sqlite3.o")?];
            subjects.push(Subject { name: "sqlite", frames: [64, 32, 16], objects });
        }
        let counter = cc(source("pages.c"), "-D_GNU_SOURCE -shared -fPIC", "pages.so")?;

        let target = options.out.parent().context("the output directory has no parent")?;
        let mut cargo = Command::new(env!("CARGO"));
        cargo.args(words("build --release -p plimem-cli --target-dir")).arg(target);
        output_of(cargo.current_dir(Path::new(HERE).join("..")))?;
        let libraries = output_of(Command::new("rustc").args(["--print", "target-libdir"]))?;
        let lld = vec![format!("-B{}/../bin/gcc-ld", libraries.trim()), "-fuse-ld=lld".into()];
        let plimem = target.join("release/plimem");
        Ok(Some(Bench { plimem, out, lld, counter, subjects, has_scale: wanted[2] }))
    }

    pub fn run(&self, options: &Options) -> Result<()> {
        println!("## Placement\n");
        self.subjects.iter().try_for_each(|subject| pages::compare(self, subject, options))?;
        if self.has_scale { scale::measure(self) } else { Ok(()) }
    }

    fn place(&self, arguments: &str) -> Command {
        let mut command = Command::new(&self.plimem);
        command.arg("place").args(words(arguments)).current_dir(&self.out);
        command
    }
}
