//! Markdown tables that also line up in a terminal.

/// Prints a caption and a table. The first row is the heading.
pub fn print(caption: &str, rows: &[Vec<String>]) {
    let width = |column: usize| rows.iter().map(|row| row[column].len()).max().unwrap_or(0).max(2);
    let widths: Vec<usize> = (0..rows[0].len()).map(width).collect();
    let print_row = |row: &[String]| {
        print!("| {:<1$} |", row[0], widths[0]);
        row.iter().zip(&widths).skip(1).for_each(|(cell, width)| print!(" {cell:>width$} |"));
        println!();
    };
    let mut rule: Vec<String> = widths.iter().map(|width| "-".repeat(width - 1) + ":").collect();
    rule[0] = "-".repeat(widths[0]);

    println!("{caption}\n");
    print_row(&rows[0]);
    print_row(&rule);
    rows[1..].iter().for_each(|row| print_row(row));
    println!();
}

pub fn heading<'a>(names: impl IntoIterator<Item = &'a str>) -> Vec<String> {
    names.into_iter().map(String::from).collect()
}

/// A small one gets more places, so that a collapse does not read as zero.
pub fn ratio(value: f64) -> String {
    if value < 0.1 { format!("{value:.4}x") } else { format!("{value:.2}x") }
}

pub fn mebibytes(bytes: f64) -> String {
    format!("{:.1}", bytes / f64::from(1 << 20))
}
