//! An HTML page in one file, with its style and its charts inside it.
//!
//! Names and descriptions come from users, so all text passes through [`escape`].

use plotters::style::RGBColor;

use super::chart::{Chart, Series};
use super::grid::Grid;
use super::svg::{self, LINE_STYLES};
use super::verdict::Warning;

const STYLE_SHEET: &str = include_str!("page.css");

/// A page that is being written from top to bottom.
pub struct Page {
    html: String,
}

impl Page {
    /// Starts a page with its title. Its security policy lets it load nothing and run no script.
    pub fn new(title: &str) -> Self {
        let title = escape(title);
        let dash_rules = dash_rules();
        let html = format!(
            "<!doctype html>\n\
             <html lang=\"en\"><head><meta charset=\"utf-8\">\
             <meta name=\"viewport\" content=\"width=device-width, initial-scale=1\">\
             <meta http-equiv=\"Content-Security-Policy\" \
             content=\"default-src 'none'; style-src 'unsafe-inline'\">\
             <title>{title} - weir</title>\n\
             <style>\n{STYLE_SHEET}{dash_rules}</style></head>\n\
             <body><h1>{title}</h1>\n"
        );
        Self { html }
    }

    /// Adds a box for each warning, and then one for `conclusion`. That last box is coloured as
    /// good only if there is no warning.
    pub fn add_verdict(&mut self, warnings: &[Warning], conclusion: &str) {
        for warning in warnings {
            let headline = escape(warning.headline);
            let details = elements("li", &warning.details);
            self.html += &format!(
                "<div class=\"verdict bad\"><strong>⚠ {headline}</strong><ul>{details}</ul></div>\n"
            );
        }
        let class = if warnings.is_empty() {
            "verdict good"
        } else {
            "verdict"
        };
        self.html += &format!("<p class=\"{class}\">{}</p>\n", escape(conclusion));
    }

    /// Adds a paragraph of plain text.
    pub fn add_paragraph(&mut self, text: &str) {
        self.html += &format!("<p>{}</p>\n", escape(text));
    }

    /// Adds a table.
    pub fn add_grid(&mut self, grid: &Grid) {
        let titles = elements("th", &grid.header);
        self.html += &format!("<div class=\"grid\"><table><thead><tr>{titles}</tr></thead>\n");
        for row in &grid.rows {
            self.html += &format!("<tr>{}</tr>\n", elements("td", row));
        }
        self.html += "</table></div>\n";
    }

    /// Adds a chart, with its title, its caption and its legend.
    pub fn add_chart(&mut self, chart: &Chart) {
        let title = escape(&chart.title);
        let mut caption = escape(&chart.caption);
        let undrawn_series = chart.series.len().saturating_sub(LINE_STYLES.len());
        if undrawn_series > 0 {
            caption += &format!(" {undrawn_series} more series are in the CSV file.");
        }
        let legend = legend(chart);
        let picture = match svg::draw(chart) {
            Ok(picture) => picture,
            Err(cause) => escape(&format!("This cannot be drawn: {cause}")),
        };
        self.html += &format!(
            "<figure><h2>{title}</h2><figcaption>{caption}</figcaption>\
             <div class=\"legend\">{legend}</div>\n{picture}</figure>\n"
        );
    }

    /// Adds a picture that has its own legend. `svg` is its `<svg>` element.
    pub fn add_figure(&mut self, title: &str, caption: &str, svg: &str) {
        self.html += &format!(
            "<figure><h2>{}</h2><figcaption>{}</figcaption>\n{svg}</figure>\n",
            escape(title),
            escape(caption)
        );
    }

    /// Adds preformatted text, which stays folded until the reader clicks on its title.
    pub fn add_listing(&mut self, title: &str, text: &str) {
        self.html += &format!(
            "<details><summary>{}</summary><pre>{}</pre></details>\n",
            escape(title),
            escape(text)
        );
    }

    /// Ends the page, and returns its HTML.
    pub fn finish(self) -> String {
        self.html + "</body></html>\n"
    }
}

/// Writes the CSS that gives each line in a chart or a legend the dashes that go with its colour.
fn dash_rules() -> String {
    let mut rules = String::new();
    for style in LINE_STYLES {
        let colour = hex_colour(style.colour);
        let dashes = style.dashes;
        rules += &format!("polyline[stroke=\"{colour}\"]{{stroke-dasharray:{dashes}}}\n");
    }
    rules
}

/// Writes a short sample of each drawn series' line, beside its name if it has one.
fn legend(chart: &Chart) -> String {
    let mut legend = String::new();
    for (series, style) in chart.series.iter().zip(LINE_STYLES) {
        if series.name == Series::UNNAMED {
            continue;
        }
        let colour = hex_colour(style.colour);
        let name = escape(&series.name);
        legend += &format!(
            "<span><svg width=\"36\" height=\"8\">\
             <polyline points=\"0,4 36,4\" stroke=\"{colour}\" stroke-width=\"3\"/>\
             </svg> {name}</span>"
        );
    }
    legend
}

/// Writes a colour exactly as `plotters` does, because [`dash_rules`] picks lines by that text.
fn hex_colour(RGBColor(red, green, blue): RGBColor) -> String {
    format!("#{red:02X}{green:02X}{blue:02X}")
}

/// Puts each of `texts` into an element of its own, such as `<td>text</td>`.
fn elements(tag: &str, texts: &[String]) -> String {
    texts
        .iter()
        .map(|text| format!("<{tag}>{}</{tag}>", escape(text)))
        .collect()
}

/// Replaces the characters that HTML would read as markup.
pub fn escape(text: &str) -> String {
    text.replace('&', "&amp;")
        .replace('<', "&lt;")
        .replace('>', "&gt;")
        .replace('"', "&quot;")
}
