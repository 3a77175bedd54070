//! What only a running lab shows: the metrics, the HTTP routes, and the results of a command.
//!
//! A lab exports every metric that a box does. It needs no root, but it does need user namespaces.
//! Nothing here depends on a rate or a time, so the test can run beside others.

use std::io::{self, BufRead, BufReader, Read, Write};
use std::net::TcpStream;
use std::process::{Child, Stdio};
use std::time::{Duration, Instant};
use std::{env, thread};

use super::RELEASE;
use super::names::Names;
use super::results::{add_columns, add_files};
use crate::workspace::{Workspace, assert_contains};

/// How long a busy machine may take to answer, or to show every metric.
const TIMEOUT: Duration = Duration::from_secs(30);
const SCRAPE_INTERVAL: Duration = Duration::from_millis(200);

/// The labels whose values are weir's own words, or follow from the scenario, so that a query may
/// select by them.
const SELECTABLE_LABELS: [&str; 6] = ["class", "group", "link", "place", "reason", "result"];

/// A running `weir lab`. Dropping it ends the process.
struct Lab {
    process: Child,
    /// The address and the port of its metrics, on loopback.
    address: String,
}

impl Lab {
    /// Starts lab.yaml, with its results in the folder `lab`. If weir ends before it serves
    /// metrics, the error is all that it said.
    fn start(workspace: &Workspace) -> Result<Self, String> {
        let line = format!("exec weir lab '{RELEASE}/lab.yaml' --out lab --metrics 127.0.0.1:0");
        let mut process = workspace
            .shell(&line)
            .stdout(Stdio::null())
            .stderr(Stdio::piped())
            .spawn()
            .unwrap();
        let mut said = String::new();
        for message in BufReader::new(process.stderr.as_mut().unwrap()).lines() {
            let message = message.unwrap();
            if let Some((_, url)) = message.split_once("http://") {
                let address = url.split('/').next().unwrap().to_owned();
                return Ok(Self { process, address });
            }
            said += &message;
        }
        process.wait().unwrap();
        Err(said)
    }

    /// Sends a request such as `GET /metrics`, which must succeed, and returns the answer's body.
    fn request(&self, method_and_path: &str) -> String {
        let mut stream = TcpStream::connect(&self.address).unwrap();
        stream.set_read_timeout(Some(TIMEOUT)).unwrap();
        let request = format!("{method_and_path} HTTP/1.0\r\n\r\n");
        stream.write_all(request.as_bytes()).unwrap();
        let mut response = String::new();
        stream.read_to_string(&mut response).unwrap();
        let (head, body) = response.split_once("\r\n\r\n").unwrap();
        assert_contains(head, " 200 OK");
        body.to_owned()
    }

    /// Ends the run early, and waits until its results are written.
    fn stop(mut self, workspace: &Workspace) {
        workspace.succeed(&format!("kill -TERM {}", self.process.id()));
        self.process.wait().unwrap();
    }
}

impl Drop for Lab {
    fn drop(&mut self) {
        if self.process.kill().is_ok() {
            let _ = self.process.wait();
        }
    }
}

/// Adds each metric's type and labels, from Prometheus's text format.
fn add_metrics(names: &mut Names, exposition: &str) {
    for line in exposition.lines() {
        if let Some(declaration) = line.strip_prefix("# TYPE ") {
            let (metric, kind) = declaration.split_once(' ').unwrap();
            names.add(metric, &format!("({kind})"));
        } else if !line.starts_with('#')
            && let Some((metric, rest)) = line.split_once('{')
        {
            // No label's value in this lab has a comma in it.
            let (labels, _value) = rest.rsplit_once('}').unwrap();
            for pair in labels.split(',') {
                let (label, _value) = pair.split_once('=').unwrap();
                let is_selectable = SELECTABLE_LABELS.contains(&label);
                names.add(metric, if is_selectable { pair } else { label });
            }
        }
    }
}

/// Says that the test cannot run on this machine, which under CI is a failure.
fn skip(reason: &str) {
    let message = format!("SKIPPED the test of the released metrics: {reason}");
    assert!(env::var_os("CI").is_none(), "{message}");
    // The test runner would hide what `eprintln!` prints.
    let _ = writeln!(io::stderr(), "\n*** {message} ***");
}

#[test]
fn a_lab_keeps_every_metric_route_and_result() {
    let workspace = Workspace::new();
    let lab = match Lab::start(&workspace) {
        Ok(lab) => lab,
        Err(said) => {
            assert_contains(&said, "cannot make network namespaces");
            return skip(&said);
        }
    };

    // Some metrics appear only after a second of traffic.
    let deadline = Instant::now() + TIMEOUT;
    let mut metrics = Names::default();
    while !metrics.lost_from("metrics.txt").is_empty() && Instant::now() < deadline {
        thread::sleep(SCRAPE_INTERVAL);
        add_metrics(&mut metrics, &lab.request("GET /metrics"));
    }
    metrics.assert_includes("metrics.txt");

    assert_eq!(lab.request("GET /healthz"), "ok\n");
    assert_eq!(lab.request("HEAD /healthz"), "");
    assert_eq!(lab.request("HEAD /metrics"), "");

    lab.stop(&workspace);
    workspace.succeed("cp -r lab copy && weir report lab copy --out comparison");
    let mut results = Names::default();
    add_files(&mut results, &workspace, "lab");
    add_columns(&mut results, &workspace, "comparison/comparison.csv");
    results.assert_includes("lab-results.txt");
}
