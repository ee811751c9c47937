//! A picture of an area: its bytes in rows, like a page of text.

use crate::size::rounded;
use anyhow::Result;
use plimem::area::{Holding, RawArea, Stretch};
use plotters::prelude::*;

const COLUMNS: usize = 256;
const ROWS: usize = 32;
const CELL: (i32, i32) = (3, 14);
const MARGIN: (i32, i32) = (84, 44);

const KINDS: [(&str, RGBColor); 6] = [
    ("header", RGBColor(60, 60, 60)),
    ("live", RGBColor(0, 114, 178)),
    ("free", RGBColor(120, 200, 160)),
    ("in a subpool", RGBColor(240, 200, 70)),
    ("damaged", RGBColor(213, 60, 0)),
    ("unused", RGBColor(230, 230, 230)),
];
const HEADER: usize = 0;
const DAMAGED: usize = 4;
const UNUSED: usize = 5;

/// How many bytes of each kind fall in each cell, so its size does not depend on the area's.
pub struct Map {
    size: usize,
    cell_bytes: usize,
    cells: Vec<[usize; KINDS.len()]>,
}

impl Map {
    pub fn new(size: usize) -> Map {
        let cell_bytes = size.div_ceil(COLUMNS * ROWS).next_power_of_two().max(plimem::ALIGN);
        let mut map =
            Map { size, cell_bytes, cells: vec![Default::default(); size.div_ceil(cell_bytes)] };
        map.fill(0, RawArea::HEADER_BYTES, HEADER);
        map
    }

    pub fn add(&mut self, stretch: Stretch) {
        let kind = match stretch.holding {
            Holding::Live | Holding::Record => 1,
            Holding::Free => 2,
            Holding::Pooled => 3,
            _ => DAMAGED,
        };
        self.fill(stretch.offset, stretch.end(), kind);
    }

    fn fill(&mut self, mut start: usize, end: usize, kind: usize) {
        while start < end {
            let cell = start / self.cell_bytes;
            let stop = end.min((cell + 1) * self.cell_bytes);
            self.cells[cell][kind] += stop - start;
            start = stop;
        }
    }

    /// The kind with the most bytes in the cell; but damage always shows.
    fn kind_of(cell: &[usize; KINDS.len()]) -> usize {
        let commonest = (0..UNUSED).filter(|&kind| cell[kind] > 0).max_by_key(|&kind| cell[kind]);
        if cell[DAMAGED] > 0 { DAMAGED } else { commonest.unwrap_or(UNUSED) }
    }

    pub fn svg(&self, name: &str) -> Result<String> {
        let rows = self.cells.len().div_ceil(COLUMNS) as i32;
        let legend_top = MARGIN.1 + rows * CELL.1 + 14;
        let size = ((MARGIN.0 + COLUMNS as i32 * CELL.0 + 16) as u32, (legend_top + 30) as u32);
        let mut svg = String::new();
        let page = SVGBackend::with_string(&mut svg, size).into_drawing_area();
        page.fill(&WHITE)?;
        let write =
            |text: String, at, points| page.draw(&Text::new(text, at, ("sans-serif", points)));
        let patch = |(x, y), (width, height), kind: usize| {
            page.draw(&Rectangle::new([(x, y), (x + width, y + height)], KINDS[kind].1.filled()))
        };
        let row_bytes = COLUMNS * self.cell_bytes;
        write(
            format!("{name}: {}, {} to a row", rounded(self.size), rounded(row_bytes)),
            (MARGIN.0, 14),
            20,
        )?;
        for (row, cells) in self.cells.chunks(COLUMNS).enumerate() {
            let (mut x, y) = (MARGIN.0, MARGIN.1 + row as i32 * CELL.1);
            if row % 4 == 0 {
                write(rounded(row * row_bytes), (10, y + 1), 14)?;
            }
            for run in cells.chunk_by(|a, b| Map::kind_of(a) == Map::kind_of(b)) {
                let width = run.len() as i32 * CELL.0;
                patch((x, y), (width, CELL.1 - 2), Map::kind_of(&run[0]))?;
                x += width;
            }
        }
        for (kind, (label, _)) in KINDS.iter().enumerate() {
            let x = MARGIN.0 + kind as i32 * 120;
            patch((x, legend_top), (12, 12), kind)?;
            write(label.to_string(), (x + 18, legend_top + 1), 15)?;
        }
        page.present()?;
        drop(page);
        Ok(svg)
    }
}
