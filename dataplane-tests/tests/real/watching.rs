//! The metrics through a real Prometheus, the dashboards' queries, and the report in a browser.

use std::fs;
use std::path::Path;
use std::time::SystemTime;

use dataplane_tests::{Net, Process, command, http_get, sleep, wait_until, weir};
use serde_json::Value;

use crate::{assert_within, figure, in_turn};

const ODD_NAME: &str = "<b>=1+1\"";
const SCENARIO: &str = r#"
duration: 14s
warmup: 4s
links: [{name: core, rate: 50mbit}]
flows:
  - {name: '<b>=1+1"', cc: xcp, count: 3, rtt: 20ms}
  - {cc: none, rate: 2mbit, dscp: 1}
  - {cc: xcp, rtt: 20ms, line_rate: 3mbit}
  - {cc: cubic, stack: kernel, rtt: 20ms}
  - {cc: reno, rtt: 20ms, size: 1kB, arrivals: 5/s}"#;

fn grafana() -> &'static Path {
    Path::new(concat!(env!("CARGO_MANIFEST_DIR"), "/../grafana"))
}

/// Each panel's title and its queries.
fn panels() -> Vec<(String, Vec<String>)> {
    let dashboards = fs::read_dir(grafana().join("dashboards"))
        .unwrap()
        .map(|file| fs::read_to_string(file.unwrap().path()).unwrap());
    let queries = |panel: &Value| {
        panel["targets"]
            .as_array()
            .unwrap()
            .iter()
            .map(|target| target["expr"].as_str().unwrap().to_owned())
            .collect()
    };
    let panels = dashboards.flat_map(|text| {
        text.parse::<Value>().unwrap()["panels"]
            .as_array()
            .unwrap()
            .clone()
    });
    panels
        .map(|panel| (panel["title"].as_str().unwrap().to_owned(), queries(&panel)))
        .collect()
}

#[test]
fn every_panel_has_data_in_prometheus_and_agrees_with_the_summary() {
    in_turn(&["prometheus", "promtool"], || {
        let (net, folder) = (Net::new(0), tempfile::tempdir().unwrap());
        fs::write(folder.path().join("lab.yaml"), SCENARIO).unwrap();
        let config = grafana().join("prometheus.yml");
        net.in_middle(&format!(
            "promtool check config {config:?} && promtool check rules {:?}",
            grafana().join("alerts.yml")
        ));
        let line = format!(
            "exec prometheus --config.file={config:?} --storage.tsdb.path=data --web.listen-address=127.0.0.1:9090"
        );
        let _prometheus = Net::start(&net.middle, command(&line).current_dir(&folder));
        wait_until("Prometheus scrapes", || {
            http_get(&net.middle, 9090, "/api/v1/query?query=up")
                .is_ok_and(|body| body.contains("9347"))
        });

        let mut lab = Net::start(
            &net.middle,
            weir("lab lab.yaml --out out --metrics 127.0.0.1:9347").current_dir(&folder),
        );
        lab.wait_for("metrics at");
        sleep(13.0);
        let time = SystemTime::UNIX_EPOCH.elapsed().unwrap().as_secs_f64();
        fs::write(
            folder.path().join("metrics"),
            http_get(&net.middle, 9347, "/metrics").unwrap(),
        )
        .unwrap();
        lab.finish();
        assert_eq!(
            Process::start(command("promtool check metrics < metrics").current_dir(&folder))
                .finish(),
            ""
        );

        let evaluate = |query: &str| -> Vec<(Value, f64)> {
            let query = query
                .replace("$instance", ".*")
                .replace("$link", "core")
                .replace("$__rate_interval", "9s");
            let encoded: String = query.bytes().map(|byte| format!("%{byte:02X}")).collect();
            let answer: Value = http_get(
                &net.middle,
                9090,
                &format!("/api/v1/query?time={time}&query={encoded}"),
            )
            .unwrap()
            .parse()
            .unwrap();
            let series = answer["data"]["result"]
                .as_array()
                .filter(|series| !series.is_empty())
                .unwrap_or_else(|| panic!("{query}: {answer}"));
            series
                .iter()
                .map(|one| {
                    (
                        one["metric"].clone(),
                        one["value"][1].as_str().unwrap().parse().unwrap(),
                    )
                })
                .collect()
        };
        let panels = panels();
        assert!(
            panels
                .iter()
                .flat_map(|(_, queries)| queries)
                .flat_map(|query| evaluate(query))
                .all(|(_, value)| value.is_finite())
        );

        let summary: Value = fs::read_to_string(folder.path().join("out/summary.json"))
            .unwrap()
            .parse()
            .unwrap();
        for (title, (label, wanted), path) in [
            ("Jain's index", ("job", "weir"), "jain_index"),
            ("Utilization", ("link", "core"), "links/0/utilization"),
            (
                "Share against fair share",
                ("class", "xcp"),
                "links/0/xcp_share",
            ),
            (
                "Throughput by class",
                ("link", "core"),
                "links/0/throughput_bps",
            ),
            (
                "Throughput by flow",
                ("class", "xcp"),
                "links/0/classes/xcp/throughput_bps",
            ),
            (
                "Goodput by group",
                ("group", ODD_NAME),
                "groups/0/goodput_bps",
            ),
        ] {
            let series = evaluate(&panels.iter().find(|(own, _)| own == title).unwrap().1[0]);
            let shown: f64 = series
                .iter()
                .filter(|(labels, _)| labels[label] == wanted)
                .map(|(_, value)| value)
                .sum();
            assert_within(title, shown / figure(&summary, path), 0.9..1.1);
        }
    });
}

#[test]
fn chromium_opens_the_report_without_errors_and_names_stay_text() {
    in_turn(&["chromium"], || {
        let (net, folder) = (Net::new(0), tempfile::tempdir().unwrap());
        fs::write(
            folder.path().join("sim.yaml"),
            SCENARIO.replace("stack: kernel, ", ""),
        )
        .unwrap();
        for arguments in [
            "sim sim.yaml --out run",
            "sweep sim.yaml --vary flows.3.cc=reno,cubic --seeds 2 --out sweep",
        ] {
            Process::start(weir(arguments).current_dir(&folder)).finish();
        }
        for page in ["run", "sweep"] {
            let sandbox = if nix::unistd::geteuid().is_root() {
                "--no-sandbox"
            } else {
                ""
            };
            let quiet = "--disable-gpu --no-first-run --disable-background-networking --disable-component-update --disable-sync";
            let line = format!(
                "HOME=$PWD timeout 60 chromium --headless {sandbox} {quiet} --user-data-dir=profile --enable-logging=stderr --dump-dom file://$PWD/{page}/report.html"
            );
            let log = Net::start(&net.middle, command(&line).current_dir(&folder)).finish();
            assert!(
                !log.contains(":CONSOLE")
                    && !log.contains("<b>")
                    && log.contains("&lt;b&gt;=1+1\""),
                "{log}"
            );
            assert!(log.matches("<figure>").count() >= 8 && !log.contains("cannot be drawn"));
        }
    });
}
