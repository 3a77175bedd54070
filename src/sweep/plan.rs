//! What a sweep will run, and sweep.json, by which it knows its own folder again.

use std::path::Path;
use std::str::FromStr;

use serde::{Deserialize, Serialize};

use crate::config::{Node, Override};
use crate::error::{Error, Result};
use crate::random::Seed;
use crate::results::{Engine, write_atomically};
use crate::scenario::Scenario;

const FORMAT: u32 = 1;
const MANIFEST: &str = "sweep.json";
const MOST_RUNS: u64 = 100_000;

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Axis {
    pub path: String,
    pub values: Vec<String>,
}

impl FromStr for Axis {
    type Err = String;

    /// Commas within brackets belong to a value.
    fn from_str(text: &str) -> std::result::Result<Self, String> {
        let (path, list) = text
            .split_once('=')
            .ok_or("write PATH=A,B,C, as in links.0.rate=10mbit,100mbit")?;
        let mut depth = 0;
        let values = list.split(|character| {
            depth += i32::from("[{".contains(character)) - i32::from("]}".contains(character));
            character == ',' && depth == 0
        });
        let values: Vec<_> = values.map(|value| value.trim().to_owned()).collect();
        if values
            .iter()
            .enumerate()
            .any(|(index, value)| value.is_empty() || values[..index].contains(value))
        {
            return Err(
                "a value is empty or repeated; write each once, with one comma between".to_owned(),
            );
        }
        Ok(Self {
            path: path.trim().to_owned(),
            values,
        })
    }
}

/// The `index`th of `count` parts, from 1.
#[derive(Clone, Copy, Debug)]
pub struct Shard {
    index: usize,
    count: usize,
}

impl FromStr for Shard {
    type Err = String;

    fn from_str(text: &str) -> std::result::Result<Self, String> {
        let parts = text
            .split_once('/')
            .and_then(|(index, count)| index.trim().parse().ok().zip(count.trim().parse().ok()));
        let shard = parts
            .map(|(index, count)| Self { index, count })
            .filter(|shard| (1..=shard.count).contains(&shard.index));
        shard.ok_or("write K/N with K from 1 to N, as in 3/8".to_owned())
    }
}

impl Shard {
    pub fn has(self, run: usize) -> bool {
        run % self.count == self.index - 1
    }
}

#[derive(Debug, Serialize, Deserialize)]
pub struct Manifest {
    format: u32,
    pub name: String,
    pub engine: Engine,
    pub axes: Vec<Axis>,
    pub first_seed: u64,
    pub seeds: u64,
    /// Of every case's resolved scenario and traces, the engine and weir's version.
    pub fingerprint: String,
}

impl Manifest {
    pub fn is_in(folder: &Path) -> bool {
        folder.join(MANIFEST).exists()
    }

    pub fn load(folder: &Path) -> Result<Self> {
        let refuse = |cause: String| {
            Error::Input(format!(
                "cannot read {}: {cause}; name a folder that a sweep wrote",
                folder.join(MANIFEST).display()
            ))
        };
        let text =
            std::fs::read(folder.join(MANIFEST)).map_err(|cause| refuse(cause.to_string()))?;
        let manifest: Self =
            serde_json::from_slice(&text).map_err(|cause| refuse(cause.to_string()))?;
        if manifest.format > FORMAT || !manifest.has_sensible_size() {
            return Err(refuse("it is damaged, or of a later weir".to_owned()));
        }
        Ok(manifest)
    }

    fn has_sensible_size(&self) -> bool {
        (1..=MOST_RUNS).contains(&(self.cases() as u64).saturating_mul(self.seeds))
    }

    pub fn cases(&self) -> usize {
        self.axes
            .iter()
            .fold(1, |cases, axis| cases.saturating_mul(axis.values.len()))
    }

    /// The last axis changes fastest.
    pub fn values(&self, mut case: usize) -> Vec<String> {
        let pick = |axis: &Axis| {
            let value = axis.values[case % axis.values.len()].clone();
            case /= axis.values.len();
            value
        };
        let mut values: Vec<_> = self.axes.iter().rev().map(pick).collect();
        values.reverse();
        values
    }

    /// Cases and seeds. Every case gets its first seed before any gets a second.
    pub fn runs(&self) -> impl Iterator<Item = (usize, u64)> {
        (0..self.seeds).flat_map(move |offset| {
            (0..self.cases()).map(move |case| (case, self.first_seed.wrapping_add(offset)))
        })
    }
}

pub struct Plan {
    root: Node,
    pub manifest: Manifest,
}

impl Plan {
    /// Every case is checked before any is run.
    pub fn new(
        root: Node,
        default_name: &str,
        axes: Vec<Axis>,
        seeds: u64,
        engine: Engine,
    ) -> Result<Self> {
        let manifest = Manifest {
            format: FORMAT,
            name: default_name.to_owned(),
            engine,
            axes,
            first_seed: 0,
            seeds,
            fingerprint: String::new(),
        };
        if !manifest.has_sensible_size()
            || manifest
                .axes
                .iter()
                .any(|axis| axis.path.eq_ignore_ascii_case("seed"))
        {
            return Err(Error::Input(format!(
                "a sweep has 1 to {MOST_RUNS} runs, and takes its seeds from `--seeds`; change `--vary` or `--seeds`"
            )));
        }
        let (mut plan, mut hash) = (
            Self { root, manifest },
            Seed(0).branch(env!("CARGO_PKG_VERSION"), engine as usize),
        );
        let first = plan.resolve(0, None)?;
        for case in 0..plan.manifest.cases() {
            let scenario = plan.resolve(case, None)?;
            if engine == Engine::Sim {
                crate::sim::check(&scenario)?;
            }
            hash = Seed(hash.0 ^ scenario.fingerprint().0).branch("case", case);
        }
        (
            plan.manifest.name,
            plan.manifest.first_seed,
            plan.manifest.fingerprint,
        ) = (first.name, first.seed, format!("{:016x}", hash.0));
        Ok(plan)
    }

    fn resolve(&self, case: usize, seed: Option<u64>) -> Result<Scenario> {
        let values = self
            .manifest
            .axes
            .iter()
            .zip(self.manifest.values(case))
            .map(|(axis, value)| Override::new(&axis.path, value));
        let overrides: Vec<_> = values
            .chain(seed.map(|seed| Override::new("seed", seed)))
            .collect();
        Scenario::resolve(self.root.clone(), &self.manifest.name, &overrides)
    }

    pub fn scenario(&self, case: usize, seed: u64) -> Result<Scenario> {
        self.resolve(case, Some(seed))
    }

    /// A folder is this sweep's own, to go on in, or holds no results. It keeps the seeds that it has.
    pub fn claim(&mut self, folder: &Path) -> Result<()> {
        let is_foreign = if Manifest::is_in(folder) {
            let earlier = Manifest::load(folder)?;
            self.manifest.seeds = self.manifest.seeds.max(earlier.seeds);
            earlier.fingerprint != self.manifest.fingerprint
        } else {
            folder.join("report.html").exists() || folder.join("runs").exists()
        };
        if is_foreign {
            return Err(Error::Input(format!(
                "{} holds the results of something else; choose another `--out`",
                folder.display()
            )));
        }
        std::fs::create_dir_all(folder).map_err(|cause| {
            Error::Input(format!(
                "cannot make {}: {cause}; choose another `--out`",
                folder.display()
            ))
        })?;
        write_atomically(&folder.join(MANIFEST), |out| {
            Ok(serde_json::to_writer_pretty(out, &self.manifest)?)
        })
    }
}
