//! From a file's bytes to cells.

use anyhow::{Result, ensure};

/// The text, with every line ending in a line feed. Bytes of a legacy code page are replaced:
/// no number and no known heading needs them.
pub fn decode(bytes: &[u8]) -> Result<String> {
    let utf16 = |unit: fn([u8; 2]) -> u16| {
        let units: Vec<u16> = bytes.as_chunks().0.iter().map(|&pair| unit(pair)).collect();
        String::from_utf16_lossy(&units)
    };
    let text = match bytes {
        [0xFF, 0xFE, ..] | [1..=0xFF, 0, ..] => utf16(u16::from_le_bytes),
        [0xFE, 0xFF, ..] | [0, 1..=0xFF, ..] => utf16(u16::from_be_bytes),
        _ => String::from_utf8_lossy(bytes).into(),
    };
    ensure!(!text.contains('\0'), "not text in UTF-8 or UTF-16; save the table as CSV");
    // DOS ended a file with Ctrl-Z.
    let text = text.trim_end_matches('\x1A').replace('\u{FEFF}', "");
    Ok(text.replace("\r\n", "\n").replace('\r', "\n"))
}

pub fn reader(text: &str, delimiter: u8) -> csv::Reader<&[u8]> {
    let mut builder = csv::ReaderBuilder::new();
    builder.delimiter(delimiter).has_headers(false).flexible(true).from_reader(text.as_bytes())
}

/// Also drops the quotation marks that a space after the delimiter leaves in a cell.
pub fn trim(cell: &str) -> &str {
    cell.trim_matches(|it: char| it.is_whitespace() || matches!(it, '"' | '\u{200B}'))
}
