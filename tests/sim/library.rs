//! The public library, used as a user's crate would use it.

use std::fs;
use std::path::PathBuf;

use weir::congestion::{Ack, Congestion, Controller, Pacing, Start, Window};
use weir::units::{Rate, Span};
use weir::{Error, Registry};

use crate::workspace::{Workspace, assert_contains};

weir::params! {
    struct SteadyParams {
        /// The pace.
        rate: Rate = Rate::mbit(3),
        /// The window, in packets.
        window: f64 = 100.0,
    }
}

/// A controller that sends at a fixed pace, whatever happens.
struct Steady(SteadyParams);

impl Controller for Steady {
    type Params = SteadyParams;

    fn new(params: &SteadyParams, _start: &Start) -> Self {
        Self(params.clone())
    }

    fn check(params: &SteadyParams) -> Result<(), String> {
        if params.window < 1.0 {
            return Err("write a `window` of 1 or more".to_owned());
        }
        Ok(())
    }

    fn pacing() -> Pacing {
        Pacing::Always
    }

    fn pacing_rate(&self) -> Option<Rate> {
        Some(self.0.rate)
    }

    fn window(&self) -> Window {
        Window::without_slow_start(self.0.window)
    }

    fn on_ack(&mut self, _ack: &Ack) {}

    fn on_congestion(&mut self, _event: &Congestion) {}

    fn on_timeout(&mut self) {}
}

const SCENARIO: &str = "duration: 5s
warmup: 1s
links: [{rate: 10mbit}]
flows: [{name: mine, cc: steady, rtt: 20ms}]";

fn registry() -> Registry {
    Registry::builtin().with_controller::<Steady>("steady")
}

#[test]
fn a_users_controller_runs_with_its_defaults_or_with_the_scenarios_constants() -> Result<(), Error>
{
    let by_default = registry().parse(SCENARIO)?;
    let faster = by_default.set("flows.mine.params.rate", "6mbit")?;
    assert_contains(by_default.to_yaml(), "rate: 3mbit");
    for (experiment, expected_bps) in [(by_default, 3e6), (faster, 6e6)] {
        let throughput = experiment
            .simulate()?
            .group("mine")
            .unwrap()
            .throughput_bps
            .unwrap();
        assert!(
            (throughput / expected_bps - 1.0).abs() < 0.002,
            "{throughput}"
        );
    }
    Ok(())
}

#[test]
fn a_users_constants_are_checked_like_weirs_own() {
    for (params, expected) in [
        (
            "{window: 0.5}",
            "line 4: flows.0.params: write a `window` of 1 or more",
        ),
        ("{windo: 5}", "did you mean `window`?"),
        ("{rate: 5}", "flows.0.params.rate: `5` has no unit"),
    ] {
        let yaml = SCENARIO.replace("rtt:", &format!("params: {params}, rtt:"));
        assert_contains(&registry().parse(&yaml).unwrap_err().to_string(), expected);
    }
}

#[test]
fn a_name_that_weir_has_goes_to_the_users_controller() -> Result<(), Error> {
    let registry = Registry::builtin().with_controller::<Steady>("Reno");
    assert_eq!(
        registry.controller_names(),
        Registry::builtin().controller_names()
    );
    let summary = registry
        .parse(&SCENARIO.replace("steady", "reno"))?
        .simulate()?;
    assert!(summary.groups[0].throughput_bps.unwrap() < 3.1e6);
    Ok(())
}

#[test]
fn the_library_returns_warnings_and_refuses_what_needs_real_packets() -> Result<(), Error> {
    let experiment = registry().parse(SCENARIO)?;
    assert!(experiment.warnings().is_empty());
    let late = experiment.set("flows.0.start", Span::secs(9))?;
    assert_contains(&late.warnings()[0], "will not run");
    let command = experiment.set("flows", "[{client: 'true'}]")?;
    assert!(matches!(command.simulate(), Err(Error::Input(_))));
    Ok(())
}

/// Builds one of the examples, with the profile of these tests, and puts it in a new workspace.
fn workspace_with_example(name: &str) -> Workspace {
    let mut cargo = std::process::Command::new(env!("CARGO"));
    cargo.args([
        "build",
        "--offline",
        "--workspace",
        "--message-format=json",
        "--example",
        name,
    ]);
    let output = cargo
        .current_dir(env!("CARGO_MANIFEST_DIR"))
        .output()
        .unwrap();
    assert!(
        output.status.success(),
        "{}",
        String::from_utf8_lossy(&output.stderr)
    );
    let mut program = None;
    for line in String::from_utf8(output.stdout).unwrap().lines() {
        let message: serde_json::Value = serde_json::from_str(line).unwrap();
        if let Some(path) = message["executable"].as_str() {
            program = Some(PathBuf::from(path));
        }
    }
    let workspace = Workspace::new();
    std::os::unix::fs::symlink(program.unwrap(), workspace.path(name)).unwrap();
    workspace
}

#[test]
fn a_users_program_has_its_controller_in_every_command() {
    let workspace = workspace_with_example("controller");
    let set = "--set flows.1.cc=scalable";
    assert_contains(
        &workspace.succeed(&format!("./controller check short.yaml {set}")),
        "a: 0.01",
    );
    assert_contains(
        &workspace.succeed(&format!("./controller sim short.yaml {set}")),
        "scalable",
    );
    assert_contains(&workspace.succeed("./controller schema"), "ScalableParams");
    assert_contains(&workspace.succeed("./controller send --help"), "scalable]");
    assert_contains(
        &workspace.succeed("./controller completions bash"),
        "_controller()",
    );

    let sweep = format!("sweep short.yaml {set} --vary flows.1.params.b=0.1,0.5 --out sweep");
    assert_contains(
        &workspace.succeed(&format!("./controller {sweep}")),
        "2 of 2 runs to do",
    );
    assert_contains(
        &workspace.succeed(&format!("./controller {sweep}")),
        "0 of 2 runs to do",
    );
    // Another build may hold another algorithm, so it must not take those runs for its own.
    let mut other_build = fs::read(workspace.path("controller")).unwrap();
    other_build.extend([1; 8]);
    fs::write(workspace.path("other.bin"), other_build).unwrap();
    workspace.succeed("cp other.bin other && chmod +x other");
    assert_contains(
        &workspace.refuse(&format!("./other {sweep}")),
        "something else",
    );
}

#[test]
fn a_users_program_has_its_queue_in_every_command() {
    let workspace = workspace_with_example("queue");
    let checked = workspace.succeed("./queue check short.yaml --set links.0.queue=step");
    assert_contains(&checked, "threshold: 5ms");
    assert_contains(&workspace.succeed("./queue schema box"), "StepParams");
    assert_contains(&workspace.succeed("./queue shell --help"), " step");
    assert_contains(
        &workspace.refuse("weir check short.yaml --set links.0.queue=step"),
        "unknown",
    );
}
