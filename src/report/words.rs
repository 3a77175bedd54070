//! Numbers as people read them.

/// Three significant digits, without an exponent.
pub fn number(value: f64) -> String {
    let decimals = if value == 0.0 {
        0.0
    } else {
        2.0 - (value.abs() * 1.0005).log10().floor()
    };
    format!("{value:.0$}", decimals.clamp(0.0, 6.0) as usize)
}

fn prefixed(value: f64, unit: &str) -> String {
    let (scale, prefix) = [(1e9, "G"), (1e6, "M"), (1e3, "k")]
        .into_iter()
        .find(|(scale, _)| value >= scale * 0.9995)
        .unwrap_or((1.0, ""));
    format!("{} {prefix}{unit}", number(value / scale))
}

pub fn rate(bits_per_sec: f64) -> String {
    prefixed(bits_per_sec, "bit/s")
}

pub fn size(bytes: f64) -> String {
    prefixed(bytes, "B")
}

pub fn millis(value: f64) -> String {
    format!("{value:.0$} ms", if value < 10.0 { 2 } else { 1 })
}

pub fn percent(part: f64) -> String {
    format!("{:.1}%", part * 100.0)
}

pub fn or_dash<T>(value: Option<T>, write: impl FnOnce(T) -> String) -> String {
    value.map_or("-".to_owned(), write)
}

#[cfg(test)]
mod tests {
    #[test]
    fn rates_keep_three_digits_across_a_prefix() {
        assert_eq!(
            [0.0, 1234.0, 99.96e6, 999.7e6].map(super::rate),
            ["0 bit/s", "1.23 kbit/s", "100 Mbit/s", "1.00 Gbit/s"]
        );
    }
}
