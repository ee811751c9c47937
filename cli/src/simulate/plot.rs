//! The pictures: search cost against storage efficiency, and the sweep of the age threshold.

use super::algorithm::Family;
use super::figures::{plain, round_to_digits};
use super::report::Row;
use anyhow::Result;
use plotters::coord::Shift;
use plotters::prelude::*;
use plotters::style::text_anchor::{HPos, Pos, VPos};
use std::ops::Range;

type Page<'a> = DrawingArea<SVGBackend<'a>, Shift>;
type Pixel = (i32, i32);

const FONT: &str = "sans-serif";
const GRID: RGBColor = RGBColor(228, 228, 228);
/// Okabe and Ito's colours, which the colour-blind can tell apart.
const FAMILIES: [(Family, &str, RGBColor); 5] = [
    (Family::List, "linked lists", RGBColor(200, 130, 0)),
    (Family::Subpools, "subpools", RGBColor(0, 114, 178)),
    (Family::Buddies, "buddy systems", RGBColor(0, 140, 100)),
    (Family::Tree, "cartesian trees", RGBColor(180, 90, 150)),
    (Family::Heap, "plimem", RGBColor(213, 60, 0)),
];
const LABEL_POINTS: i32 = 15;
/// The room for one character of a label.
const CHARACTER: Pixel = (7, 14);
const DOT: i32 = 4;

fn draw(size: (u32, u32), contents: impl FnOnce(&Page) -> Result<()>) -> Result<String> {
    let mut svg = String::new();
    let page = SVGBackend::with_string(&mut svg, size).into_drawing_area();
    page.fill(&WHITE)?;
    contents(&page)?;
    page.present()?;
    drop(page);
    Ok(svg)
}

/// The range of `values`, and a margin of at least `least_margin`.
fn span(values: impl Iterator<Item = f64> + Clone, least_margin: f64) -> Range<f64> {
    let low = values.clone().reduce(f64::min).unwrap_or(0.0);
    let high = values.reduce(f64::max).unwrap_or(1.0);
    let margin = ((high - low) * 0.08).max(least_margin);
    low - margin..high + margin
}

fn tick(value: &f64) -> String {
    plain(round_to_digits(*value, 6))
}

#[derive(Clone, Copy)]
struct Patch {
    corner: Pixel,
    size: Pixel,
}

impl Patch {
    fn overlaps(&self, other: &Patch) -> bool {
        let meet = |a: i32, a_len: i32, b: i32, b_len: i32| a < b + b_len && b < a + a_len;
        meet(self.corner.0, self.size.0, other.corner.0, other.size.0)
            && meet(self.corner.1, self.size.1, other.corner.1, other.size.1)
    }
}

/// The nearest free place for a label beside `dot`, and the end of the line that leads to it.
fn place_label(
    dot: Pixel,
    text: &str,
    taken: &[Patch],
    frame: &(Range<i32>, Range<i32>),
) -> (Patch, Pixel) {
    let size = (CHARACTER.0 * text.len() as i32, CHARACTER.1);
    let place = |(across, down): Pixel| {
        let end = (dot.0 + across, dot.1 + down);
        let left = if across > 0 { end.0 + 2 } else { end.0 - 2 - size.0 };
        (Patch { corner: (left, end.1 - size.1 / 2), size }, end)
    };
    let is_free = |(patch, _): &(Patch, Pixel)| {
        let Patch { corner: (x, y), size } = *patch;
        [x, x + size.0].iter().all(|x| frame.0.contains(x))
            && [y, y + size.1].iter().all(|y| frame.1.contains(y))
            && !taken.iter().any(|other| other.overlaps(patch))
    };
    let acrosses = (0..12).flat_map(|step| [6 + 12 * step, -6 - 12 * step]);
    let mut offsets: Vec<Pixel> =
        acrosses.flat_map(|across| (-40..=40).map(move |step| (across, 4 * step))).collect();
    // A level line crosses fewer of the other labels.
    offsets.sort_by_key(|(across, down)| across * across + 3 * down * down);
    offsets.into_iter().map(place).find(is_free).unwrap_or(place((6, 0)))
}

pub fn trade_off(system: &str, rows: &[Row]) -> Result<String> {
    let point = |row: &Row| {
        let cost =
            row.measures.visited_per_request + row.measures.visited_per_release.unwrap_or(0.0);
        (cost.max(1.0), row.measures.storage_efficiency.unwrap_or(0.0))
    };
    let dearest = rows.iter().map(|row| point(row).0).fold(1.0, f64::max);
    let costs = (1.0..(dearest * 2.5).max(10.0)).log_scale();
    draw((1000, 700), |page| {
        let mut chart = ChartBuilder::on(page)
            .caption(format!("{system}: search cost and storage efficiency"), (FONT, 24))
            .margin(16)
            .margin_bottom(34)
            .x_label_area_size(50)
            .y_label_area_size(66)
            .build_cartesian_2d(costs, span(rows.iter().map(|row| point(row).1), 0.02))?;
        (chart.configure_mesh().light_line_style(TRANSPARENT).bold_line_style(GRID))
            .label_style((FONT, 16))
            .x_desc("items visited for a request and its release (fewer is better)")
            .y_desc("storage efficiency (higher is better)")
            .x_label_formatter(&tick)
            .y_label_formatter(&tick)
            .draw()?;
        let frame = chart.plotting_area().get_pixel_range();
        let dots: Vec<Pixel> = rows.iter().map(|row| chart.backend_coord(&point(row))).collect();
        let around =
            |&(x, y): &Pixel| Patch { corner: (x - DOT, y - DOT), size: (2 * DOT, 2 * DOT) };
        let mut taken: Vec<Patch> = dots.iter().map(around).collect();
        for (family, _, colour) in FAMILIES {
            for (row, &dot) in rows.iter().zip(&dots).filter(|(row, _)| row.family == family) {
                // The colour says the rest, and these dots crowd together.
                let name = row.algorithm.strip_prefix("subpools-").unwrap_or(row.algorithm);
                let (label, end) = place_label(dot, name, &taken, &frame);
                taken.push(label);
                let side = if end.0 > dot.0 { HPos::Left } else { HPos::Right };
                let style = (FONT, LABEL_POINTS).into_font().color(&colour);
                let at = (end.0 + 2 * (end.0 - dot.0).signum(), end.1);
                page.draw(&PathElement::new([dot, end], colour.mix(0.4)))?;
                page.draw(&Circle::new(dot, DOT, colour.filled()))?;
                page.draw(&Text::new(name, at, style.pos(Pos::new(side, VPos::Center))))?;
            }
        }
        let shown =
            FAMILIES.iter().filter(|(family, ..)| rows.iter().any(|it| it.family == *family));
        legend(page, shown.map(|&(_, name, colour)| (name, colour)))
    })
}

/// One line along the foot of the page.
fn legend<'a>(page: &Page, entries: impl Iterator<Item = (&'a str, RGBColor)>) -> Result<()> {
    let (mut x, y) = (90, page.dim_in_pixel().1 as i32 - 14);
    for (name, colour) in entries {
        page.draw(&Circle::new((x, y), DOT, colour.filled()))?;
        page.draw(&Text::new(name, (x + 10, y - 5), (FONT, LABEL_POINTS)))?;
        x += 36 + CHARACTER.0 * name.len() as i32;
    }
    Ok(())
}

/// The paper's Figures 2 and 3, with a line for each algorithm that has an age threshold.
pub fn sweep(system: &str, rows: &[Row]) -> Result<String> {
    type Panel = (&'static str, f64, fn(&Row) -> f64);
    const PANELS: [Panel; 2] = [
        ("subpool hit ratio", 0.0005, |row| row.measures.hit_ratio.unwrap_or(0.0)),
        ("dedicated and extended pages", 1.0, |row| {
            f64::from(row.dedicated_pages) + row.measures.extended_pages_mean
        }),
    ];
    let rows: Vec<&Row> = rows.iter().filter(|row| row.age_s.is_some()).collect();
    let lines = || rows.chunk_by(|a, b| a.algorithm == b.algorithm);
    let colours = || [1, 0, 2, 3, 4].map(|index| FAMILIES[index].2).into_iter().cycle();
    let oldest = rows.iter().filter_map(|row| row.age_s).fold(1e-15, f64::max);
    draw((1000, 440), |page| {
        let title = format!("{system}: the subpools' age threshold");
        let panels = page.margin(10, 24, 0, 0).titled(&title, (FONT, 24))?.split_evenly((1, 2));
        for (panel, (name, least_margin, value)) in panels.iter().zip(PANELS) {
            let values = span(rows.iter().map(|row| value(row)), least_margin);
            let mut chart = ChartBuilder::on(panel)
                .margin(16)
                .x_label_area_size(46)
                .y_label_area_size(76)
                .build_cartesian_2d(0.0..oldest * 1.03, values)?;
            (chart.configure_mesh().light_line_style(TRANSPARENT).bold_line_style(GRID))
                .label_style((FONT, 16))
                .x_labels(7)
                .x_desc("age threshold, seconds")
                .y_desc(name)
                .x_label_formatter(&tick)
                .y_label_formatter(&tick)
                .draw()?;
            for (line, colour) in lines().zip(colours()) {
                let points: Vec<_> =
                    line.iter().map(|row| (row.age_s.unwrap_or(0.0), value(row))).collect();
                chart
                    .draw_series(points.iter().map(|&at| Circle::new(at, DOT, colour.filled())))?;
                chart.draw_series([PathElement::new(points, colour.stroke_width(2))])?;
            }
        }
        legend(page, lines().map(|line| line[0].algorithm).zip(colours()))
    })
}
