//! What a user's crate does with its [`Registry`]: run the command line, or simulate a scenario.

use std::fmt::{self, Display};
use std::ops::ControlFlow;
use std::path::Path;
use std::process::ExitCode;

use crate::config::{Node, Override, Registry};
use crate::error::Error;
use crate::results::{Summary, expect};
use crate::scenario::{Scenario, name_from_path};
use crate::{cli, sim};

impl Registry {
    /// Runs weir's command line on this process's arguments, and returns its exit status.
    ///
    /// Call it from `main` before any thread is started, because Linux lets only a process with
    /// one thread make the lab's user namespace. From here on, a panic ends the whole process.
    pub fn run_cli(&self) -> ExitCode {
        cli::main(self)
    }

    /// Reads a scenario from its YAML text. The paths of its traces start at the working folder.
    pub fn parse(&self, yaml: &str) -> Result<Experiment, Error> {
        const NAME: &str = "scenario";
        Experiment::resolve(Node::parse(yaml, NAME)?, NAME.to_owned(), self.clone())
    }

    /// Reads a scenario from a file.
    pub fn load(&self, path: impl AsRef<Path>) -> Result<Experiment, Error> {
        let path = path.as_ref();
        Experiment::resolve(Node::load(path)?, name_from_path(path), self.clone())
    }
}

/// A scenario that has been read and checked. [`Registry::parse`] and [`Registry::load`] make one.
pub struct Experiment {
    /// The scenario as it was written, with the changes that were made to it since.
    root: Node,
    /// The name that serves if the scenario gives none.
    default_name: String,
    registry: Registry,
    scenario: Scenario,
}

impl Experiment {
    fn resolve(root: Node, default_name: String, registry: Registry) -> Result<Self, Error> {
        let scenario = Scenario::resolve(root.clone(), &default_name, &registry)?;
        expect::check(&scenario)?;
        Ok(Self {
            root,
            default_name,
            registry,
            scenario,
        })
    }

    /// Returns a copy with one value changed, as the flag `--set PATH=VALUE` would change it. A
    /// path is as in `links.0.rate` or `flows.*.params.beta`, and the value is read as YAML.
    pub fn set(&self, path: &str, value: impl Display) -> Result<Self, Error> {
        let mut root = self.root.clone();
        root.apply(&Override::new(path, value))?;
        Self::resolve(root, self.default_name.clone(), self.registry.clone())
    }

    /// What the scenario says that is allowed, but probably not meant. The command line prints
    /// these before a run, and the library prints nothing.
    pub fn warnings(&self) -> &[String] {
        &self.scenario.warnings
    }

    /// The scenario as YAML, with every default written out.
    pub fn to_yaml(&self) -> &str {
        &self.scenario.resolved
    }

    /// Runs the scenario in virtual time, and returns the figures that `weir sim` would write to
    /// summary.json. It writes no file. The same scenario always gives the same figures.
    ///
    /// A run whose flows pile up beyond weir's limit stops early. Its summary is then
    /// [`partial`](Summary::partial), and says why in [`errors`](Summary::errors).
    pub fn simulate(&self) -> Result<Summary, Error> {
        let results = sim::run(&self.scenario, None, |_| ControlFlow::Continue(()))?;
        Ok(results.summary)
    }
}

impl fmt::Debug for Experiment {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        formatter.write_str(self.to_yaml())
    }
}
