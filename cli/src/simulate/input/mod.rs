//! Reads a workload from a table, as people and spreadsheets save one.

mod header;
mod number;
mod text;

use super::algorithm::pages::DOUBLEWORD_BYTES;
use super::settings::MOST_BYTES;
use super::workload::Demand;
use crate::size::rounded;
use anyhow::{Context, Result, anyhow, bail, ensure};
use header::{Column, Header, Quantity};
use number::Notation;
use std::collections::BTreeMap;
use std::io::Read;
use std::path::Path;

const MOST_FILE_BYTES: usize = 16 << 20;
/// The range of a time in seconds, in which no rate or sum overflows.
const LEAST_TIME: f64 = 1e-15;
const MOST_TIME: f64 = 1e15;

struct Cell<'a> {
    line: usize,
    column: &'a Column,
    text: String,
}

impl Cell<'_> {
    fn fault(&self, problem: impl std::fmt::Display) -> anyhow::Error {
        let Cell { line, column: Column { index, name, .. }, text } = self;
        let shown: String = text.chars().take(40).collect();
        anyhow!("line {line}, column {} ({name}): {shown:?} {problem}", index + 1)
    }

    fn number(&self, notation: Notation) -> Result<f64> {
        let is_whole = self.column.quantity == Quantity::Size;
        notation.parse(&self.text, is_whole).map_err(|problem| self.fault(problem))
    }

    fn bytes(&self, notation: Notation) -> Result<u64> {
        let size = self.number(notation)?;
        let bytes = size * self.column.unit;
        ensure!(size >= 1.0 && size.fract() == 0.0, self.fault("is not a whole number above zero"));
        let limit = || rounded(MOST_BYTES as usize);
        ensure!(
            bytes <= MOST_BYTES as f64,
            self.fault(format!("is too large to simulate: the limit for a block is {}", limit()))
        );
        Ok(bytes as u64)
    }

    fn seconds(&self, notation: Notation) -> Result<f64> {
        let seconds = self.number(notation)? / self.column.unit;
        if self.column.quantity == Quantity::Interarrival {
            ensure!(seconds > 0.0, self.fault("is not above zero"));
            let too_short = || format!("is too short to simulate: the limit is {LEAST_TIME:e} s");
            ensure!(seconds >= LEAST_TIME, self.fault(too_short()));
        }
        let too_long = || format!("is too long to simulate: the limit is {MOST_TIME:e} s");
        ensure!(seconds <= MOST_TIME, self.fault(too_long()));
        Ok(seconds)
    }
}

/// The size, interarrival time and holding time of each row beneath the header.
fn rows<'a>(body: &str, header: &'a Header) -> Result<Vec<[Cell<'a>; 3]>> {
    let mut reader = text::reader(body, header.delimiter);
    let (mut record, mut rows) = (csv::StringRecord::new(), Vec::new());
    let (mut start, mut next_line) = (0, header.line + 1);
    while reader.read_record(&mut record)? {
        let end = reader.position().byte() as usize;
        let raw = &body[std::mem::replace(&mut start, end)..end];
        let line = next_line + raw.bytes().take_while(|&byte| byte == b'\n').count();
        next_line += raw.matches('\n').count();
        // It would have swallowed the rows beneath.
        if raw.trim().contains('\n') && raw.matches('"').count() % 2 == 1 {
            let column = record.iter().position(|cell| cell.contains('\n')).unwrap_or(0) + 1;
            bail!("line {line}, column {column}: a quotation mark is not closed");
        }
        let cells: Vec<&str> = record.iter().map(text::trim).collect();
        let Some(last) = cells.iter().rposition(|cell| !cell.is_empty()) else { continue };
        // A comment, unless it is a spreadsheet's error such as #N/A.
        if cells[0] == "#" || cells[0].starts_with("# ") {
            continue;
        }
        ensure!(
            last < header.width,
            "line {line}, column {}: the header has only {} columns; \
             a number with a comma needs quotation marks, or semicolons between the cells",
            last + 1,
            header.width
        );
        rows.push(header.columns.each_ref().map(|column| Cell {
            line,
            column,
            text: cells.get(column.index).copied().unwrap_or("").into(),
        }));
    }
    Ok(rows)
}

pub fn parse(bytes: &[u8]) -> Result<Vec<Demand>> {
    let text = text::decode(bytes)?;
    let (header, body) = Header::find(&text)?;
    let rows = rows(body, &header)?;
    ensure!(!rows.is_empty(), "no rows follow the header on line {}", header.line);
    let notation = Notation::of(rows.iter().flatten().map(|cell| &cell.text[..]), header.delimiter);
    let mut by_bytes = BTreeMap::new();
    for [size, interarrival, holding] in &rows {
        let bytes = size.bytes(notation)?;
        let demand = Demand {
            doublewords: bytes.div_ceil(DOUBLEWORD_BYTES) as u32,
            interarrival: interarrival.seconds(notation)?,
            holding: holding.seconds(notation)?,
        };
        if let Some((line, _)) = by_bytes.insert(bytes, (size.line, demand)) {
            return Err(size.fault(format!("is ambiguous: line {line} has the same size")));
        }
    }
    Ok(by_bytes.into_values().map(|(_, demand)| demand).collect())
}

pub fn read(path: &Path) -> Result<Vec<Demand>> {
    let file =
        std::fs::File::open(path).context("not frkvm1, yktvmv or a file that can be read")?;
    let mut bytes = Vec::new();
    file.take(MOST_FILE_BYTES as u64 + 1).read_to_end(&mut bytes)?;
    let limit = rounded(MOST_FILE_BYTES);
    ensure!(bytes.len() <= MOST_FILE_BYTES, "too large: the limit for a file is {limit}");
    parse(&bytes)
}
