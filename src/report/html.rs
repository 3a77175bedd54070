//! A page in one file. All text passes through `escape`.

use plotters::style::RGBColor;

use super::chart::{Chart, STYLES};
use super::tables::Grid;

const STYLE: &str = include_str!("page.css");

fn escape(text: &str) -> String {
    text.replace('&', "&amp;")
        .replace('<', "&lt;")
        .replace('>', "&gt;")
        .replace('"', "&quot;")
}

fn tagged(tag: &str, texts: &[String]) -> String {
    texts
        .iter()
        .map(|text| format!("<{tag}>{}</{tag}>", escape(text)))
        .collect()
}

/// As plotters writes it.
fn hex(RGBColor(red, green, blue): RGBColor) -> String {
    format!("#{red:02X}{green:02X}{blue:02X}")
}

pub struct Page(String);

impl Page {
    pub fn new(title: &str) -> Self {
        let dashes: String = STYLES
            .map(|(colour, dashes)| {
                format!(
                    "polyline[stroke=\"{}\"]{{stroke-dasharray:{dashes}}}\n",
                    hex(colour)
                )
            })
            .concat();
        let title = escape(title);
        Self(format!(
            "<!doctype html>\n<html lang=\"en\"><head><meta charset=\"utf-8\">\
             <meta name=\"viewport\" content=\"width=device-width, initial-scale=1\">\
             <meta http-equiv=\"Content-Security-Policy\" content=\"default-src 'none'; style-src 'unsafe-inline'\">\
             <title>{title} - weir</title>\n<style>\n{STYLE}{dashes}</style></head>\n<body><h1>{title}</h1>\n"
        ))
    }

    pub fn verdict(&mut self, warnings: &[(&str, Vec<String>)], line: &str) {
        for (headline, details) in warnings {
            self.0 += &format!(
                "<div class=\"verdict bad\"><strong>⚠ {}</strong><ul>{}</ul></div>\n",
                escape(headline),
                tagged("li", details)
            );
        }
        self.0 += &format!(
            "<p class=\"verdict{}\">{}</p>\n",
            if warnings.is_empty() { " good" } else { "" },
            escape(line)
        );
    }

    pub fn paragraph(&mut self, text: &str) {
        self.0 += &format!("<p>{}</p>\n", escape(text));
    }

    pub fn grid(&mut self, grid: &Grid) {
        let rows: String = grid
            .rows
            .iter()
            .map(|row| format!("<tr>{}</tr>\n", tagged("td", row)))
            .collect();
        self.0 += &format!(
            "<div class=\"grid\"><table><thead><tr>{}</tr></thead>\n{rows}</table></div>\n",
            tagged("th", &grid.header)
        );
    }

    pub fn chart(&mut self, chart: &Chart) {
        let key = |(name, (colour, _)): (&String, (RGBColor, _))| {
            let sample = format!(
                "<svg width=\"36\" height=\"8\"><polyline points=\"0,4 36,4\" stroke=\"{}\" stroke-width=\"3\"/></svg>",
                hex(colour)
            );
            format!("<span>{sample} {}</span>", escape(name))
        };
        let legend: String = chart
            .series
            .iter()
            .map(|series| &series.name)
            .zip(STYLES)
            .filter(|(name, _)| !name.is_empty())
            .map(key)
            .collect();
        let hidden = chart
            .series
            .len()
            .checked_sub(STYLES.len())
            .filter(|hidden| *hidden > 0);
        let hidden = hidden
            .map(|count| format!(" {count} more series are in the CSV file."))
            .unwrap_or_default();
        let picture = chart
            .svg()
            .unwrap_or_else(|cause| escape(&format!("This cannot be drawn: {cause}")));
        let (title, note) = (escape(&chart.title), escape(&chart.note));
        self.0 += &format!(
            "<figure><h2>{title}</h2><figcaption>{note}{hidden}</figcaption><div class=\"legend\">{legend}</div>\n{picture}</figure>\n"
        );
    }

    pub fn listing(&mut self, title: &str, text: &str) {
        self.0 += &format!(
            "<details><summary>{}</summary><pre>{}</pre></details>\n",
            escape(title),
            escape(text)
        );
    }

    pub fn finish(self) -> String {
        self.0 + "</body></html>\n"
    }
}
