//! Running the `weir` binary of the same build.

use std::fs;
use std::io::{self, Read, Write};
use std::net::TcpStream;
use std::process::{Command, Stdio};

use nix::sys::signal::Signal;
use serde_json::Value;
use tempfile::TempDir;
use weir::sys::Namespace;

use crate::{Net, Process, sleep};

/// `arguments` are split at spaces.
pub fn weir(arguments: &str) -> Command {
    let own = std::env::current_exe().unwrap();
    let binary = own
        .ancestors()
        .skip(1)
        .take(2)
        .map(|folder| folder.join("weir"))
        .find(|binary| binary.is_file());
    let mut command = Command::new(binary.expect("build weir first: `cargo build`"));
    command
        .args(arguments.split_whitespace())
        .stdin(Stdio::null());
    command
}

/// Runs a scenario, which must succeed. Returns its summary, and a folder with its results in `out`.
#[track_caller]
pub fn lab(scenario: &str, arguments: &str) -> (Value, TempDir) {
    let folder = TempDir::new().unwrap();
    fs::write(folder.path().join("lab.yaml"), scenario).unwrap();
    let output = weir(&format!("lab lab.yaml --json --out out {arguments}"))
        .current_dir(&folder)
        .output()
        .unwrap();
    assert!(
        output.status.success(),
        "{}",
        String::from_utf8_lossy(&output.stderr)
    );
    (serde_json::from_slice(&output.stdout).unwrap(), folder)
}

/// The body, from a port on the namespace's loopback.
pub fn http_get(namespace: &Namespace, port: u16, path: &str) -> io::Result<String> {
    let (mut stream, mut response) = (
        namespace.visit(|| TcpStream::connect(("127.0.0.1", port)))?,
        String::new(),
    );
    stream.write_all(format!("GET {path} HTTP/1.0\r\n\r\n").as_bytes())?;
    stream.read_to_string(&mut response)?;
    Ok(response
        .split_once("\r\n\r\n")
        .unwrap_or_default()
        .1
        .to_owned())
}

pub struct Metrics(pub String);

impl Metrics {
    /// Over the series of `weir_NAME` whose line holds every one of `labels`.
    #[track_caller]
    pub fn sum(&self, name: &str, labels: &[&str]) -> f64 {
        let is_wanted = |line: &&str| {
            line.split(['{', ' ']).next() == Some(&format!("weir_{name}"))
                && labels.iter().all(|label| line.contains(label))
        };
        let values = self
            .0
            .lines()
            .filter(is_wanted)
            .map(|line| line.rsplit(' ').next().unwrap().parse::<f64>().unwrap());
        values
            .reduce(|sum, value| sum + value)
            .unwrap_or_else(|| panic!("no {name} {labels:?} in\n{}", self.0))
    }
}

pub struct WeirBox<'a> {
    pub process: Process,
    pub folder: TempDir,
    net: &'a Net,
}

impl<'a> WeirBox<'a> {
    /// A config with the same egress on every port.
    pub fn bridge(net: &Net, egress: &str) -> String {
        (0..net.hosts.len()).fold("ports:\n".to_owned(), |text, port| {
            format!("{text}  - {{interface: p{port}, egress: {{{egress}}}}}\n")
        })
    }

    pub fn start(net: &'a Net, config: &str, arguments: &str) -> Self {
        let folder = TempDir::new().unwrap();
        fs::write(folder.path().join("box.yaml"), config).unwrap();
        let mut process = Net::start(
            &net.middle,
            weir(&format!("box box.yaml {arguments}")).current_dir(&folder),
        );
        process.wait_for("forwarding");
        Self {
            process,
            folder,
            net,
        }
    }

    pub fn with_egress(net: &'a Net, egress: &str) -> Self {
        Self::start(net, &Self::bridge(net, egress), "")
    }

    pub fn reload(&mut self, config: &str) {
        fs::write(self.folder.path().join("box.yaml"), config).unwrap();
        self.process.signal(Signal::SIGHUP);
    }

    /// After its next sample.
    pub fn metrics(&self) -> Metrics {
        sleep(0.5);
        Metrics(http_get(&self.net.middle, 9347, "/metrics").unwrap())
    }
}
