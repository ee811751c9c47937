//! Byte counts as people read them.

/// The exact count, with a rounded one beside it if it is large.
pub fn describe(bytes: usize) -> String {
    match bytes.checked_ilog2().unwrap_or(0) / 10 {
        0 => format!("{bytes} bytes"),
        _ => format!("{bytes} bytes ({})", rounded(bytes)),
    }
}

pub fn rounded(bytes: usize) -> String {
    let power = (bytes.checked_ilog2().unwrap_or(0) / 10).min(4);
    let unit = ["bytes", "KiB", "MiB", "GiB", "TiB"][power as usize];
    let amount = format!("{:.1}", bytes as f64 / (1u64 << (10 * power)) as f64);
    format!("{} {unit}", amount.trim_end_matches(".0"))
}
