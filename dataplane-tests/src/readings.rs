//! Turns what ping and iperf3 print into figures.

use serde_json::{Deserializer, Value};

/// The part of a 1,500-byte IPv4 packet that is TCP's payload. The IP header takes 20 bytes, the
/// TCP header 20, and the timestamp option 12.
pub const TCP_EFFICIENCY: f64 = 1448.0 / 1500.0;

/// The middle value, or the greater of the two middle ones. It is NaN if there are no values.
pub fn median(mut values: Vec<f64>) -> f64 {
    values.sort_by(f64::total_cmp);
    values.get(values.len() / 2).copied().unwrap_or(f64::NAN)
}

/// The round trips in ping's output, in milliseconds. There is one for each reply.
pub fn ping_times(output: &str) -> Vec<f64> {
    output
        .split("time=")
        .skip(1)
        .filter_map(|rest| rest.split(' ').next()?.parse().ok())
        .collect()
}

/// The goodput that `iperf3 -J` reports, in bits a second.
pub fn iperf_rate(output: &str) -> f64 {
    let report = first_json_object(output).unwrap_or_default();
    let rate = report["end"]["sum_received"]["bits_per_second"].as_f64();
    rate.unwrap_or_else(|| panic!("iperf3 said: {output}"))
}

/// The first JSON object of several lines in `text`, which may have other output around it.
fn first_json_object(text: &str) -> Option<Value> {
    let start = text.find("{\n")?;
    let mut values = Deserializer::from_str(&text[start..]).into_iter();
    values.next()?.ok()
}
