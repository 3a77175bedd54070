//! `weir sweep` and `weir report`.

use std::num::NonZeroUsize;
use std::path::{Path, PathBuf};

use clap::Args;

use super::{UNFAITHFUL, print, progress_bar};
use crate::config::{Node, Override};
use crate::error::{Error, Result, say};
use crate::report::{self, Case, Comparison, Measures, NamedRun};
use crate::results::{Engine, Folder, OnExisting, StoredRun, file_stem, write_atomically};
use crate::sweep::{self, Axis, Manifest, Plan, Shard};
use crate::sys::{self, OnHangup, Signals};

#[derive(Args)]
pub struct SweepArgs {
    scenario: PathBuf,
    /// A value to vary, as in links.0.rate=10mbit,100mbit
    #[arg(long, value_name = "PATH=A,B,C")]
    vary: Vec<Axis>,
    /// Change a value for every run
    #[arg(long, value_name = "PATH=VALUE")]
    set: Vec<Override>,
    /// Runs for each combination, from the scenario's seed upwards
    #[arg(long, value_name = "N", default_value_t = 1)]
    seeds: u64,
    #[arg(long, default_value = "sim")]
    engine: Engine,
    /// Run only the Kth of N parts, from 1
    #[arg(long, value_name = "K/N", default_value = "1/1")]
    shard: Shard,
    /// Simulations at once [default: one for each core]
    #[arg(long, value_name = "N")]
    jobs: Option<NonZeroUsize>,
    /// The sweep's folder; finished runs in it are kept [default: results/NAME-sweep-HASH]
    #[arg(long, value_name = "DIR")]
    out: Option<PathBuf>,
    /// Exit with 3 if the machine did not keep up in some run
    #[arg(long)]
    strict: bool,
}

#[derive(Args)]
pub struct ReportArgs {
    /// Folders of runs, or of one sweep's shards
    #[arg(required = true, value_name = "DIR")]
    folders: Vec<PathBuf>,
    /// The folder to write to [default: the one named, or else results/comparison-N]
    #[arg(long, value_name = "DIR")]
    out: Option<PathBuf>,
    /// Overwrite an earlier report in --out
    #[arg(long)]
    force: bool,
}

fn show(comparison: &Comparison, page: &Path) -> Result<()> {
    print(format_args!(
        "{}\n\nReport: {}",
        comparison.text(),
        page.display()
    ))
}

pub fn sweep(args: SweepArgs) -> Result<u8> {
    let mut root = Node::load(&args.scenario)?;
    args.set.iter().try_for_each(|change| root.apply(change))?;
    let mut plan = Plan::new(
        root,
        &args
            .scenario
            .file_stem()
            .unwrap_or_default()
            .to_string_lossy(),
        args.vary,
        args.seeds,
        args.engine,
    )?;
    let default = || {
        Path::new("results").join(format!(
            "{}-sweep-{}",
            file_stem(&plan.manifest.name),
            &plan.manifest.fingerprint[..8]
        ))
    };
    let (folder, signals) = (
        args.out.unwrap_or_else(default),
        Signals::watch(OnHangup::Stop)?,
    );
    plan.claim(&folder)?;
    let runs = sweep::pending(&plan, &folder, args.shard);
    say(format_args!(
        "{} of {} runs to do here, in {}",
        runs.len(),
        plan.manifest.runs().count(),
        folder.display()
    ));
    let bar = progress_bar(Some(runs.len() as u64), "{pos}/{len} {bar:30} {eta} left");
    let outcome = sweep::run(
        &plan,
        &folder,
        &runs,
        args.jobs.map_or(sys::cores(), usize::from),
        &signals,
        || bar.inc(1),
    );
    bar.finish_and_clear();
    let comparison = sweep::gather(std::slice::from_ref(&folder))?;
    show(&comparison, &sweep::save(&comparison, &folder)?)?;
    outcome?;
    if signals.should_stop() {
        return Err(Error::Run(
            "the sweep was stopped; the same command goes on from here".to_owned(),
        ));
    }
    Ok(if args.strict && comparison.has_doubts() {
        UNFAITHFUL
    } else {
        0
    })
}

pub fn report(args: &ReportArgs) -> Result<()> {
    let destination = || match (&args.out, &args.folders[..]) {
        (Some(out), _) => Folder::claim(out, OnExisting::from_force_flag(args.force)),
        (None, [only]) => Folder::claim(only, OnExisting::Overwrite),
        (None, _) => Folder::fresh("comparison"),
    };
    if args.folders.iter().any(|folder| Manifest::is_in(folder)) {
        let comparison = sweep::gather(&args.folders)?;
        if comparison.cases.iter().all(|case| case.runs.is_empty()) {
            return Err(Error::Input(
                "there is no finished run under runs/; run the sweep first".to_owned(),
            ));
        }
        return show(
            &comparison,
            &sweep::save(&comparison, &destination()?.path)?,
        );
    }
    if let [only] = &args.folders[..] {
        let StoredRun { results, scenario } = Folder::load(only)?;
        let page = destination()?.report_path();
        write_atomically(&page, |out| {
            out.write_all(report::page(&results, &scenario).as_bytes())
        })?;
        return print(format_args!(
            "{}\nReport: {}",
            report::text(&results.summary),
            page.display()
        ));
    }
    let mut runs = Vec::new();
    for folder in &args.folders {
        runs.push(NamedRun {
            name: folder.display().to_string(),
            results: Folder::load(folder)?.results,
        });
    }
    let cases = runs.iter().map(|run| Case {
        values: vec![run.name.clone()],
        runs: vec![Measures::of(&run.results.summary)],
    });
    let comparison = Comparison {
        title: "Runs compared".to_owned(),
        axes: vec!["run".to_owned()],
        cases: cases.collect(),
        missing: 0,
    };
    let folder = destination()?;
    write_atomically(&folder.path.join("comparison.csv"), |out| {
        comparison.write_csv(out)
    })?;
    write_atomically(&folder.report_path(), |out| {
        out.write_all(comparison.page_of_runs(&runs).as_bytes())
    })?;
    show(&comparison, &folder.report_path())
}
