//! Line charts as SVG. Series differ in both colour and dashes, and their names stand in the page's own legend.

use plotters::coord::ranged1d::{DefaultFormatting, KeyPointHint};
use plotters::prelude::*;

use super::words::number;

/// Okabe and Ito's colours, which readers with any common colour blindness can tell apart, each with its dashes.
pub const STYLES: [(RGBColor, &str); 7] = [
    (RGBColor(0x00, 0x72, 0xb2), "none"),
    (RGBColor(0xd5, 0x5e, 0x00), "7 3"),
    (RGBColor(0x00, 0x9e, 0x73), "2 2"),
    (RGBColor(0xcc, 0x79, 0xa7), "10 3 2 3"),
    (RGBColor(0xe6, 0x9f, 0x00), "14 4"),
    (RGBColor(0x56, 0xb4, 0xe9), "4 4"),
    (RGBColor(0x22, 0x22, 0x22), "1 3"),
];
const CANVAS: (u32, u32) = (960, 270);

pub type Points = Vec<(f64, f64)>;

/// One entry of the legend.
#[derive(Default)]
pub struct Series {
    pub name: String,
    pub lines: Vec<Points>,
    /// At each x, the lowest and the highest y: a band over time, and error bars over categories.
    pub spread: Vec<(f64, f64, f64)>,
}

#[derive(Default)]
pub struct Chart {
    pub title: String,
    pub note: String,
    pub x_label: String,
    pub y_label: String,
    /// The names of x = 0, 1, 2 and so on. Empty for an axis of numbers.
    pub categories: Vec<String>,
    /// Upright lines.
    pub marks: Vec<f64>,
    pub series: Vec<Series>,
}

/// An axis with a tick at each whole number, or at round ones.
#[derive(Clone)]
struct Axis {
    range: std::ops::Range<f64>,
    whole: bool,
}

impl Ranged for Axis {
    type FormatOption = DefaultFormatting;
    type ValueType = f64;

    fn map(&self, value: &f64, (from, to): (i32, i32)) -> i32 {
        from + ((value - self.range.start) / (self.range.end - self.range.start)
            * f64::from(to - from))
        .round() as i32
    }

    fn key_points<Hint: KeyPointHint>(&self, hint: Hint) -> Vec<f64> {
        if self.whole {
            return (0..=self.range.end as u32)
                .step_by(1 + self.range.end as usize / 14)
                .map(f64::from)
                .collect();
        }
        plotters::coord::types::RangedCoordf64::from(self.range.clone()).key_points(hint)
    }

    fn range(&self) -> std::ops::Range<f64> {
        self.range.clone()
    }
}

fn tick(value: &f64) -> String {
    let text = if value.abs() >= 10.0 {
        format!("{value:.2}")
    } else {
        number(*value)
    };
    if text.contains('.') {
        text.trim_end_matches('0').trim_end_matches('.').to_owned()
    } else {
        text
    }
}

impl Chart {
    fn points(&self) -> impl Iterator<Item = (f64, f64)> {
        self.series.iter().flat_map(|series| {
            series
                .lines
                .concat()
                .into_iter()
                .chain(series.spread.iter().map(|&(x, _, high)| (x, high)))
        })
    }

    pub fn shows_something(&self) -> bool {
        self.points().any(|(_, y)| y > 0.0)
    }

    pub fn svg(&self) -> Result<String, Box<dyn std::error::Error>> {
        let (mut svg, whole) = (String::new(), !self.categories.is_empty());
        let (first, last, top) = self
            .points()
            .fold((f64::MAX, 0f64, 1e-9f64), |(a, b, c), (x, y)| {
                (a.min(x), b.max(x), c.max(y))
            });
        let range = match whole {
            true => -0.4..self.categories.len() as f64 - 0.6,
            false => {
                (if first < last / 2.0 {
                    0.0
                } else {
                    first.min(last) * 0.999
                })..last.clamp(1e-6, 1e12)
            }
        };
        let root = SVGBackend::with_string(&mut svg, CANVAS).into_drawing_area();
        let top = top.min(1e15) * 1.06;
        let mut plot = ChartBuilder::on(&root)
            .margin(8)
            .margin_right(20)
            .x_label_area_size(42)
            .y_label_area_size(68)
            .build_cartesian_2d(Axis { range, whole }, 0.0..top)?;
        let x_name = |x: &f64| {
            self.categories
                .get(*x as usize)
                .map_or_else(|| tick(x), |name| name.chars().take(24).collect())
        };
        (plot
            .configure_mesh()
            .max_light_lines(0)
            .bold_line_style(BLACK.mix(0.08))
            .axis_style(BLACK.mix(0.5))
            .y_labels(6))
        .label_style(("sans-serif", 16))
        .x_label_formatter(&x_name)
        .y_label_formatter(&tick)
        .x_desc(&self.x_label)
        .y_desc(&self.y_label)
        .draw()?;
        plot.draw_series(
            self.marks
                .iter()
                .map(|&x| PathElement::new([(x, 0.0), (x, top)], BLACK.mix(0.45))),
        )?;
        for (index, (series, (colour, _))) in self.series.iter().zip(STYLES).enumerate() {
            // Side by side, so that equal values do not hide each other.
            let shift = if whole {
                (index as f64 - (self.series.len().min(STYLES.len()) - 1) as f64 / 2.0) * 0.015
            } else {
                0.0
            };
            if whole {
                plot.draw_series(series.spread.iter().map(|&(x, low, high)| {
                    ErrorBar::new_vertical(
                        x + shift,
                        low.max(0.0),
                        (low + high) / 2.0,
                        high,
                        colour,
                        7,
                    )
                }))?;
                plot.draw_series(
                    series
                        .lines
                        .concat()
                        .into_iter()
                        .map(|(x, y)| Circle::new((x + shift, y), 4, colour.filled())),
                )?;
            } else if !series.spread.is_empty() {
                let outline = series
                    .spread
                    .iter()
                    .map(|&(x, low, _)| (x, low))
                    .chain(series.spread.iter().rev().map(|&(x, _, high)| (x, high)));
                plot.draw_series([Polygon::new(outline.collect::<Points>(), colour.mix(0.2))])?;
            }
            let style = colour.stroke_width(if series.lines.len() > 1 { 1 } else { 2 });
            plot.draw_series(series.lines.iter().map(|line| {
                PathElement::new(
                    line.iter()
                        .map(|&(x, y)| (x + shift, y))
                        .collect::<Points>(),
                    style,
                )
            }))?;
        }
        root.present()?;
        drop((plot, root));
        Ok(svg)
    }
}
