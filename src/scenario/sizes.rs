//! The sizes that a group's flows draw: none, a few with weights, or those of a file that holds
//! their cumulative distribution function (CDF).

use std::collections::HashMap;
use std::path::Path;
use std::sync::Arc;

use super::spec::{CdfSpec, FlowSpec, SizeChoice, SizeSource};
use crate::config::cdf::{self, CdfPoint};
use crate::config::{Either, Node};
use crate::error::Result;
use crate::random::Seed;
use crate::units::{Bytes, Positive};

/// A mean over a CDF is taken at about this many sizes, and at least at one between any two lines.
const SIZES_IN_A_MEAN: f64 = 10_000.0;

/// What a group's flows draw their sizes from.
#[derive(Clone, Debug)]
pub enum Sizes {
    /// The flows never run out of data.
    Endless,
    /// Each flow has one of these sizes. There is at least one.
    Weighted(Vec<SizeChoice>),
    /// The sizes follow a file's points, in which a size of 1 stands for `unit`.
    Cdf {
        points: Arc<[CdfPoint]>,
        unit: Bytes,
    },
}

impl Sizes {
    pub fn is_endless(&self) -> bool {
        matches!(self, Self::Endless)
    }

    /// The size for a number that was drawn uniformly from 0 to just below 1. It is `None` for an
    /// endless flow.
    pub fn draw(&self, uniform: f64) -> Option<Bytes> {
        match self {
            Self::Endless => None,
            Self::Weighted(choices) => choose(choices, uniform),
            Self::Cdf { points, unit } => Some(in_bytes(invert(points, uniform), *unit)),
        }
    }

    /// The largest size that a flow can draw, or `None` if the flows are endless.
    pub fn largest(&self) -> Option<Bytes> {
        match self {
            Self::Endless => None,
            Self::Weighted(choices) => choices.iter().map(|choice| choice.size).max(),
            Self::Cdf { .. } => self.draw(1.0_f64.next_down()),
        }
    }

    /// The mean of `value_of` over the sizes that flows draw, or zero if they are endless.
    pub fn mean_of(&self, value_of: impl Fn(Bytes) -> f64) -> f64 {
        match self {
            Self::Endless => 0.0,
            Self::Weighted(choices) => {
                let values = choices
                    .iter()
                    .map(|choice| choice.weight.0 * value_of(choice.size));
                values.sum::<f64>() / total_weight(choices)
            }
            Self::Cdf { points, unit } => {
                mean_over_cdf(points, |size| value_of(in_bytes(size, *unit)))
            }
        }
    }

    /// Mixes a CDF's points into a `hash`, so that a sweep notices when the file has changed.
    pub fn fingerprint(&self, mut hash: Seed) -> Seed {
        if let Self::Cdf { points, .. } = self {
            for point in points.iter() {
                hash = hash.branch(&format!("{} {}", point.size, point.share), 0);
            }
        }
        hash
    }
}

fn total_weight(choices: &[SizeChoice]) -> f64 {
    choices.iter().map(|choice| choice.weight.0).sum()
}

/// Chooses among the sizes by their weights.
fn choose(choices: &[SizeChoice], uniform: f64) -> Option<Bytes> {
    let mut weight_left = uniform * total_weight(choices);
    for choice in choices {
        weight_left -= choice.weight.0;
        if weight_left < 0.0 {
            return Some(choice.size);
        }
    }
    // Rounding can leave a trace of weight after the last choice.
    choices.last().map(|choice| choice.size)
}

/// The size at which the CDF passes `share`, which is below 1. The CDF is a straight line between
/// two points, and all the flows up to the first point have that point's size.
fn invert(points: &[CdfPoint], share: f64) -> f64 {
    let next = points.partition_point(|point| point.share <= share);
    let above = points[next];
    let Some(below) = points[..next].last() else {
        return above.size;
    };
    let part = (share - below.share) / (above.share - below.share);
    below.size + part * (above.size - below.size)
}

/// The mean of `value_of` over a CDF's sizes, by the midpoint rule between each two points. That is
/// exact for the mean size, however rare the largest flows are.
fn mean_over_cdf(points: &[CdfPoint], value_of: impl Fn(f64) -> f64) -> f64 {
    let first = points[0];
    let mut mean = first.share * value_of(first.size);
    for [below, above] in points.array_windows() {
        let share = above.share - below.share;
        let slices = (share * SIZES_IN_A_MEAN).ceil();
        for slice in 0..slices as u64 {
            let part = (slice as f64 + 0.5) / slices;
            mean += share / slices * value_of(below.size + part * (above.size - below.size));
        }
    }
    mean
}

/// A size of a CDF's file as the nearest whole number of bytes. A flow has at least one.
fn in_bytes(size: f64, unit: Bytes) -> Bytes {
    let bytes = (size * unit.0 as f64).round();
    Bytes(bytes as u64).max(Bytes(1))
}

/// Reads the `size` of one group after another.
#[derive(Default)]
pub struct SizeReader {
    /// The CDFs by their paths, so that a file which many groups name is read once.
    files: HashMap<String, Arc<[CdfPoint]>>,
}

impl SizeReader {
    /// Reads and checks the `size` of the `group`, and writes its defaults into `spec`.
    pub fn read(&mut self, group: &Node, spec: &mut FlowSpec) -> Result<Sizes> {
        let node = group.at("size");
        let choices = match &mut spec.size {
            None => return Ok(Sizes::Endless),
            Some(Either::Long(SizeSource::File(file))) => return self.read_cdf(&node, file),
            Some(Either::Long(SizeSource::Choices(choices))) => choices.clone(),
            Some(Either::Short(size)) => vec![SizeChoice {
                size: *size,
                weight: Positive(1.0),
            }],
        };
        node.require(
            !choices.is_empty() && choices.iter().all(|choice| choice.size.0 > 0),
            "a flow needs at least one byte; leave `size` out for an endless one",
        )?;
        Ok(Sizes::Weighted(choices))
    }

    fn read_cdf(&mut self, node: &Node, spec: &mut CdfSpec) -> Result<Sizes> {
        let unit = *spec.unit.get_or_insert(Bytes(1));
        node.at("unit").require(
            unit.0 > 0,
            "write the bytes that a size of 1 stands for, as in 1460",
        )?;
        if !self.files.contains_key(&spec.cdf) {
            let points =
                cdf::load(Path::new(&spec.cdf)).map_err(|error| node.at("cdf").error(error))?;
            self.files.insert(spec.cdf.clone(), points.into());
        }
        let points = self.files[&spec.cdf].clone();
        let limit = Bytes::LARGEST_WRITTEN;
        node.require(
            points
                .iter()
                .all(|point| in_bytes(point.size, unit) <= limit),
            format_args!("a flow has at most {limit}; lower the file's largest size, or `unit`"),
        )?;
        Ok(Sizes::Cdf { points, unit })
    }
}

#[cfg(test)]
mod tests {
    use std::fs;

    use super::*;
    use crate::config::Registry;
    use crate::ids::GroupId;
    use crate::scenario::Scenario;

    /// A fifth of the flows have 1 packet, three tenths up to 4, none up to 10, a quarter exactly
    /// 10, and a quarter up to 110.
    const PACKETS: &str = "1 20\n4 50\n10 50\n10 75\n110 100\n";

    /// Loads a scenario from a new folder, in which web.txt holds `cdf`.
    fn load(cdf: &str, size: &str) -> Result<Scenario> {
        // The name is long enough for the resolved file to fold the path over several lines.
        let folder = tempfile::TempDir::with_prefix("a long name ".repeat(12)).unwrap();
        let path = folder.path().join("test.yaml");
        let yaml = format!("links: [{{}}]\nflows: [{{cc: reno, size: {size}}}]");
        fs::write(&path, yaml).unwrap();
        fs::write(folder.path().join("web.txt"), cdf).unwrap();
        Scenario::resolve(Node::load(&path)?, "test", &Registry::builtin())
    }

    fn sizes(cdf: &str, size: &str) -> Sizes {
        load(cdf, size).unwrap().groups[GroupId(0)].sizes.clone()
    }

    #[test]
    fn sizes_between_two_lines_are_uniform() {
        let sizes = sizes(PACKETS, "{cdf: web.txt, unit: 1kB}");
        for (uniform, bytes) in [
            (0.0, 1000),
            (0.19, 1000),
            (0.35, 2500),
            (0.5, 10_000),
            (0.74, 10_000),
            (0.8, 30_000),
            (1.0_f64.next_down(), 110_000),
        ] {
            assert_eq!(sizes.draw(uniform), Some(Bytes(bytes)), "{uniform}");
        }
    }

    #[test]
    fn a_flow_has_at_least_one_byte() {
        let sizes = sizes("0 0\n10 1", "{cdf: web.txt}");
        assert_eq!(sizes.draw(0.0), Some(Bytes(1)));
    }

    #[test]
    fn the_mean_is_right_to_the_byte_even_with_a_rare_tail() {
        let mean = |cdf, size| sizes(cdf, size).mean_of(|size| size.0 as f64);
        let expected = 1000.0 * (0.2 * 1.0 + 0.3 * 2.5 + 0.25 * 10.0 + 0.25 * 60.0);
        assert!((mean(PACKETS, "{cdf: web.txt, unit: 1000}") - expected).abs() < 0.5);
        let rare_tail = "1000 0.999999\n1999999000 1";
        assert!((mean(rare_tail, "{cdf: web.txt}") - 1999.999).abs() < 0.01);
        assert_eq!(mean("", "[{size: 1, weight: 3}, {size: 5}]"), 2.0);
    }

    #[test]
    fn a_fingerprint_follows_the_contents_and_not_the_path() {
        let fingerprint = |cdf, size| load(cdf, size).unwrap().fingerprint().0;
        let original = fingerprint(PACKETS, "{cdf: web.txt}");
        assert_eq!(fingerprint(PACKETS, "{cdf: web.txt, unit: 1}"), original);
        assert_ne!(fingerprint(PACKETS, "{cdf: web.txt, unit: 2}"), original);
        assert_ne!(fingerprint("1 1", "{cdf: web.txt}"), original);
    }

    #[test]
    fn mistakes_name_the_key_and_the_line() {
        for (cdf, size, expected) in [
            ("1 0.5", "{cdf: web.txt}", "web.txt, line 1: the shares end"),
            ("1 1", "{cdf: wbe.txt}", "line 2: flows.0.size.cdf: "),
            ("1 1", "{cdf: web.txt, unit: 0}", "flows.0.size.unit: write"),
            ("1 1", "{cdf: web.txt, unti: 2}", "did you mean `unit`?"),
            ("1e12 1", "{cdf: web.txt, unit: 1460}", "a flow has at most"),
        ] {
            let message = load(cdf, size).err().unwrap().to_string();
            assert!(message.contains(expected), "{message}");
        }
    }
}
