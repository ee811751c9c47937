//! Numbers of any magnitude, as people read them.

pub fn round_to_digits(value: f64, digits: usize) -> f64 {
    format!("{value:.*e}", digits - 1).parse().unwrap_or(value)
}

/// With commas between the thousands, or an exponent if it would be long.
pub fn plain(value: f64) -> String {
    if value != 0.0 && !(1e-6..1e13).contains(&value) {
        return format!("{value:e}");
    }
    let mut text = value.to_string();
    let whole = text.find('.').unwrap_or(text.len());
    (1..whole).rev().skip(2).step_by(3).for_each(|at| text.insert(at, ','));
    text
}
