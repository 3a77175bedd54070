//! Runs `weir box` between the hosts of a [`Net`].

use std::fs;

use nix::sys::signal::Signal;
use tempfile::TempDir;

use crate::{METRICS_PORT, Metrics, Net, Process, folder_with, sleep, weir};

/// A wait in which the box is sure to take a new sample for its metrics.
const SECONDS_FOR_A_SAMPLE: f64 = 0.5;

/// A running box, which is killed when this is dropped.
pub struct WeirBox<'a> {
    /// The `weir box` process.
    pub process: Process,
    /// The folder that it works in, which holds its config as `box.yaml`.
    folder: TempDir,
    /// The network in whose middle it runs.
    net: &'a Net,
}

impl<'a> WeirBox<'a> {
    /// The config of a bridge between all the hosts. Every port gets the link `egress`, which is
    /// YAML such as `rate: 1gbit, delay: 5ms`. The text ends with a newline, so keys can be added.
    pub fn bridge_config(net: &Net, egress: &str) -> String {
        let mut config = "ports:\n".to_owned();
        for host in net.hosts() {
            let port = host.port();
            config += &format!("  - {{interface: {port}, egress: {{{egress}}}}}\n");
        }
        config
    }

    /// Starts a box with the YAML text `config`, and waits until it forwards.
    pub fn start(net: &'a Net, config: &str) -> Self {
        let folder = folder_with("box.yaml", config);
        let mut process = Process::start_in(&net.middle, weir("box box.yaml").current_dir(&folder));
        process.wait_for("forwarding");
        Self {
            process,
            folder,
            net,
        }
    }

    /// Starts a bridge with the link `egress` on every port.
    pub fn with_egress(net: &'a Net, egress: &str) -> Self {
        Self::start(net, &Self::bridge_config(net, egress))
    }

    /// Starts a bridge with the link `egress` on every port, and this many forwarding threads.
    pub fn with_workers(net: &'a Net, egress: &str, workers: usize) -> Self {
        let ports = Self::bridge_config(net, egress);
        Self::start(net, &format!("{ports}workers: {workers}"))
    }

    /// Rewrites the config as a bridge with the link `egress` on every port, and tells the box to
    /// read it. This does not wait for the outcome.
    pub fn reload_with_egress(&mut self, egress: &str) {
        let config = Self::bridge_config(self.net, egress);
        fs::write(self.folder.path().join("box.yaml"), config).unwrap();
        self.process.signal(Signal::SIGHUP);
    }

    /// Waits for the box's next sample and scrapes it, so the metrics cover all that came before.
    pub fn metrics(&self) -> Metrics {
        sleep(SECONDS_FOR_A_SAMPLE);
        Metrics::scrape(&self.net.middle, METRICS_PORT)
    }
}
