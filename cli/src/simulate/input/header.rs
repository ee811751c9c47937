//! Finds the header, and in it the three columns and their units.

use super::text;
use anyhow::{Result, bail};

const DELIMITERS: [u8; 4] = *b",;\t|";
/// A title may take this many lines that are not blank.
const MOST_TITLE_LINES: usize = 100;
const EXPECTED: &str = "size_doublewords (or size_bytes), interarrival_s and holding_s";

#[derive(Clone, Copy, PartialEq)]
pub enum Quantity {
    Size,
    Interarrival,
    Holding,
}

pub struct Column {
    pub quantity: Quantity,
    pub index: usize,
    pub name: String,
    /// Bytes in the unit of a size, or units of a time in a second. It is 0 if the name has none.
    pub unit: f64,
}

fn strip_any<'a>(text: &'a str, prefixes: &[&str]) -> Option<&'a str> {
    prefixes.iter().find_map(|prefix| text.strip_prefix(prefix))
}

fn without<'a>(text: &'a str, prefixes: &[&str]) -> &'a str {
    strip_any(text, prefixes).unwrap_or(text)
}

/// Letter case, spaces and punctuation do not count: "Mean holding time (ms)" is `holding_ms`.
fn recognise(name: &str) -> Option<(Quantity, f64)> {
    let letters: String = name.to_lowercase().chars().filter(|it| it.is_alphanumeric()).collect();
    let letters = without(&letters, &["mean", "block", "request"]);
    let time = |quantity, stems| {
        let per_second = match without(without(strip_any(letters, stems)?, &["time"]), &["in"]) {
            "" | "s" | "sec" | "secs" | "seconds" => 1.0,
            "ms" | "milliseconds" => 1e3,
            "us" | "µs" | "μs" | "microseconds" => 1e6,
            "ns" | "nanoseconds" => 1e9,
            _ => return None,
        };
        Some((quantity, per_second))
    };
    match without(letters, &["sizein", "size"]) {
        "doublewords" | "doubleword" | "dw" | "dwords" => Some((Quantity::Size, 8.0)),
        "bytes" | "byte" => Some((Quantity::Size, 1.0)),
        "" if !letters.is_empty() => Some((Quantity::Size, 0.0)),
        _ => time(Quantity::Interarrival, &["interarrival", "iat"])
            .or_else(|| time(Quantity::Holding, &["holding", "hold", "ht"])),
    }
}

/// A line, as one delimiter would cut it.
struct Candidate {
    line: usize,
    delimiter: u8,
    width: usize,
    columns: Vec<Column>,
}

impl Candidate {
    fn new(line: usize, text: &str, delimiter: u8) -> Candidate {
        let record = text::reader(text, delimiter).records().flatten().next().unwrap_or_default();
        let column = |(index, name)| {
            let (quantity, unit) = recognise(name)?;
            Some(Column { quantity, index, name: text::trim(name).into(), unit })
        };
        let columns = record.iter().enumerate().filter_map(column).collect();
        Candidate { line, delimiter, width: record.len(), columns }
    }

    fn quantities(&self) -> usize {
        let has = |quantity: &&Quantity| self.columns.iter().any(|it| it.quantity == **quantity);
        [Quantity::Size, Quantity::Interarrival, Quantity::Holding].iter().filter(has).count()
    }

    fn take(&mut self, quantity: Quantity, what: &str) -> Result<Column> {
        let (line, mut found) =
            (self.line, self.columns.extract_if(.., |it| it.quantity == quantity));
        match (found.next(), found.next()) {
            (None, _) => bail!("line {line}: no column holds the {what}; expected {EXPECTED}"),
            (Some(first), Some(Column { index, name, .. })) => bail!(
                "line {line}, column {} ({name}): ambiguous, as column {} also holds the {what}",
                index + 1,
                first.index + 1
            ),
            (Some(Column { index, name, unit: 0.0, .. }), None) => bail!(
                "line {line}, column {} ({name}): the unit is ambiguous; \
                 name it size_doublewords or size_bytes",
                index + 1
            ),
            (Some(column), None) => Ok(column),
        }
    }
}

pub struct Header {
    pub line: usize,
    pub delimiter: u8,
    pub width: usize,
    /// The size, the interarrival time and the holding time.
    pub columns: [Column; 3],
}

impl Header {
    /// The first line that names the most of the three columns, and the text beneath it.
    pub fn find(text: &str) -> Result<(Header, &str)> {
        let lines = (1..).zip(text.lines()).filter(|(_, line)| line.contains(char::is_alphabetic));
        let best = (lines.take(MOST_TITLE_LINES + 1))
            .flat_map(|(number, line)| DELIMITERS.map(|it| Candidate::new(number, line, it)))
            .min_by_key(|candidate| std::cmp::Reverse(candidate.quantities()));
        let Some(mut best) = best.filter(|best| best.quantities() > 0) else {
            bail!("found no header line; expected the columns {EXPECTED}");
        };
        let columns = [
            best.take(Quantity::Size, "size")?,
            best.take(Quantity::Interarrival, "interarrival time")?,
            best.take(Quantity::Holding, "holding time")?,
        ];
        let Candidate { line, delimiter, width, .. } = best;
        let above: usize = text.split_inclusive('\n').take(line).map(str::len).sum();
        Ok((Header { line, delimiter, width, columns }, &text[above..]))
    }
}
