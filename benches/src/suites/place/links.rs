//! One link of a program for each way of ordering it, all from the same traces.

use super::{Bench, Subject};
use crate::Options;
use crate::compile::output_of;
use anyhow::{Context, Result};
use std::collections::BTreeMap;
use std::fmt::Write;
use std::fs;
use std::process::Command;

/// A column of the tables. The best of its programs counts, for each figure.
pub struct Side {
    pub name: &'static str,
    pub programs: Vec<String>,
}

/// Returns the program's file name.
pub fn link(bench: &Bench, subject: &Subject, suffix: &str, flags: &[String]) -> Result<String> {
    let program = format!("{}-{suffix}", subject.name);
    let mut linker = Command::new("cc");
    linker.args(&subject.objects).args(["-lm", "-o", &program]).args(flags);
    output_of(linker.current_dir(&bench.out))?;
    Ok(program)
}

/// The first side is `linked`, and the last three are plimem's.
pub fn sides(
    bench: &Bench,
    subject: &Subject,
    linked: &str,
    traces: &[&str],
    options: &Options,
) -> Result<Vec<Side>> {
    let lld = |flag: String| [&bench.lld[..], &[flag]].concat();
    let ordered =
        |name: &'static str, strategy: &str, format: &str, flags: &dyn Fn(&str) -> Vec<String>| {
            let suffix = name.replace(' ', "-");
            let file = format!("{}-{suffix}.order", subject.name);
            let line = format!("order {linked} --strategy {strategy} --format {format} -o {file}");
            output_of(bench.place(&line).args(traces))?;
            anyhow::Ok(Side { name, programs: vec![link(bench, subject, &suffix, &flags(&file))?] })
        };
    let by_symbols = |file: &str| lld(format!("-Wl,--symbol-ordering-file,{file}"));

    let mut sides = vec![Side { name: "link order", programs: vec![linked.into()] }];
    if options.wants_peer("first-touch") {
        sides.push(ordered("first touch", "first-touch", "lld", &by_symbols)?);
    }
    let graphs = call_graphs(bench, traces)?;
    for name in ["hfsort", "cdsort"].into_iter().filter(|it| options.wants_peer(it)) {
        let mut programs = Vec::new();
        for (index, graph) in graphs.iter().enumerate() {
            let file = format!("{}-{index}.graph", subject.name);
            fs::write(bench.out.join(&file), graph)?;
            let flag =
                format!("-Wl,--call-graph-ordering-file,{file},--call-graph-profile-sort={name}");
            programs.push(link(bench, subject, &format!("{name}-{index}"), &lld(flag))?);
        }
        sides.push(Side { name, programs });
    }
    let by_script = |file: &str| lld(format!("-Wl,-T,{file}"));
    if options.wants_peer("ryder") {
        sides.push(ordered("Ryder", "ryder", "ld", &by_script)?);
    }
    sides.push(ordered("plimem", "workloads", "ld", &by_script)?);
    sides.push(ordered("by symbols", "workloads", "lld", &by_symbols)?);
    let by_gnu_ld = |file: &str| vec!["-fuse-ld=bfd".into(), format!("-Wl,-T,{file}")];
    sides.push(ordered("with GNU ld", "workloads", "ld", &by_gnu_ld)?);
    Ok(sides)
}

/// Two profiles for lld: who called whom, and who was entered just before whom.
fn call_graphs(bench: &Bench, traces: &[&str]) -> Result<[String; 2]> {
    let mut counts = [BTreeMap::<String, u64>::new(), BTreeMap::new()];
    for trace in traces {
        let text = fs::read_to_string(bench.out.join(trace))?;
        let (mut names, mut previous) = (BTreeMap::new(), None);
        let number = |word: &str| u64::from_str_radix(&word[2..], 16);
        for line in text.lines() {
            match Vec::from_iter(line.split_whitespace())[..] {
                ["function", address, _, name, ..] => drop(names.insert(number(address)?, name)),
                [task, ref addresses @ ..] if task.parse::<u32>().is_ok() => {
                    let name = |word: &&str| {
                        let found = names.range(..=number(word)?).next_back();
                        found.map(|(_, name)| *name).context("an undeclared function")
                    };
                    let (callee, caller) =
                        (name(&addresses[0])?, addresses.get(1).map(name).transpose()?);
                    for (counts, from) in counts.iter_mut().zip([caller, previous.replace(callee)])
                    {
                        if let Some(from) = from {
                            *counts.entry(format!("{from} {callee}")).or_default() += 1;
                        }
                    }
                }
                _ => {}
            }
        }
    }
    Ok(counts.map(|counts| {
        counts.iter().fold(String::new(), |mut text, (edge, count)| {
            let _ = writeln!(text, "{edge} {count}");
            text
        })
    }))
}
