//! The sides of `c/area_sides.h`: how each is built and set up, and tables with a column for each.

use crate::compile::{self, words};
use crate::mallocs::MALLOCS;
use crate::measure::{Cell, Environment, Plan, Row, Side, geometric_mean};
use crate::table::{self, ratio};
use crate::{HERE, Options};
use anyhow::Result;
use std::path::{Path, PathBuf};
use std::process::Command;

pub const FILE: &str = "file";
pub const RAW: &str = "raw";
pub const PRIVATE: &str = "private";
pub const MULTICS: &str = "multics";
/// The `plm_` calls and a `memset`, which together do the work of the Multics entries.
pub const ZEROED: &str = "zeroed";
pub const BOOST: &str = "boost";
pub const LIBPMEMOBJ: &str = "libpmemobj";
pub const GLIBC: &str = "glibc";

/// Boost's two mutexes: each is a side and the flags that choose it.
pub const BOOST_MUTEXES: [(&str, &str); 2] =
    [("boost", ""), ("boost-spin", "-DBOOST_INTERPROCESS_FORCE_GENERIC_EMULATION")];
/// The pool counts as persistent memory that needs no flush, so there is no `msync` either.
const NO_FLUSHING: Environment = &[
    ("PMEM_IS_PMEM_FORCE", "1"),
    ("PMEM_NO_FLUSH", "1"),
    ("PMEM_NO_MOVNT", "1"),
    ("PMEMOBJ_CONF", "prefault.at_create=1;sds.at_create=0;stats.enabled=disabled"),
];

/// Builds `c/<source>.c` for each of `names`, and adds it to the plan at each of its settings.
pub fn add(plan: &mut Plan, options: &Options, source: &str, names: &[&'static str]) -> Result<()> {
    for &name in names {
        match name {
            BOOST | LIBPMEMOBJ | GLIBC if !options.wants_peer(name) => {}
            BOOST => {
                for (setting, flags) in BOOST_MUTEXES {
                    add_boost(plan, options, source, "area_boost", setting, flags)?;
                }
            }
            LIBPMEMOBJ => match compile::program(options, source, name, &words("-lpmemobj")) {
                Ok(program) => {
                    plan.sides
                        .push(Side { environment: NO_FLUSHING, ..Side::plain(name, program) });
                }
                Err(_) => plan.skipped.push(format!("{name}: it needs libpmemobj-dev")),
            },
            GLIBC => {
                let program = compile::program(options, source, name, &[])?;
                let builds = MALLOCS.iter().filter(|malloc| malloc.name == name);
                for &(setting, environment) in builds.flat_map(|malloc| malloc.settings) {
                    plan.sides.push(Side {
                        setting,
                        environment,
                        ..Side::plain(name, program.clone())
                    });
                }
            }
            _ => plan.sides.push(Side::plain(name, compile::plimem_side(options, source, name)?)),
        }
    }
    Ok(())
}

/// Adds one setting of Boost: `c/<source>.c`, linked with `c/<wrapper>.cpp` as `flags` build it.
pub fn add_boost(
    plan: &mut Plan,
    options: &Options,
    source: &str,
    wrapper: &str,
    setting: &'static str,
    flags: &str,
) -> Result<()> {
    let Ok(object) = boost_object(options, wrapper, setting, flags) else {
        plan.skipped.push(format!("{setting}: it needs g++ and libboost-dev"));
        return Ok(());
    };
    let flags = [vec![object.display().to_string()], words("-lstdc++ -lpthread -lm")].concat();
    let program = compile::program(options, source, setting, &flags)?;
    plan.sides.push(Side { setting, ..Side::plain(BOOST, program) });
    Ok(())
}

fn boost_object(options: &Options, wrapper: &str, side: &str, flags: &str) -> Result<PathBuf> {
    let source = Path::new(HERE).join(format!("c/{wrapper}.cpp"));
    let mut compiler = Command::new("c++");
    compiler.args(words("-c -std=c++17 -O3 -march=native -DNDEBUG -Wall -Wextra -Werror"));
    compiler.args(words(flags)).arg(&source);
    let inputs = [source, Path::new(HERE).join("../examples/cache/hash.h")];
    compile::build(compiler, &inputs, options.out.join(format!("{side}.o")))
}

/// The side of that name at its fastest setting, if it took part.
fn fastest<'a>(row: &'a Row, name: &str) -> Option<&'a Cell<'a>> {
    let settings = row.cells.iter().filter(|cell| cell.side.name == name && cell.is_timed());
    settings.min_by(|a, b| a.ns().total_cmp(&b.ns()))
}

/// How to write a number.
pub type Unit = fn(f64) -> String;
pub const NS: Unit = |ns| format!("{ns:.1}");
pub const US: Unit = |ns| format!("{:.2}", ns / 1e3);
pub const MS: Unit = |ns| format!("{:.2}", ns / 1e6);

/// What a column shows for each row.
#[derive(Clone, Copy)]
pub enum Column {
    /// A side, and one of the figures that it reports.
    Figure(&'static str, &'static str, Unit),
    /// One side's time over another's.
    Over(&'static str, &'static str),
    /// A side's rate over its rate in the row of the same name that ends in `1p`.
    Scaling(&'static str),
}

impl Column {
    fn value(self, row: &Row, all: &[Row]) -> Option<f64> {
        match self {
            Column::Figure(side, figure, _) => {
                fastest(row, side).filter(|cell| cell.has(figure)).map(|cell| cell.median(figure))
            }
            Column::Over(side, other) => Some(fastest(row, side)?.time_over(fastest(row, other)?)),
            Column::Scaling(side) => {
                let stem = row.workload.name.strip_suffix('p')?.trim_end_matches(char::is_numeric);
                let alone = all.iter().find(|it| it.workload.name == format!("{stem}1p"))?;
                Some(fastest(alone, side)?.time_over(fastest(row, side)?))
            }
        }
    }

    fn unit(self) -> Unit {
        if let Column::Figure(_, _, unit) = self { unit } else { ratio }
    }
}

/// Some of a suite's rows. A table leaves out each column that is empty in all of them.
pub struct Rows<'a> {
    all: &'a [Row<'a>],
    chosen: Vec<&'a Row<'a>>,
}

impl<'a> Rows<'a> {
    pub fn of(all: &'a [Row<'a>], is_chosen: impl Fn(&Row) -> bool) -> Rows<'a> {
        Rows { all, chosen: all.iter().filter(|row| is_chosen(row)).collect() }
    }

    pub fn print(&self, caption: &str, columns: &[(&str, Column)]) {
        self.print_table(caption, columns, false);
    }

    pub fn print_with_means(&self, caption: &str, columns: &[(&str, Column)]) {
        self.print_table(caption, columns, true);
    }

    fn print_table(&self, caption: &str, columns: &[(&str, Column)], has_means: bool) {
        let names = self.chosen.iter().map(|row| row.workload.name);
        let names =
            ["workload"].into_iter().chain(names).chain(has_means.then_some("geometric mean"));
        let mut lines: Vec<Vec<String>> = names.map(|name| vec![name.into()]).collect();
        for &(title, column) in columns {
            let mut values =
                Vec::from_iter(self.chosen.iter().map(|row| column.value(row, self.all)));
            let present: Vec<f64> = values.iter().flatten().copied().collect();
            if present.is_empty() {
                continue;
            }
            values.extend(has_means.then(|| Some(geometric_mean(&present))));
            lines[0].push(title.into());
            for (line, value) in lines[1..].iter_mut().zip(values) {
                line.push(value.map(column.unit()).unwrap_or_default());
            }
        }
        if lines[0].len() > 1 {
            table::print(caption, &lines);
        }
    }
}
