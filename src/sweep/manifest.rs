//! sweep.json: the list of a sweep's runs, by which the sweep also knows its own folder again.

use std::fmt::Display;
use std::path::Path;

use serde::{Deserialize, Serialize};

use super::Axis;
use crate::error::{Error, Result};
use crate::results::{Engine, write_atomically};

const FILE_NAME: &str = "sweep.json";

/// The version of the file's format that this weir writes, and the latest that it reads.
pub(super) const FORMAT: u32 = 1;

/// The most runs in one sweep, so that a slip in a flag or a damaged file cannot ask for endless
/// work.
pub(super) const MAX_RUNS: u64 = 100_000;

/// One run of a sweep: a case with one seed.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Run {
    /// The index of the case, counted from 0.
    pub case: usize,
    pub seed: u64,
}

/// The contents of sweep.json.
#[derive(Debug, Serialize, Deserialize)]
pub struct Manifest {
    /// The [`FORMAT`] of the weir that wrote the file.
    pub(super) format: u32,
    /// The scenario's name.
    pub name: String,
    pub engine: Engine,
    pub axes: Vec<Axis>,
    /// The seed of each case's first run. Its later runs count upwards from here.
    pub first_seed: u64,
    /// How many runs each case has.
    pub seeds: u64,
    /// A hash of every case's resolved scenario and traces, the engine and weir's version. Two
    /// folders with the same fingerprint hold runs of the same sweep.
    pub fingerprint: String,
}

impl Manifest {
    /// Returns whether `folder` has a manifest, and so belongs to a sweep.
    pub fn is_in(folder: &Path) -> bool {
        folder.join(FILE_NAME).exists()
    }

    /// Reads and checks the manifest in `folder`.
    pub fn load(folder: &Path) -> Result<Self> {
        let path = folder.join(FILE_NAME);
        let json = std::fs::read(&path).map_err(|cause| unreadable(&path, cause))?;
        let manifest: Self =
            serde_json::from_slice(&json).map_err(|cause| unreadable(&path, cause))?;
        if manifest.format > FORMAT || !manifest.has_allowed_size() {
            return Err(unreadable(&path, "it is damaged, or of a later weir"));
        }
        Ok(manifest)
    }

    /// Writes the manifest into `folder`, which must exist.
    pub(super) fn save(&self, folder: &Path) -> Result<()> {
        write_atomically(&folder.join(FILE_NAME), |out| {
            Ok(serde_json::to_writer_pretty(out, self)?)
        })
    }

    /// Returns whether the sweep has from 1 to [`MAX_RUNS`] runs. If so, no axis is empty.
    pub(super) fn has_allowed_size(&self) -> bool {
        let runs = (self.case_count() as u64).saturating_mul(self.seeds);
        (1..=MAX_RUNS).contains(&runs)
    }

    /// Returns how many combinations of values the axes have.
    pub(super) fn case_count(&self) -> usize {
        let lengths = self.axes.iter().map(|axis| axis.values.len());
        lengths.fold(1, usize::saturating_mul)
    }

    /// Returns the value that each axis has in `case`.
    ///
    /// The case's index is read as a number with one digit for each axis, so the last axis changes
    /// fastest.
    pub(super) fn values(&self, case: usize) -> Vec<String> {
        let mut values = Vec::new();
        let mut remaining_digits = case;
        for axis in self.axes.iter().rev() {
            let digit = remaining_digits % axis.values.len();
            remaining_digits /= axis.values.len();
            values.push(axis.values[digit].clone());
        }
        values.reverse();
        values
    }

    /// Lists every run. Every case gets its first seed before any gets a second.
    pub fn runs(&self) -> impl Iterator<Item = Run> {
        let case_count = self.case_count();
        let seeds = (0..self.seeds).map(|offset| self.first_seed.wrapping_add(offset));
        seeds.flat_map(move |seed| (0..case_count).map(move |case| Run { case, seed }))
    }
}

/// Makes the error for a manifest at `path` that cannot be used.
fn unreadable(path: &Path, cause: impl Display) -> Error {
    Error::Input(format!(
        "cannot read {}: {cause}; name a folder that a sweep wrote",
        path.display()
    ))
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Makes the manifest of a sweep with six cases, each of which has the seeds 7 and 8.
    fn two_rates_by_three_delays() -> Manifest {
        Manifest {
            format: FORMAT,
            name: "test".to_owned(),
            engine: Engine::Sim,
            axes: vec![
                "rate=slow,fast".parse().unwrap(),
                "delay=short,medium,long".parse().unwrap(),
            ],
            first_seed: 7,
            seeds: 2,
            fingerprint: String::new(),
        }
    }

    /// Stored runs are named by the index of their case, so this order must never change.
    #[test]
    fn the_last_axis_changes_fastest() {
        let manifest = two_rates_by_three_delays();
        assert_eq!(manifest.values(0), ["slow", "short"]);
        assert_eq!(manifest.values(1), ["slow", "medium"]);
        assert_eq!(manifest.values(3), ["fast", "short"]);
        assert_eq!(manifest.values(5), ["fast", "long"]);
    }

    #[test]
    fn every_case_runs_once_before_any_runs_twice() {
        let runs: Vec<Run> = two_rates_by_three_delays().runs().collect();
        assert_eq!(runs.len(), 12);
        assert_eq!(runs[5], Run { case: 5, seed: 7 });
        assert_eq!(runs[6], Run { case: 0, seed: 8 });
    }
}
