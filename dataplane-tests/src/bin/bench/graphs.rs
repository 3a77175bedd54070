//! Times the simulator on large graphs.

use std::fmt::Write;

use dataplane_tests::{folder_with, weir};
use tempfile::TempDir;

use crate::compare::report_target;
use crate::scale::run_timed;

/// The size of Kdl, the largest network of the Internet Topology Zoo.
const KDL_NODES: usize = 754;
const KDL_EDGES: usize = 899;

/// Ten thousand short flows between any two nodes of net.gml, which all start at once.
const SCENARIO: &str = "
duration: 5s
topology: {file: net.gml, rate: 1gbit, delay: 1ms}
flows: [{cc: reno, from: '*', to: '*', count: 10000, size: 15kB}]";

/// Reports the times of the RC3 paper's experiment, and of networks with many links.
pub fn graphs() {
    println!("\nThe simulator on graphs, whole command, seconds");
    let folder = folder_with("net.yaml", SCENARIO);
    let internet2 = "demo rc3-internet2 --sim";
    report_target("Internet2 at 30% load", seconds(internet2, &folder), ..60.0);

    write_network(&folder, KDL_NODES, KDL_EDGES);
    let start = "sim net.yaml --set duration=1ms";
    let what = "899 links, until 10,000 flows have started";
    report_target(what, seconds(start, &folder), ..5.0);
    let whole = seconds("sim net.yaml", &folder);
    println!("  899 links, until 10,000 flows have finished: {whole:.2}");

    write_network(&folder, 4000, 5000);
    let idle = seconds("sim net.yaml --set flows.0.count=1", &folder);
    println!("  5,000 links and one flow: {idle:.2}");
    let busy = seconds("sim net.yaml", &folder);
    println!("  5,000 links and 10,000 flows: {busy:.2}");
}

fn seconds(arguments: &str, folder: &TempDir) -> f64 {
    run_timed(weir(&format!("{arguments} --force --out out")), folder).seconds
}

/// Writes net.gml: a ring, and as many chords across it as make up the `edges`.
fn write_network(folder: &TempDir, nodes: usize, edges: usize) {
    let mut gml = "graph [\n".to_owned();
    for node in 0..nodes {
        let next = (node + 1) % nodes;
        writeln!(
            gml,
            "node [ id {node} ] edge [ source {node} target {next} ]"
        )
        .unwrap();
    }
    for chord in 1..=edges - nodes {
        // Two primes scatter the chords' ends. The second end is never the first.
        let source = 37 * chord % nodes;
        let target = (source + 1 + 101 * chord % (nodes - 1)) % nodes;
        writeln!(gml, "edge [ source {source} target {target} ]").unwrap();
    }
    gml += "]\n";
    std::fs::write(folder.path().join("net.gml"), gml).unwrap();
}
