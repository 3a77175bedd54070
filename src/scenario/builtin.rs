//! The scenarios of configs/, built into the binary.

use crate::config::suggestion;
use crate::error::{Error, Result};

macro_rules! embedded {
    ($($name:literal),* $(,)?) => {
        [$(($name, include_str!(concat!("../../configs/", $name, ".yaml")))),*]
    };
}

/// Names and texts. The first is the default.
pub const SCENARIOS: &[(&str, &str)] = &embedded![
    "xcp-meets-tcp",
    "xcp-rtt-fairness",
    "xcp-parking-lot",
    "cohabitation-fig2",
    "cohabitation-fig3",
    "cohabitation-fig4",
    "cubic-response",
    "ltcp-response",
    "yeah-long-path",
    "yeah-meets-reno",
    "rc3-idle-path",
    "rc3-load",
    "worse-service",
    "bufferbloat",
];

pub fn find(name: Option<&str>) -> Result<(&'static str, &'static str)> {
    let wanted = name.map_or(SCENARIOS[0].0, |name| name.trim_end_matches(".yaml"));
    SCENARIOS
        .iter()
        .copied()
        .find(|(name, _)| name.eq_ignore_ascii_case(wanted))
        .ok_or_else(|| {
            let names: Vec<_> = SCENARIOS.iter().map(|(name, _)| name).collect();
            Error::Input(format!(
                "there is no demo `{wanted}`; {}",
                suggestion(wanted, &names)
            ))
        })
}
