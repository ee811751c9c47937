//! `plimem area status`.

use super::map::Map;
use super::paths::ensure_not_an_area;
use super::settled::{Settled, has_sound_headers, open_settled};
use crate::size::{describe, rounded};
use anyhow::{Context, Result};
use plimem::area::{FileKind, FileStatus, Holding, RawArea, Stretch, Survey};
use serde::Serialize;
use std::collections::BTreeMap;
use std::io::Write;
use std::path::Path;

/// Its field names are the JSON keys, and are kept for good.
#[derive(Default, Serialize)]
struct Status {
    kind: &'static str,
    state: &'static str,
    version: u32,
    size: usize,
    root: usize,
    blocks: usize,
    live_bytes: usize,
    free_bytes: usize,
    largest_free_block: usize,
    pooled_blocks: usize,
    damaged_bytes: usize,
    strata: Vec<Stratum>,
    names: Vec<Named>,
    lock_owner: Option<Owner>,
}

#[derive(Serialize)]
struct Stratum {
    least_bytes: usize,
    blocks: usize,
    bytes: usize,
}

#[derive(Serialize)]
struct Named {
    name: String,
    offset: usize,
    bytes: usize,
}

#[derive(Serialize)]
struct Owner {
    thread: Option<u32>,
    alive: Option<bool>,
    committed: bool,
}

impl Status {
    fn of(file: FileStatus, survey: &mut Survey, mut also: impl FnMut(Stretch)) -> Result<Status> {
        let mut status = Status {
            kind: match file.kind {
                FileKind::Durable => "durable",
                FileKind::Snapshot => "snapshot",
                _ => "ordinary",
            },
            state: match file {
                FileStatus { sync_failed: true, .. } => "sync failed",
                FileStatus { is_in_use: true, .. } => "in use",
                FileStatus { is_clean: true, .. } => "clean",
                _ => "not closed",
            },
            version: survey.version()?,
            size: survey.size(),
            root: survey.root(),
            lock_owner: file.owner.map(|it| Owner {
                thread: it.thread,
                alive: it.is_alive,
                committed: it.has_committed,
            }),
            ..Status::default()
        };
        let (mut strata, mut gap_start, mut largest_gap) =
            (BTreeMap::new(), RawArea::HEADER_BYTES, 0);
        let mut records = Vec::new();
        survey.walk(false, |stretch| {
            also(stretch);
            match stretch.holding {
                Holding::Free => {
                    let least_bytes = plimem::ALIGN << stretch.stratum();
                    let stratum = strata.entry(least_bytes).or_insert(Stratum {
                        least_bytes,
                        blocks: 0,
                        bytes: 0,
                    });
                    stratum.blocks += 1;
                    stratum.bytes += stretch.bytes;
                    return;
                }
                Holding::Pooled => return status.pooled_blocks += 1,
                Holding::Live => {
                    (status.blocks, status.live_bytes) =
                        (status.blocks + 1, status.live_bytes + stretch.bytes)
                }
                Holding::Record => {
                    status.live_bytes += stretch.bytes;
                    records.push(stretch);
                }
                _ => status.damaged_bytes += stretch.bytes,
            }
            largest_gap = largest_gap.max(stretch.offset - gap_start);
            gap_start = stretch.end();
        })?;
        status.names.extend(records.into_iter().filter_map(|record| {
            let (name, bytes) = survey.name_in(record)?;
            let offset = record.end() + RawArea::BLOCK_HEADER_BYTES;
            Some(Named { name: String::from_utf8_lossy(&name).into(), offset, bytes })
        }));
        status.names.sort_by(|a, b| a.name.cmp(&b.name));
        status.strata = strata.into_values().collect();
        status.free_bytes =
            status.size - RawArea::HEADER_BYTES - status.live_bytes - status.damaged_bytes;
        status.largest_free_block =
            largest_gap.max(status.size - gap_start).saturating_sub(RawArea::BLOCK_HEADER_BYTES);
        Ok(status)
    }

    fn print(&self, out: &mut dyn Write) -> Result<()> {
        let mut line = |name: &str, value: String| writeln!(out, "{name:<20}{value}");
        line("kind", format!("{}, {}", self.kind, self.state))?;
        let advice = if self.version == 1 { "; `plimem area upgrade` makes it faster" } else { "" };
        line("format", format!("version {}{advice}", self.version))?;
        line("size", describe(self.size))?;
        line("root", self.root.to_string())?;
        line("live blocks", format!("{}, in {}", self.blocks, describe(self.live_bytes)))?;
        line("free space", describe(self.free_bytes))?;
        line("largest free block", describe(self.largest_free_block))?;
        line("pooled blocks", self.pooled_blocks.to_string())?;
        if self.damaged_bytes > 0 {
            line("no sound header in", describe(self.damaged_bytes))?;
        }
        for (index, Named { name, offset, bytes }) in self.names.iter().enumerate() {
            let label = if index == 0 { "names" } else { "" };
            line(label, format!("{name:?}: {} at offset {offset}", describe(*bytes)))?;
        }
        line("lock owner", self.lock_owner.as_ref().map_or("none".into(), Owner::describe))?;
        line(
            "strata",
            if self.strata.is_empty() { "empty" } else { "from      blocks        bytes" }.into(),
        )?;
        for Stratum { least_bytes, blocks, bytes } in &self.strata {
            line("", format!("{:<10}{blocks:>6} {bytes:>12}", rounded(*least_bytes)))?;
        }
        Ok(())
    }
}

impl Owner {
    fn describe(&self) -> String {
        let who = self.thread.map_or("an unknown thread".into(), |id| format!("thread {id}"));
        let life = match self.alive {
            Some(true) => "alive",
            Some(false) => "dead; the next caller recovers the area",
            None => "perhaps alive",
        };
        format!("{who}, {life}")
    }
}

pub fn run(path: &Path, json: bool, map_path: Option<&Path>, out: &mut dyn Write) -> Result<()> {
    let name = || path.display().to_string();
    let Settled { file, is_snapshot } = open_settled(path)?;
    let file_status = FileStatus::read(path).with_context(name)?;
    let mut survey = Survey::new(&file).with_context(name)?;
    match survey.header_fault()? {
        // A snapshot leaves out the unused space.
        Some(plimem::Error::AreaFileCutShort) if is_snapshot => {}
        Some(fault) => return Err(fault).with_context(name),
        None => {}
    }
    let mut map = Map::new(survey.size());
    let mut status =
        Status::of(file_status, &mut survey, |stretch| map.add(stretch)).with_context(name)?;
    if status.damaged_bytes > 0 && file_status.is_in_use && has_sound_headers(&file)? {
        status.free_bytes += std::mem::take(&mut status.damaged_bytes);
    }
    if let Some(map_path) = map_path {
        ensure_not_an_area(map_path)?;
        let title = path.file_name().unwrap_or_default().to_string_lossy();
        std::fs::write(map_path, map.svg(&title)?)
            .with_context(|| format!("cannot write {}", map_path.display()))?;
    }
    if json {
        Ok(writeln!(out, "{}", serde_json::to_string_pretty(&status)?)?)
    } else {
        status.print(out)
    }
}
