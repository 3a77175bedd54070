//! `make bench`: weir beside its peers. Contenders take turns, and each figure is the median of the rounds.

mod footprint;
mod forwarding;
mod peers;
mod scale;

use dataplane_tests::{median, take_turn};

type Contender<'a> = (&'a str, &'a dyn Fn() -> f64);

/// Prints each contender's median and range, and returns the medians.
fn race<const N: usize>(title: &str, contenders: [Contender; N]) -> [f64; N] {
    let rounds = std::env::var("ROUNDS")
        .ok()
        .and_then(|rounds| rounds.parse().ok())
        .unwrap_or(5);
    let results: Vec<[f64; N]> = (0..rounds)
        .map(|_| contenders.map(|(_, measure)| measure()))
        .collect();
    println!("\n{title}");
    std::array::from_fn(|index| {
        let values: Vec<_> = results.iter().map(|round| round[index]).collect();
        let (least, most) = values
            .iter()
            .fold((f64::MAX, f64::MIN), |(least, most), &value| {
                (least.min(value), most.max(value))
            });
        let middle = median(values);
        println!(
            "  {:34}{middle:10.3}   ({least:.3} to {most:.3})",
            contenders[index].0
        );
        middle
    })
}

fn target(what: &str, value: f64, wanted: impl std::ops::RangeBounds<f64> + std::fmt::Debug) {
    println!(
        "  => {what}: {value:.4}, target {wanted:?}: {}",
        if wanted.contains(&value) {
            "met"
        } else {
            "MISSED"
        }
    );
}

const PARTS: [(&str, fn()); 10] = [
    ("unshaped", forwarding::unshaped),
    ("shaped", forwarding::shaped),
    ("rate", forwarding::rate_accuracy),
    ("small", forwarding::small_frames),
    ("latency", forwarding::latency),
    ("workers", forwarding::workers),
    ("paper", scale::paper_scale),
    ("sim", scale::simulator),
    ("memory", footprint::memory),
    ("idle", footprint::idle),
];

fn main() {
    let wanted: Vec<_> = std::env::args().skip(1).collect();
    if wanted == [peers::PNET_ROLE] {
        return peers::forward_with_pnet();
    }
    assert!(
        wanted
            .iter()
            .all(|name| PARTS.iter().any(|(part, _)| part == name)),
        "the parts are {:?}",
        PARTS.map(|(name, _)| name)
    );
    let _turn = take_turn(&["iperf3", "ping", "tc", "ns", "rattan"])
        .expect("`make bench` installs what is missing");
    PARTS
        .iter()
        .filter(|(name, _)| wanted.is_empty() || wanted.iter().any(|wanted| wanted == name))
        .for_each(|(_, run)| run());
}
