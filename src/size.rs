//! Sizes as people write them.

use crate::{Error, Result};

/// Reads a byte count such as `4096`, `64M` or `1.5 GiB`. K, M, G and T are powers of 1024, in
/// either case, and `B` or `iB` may follow. It allocates nothing.
pub fn parse_size(text: &str) -> Result<usize> {
    let text = text.trim();
    let (number, unit) =
        text.split_at(text.find(|c: char| !c.is_ascii_digit() && c != '.').unwrap_or(text.len()));
    let shift = match unit.trim_start().as_bytes() {
        [] | [b'b' | b'B'] => 0,
        [letter] | [letter, b'b' | b'B'] | [letter, b'i' | b'I', b'b' | b'B'] => {
            10 + 10
                * b"KMGT"
                    .iter()
                    .position(|&it| it == letter.to_ascii_uppercase())
                    .ok_or(Error::BadSize)?
        }
        _ => return Err(Error::BadSize),
    };
    let (whole, fraction) = number.split_once('.').unwrap_or((number, ""));
    // Without a unit, 1.000 could mean one or a thousand.
    if whole.is_empty() || fraction.contains('.') || shift == 0 && whole != number {
        return Err(Error::BadSize);
    }
    let mut digits = whole.bytes().chain(fraction.bytes()).map(|digit| u128::from(digit - b'0'));
    let scaled = digits.try_fold(0u128, |sum, digit| sum.checked_mul(10)?.checked_add(digit));
    let bytes =
        || Some(scaled?.checked_mul(1 << shift)? / 10u128.checked_pow(fraction.len() as u32)?);
    bytes().and_then(|bytes| bytes.try_into().ok()).ok_or(Error::SizeOverflow)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn reads_sizes_and_names_what_is_not_one() {
        for (text, bytes) in
            [("0", 0), ("544b", 544), ("64M", 64 << 20), (" 4 kb ", 4096), ("1.5GiB", 3 << 29)]
        {
            assert_eq!(parse_size(text), Ok(bytes), "{text}");
        }
        for text in ["", "M", "-1", "1.000", "1,5M", "1.2.3K", "64X", "64MM", "0x10", "6４"] {
            assert_eq!(parse_size(text), Err(Error::BadSize), "{text}");
        }
        for text in ["18446744073709551616", "16777216T", &"9".repeat(60)] {
            assert_eq!(parse_size(text), Err(Error::SizeOverflow), "{text}");
        }
    }
}
