//! Trace files, recorded or plain. docs/placement.md gives the format.

use super::names::Names;
use super::program::FunctionId;
use anyhow::{Context, Result, bail, ensure};
use rustc_hash::FxHashMap;
use std::collections::{BTreeMap, HashSet};
use std::fs::File;
use std::io::{BufRead, BufReader, Read};
use std::path::Path;

pub const MAGIC: &str = "plimem-trace";
pub const VERSION: &str = "1";
/// Stands for a function that is not in the program.
pub const OUTSIDE: FunctionId = FunctionId::MAX;

const BOM: char = '\u{feff}';
const LONGEST_LINE: u64 = 1 << 20;
/// A name in a plain trace stands for at most this many functions.
const MOST_NAMESAKES: usize = 16;
/// Leaves room to index a sequence of every entry, caller and gap with 32 bits.
pub const MOST_ENTRIES: usize = 1 << 28;

/// The paper's linkage: a task entered a function.
#[derive(Clone, Copy)]
pub struct Entry {
    /// Numbered from 0 in each trace.
    pub task: u32,
    pub function: FunctionId,
    pub caller: FunctionId,
    /// Where in the caller the call is.
    pub call_offset: u32,
}

/// One workload, in the order of time.
pub struct Trace {
    pub name: String,
    pub entries: Vec<Entry>,
}

impl Trace {
    /// Warns if the trace is stale, and refuses it if it is mostly of other code.
    pub fn read(path: &Path, names: &Names) -> Result<Trace> {
        let name = path.display().to_string();
        let mut reader = Reader::new(names);
        let warning = (|| {
            reader.read(BufReader::with_capacity(1 << 16, File::open(path)?))?;
            reader.judge()
        })();
        if let Some(warning) = warning.with_context(|| name.clone())? {
            eprintln!("plimem: warning: {name}: {warning}");
        }
        Ok(Trace { name, entries: reader.entries })
    }
}

/// What only a recorded trace has.
#[derive(Default)]
struct Recording {
    is_same_build: bool,
    /// By its address when traced: each function's size then, and what it is now.
    functions: BTreeMap<u64, (u64, FunctionId)>,
    resized: usize,
    has_ended: bool,
}

struct Reader<'a> {
    names: &'a Names<'a>,
    recording: Option<Recording>,
    entries: Vec<Entry>,
    tasks: FxHashMap<String, u32>,
    unknown: HashSet<String>,
}

impl<'a> Reader<'a> {
    fn new(names: &'a Names) -> Reader<'a> {
        let (entries, tasks, unknown) = Default::default();
        Reader { names, recording: None, entries, tasks, unknown }
    }

    fn read(&mut self, mut file: impl BufRead) -> Result<()> {
        let mut bytes = Vec::new();
        for number in 1u64.. {
            bytes.clear();
            if file.by_ref().take(LONGEST_LINE).read_until(b'\n', &mut bytes)? == 0 {
                break;
            }
            let is_text = (bytes.len() as u64) < LONGEST_LINE && !bytes.contains(&0);
            let line = std::str::from_utf8(&bytes).ok().filter(|_| is_text);
            line.context("not a line of text; name a trace, saved as UTF-8")
                .and_then(|line| self.line(line.trim_start_matches(BOM).trim_ascii(), number == 1))
                .with_context(|| format!("line {number}"))?;
        }
        let is_whole = self.recording.as_ref().is_none_or(|it| it.has_ended);
        ensure!(is_whole, "cut short: its `end` line is missing; trace the program again");
        Ok(())
    }

    fn line(&mut self, line: &str, is_first: bool) -> Result<()> {
        if line.is_empty() || line.starts_with('#') {
            return Ok(());
        }
        let (word, rest) = split_word(line);
        match (word, &mut self.recording) {
            (MAGIC, None) if is_first => {
                ensure!(rest == VERSION, "trace version {rest:.20} needs a newer plimem");
                self.recording = Some(Recording::default());
            }
            (MAGIC, _) | (_, Some(Recording { has_ended: true, .. })) => {
                bail!("traces cannot be joined; give each as a file of its own")
            }
            ("build", Some(recording)) => {
                recording.is_same_build =
                    address(rest)? == u64::from(self.names.program.build_hash());
            }
            ("function", Some(recording)) => recording.declare(rest, self.names)?,
            ("end", Some(recording)) => {
                let count = self.entries.len();
                ensure!(
                    rest.parse() == Ok(count),
                    "{count} entries came before `end {rest:.20}`; trace the program again"
                );
                recording.has_ended = true;
            }
            _ => self.entry(word, rest)?,
        }
        Ok(())
    }

    fn entry(&mut self, task: &str, target: &str) -> Result<()> {
        ensure!(
            !target.is_empty(),
            "`{task:.60}` is one word; write `TASK NAME` or `TASK 0xADDRESS`"
        );
        ensure!(self.entries.len() < MOST_ENTRIES, "too many entries; shorten the trace");
        let task = self.tasks.get(task).copied().unwrap_or_else(|| {
            let number = self.tasks.len() as u32;
            *self.tasks.entry(task.into()).or_insert(number)
        });
        let mut entry = Entry { task, function: OUTSIDE, caller: OUTSIDE, call_offset: 0 };
        let mut target = target;
        if self.recording.is_some() || target.as_bytes()[0].is_ascii_digit() {
            let call;
            (target, call) = split_word(target);
            entry.function = self.locate(address(target)?)?.0;
            if !call.is_empty() {
                (entry.caller, entry.call_offset) = self.locate(address(call)?)?;
            }
        } else if let [others @ .., last] = self.names.find(target) {
            let others = others.iter().take(MOST_NAMESAKES - 1);
            self.entries.extend(others.map(|&function| Entry { function, ..entry }));
            entry.function = *last;
        }
        if entry.function == OUTSIDE && !self.unknown.contains(target) {
            self.unknown.insert(target.into());
        }
        self.entries.push(entry);
        Ok(())
    }

    /// The function that an address of the trace is in, and the offset there.
    fn locate(&self, address: u64) -> Result<(FunctionId, u32)> {
        let program = self.names.program;
        let (id, start) = match &self.recording {
            None => {
                program.at(address).map_or((OUTSIDE, 0), |id| (id, program.function(id).address))
            }
            Some(recording) => match recording.functions.range(..=address).next_back() {
                Some((&start, &(size, id))) if address - start < size => (id, start),
                _ => bail!("no `function` line covers {address:#x}; trace the program again"),
            },
        };
        let last = if id == OUTSIDE { 0 } else { program.function(id).size - 1 };
        Ok((id, (address - start).min(last).try_into().unwrap_or(0)))
    }

    /// The warning, if the trace deserves one.
    fn judge(&self) -> Result<Option<String>> {
        ensure!(!self.entries.is_empty(), "it holds no entries; trace a run that does some work");
        let program = self.names.program;
        let (all, gone, resized, remedy) = match &self.recording {
            Some(it) => {
                let gone = it.functions.values().filter(|(_, id)| *id == OUTSIDE).count();
                (it.functions.len(), gone, it.resized, "trace this build again")
            }
            None => {
                let mut is_known = vec![false; program.functions.len()];
                let known = self.entries.iter().filter(|it| it.function != OUTSIDE);
                known.for_each(|it| is_known[it.function as usize] = true);
                let (known, gone) = (is_known.iter().filter(|&&it| it).count(), self.unknown.len());
                (
                    known + gone,
                    gone,
                    0,
                    "trace this build, with names and addresses as nm prints them",
                )
            }
        };
        let share = |count: usize| format!("{count} ({:.1}%)", count as f64 * 100.0 / all as f64);
        let mut facts = format!("{} are not in {}", share(gone), program.name);
        if resized > 0 {
            facts += &format!(" and {} have changed size", share(resized));
        }
        // A plain trace may well name more code outside the program than in it.
        let is_useless = if self.recording.is_some() { gone * 2 > all } else { gone == all };
        ensure!(
            !is_useless,
            "a trace of another build or program: of its {all} functions, {facts}; {remedy}"
        );
        let stale = share(gone + resized);
        Ok((gone + resized > 0).then(|| {
            format!(
                "stale for {stale} of {all} functions, as if from another build: {facts}; {remedy}"
            )
        }))
    }
}

impl Recording {
    fn declare(&mut self, fields: &str, names: &Names) -> Result<()> {
        let (start, rest) = split_word(fields);
        let (size, rest) = split_word(rest);
        let (name, file) = rest.split_once('\t').unwrap_or((rest, ""));
        let size = size.parse().ok().filter(|_| !name.is_empty());
        let size =
            size.context("write `function 0xADDRESS SIZE NAME`, or trace the program again")?;
        let (start, program) = (address(start)?, names.program);
        let id =
            if self.is_same_build { program.at(start) } else { names.successor(name, file, size) };
        let now = id.map(|id| program.function(id));
        self.resized += usize::from(now.is_some_and(|it| it.is_sized && it.size != size));
        let earlier = self.functions.insert(start, (size, id.unwrap_or(OUTSIDE)));
        ensure!(earlier.is_none(), "a second function at {start:#x}; trace the program again");
        Ok(())
    }
}

fn split_word(text: &str) -> (&str, &str) {
    let end = text.bytes().position(|it| it.is_ascii_whitespace()).unwrap_or(text.len());
    (&text[..end], text[end..].trim_ascii_start())
}

fn address(text: &str) -> Result<u64> {
    let number = text.strip_prefix("0x").and_then(|digits| u64::from_str_radix(digits, 16).ok());
    number.with_context(|| {
        format!("`{text:.60}` is not an address; write it in hexadecimal, after 0x")
    })
}
