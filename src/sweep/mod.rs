//! Running a scenario for every combination of some values.

mod plan;

use std::ops::ControlFlow;
use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicUsize, Ordering};

pub use plan::{Axis, Manifest, Plan, Shard};

use crate::error::{Error, Result};
use crate::report::{self, Case, Comparison, Measures};
use crate::results::{Engine, Folder, write_atomically};
use crate::sys::Signals;
use crate::{lab, sim};

fn run_folder(sweep: &Path, case: usize, seed: u64) -> PathBuf {
    sweep.join(format!("runs/{:04}-seed{seed}", case + 1))
}

/// A run that was stopped or failed does not count, and is run again.
fn finished(sweep: &Path, case: usize, seed: u64) -> Option<Measures> {
    let summary = Folder::load_summary(&run_folder(sweep, case, seed)).ok()?;
    (!summary.partial && summary.errors.is_empty()).then(|| Measures::of(&summary))
}

/// The shard's runs that have yet to be done.
pub fn pending(plan: &Plan, folder: &Path, shard: Shard) -> Vec<(usize, u64)> {
    let own = plan
        .manifest
        .runs()
        .enumerate()
        .filter(|(index, _)| shard.has(*index))
        .map(|(_, run)| run);
    own.filter(|&(case, seed)| finished(folder, case, seed).is_none())
        .collect()
}

fn run_one(plan: &Plan, sweep: &Path, (case, seed): (usize, u64), signals: &Signals) -> Result<()> {
    let (scenario, folder) = (
        plan.scenario(case, seed)?,
        Folder::claim(&run_folder(sweep, case, seed), true)?,
    );
    let results = match plan.manifest.engine {
        Engine::Sim => sim::run(&scenario, None, |_| {
            if signals.should_stop() {
                ControlFlow::Break(())
            } else {
                ControlFlow::Continue(())
            }
        })?,
        Engine::Lab => {
            lab::run(
                &scenario,
                &lab::Options {
                    signals,
                    logs: &folder.path,
                    metrics: None,
                    capture: None,
                    reload: None,
                },
                |_| {},
            )?
            .0
        }
    };
    folder.save(
        &results,
        &scenario.resolved,
        &report::page(&results, &scenario.resolved),
    )?;
    results
        .summary
        .errors
        .into_iter()
        .next()
        .map_or(Ok(()), |error| Err(Error::Run(error)))
}

/// Stops at the first failure. `done` is called after each run.
pub fn run(
    plan: &Plan,
    folder: &Path,
    runs: &[(usize, u64)],
    jobs: usize,
    signals: &Signals,
    done: impl Fn() + Sync,
) -> Result<()> {
    let next = AtomicUsize::new(0);
    let work = || {
        while let Some(&run) = runs
            .get(next.fetch_add(1, Ordering::Relaxed))
            .filter(|_| !signals.should_stop())
        {
            run_one(plan, folder, run, signals)
                .inspect_err(|_| next.store(runs.len(), Ordering::Relaxed))?;
            done();
        }
        Ok(())
    };
    // Real packets need the machine to themselves, and the lab must start with one thread.
    let helpers = if plan.manifest.engine == Engine::Lab {
        0
    } else {
        jobs.min(runs.len()).saturating_sub(1)
    };
    std::thread::scope(|scope| {
        let threads: Vec<_> = (0..helpers)
            .filter_map(|_| std::thread::Builder::new().spawn_scoped(scope, work).ok())
            .collect();
        threads.into_iter().fold(work(), |outcome, thread| {
            outcome.and(
                thread
                    .join()
                    .unwrap_or_else(|panic| std::panic::resume_unwind(panic)),
            )
        })
    })
}

/// Gathers the finished runs of one sweep from its folder, or from its shards' folders.
pub fn gather(folders: &[PathBuf]) -> Result<Comparison> {
    let manifests = folders
        .iter()
        .map(|folder| Manifest::load(folder))
        .collect::<Result<Vec<_>>>()?;
    let manifest = manifests
        .iter()
        .max_by_key(|manifest| manifest.seeds)
        .ok_or(Error::Input("name a sweep's folder".to_owned()))?;
    if let Some(other) = manifests
        .iter()
        .position(|other| other.fingerprint != manifest.fingerprint)
    {
        return Err(Error::Input(format!(
            "{} is of another sweep; name only shards of one",
            folders[other].display()
        )));
    }
    let mut cases: Vec<_> = (0..manifest.cases())
        .map(|case| Case {
            values: manifest.values(case),
            runs: Vec::new(),
        })
        .collect();
    let mut missing = 0;
    for (case, seed) in manifest.runs() {
        match folders
            .iter()
            .find_map(|folder| finished(folder, case, seed))
        {
            Some(measures) => cases[case].runs.push(measures),
            None => missing += 1,
        }
    }
    let axes = manifest.axes.iter().map(|axis| axis.path.clone()).collect();
    Ok(Comparison {
        title: format!("{}: a sweep in {}", manifest.name, manifest.engine.name()),
        axes,
        cases,
        missing,
    })
}

/// Returns the page's path.
pub fn save(comparison: &Comparison, folder: &Path) -> Result<PathBuf> {
    write_atomically(&folder.join("sweep.csv"), |out| comparison.write_csv(out))?;
    let page = folder.join("report.html");
    write_atomically(&page, |out| out.write_all(comparison.page(&[]).as_bytes())).map(|()| page)
}
