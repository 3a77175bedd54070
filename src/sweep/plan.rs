//! What a sweep will run: a checked scenario for each case.

use std::path::Path;

use super::folder::holds_results;
use super::manifest::{FORMAT, MAX_RUNS};
use super::{Axis, Manifest, Run};
use crate::config::{Node, Override, Registry};
use crate::error::{Context, Error, Result};
use crate::random::{Seed, mix};
use crate::results::create_folder;
use crate::results::{Engine, expect};
use crate::scenario::Scenario;
use crate::sim;

/// A sweep whose every case is known to be a valid scenario.
pub struct Plan {
    /// The scenario's YAML, before any case's values are put in.
    root: Node,
    registry: Registry,
    pub manifest: Manifest,
    /// The warnings of all the cases. Many may be the same.
    pub warnings: Vec<String>,
    /// Whether any case has an `expect`.
    pub has_expectations: bool,
}

impl Plan {
    /// Plans `seeds` runs of each case. `default_name` serves if the scenario has no name.
    ///
    /// Every case is checked here, so that a mistake in the last is found before any is run.
    pub fn new(
        root: Node,
        default_name: &str,
        axes: Vec<Axis>,
        seeds: u64,
        engine: Engine,
        registry: &Registry,
    ) -> Result<Self> {
        let varies_seed = axes
            .iter()
            .any(|axis| axis.path.eq_ignore_ascii_case("seed"));
        // The name, the first seed and the fingerprint are filled in from the resolved cases below.
        let manifest = Manifest {
            format: FORMAT,
            name: default_name.to_owned(),
            engine,
            axes,
            first_seed: 0,
            seeds,
            fingerprint: String::new(),
        };
        if varies_seed || !manifest.has_allowed_size() {
            return Err(Error::Input(format!(
                "a sweep has 1 to {MAX_RUNS} runs, and takes its seeds from `--seeds`; \
                 change `--vary` or `--seeds`"
            )));
        }

        let mut plan = Self {
            root,
            registry: registry.clone(),
            manifest,
            warnings: Vec::new(),
            has_expectations: false,
        };
        let first_case = plan.resolve(0, None)?;
        plan.manifest.fingerprint = plan.check_and_fingerprint_cases()?;
        plan.manifest.name = first_case.name;
        plan.manifest.first_seed = first_case.seed;
        Ok(plan)
    }

    /// Resolves and checks every case, and returns the sweep's [`Manifest::fingerprint`].
    fn check_and_fingerprint_cases(&mut self) -> Result<String> {
        let engine = self.manifest.engine;
        // `Seed::branch` serves as the hash, because it is the same on every machine.
        let mut hash = Seed(0).branch(env!("CARGO_PKG_VERSION"), engine as usize);
        if self.registry.has_additions() {
            hash = hash_of_this_program(hash)?;
        }
        for case in 0..self.manifest.case_count() {
            let scenario = self.resolve(case, None)?;
            expect::check(&scenario)?;
            if engine == Engine::Sim {
                sim::check(&scenario)?;
            }
            hash = Seed(hash.0 ^ scenario.fingerprint().0).branch("case", case);
            self.has_expectations |= !scenario.expectations.is_empty();
            self.warnings.extend(scenario.warnings);
        }
        Ok(format!("{:016x}", hash.0))
    }

    /// Puts the values of `case` into the scenario. Without a `seed`, the scenario keeps its own.
    fn resolve(&self, case: usize, seed: Option<u64>) -> Result<Scenario> {
        let mut root = self.root.clone();
        for (axis, value) in self.manifest.axes.iter().zip(self.manifest.values(case)) {
            root.apply(&Override::new(&axis.path, value))?;
        }
        if let Some(seed) = seed {
            root.apply(&Override::new("seed", seed))?;
        }
        Scenario::resolve(root, &self.manifest.name, &self.registry)
    }

    /// Returns the scenario of one run.
    pub fn scenario(&self, run: Run) -> Result<Scenario> {
        self.resolve(run.case, Some(run.seed))
    }

    /// Makes `folder` this sweep's own, by writing the manifest into it.
    ///
    /// The folder must hold no results, or those of this same sweep, which then goes on in it. If
    /// it was given more seeds before, the plan takes them on, so that no finished run is lost.
    pub fn claim(&mut self, folder: &Path) -> Result<()> {
        let holds_other_results = if Manifest::is_in(folder) {
            let earlier = Manifest::load(folder)?;
            self.manifest.seeds = self.manifest.seeds.max(earlier.seeds);
            earlier.fingerprint != self.manifest.fingerprint
        } else {
            holds_results(folder)
        };
        if holds_other_results {
            return Err(Error::Input(format!(
                "{} holds the results of something else; choose another `--out`",
                folder.display()
            )));
        }
        create_folder(folder).map_err(|cause| {
            Error::Input(format!(
                "cannot make {}: {cause}; choose another `--out`",
                folder.display()
            ))
        })?;
        self.manifest.save(folder)
    }
}

/// Mixes the running program's file into a `hash`. weir's version says nothing of a user's own
/// algorithm, and runs from before a change to it must not be taken for finished ones.
fn hash_of_this_program(mut hash: Seed) -> Result<Seed> {
    let program = std::fs::read("/proc/self/exe").cannot("read this program's file")?;
    let (words, _) = program.as_chunks();
    for word in words {
        hash = Seed(mix(hash.0 ^ u64::from_le_bytes(*word)));
    }
    Ok(hash)
}
