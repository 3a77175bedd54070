//! Drawing a chart as Scalable Vector Graphics (SVG).
//!
//! Series differ in both colour and dashes. The picture has only the colours: the page adds the
//! dashes by CSS, and has its own legend for the names.

use std::error::Error;
use std::ops::Range;

use plotters::coord::ranged1d::{DefaultFormatting, KeyPointHint};
use plotters::coord::types::RangedCoordf64;
use plotters::prelude::*;

use super::chart::{Chart, Series};
use super::numbers::{number, without_trailing_zeros};

/// How the lines of one series look.
#[derive(Clone, Copy)]
pub struct LineStyle {
    pub colour: RGBColor,
    /// The value of CSS's `stroke-dasharray`.
    pub dashes: &'static str,
}

impl LineStyle {
    const fn new(colour: RGBColor, dashes: &'static str) -> Self {
        Self { colour, dashes }
    }
}

/// The styles of a chart's series, in order. Any further series are not drawn.
///
/// The colours are Okabe and Ito's, which readers with any common colour blindness can tell apart.
pub const LINE_STYLES: [LineStyle; 7] = [
    LineStyle::new(RGBColor(0x00, 0x72, 0xb2), "none"),
    LineStyle::new(RGBColor(0xd5, 0x5e, 0x00), "7 3"),
    LineStyle::new(RGBColor(0x00, 0x9e, 0x73), "2 2"),
    LineStyle::new(RGBColor(0xcc, 0x79, 0xa7), "10 3 2 3"),
    LineStyle::new(RGBColor(0xe6, 0x9f, 0x00), "14 4"),
    LineStyle::new(RGBColor(0x56, 0xb4, 0xe9), "4 4"),
    LineStyle::new(RGBColor(0x22, 0x22, 0x22), "1 3"),
];

// These are sizes in pixels.
const WIDTH: u32 = 960;
const HEIGHT: u32 = 270;
const MARGIN: u32 = 8;
/// The right margin is wider, to leave room for half of the last label on the x axis.
const RIGHT_MARGIN: u32 = 20;
const X_LABELS_HEIGHT: u32 = 42;
const Y_LABELS_WIDTH: u32 = 68;
const FONT_SIZE: u32 = 16;
const ERROR_BAR_WIDTH: u32 = 7;
const DOT_RADIUS: u32 = 4;

const GRID_OPACITY: f64 = 0.08;
const AXIS_OPACITY: f64 = 0.5;
const VERTICAL_LINE_OPACITY: f64 = 0.45;
const BAND_OPACITY: f64 = 0.2;

const MAX_Y_LABELS: usize = 6;
/// With more categories than this, only every second, third or later one is labelled.
const MAX_CATEGORY_LABELS: usize = 14;
/// The characters of a category's name that its label shows.
const MAX_CATEGORY_CHARS: usize = 24;

/// The space before the first category, where 1 is the distance between two.
const BEFORE_FIRST_CATEGORY: f64 = 0.4;
/// How far apart the series are drawn within a category, so that equal values do not hide each
/// other. Here too, 1 is the distance between two categories.
const SERIES_SPACING: f64 = 0.015;

// The ends of the axes are kept within these limits, so that no axis is empty or endless, whatever
// the results hold.
const MIN_TIME_AXIS_END: f64 = 1e-6;
const MAX_TIME_AXIS_END: f64 = 1e12;
const MIN_Y_AXIS_END: f64 = 1e-9;
const MAX_Y_AXIS_END: f64 = 1e15;
/// The y axis reaches this many times the highest point, which keeps lines off the top edge.
const HEADROOM: f64 = 1.06;
/// A time axis that does not start at zero starts at this share of the first point's time. That
/// gives it a length even if there is only one point.
const EARLY_START: f64 = 0.999;

/// A chart's area with its axes, on which `plotters` draws.
type Plot<'area, 'svg> = ChartContext<'area, SVGBackend<'svg>, Cartesian2d<XAxis, RangedCoordf64>>;

type DrawResult<T> = Result<T, Box<dyn Error>>;

/// Draws `chart`, and returns its `<svg>` element.
pub fn draw(chart: &Chart) -> DrawResult<String> {
    let mut svg = String::new();
    draw_into(&mut svg, chart)?;
    Ok(svg)
}

/// Draws the axes, then the vertical lines, and then the series on top.
fn draw_into(svg: &mut String, chart: &Chart) -> DrawResult<()> {
    let area = SVGBackend::with_string(svg, (WIDTH, HEIGHT)).into_drawing_area();
    let top = y_axis_end(chart);
    let mut plot = ChartBuilder::on(&area)
        .margin(MARGIN)
        .margin_right(RIGHT_MARGIN)
        .x_label_area_size(X_LABELS_HEIGHT)
        .y_label_area_size(Y_LABELS_WIDTH)
        .build_cartesian_2d(XAxis::of(chart), 0.0..top)?;
    draw_axes(&mut plot, chart)?;

    for &x in &chart.vertical_lines {
        let ends = [(x, 0.0), (x, top)];
        plot.draw_series([PathElement::new(ends, BLACK.mix(VERTICAL_LINE_OPACITY))])?;
    }

    let drawn_count = chart.series.len().min(LINE_STYLES.len());
    for (index, (series, style)) in chart.series.iter().zip(LINE_STYLES).enumerate() {
        if chart.has_categories() {
            let middle_index = (drawn_count - 1) as f64 / 2.0;
            let x_shift = (index as f64 - middle_index) * SERIES_SPACING;
            draw_error_bars(&mut plot, series, style.colour, x_shift)?;
            draw_dots(&mut plot, series, style.colour, x_shift)?;
            draw_lines(&mut plot, series, style.colour, x_shift)?;
        } else {
            draw_band(&mut plot, series, style.colour)?;
            draw_lines(&mut plot, series, style.colour, 0.0)?;
        }
    }
    area.present()?;
    Ok(())
}

/// Returns the value at the top of the y axis, which starts at zero.
fn y_axis_end(chart: &Chart) -> f64 {
    let heights = chart.points_to_fit().map(|point| point.y);
    let highest = heights.fold(MIN_Y_AXIS_END, f64::max);
    highest.min(MAX_Y_AXIS_END) * HEADROOM
}

/// Draws both axes with their labels, and the grid between them.
fn draw_axes(plot: &mut Plot, chart: &Chart) -> DrawResult<()> {
    let x_tick_label = |x: &f64| match chart.categories.get(*x as usize) {
        Some(category) => category.chars().take(MAX_CATEGORY_CHARS).collect(),
        None => tick_label(*x),
    };
    let y_tick_label = |y: &f64| match chart.log_y_from {
        Some(foot) => tick_label(foot * 10_f64.powf(*y)),
        None => tick_label(*y),
    };
    // A logarithmic axis gets no more labels than it has powers of ten, so that they fall on those.
    let y_label_count = match chart.log_y_from {
        Some(_) => MAX_Y_LABELS.min(y_axis_end(chart) as usize + 1),
        None => MAX_Y_LABELS,
    };
    plot.configure_mesh()
        .max_light_lines(0)
        .bold_line_style(BLACK.mix(GRID_OPACITY))
        .axis_style(BLACK.mix(AXIS_OPACITY))
        .y_labels(y_label_count)
        .label_style(("sans-serif", FONT_SIZE))
        .x_label_formatter(&x_tick_label)
        .y_label_formatter(&y_tick_label)
        .x_desc(&chart.x_label)
        .y_desc(&chart.y_label)
        .draw()?;
    Ok(())
}

/// Writes the number beside a tick. Large values keep two decimals, because the ticks of a short
/// stretch of time late in a run differ only in those.
fn tick_label(value: f64) -> String {
    let text = if value.abs() >= 10.0 {
        format!("{value:.2}")
    } else {
        number(value)
    };
    without_trailing_zeros(&text).to_owned()
}

/// Draws each spread as an error bar, cut off at zero.
fn draw_error_bars(
    plot: &mut Plot,
    series: &Series,
    colour: RGBColor,
    x_shift: f64,
) -> DrawResult<()> {
    for spread in &series.spreads {
        let x = spread.x + x_shift;
        let low = spread.low.max(0.0);
        let middle = (spread.low + spread.high) / 2.0;
        let bar = ErrorBar::new_vertical(x, low, middle, spread.high, colour, ERROR_BAR_WIDTH);
        plot.draw_series([bar])?;
    }
    Ok(())
}

/// Draws a dot at each point.
fn draw_dots(plot: &mut Plot, series: &Series, colour: RGBColor, x_shift: f64) -> DrawResult<()> {
    for point in series.points() {
        let centre = (point.x + x_shift, point.y);
        plot.draw_series([Circle::new(centre, DOT_RADIUS, colour.filled())])?;
    }
    Ok(())
}

/// Draws all the spreads as one shaded band.
fn draw_band(plot: &mut Plot, series: &Series, colour: RGBColor) -> DrawResult<()> {
    if series.spreads.is_empty() {
        return Ok(());
    }
    // The outline runs forwards along the bottom, and back along the top.
    let bottom = series.spreads.iter().map(|spread| (spread.x, spread.low));
    let top = series.spreads.iter().map(|spread| (spread.x, spread.high));
    let outline: Vec<_> = bottom.chain(top.rev()).collect();
    plot.draw_series([Polygon::new(outline, colour.mix(BAND_OPACITY))])?;
    Ok(())
}

/// Draws the lines, which are thinner if there are several.
fn draw_lines(plot: &mut Plot, series: &Series, colour: RGBColor, x_shift: f64) -> DrawResult<()> {
    let width = if series.lines.len() > 1 { 1 } else { 2 };
    for line in &series.lines {
        let path: Vec<_> = line
            .iter()
            .map(|point| (point.x + x_shift, point.y))
            .collect();
        plot.draw_series([PathElement::new(path, colour.stroke_width(width))])?;
    }
    Ok(())
}

/// The x axis. It is one type for both times and categories, so that one [`Plot`] serves both.
#[derive(Clone)]
struct XAxis {
    range: Range<f64>,
    ticks: Ticks,
}

/// Where an axis has its ticks.
#[derive(Clone, Copy)]
enum Ticks {
    /// At whole numbers, which is where the categories are.
    AtCategories,
    /// At the round numbers that `plotters` chooses.
    AtRoundNumbers,
}

impl XAxis {
    /// Makes the axis that fits `chart`.
    fn of(chart: &Chart) -> Self {
        if chart.has_categories() {
            // The last category is at the count less one. As much space follows it as comes before
            // the first.
            let end = chart.categories.len() as f64 - (1.0 - BEFORE_FIRST_CATEGORY);
            Self {
                range: -BEFORE_FIRST_CATEGORY..end,
                ticks: Ticks::AtCategories,
            }
        } else {
            Self {
                range: time_range(chart),
                ticks: Ticks::AtRoundNumbers,
            }
        }
    }
}

/// Returns the times that the x axis covers. It starts at zero, unless that would leave half of the
/// chart empty.
fn time_range(chart: &Chart) -> Range<f64> {
    let times = || chart.points_to_fit().map(|point| point.x);
    let first = times().fold(f64::MAX, f64::min);
    let last = times().fold(0.0, f64::max);
    let start = if first < last / 2.0 {
        0.0
    } else {
        first.min(last) * EARLY_START
    };
    start..last.clamp(MIN_TIME_AXIS_END, MAX_TIME_AXIS_END)
}

impl Ranged for XAxis {
    type FormatOption = DefaultFormatting;
    type ValueType = f64;

    /// Returns the pixel at which `value` lies.
    fn map(&self, value: &f64, (left_pixel, right_pixel): (i32, i32)) -> i32 {
        let share = (value - self.range.start) / (self.range.end - self.range.start);
        let width = f64::from(right_pixel - left_pixel);
        left_pixel + (share * width).round() as i32
    }

    /// Returns the values that get a tick.
    fn key_points<Hint: KeyPointHint>(&self, hint: Hint) -> Vec<f64> {
        match self.ticks {
            Ticks::AtCategories => {
                let last_category = self.range.end as u32;
                let step = 1 + last_category as usize / MAX_CATEGORY_LABELS;
                (0..=last_category).step_by(step).map(f64::from).collect()
            }
            Ticks::AtRoundNumbers => RangedCoordf64::from(self.range.clone()).key_points(hint),
        }
    }

    fn range(&self) -> Range<f64> {
        self.range.clone()
    }
}
