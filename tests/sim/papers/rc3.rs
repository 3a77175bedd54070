//! By how much RC3 shortens flows, in percent.

use super::Claim;
use crate::run::demo;

/// The authors' model for 1 Gbit/s and 40 ms.
const MODEL: [(u32, f64); 8] = [
    (7300, 39.9),
    (10_220, 39.9),
    (58_400, 66.3),
    (105_120, 72.2),
    (200_020, 76.0),
    (389_820, 78.5),
    (1_733_020, 79.0),
    (3_076_220, 77.2),
];

fn reduction(plain: f64, rc3: f64) -> f64 {
    100.0 * (1.0 - rc3 / plain)
}

pub fn idle_path() -> Vec<Claim> {
    let claim = |(size, published)| {
        let groups = demo("rc3-idle-path", &format!("flows.*.size={size}"))
            .summary
            .groups;
        let measured = reduction(
            groups[0].fct_ms.unwrap().mean,
            groups[1].fct_ms.unwrap().mean,
        );
        Claim::within(
            format!("idle path, {size} bytes: time saved, %"),
            published,
            measured,
            5.0,
        )
    };
    MODEL.map(claim).into()
}

/// Section 4.1.
pub fn under_load() -> Vec<Claim> {
    let [plain, rc3] =
        [false, true].map(|on| demo("rc3-load", &format!("flows.0.rc3={on}")).summary);
    let load = Claim::within(
        "offered load".into(),
        0.3,
        plain.links[0].utilization.unwrap(),
        0.03,
    );
    let (plain, rc3) = (&plain.groups[0], &rc3.groups[0]);
    let mean = reduction(plain.fct_ms.unwrap().mean, rc3.fct_ms.unwrap().mean);
    let by_size = plain
        .fct_by_size
        .iter()
        .zip(&rc3.fct_by_size)
        .map(|(plain, rc3)| reduction(plain.fct_ms.mean, rc3.fct_ms.mean));
    vec![
        load,
        Claim {
            what: "30% load: mean time saved, %".into(),
            published: 43.5,
            measured: mean,
            accepted: 43.0..=100.0,
        },
        Claim {
            what: "30% load: least saved at any size, %".into(),
            published: 0.0,
            measured: by_size.fold(100.0, f64::min),
            accepted: 0.0..=100.0,
        },
    ]
}
