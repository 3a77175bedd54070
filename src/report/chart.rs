//! What a line chart shows, apart from how it is drawn.

/// Values that differ by more than this factor do not show well on one linear axis.
const WIDE_RANGE: f64 = 30.0;

/// A point of a line, in the units of the chart's axes.
#[derive(Clone, Copy)]
pub struct Point {
    pub x: f64,
    pub y: f64,
}

/// Points that are joined in order.
pub type Line = Vec<Point>;

/// The range over which y varies at one x.
#[derive(Clone, Copy)]
pub struct Spread {
    pub x: f64,
    pub low: f64,
    pub high: f64,
}

/// All that is drawn in one colour, under one entry of the legend.
pub struct Series {
    /// The name in the legend, or [`Series::UNNAMED`].
    pub name: String,
    /// One line, or one for each flow of a group.
    pub lines: Vec<Line>,
    /// Drawn as a band in a chart over time, and as error bars in a chart over categories.
    pub spreads: Vec<Spread>,
}

impl Series {
    /// The name of a series that gets no entry in the legend, because the title says enough.
    pub const UNNAMED: &str = "";

    /// Makes a series of a single line.
    pub fn of_line(name: &str, line: Line) -> Self {
        Self {
            name: name.to_owned(),
            lines: vec![line],
            spreads: Vec::new(),
        }
    }

    /// Lists the points of all the lines.
    pub fn points(&self) -> impl Iterator<Item = Point> {
        self.lines.iter().flatten().copied()
    }
}

/// A line chart whose x axis has either times or named categories, such as a sweep's values.
pub struct Chart {
    pub title: String,
    /// A sentence under the title that says what is measured. It may be empty.
    pub caption: String,
    pub x_label: String,
    pub y_label: String,
    /// On a logarithmic y axis, the value at its foot. Each y then counts the powers of ten above it.
    pub log_y_from: Option<f64>,
    /// The names of x = 0, 1, 2 and so on. It is empty in a chart over time.
    pub categories: Vec<String>,
    /// The values of x at which a vertical line is drawn.
    pub vertical_lines: Vec<f64>,
    pub series: Vec<Series>,
}

impl Chart {
    /// Makes a chart whose x is the time in seconds. Series with no point are left out.
    pub fn over_time(title: &str, y_label: &str, series: Vec<Series>) -> Self {
        Self::over_numbers(title, "time (s)", y_label, series)
    }

    /// Makes a chart whose x is a number of zero or more. Series with no point are left out.
    pub fn over_numbers(title: &str, x_label: &str, y_label: &str, series: Vec<Series>) -> Self {
        Self::over_categories(title, x_label, Vec::new(), y_label, series)
    }

    /// Makes a chart whose x is an index into `categories`. Series with no point are left out.
    pub fn over_categories(
        title: &str,
        x_label: &str,
        categories: Vec<String>,
        y_label: &str,
        mut series: Vec<Series>,
    ) -> Self {
        series.retain(|series| series.points().next().is_some());
        Self {
            title: title.to_owned(),
            caption: String::new(),
            x_label: x_label.to_owned(),
            y_label: y_label.to_owned(),
            log_y_from: None,
            categories,
            vertical_lines: Vec::new(),
            series,
        }
    }

    /// Gives the chart a caption.
    pub fn with_caption(mut self, caption: &str) -> Self {
        self.caption = caption.to_owned();
        self
    }

    /// Makes the y axis logarithmic if a linear one would flatten the low points. The chart must
    /// have no spreads.
    pub fn use_log_scale_if_wide(&mut self) {
        let heights = || self.points_to_fit().map(|point| point.y);
        let lowest = heights().fold(f64::MAX, f64::min);
        let highest = heights().fold(0.0, f64::max);
        if lowest <= 0.0 || highest / lowest <= WIDE_RANGE {
            return;
        }
        let foot = 10_f64.powf(lowest.log10().floor());
        for series in &mut self.series {
            for point in series.lines.iter_mut().flatten() {
                point.y = (point.y / foot).log10();
            }
        }
        self.log_y_from = Some(foot);
        self.y_label += " (log scale)";
    }

    /// Returns whether the x axis has categories rather than times.
    pub fn has_categories(&self) -> bool {
        !self.categories.is_empty()
    }

    /// Lists the points that the axes must reach: those of the lines, and the spreads' tops.
    pub fn points_to_fit(&self) -> impl Iterator<Item = Point> {
        self.series.iter().flat_map(|series| {
            let tops = series.spreads.iter().map(|spread| Point {
                x: spread.x,
                y: spread.high,
            });
            series.points().chain(tops)
        })
    }

    /// Returns whether anything rises above zero. If not, the chart is not worth showing.
    pub fn shows_something(&self) -> bool {
        self.points_to_fit().any(|point| point.y > 0.0)
    }
}
