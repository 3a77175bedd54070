//! Labs that are stopped, killed, crowded or run without privileges.

use std::fs;
use std::os::unix::fs::{MetadataExt, PermissionsExt};
use std::os::unix::process::CommandExt;
use std::path::Path;
use std::time::Instant;

use dataplane_tests::{Metrics, Net, Process, command, http_get, skip, sleep, wait_until, weir};
use nix::sys::signal::Signal;
use serde_json::Value;
use tempfile::TempDir;

use crate::{assert_within, figure, in_turn};

const NOBODY: u32 = 65_534;
/// Its server leaves a daemon behind, and its client ignores every signal that it can.
const STUBBORN: &str = "duration: 60s
links: [{rate: 20mbit}]
flows:
  - {cc: cubic, stack: kernel, rtt: 10ms}
  - {name: ../odd, server: 'setsid sleep 70 & exec iperf3 -s', client: 'trap \"\" INT TERM; echo started; sleep 70'}";

fn folder_with(scenario: &str) -> TempDir {
    let folder = TempDir::new().unwrap();
    fs::write(folder.path().join("lab.yaml"), scenario).unwrap();
    folder
}

fn summary(folder: &Path) -> Value {
    fs::read_to_string(folder.join("summary.json"))
        .unwrap()
        .parse()
        .unwrap()
}

/// Of all the processes that work in `folder`.
fn processes_in(folder: &TempDir) -> usize {
    fs::read_dir("/proc")
        .unwrap()
        .flatten()
        .filter(|entry| {
            fs::read_link(entry.path().join("cwd")).is_ok_and(|cwd| cwd == folder.path())
        })
        .count()
}

#[test]
fn a_signal_ends_the_run_with_partial_results_and_nothing_outlives_even_kill_9() {
    in_turn(&["iperf3"], || {
        let net = Net::new(0);
        let state = || net.in_middle("ip -o link; ip netns; ip route");
        let before = state();
        for signal in [Signal::SIGINT, Signal::SIGTERM, Signal::SIGKILL] {
            let folder = folder_with(STUBBORN);
            let mut lab = Net::start(
                &net.middle,
                weir("lab lab.yaml --out out").current_dir(&folder),
            );
            wait_until("the client runs", || {
                fs::read(folder.path().join("out/%2E.%2Fodd.client.log"))
                    .is_ok_and(|log| !log.is_empty())
            });
            sleep(0.5);
            assert!(processes_in(&folder) >= 4 && state() == before);
            let signalled = Instant::now();
            lab.signal(signal);
            let status = lab.wait();
            assert_within("seconds to end", signalled.elapsed().as_secs_f64(), ..5.0);
            wait_until("its processes are gone", || processes_in(&folder) == 0);
            if signal != Signal::SIGKILL {
                let summary = summary(&folder.path().join("out"));
                assert!(
                    status.code() == Some(1)
                        && summary["partial"] == true
                        && figure(&summary, "flows/0/bytes") > 0.0
                );
            }
        }
    });
}

#[test]
fn failed_commands_unknown_controllers_and_a_second_lab_get_sensible_outcomes() {
    in_turn(&[], || {
        let folder =
            folder_with("{duration: 2s, links: [{rate: 9mbit}], flows: [{cc: xcp, rtt: 9ms}]}");
        let start = |arguments: &str| {
            Process::start(weir(&format!("lab lab.yaml {arguments}")).current_dir(&folder))
        };
        let (first, second) = (start("--out taken"), start(""));
        wait_until("the first has its folder", || {
            folder.path().join("taken").exists()
        });
        sleep(0.2);
        for (arguments, status, said) in [
            ("--out taken --force", 2, "another run is writing there"),
            (
                "--set flows.0.stack=kernel --set flows.0.cc=cubik",
                2,
                "did you mean `cubic`?",
            ),
            (
                "--set flows=[{\"client\":\"no-such-program\"}]",
                1,
                "named a program that is not installed",
            ),
        ] {
            let mut lab = start(arguments);
            lab.wait_for(said);
            assert_eq!(lab.wait().code(), Some(status));
        }
        assert!(
            [first, second]
                .map(Process::finish)
                .iter()
                .all(|log| log.contains("Report: "))
        );
    });
}

#[test]
fn an_endless_lab_reloads_its_links() {
    in_turn(&[], || {
        let scenario = |rate| {
            format!(
                "{{duration: 1s, links: [{{name: core, rate: {rate}mbit}}], flows: [{{cc: xcp, rtt: 20ms}}]}}"
            )
        };
        let (net, folder) = (Net::new(0), folder_with(&scenario(10)));
        let mut lab = Net::start(
            &net.middle,
            weir("lab lab.yaml --forever --metrics 127.0.0.1:9347 --out out").current_dir(&folder),
        );
        lab.wait_for("metrics at");
        fs::write(folder.path().join("lab.yaml"), scenario(90)).unwrap();
        lab.signal(Signal::SIGHUP);
        sleep(2.0);
        let window = Metrics(http_get(&net.middle, 9347, "/metrics").unwrap())
            .sum("sender_window_packets", &[]);
        assert_within("of the new BDP", window / 150.0, 0.8..1.5);
        lab.signal(Signal::SIGINT);
        lab.finish();
        assert_within(
            "seconds",
            figure(&summary(&folder.path().join("out")), "measured_s"),
            1.5..,
        );
    });
}

#[test]
fn an_ordinary_user_gets_a_lab_and_a_shell_and_owns_the_files() {
    in_turn(&["iperf3", "ping"], || {
        let folder = folder_with(
            "{duration: 2s, warmup: 1s, links: [{rate: 50mbit}], flows: [{cc: xcp, rtt: 9ms}, {cc: cubic, stack: kernel, rtt: 9ms}]}",
        );
        fs::set_permissions(&folder, fs::Permissions::from_mode(0o777)).unwrap();
        fs::copy(weir("").get_program(), folder.path().join("weir")).unwrap();
        if std::os::unix::fs::chown(folder.path().join("lab.yaml"), Some(NOBODY), None).is_err() {
            return skip("root, to become another user").unwrap_or_default();
        }
        let ordinary = |line: &str| {
            Process::start(command(line).current_dir(&folder).uid(NOBODY).gid(NOBODY)).finish()
        };
        ordinary("./weir lab lab.yaml --out out");
        assert_within(
            "utilization",
            figure(&summary(&folder.path().join("out")), "links/0/utilization"),
            0.9..,
        );
        ordinary(
            "./weir shell --rate 9mbit --rtt 9ms --server 'iperf3 -s' -- sh -c 'ping -c 1 $WEIR_PEER && iperf3 -C cubic -t 1 -c $WEIR_PEER > made'",
        );
        assert_eq!(
            ["out/summary.json", "made"]
                .map(|file| fs::metadata(folder.path().join(file)).unwrap().uid()),
            [NOBODY; 2]
        );
    });
}
