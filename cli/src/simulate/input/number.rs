//! Numbers with a decimal point or a decimal comma, and with marks between the thousands.

const MARKS: [char; 2] = ['.', ','];
/// These can only stand between thousands.
const SPACERS: [char; 6] = [' ', '\u{A0}', '\u{2009}', '\u{202F}', '\'', '’'];

/// Whether `text` is digits in groups of three, with `marks` between them.
fn is_grouped(text: &str, marks: &[char]) -> bool {
    let mut groups = text.strip_prefix(['+', '-']).unwrap_or(text).split(marks);
    let is_digits = |group: &str| group.bytes().all(|byte| byte.is_ascii_digit());
    let leads = |group: &str| (1..=3).contains(&group.len()) && !group.starts_with('0');
    text.contains(marks)
        && groups.next().is_some_and(|first| leads(first) && is_digits(first))
        && groups.all(|group| group.len() == 3 && is_digits(group))
}

/// The mark in `text` that can only be a decimal one. "1,234" has none.
fn certain_decimal(text: &str) -> Option<char> {
    let mark = text.chars().rfind(|it| MARKS.contains(it))?;
    (!is_grouped(text, &[mark])).then_some(mark)
}

/// A file's decimal mark.
#[derive(Clone, Copy)]
pub struct Notation {
    decimal: char,
    /// A number shows it. Otherwise it is only the custom with the delimiter.
    is_shown: bool,
}

impl Notation {
    pub fn of<'a>(cells: impl Iterator<Item = &'a str>, delimiter: u8) -> Notation {
        let (points, commas): (Vec<_>, Vec<_>) =
            cells.filter_map(certain_decimal).partition(|&mark| mark == '.');
        let customary = if delimiter == b';' { ',' } else { '.' };
        // The majority decides, so that an error points at the odd cell.
        let decimal = match points.len().cmp(&commas.len()) {
            std::cmp::Ordering::Greater => '.',
            std::cmp::Ordering::Less => ',',
            std::cmp::Ordering::Equal => customary,
        };
        Notation { decimal, is_shown: !points.is_empty() || !commas.is_empty() }
    }

    /// One mark with three digits after it, as in "2,700", can be read in two ways.
    fn check_lone_mark(self, text: &str, is_whole: bool) -> Result<(), String> {
        let Notation { decimal, is_shown } = self;
        let is_decimal = text.contains(decimal);
        if !is_grouped(text, &MARKS) {
            let odd = || format!("is ambiguous: the file's decimal mark is '{decimal}'");
            return is_decimal.then_some(()).ok_or_else(odd);
        }
        let is_clear = if is_whole { is_shown } else { is_decimal };
        if is_clear {
            return Ok(());
        }
        let fractional = text.replace(MARKS, &decimal.to_string());
        Err(format!("is ambiguous: write {} or {fractional}0", text.replace(MARKS, "")))
    }

    /// A number that is not negative. An error completes a sentence about the cell.
    pub fn parse(self, text: &str, is_whole: bool) -> Result<f64, String> {
        const NOT_A_NUMBER: &str = "is not a number";
        let text = text.replace('−', "-");
        let is_numeric = |it: char| "0123456789+-eE.,".contains(it) || SPACERS.contains(&it);
        if text.is_empty() {
            return Err("is empty, and a number is needed".into());
        } else if !text.chars().all(is_numeric) {
            return Err(NOT_A_NUMBER.into());
        }
        let other = if self.decimal == '.' { ',' } else { '.' };
        let (whole, fraction) = text.split_once(self.decimal).unwrap_or((&text, "0"));
        let has_decimal = whole.len() < text.len();
        if text.matches(MARKS).count() == 1 {
            self.check_lone_mark(&text, is_whole)?;
        }
        let digits = match is_grouped(whole, &[other]) || is_grouped(whole, &SPACERS) {
            true => whole.replace(other, "").replace(SPACERS, ""),
            false => whole.into(),
        };
        let plain = if has_decimal { format!("{digits}.{fraction}") } else { digits };
        match plain.parse::<f64>() {
            Ok(number) if number < 0.0 => Err("is negative".into()),
            Ok(number) => Ok(number.abs()),
            Err(_) => Err(NOT_A_NUMBER.into()),
        }
    }
}
