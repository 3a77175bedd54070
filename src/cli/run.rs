//! `weir demo`, `weir lab` and `weir sim`.

use std::net::SocketAddr;
use std::ops::ControlFlow;
use std::path::{Path, PathBuf};

use clap::Args;

use super::{CaptureArgs, FAILED, UNFAITHFUL, print, progress_bar};
use crate::config::Override;
use crate::error::{Context, Result, say};
use crate::results::{Engine, Folder, OnExisting, Results, Sample, summary};
use crate::scenario::{Scenario, Traffic, builtin};
use crate::sys::{OnHangup, Signals};
use crate::units::Time;
use crate::{lab, report, sim};

#[derive(Args)]
pub struct RunArgs {
    /// The folder for the results [default: results/NAME-N]
    #[arg(long, value_name = "DIR")]
    out: Option<PathBuf>,
    /// Overwrite an earlier run's results
    #[arg(long)]
    force: bool,
    /// In place of the file's seed
    #[arg(long, value_name = "N")]
    seed: Option<u64>,
    /// Change a value, as in links.0.rate=1gbit or flows.*.rtt=20ms
    #[arg(long, value_name = "PATH=VALUE")]
    set: Vec<Override>,
    /// Print summary.json in place of the tables
    #[arg(long)]
    json: bool,
    /// Exit with 3 if the machine did not keep up
    #[arg(long)]
    strict: bool,
    #[command(flatten)]
    capture: CaptureArgs,
}

#[derive(Args, Default)]
pub struct LabArgs {
    /// Serve /metrics here
    #[arg(long, value_name = "ADDR:PORT")]
    metrics: Option<SocketAddr>,
    /// Run until stopped; SIGHUP reloads the links
    #[arg(long)]
    forever: bool,
}

#[derive(Args)]
pub struct DemoArgs {
    name: Option<String>,
    /// List the built-in scenarios
    #[arg(long, conflicts_with = "print")]
    list: bool,
    /// Print the scenario, to start your own from
    #[arg(long)]
    print: bool,
    /// Run in virtual time, with weir's TCP in place of the kernel's
    #[arg(long, conflicts_with_all = ["metrics", "forever"])]
    sim: bool,
    #[command(flatten)]
    run: RunArgs,
    #[command(flatten)]
    lab: LabArgs,
}

impl RunArgs {
    fn overrides(&self) -> Vec<Override> {
        self.set
            .iter()
            .cloned()
            .chain(self.seed.map(|seed| Override::new("seed", seed)))
            .collect()
    }
}

pub fn file(path: &Path, engine: Engine, args: &RunArgs, lab: &LabArgs) -> Result<u8> {
    args.out
        .iter()
        .try_for_each(|out| Folder::check_source_is_elsewhere(out, path))?;
    execute(
        &|| Scenario::load(path, &args.overrides()),
        engine,
        args,
        lab,
    )
}

pub fn demo(args: &DemoArgs) -> Result<u8> {
    if args.list {
        let line = |(name, text): &(&str, &str)| {
            Ok(format!(
                "{name:20}{}\n",
                Scenario::parse(text, name, &[])?
                    .description
                    .unwrap_or_default()
            ))
        };
        return print(
            builtin::SCENARIOS
                .iter()
                .map(line)
                .collect::<Result<String>>()?,
        )
        .map(|()| 0);
    }
    let ((name, text), mut overrides) =
        (builtin::find(args.name.as_deref())?, args.run.overrides());
    if args.print {
        return print(text).map(|()| 0);
    }
    if args.sim {
        for (index, group) in Scenario::parse(text, name, &overrides)?
            .groups
            .iter()
            .enumerate()
        {
            if matches!(group.traffic, Traffic::Kernel { .. }) {
                say(format_args!(
                    "note: in virtual time, weir's own TCP stands in for the kernel's in `{}`",
                    group.name
                ));
                overrides.push(Override::new(format_args!("flows.{index}.stack"), "weir"));
            }
        }
    }
    execute(
        &|| Scenario::parse(text, name, &overrides),
        if args.sim { Engine::Sim } else { Engine::Lab },
        &args.run,
        &args.lab,
    )
}

/// The first few groups' rates, and the longest queue.
fn live_line(scenario: &Scenario, sample: &Sample) -> String {
    let span = sample
        .fabric
        .links
        .first()
        .map(|link| link.ledger.span)
        .unwrap_or_default();
    let rates = scenario
        .groups
        .iter()
        .zip(sample.fabric.route_bytes.iter().step_by(2))
        .take(4);
    let rates: String = rates
        .map(|(group, &bytes)| {
            format!(
                "{} {:>11}  ",
                group.name,
                report::rate(summary::bits_per_sec(bytes, span))
            )
        })
        .collect();
    let queue = sample
        .fabric
        .links
        .iter()
        .map(|link| link.ledger.queue_delay.mean())
        .max()
        .unwrap_or_default();
    format!("{rates}queue {:5.1} ms", queue.as_millis())
}

fn execute(
    load: &dyn Fn() -> Result<Scenario>,
    engine: Engine,
    args: &RunArgs,
    lab: &LabArgs,
) -> Result<u8> {
    let on_hangup = if lab.forever {
        OnHangup::Reload
    } else {
        OnHangup::Stop
    };
    let scenario = load()?;
    let signals = Signals::watch(on_hangup)?;
    if engine == Engine::Sim {
        sim::check(&scenario)?;
    }
    let folder = args.out.as_ref().map_or_else(
        || Folder::fresh(&scenario.name),
        |path| Folder::claim(path, OnExisting::from_force_flag(args.force)),
    )?;
    let capture = args.capture.config(&folder.path, args.force);
    let bar = match lab.forever {
        true => progress_bar(None, "{prefix} {wide_msg}"),
        false => progress_bar(Some(scenario.duration.0), "{prefix} {bar:16} {wide_msg}"),
    };
    let show = |now: Time| {
        bar.set_prefix(format!("{:5.1} s", now.as_secs()));
        bar.set_position(now.0);
    };
    // The lab is taken down only after the results are safe.
    let (results, _lab) = match engine {
        Engine::Sim => {
            let watch = |now| {
                show(now);
                if signals.should_stop() {
                    ControlFlow::Break(())
                } else {
                    ControlFlow::Continue(())
                }
            };
            (sim::run(&scenario, capture.as_ref(), watch)?, None)
        }
        Engine::Lab => {
            let (reload, phases) = (lab.forever.then_some(load), scenario.phases());
            let options = lab::Options {
                signals: &signals,
                logs: &folder.path,
                metrics: lab.metrics,
                capture: capture.as_ref(),
                reload,
            };
            let watch = |sample: &Sample| {
                let begun = phases
                    .iter()
                    .filter(|phase| phase.start == sample.due && phases.len() > 1);
                begun.for_each(|phase| {
                    bar.println(format!("{:5.1} s {}", phase.start.as_secs(), phase.label))
                });
                show(sample.due);
                bar.set_message(live_line(&scenario, sample));
            };
            lab::run(&scenario, &options, watch).map(|(results, lab)| (results, Some(lab)))?
        }
    };
    bar.finish_and_clear();
    conclude(&scenario, &results, &folder, args)?;
    let summary = &results.summary;
    let failed = !summary.errors.is_empty() || summary.partial && !lab.forever;
    Ok(if failed {
        FAILED
    } else if args.strict && !summary.fidelity.ok {
        UNFAITHFUL
    } else {
        0
    })
}

/// The figures are shown even if they cannot be saved.
fn conclude(scenario: &Scenario, results: &Results, folder: &Folder, args: &RunArgs) -> Result<()> {
    let saved = folder.save(
        results,
        &scenario.resolved,
        &report::page(results, &scenario.resolved),
    );
    if args.json {
        report::warnings(&results.summary).iter().for_each(say);
        print(serde_json::to_string_pretty(&results.summary).cannot("write the summary")?)?;
    } else {
        let place = saved
            .as_ref()
            .map(|()| format!("\nReport: {}", folder.report_path().display()))
            .unwrap_or_default();
        print(report::text(&results.summary) + &place)?;
    }
    saved
}
