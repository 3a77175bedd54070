//! Whole runs on graphs of links.

use weir::results::Scope;
use weir::results::summary::LinkSummary;

use crate::run::Simulation;

#[test]
fn a_row_of_named_nodes_gives_the_same_results_as_links_in_series() {
    const SERIES: &str = "
duration: 3s
links:
  - {name: one, rate: 20mbit, delay: 5ms, loss: 0.1%}
  - {name: two, rate: 10mbit, delay: 2ms, queue: pie}
flows:
  - {cc: xcp, count: 2, rtt: 40ms}
  - {cc: reno, rc3: true, path: two, direction: reverse, arrivals: 20/s, size: 30kB}
events: [{at: 2s, link: one, rate: 5mbit}]";
    let series = Simulation::of(SERIES);
    let graph = series
        .clone()
        .set("links.0.between", "[a, b]")
        .set("links.1.between", "[b, c]")
        .set("flows.0.from", "a")
        .set("flows.0.to", "c");
    assert_eq!(series.run().series, graph.run().series);
}

/// Arrivals between the hosts of a ring. They cease early, so that the network is empty at the end.
const RING: &str = "
duration: 20s
links:
  - {between: [a, b], rate: 20mbit, delay: 5ms, buffer: 10p}
  - {between: [b, c], rate: 10mbit, delay: 5ms, loss: 0.5%}
  - {between: [c, d], rate: 20mbit, delay: 5ms, queue: codel}
  - {between: [d, a], rate: 10mbit, delay: 5ms}
hosts: [{name: pc, count: 3, rate: 50mbit, delay: 1ms}]
flows: [{cc: reno, from: pc, to: pc, apart: true, arrivals: 100/s, size: 40kB, stop: 3s}]";

fn sent_packets(link: &LinkSummary) -> u64 {
    link.classes.values().map(|class| class.packets).sum()
}

#[test]
fn every_packet_that_reaches_a_node_leaves_it_or_is_counted_as_dropped() {
    let summary = Simulation::of(RING).summary();
    assert_eq!(summary.groups[0].unfinished, 0);
    let mut all_drops = 0;
    for node in ["a", "b", "c", "d"] {
        let mut reached = 0;
        let mut left = 0;
        for (forward, reverse) in summary.links.iter().zip(&summary.reverse_links) {
            let [first, second] = forward.between.as_ref().unwrap();
            let (inwards, outwards) = match node {
                _ if node == first => (reverse, forward),
                _ if node == second => (forward, reverse),
                _ => continue,
            };
            let drops: u64 = outwards.classes.values().map(|class| class.drops).sum();
            reached += sent_packets(inwards);
            left += sent_packets(outwards) + drops;
            all_drops += drops;
        }
        assert!(reached > 1000);
        assert_eq!(reached, left, "at {node}");
    }
    assert!(all_drops > 0);
}

#[test]
fn a_flow_has_the_round_trip_of_the_ends_that_it_drew() {
    let summary = Simulation::of(RING)
        .set("links.*.rate", "unlimited")
        .set("hosts.0.rate", "unlimited")
        .summary();
    assert!(summary.flows.len() > 250);
    for flow in &summary.flows {
        // A host's name has its node between two dashes.
        let node_of = |host: &Option<String>| host.as_ref().unwrap().chars().nth(3).unwrap();
        let expected_ms = match (node_of(&flow.from), node_of(&flow.to)) {
            (from, to) if from == to => panic!("both ends are at {from}"),
            ('a', 'c') | ('c', 'a') | ('b', 'd') | ('d', 'b') => 24.0,
            _ => 14.0,
        };
        assert_eq!(flow.rtt_ms.unwrap().min, expected_ms);
    }
}

#[test]
fn a_packet_can_cross_thousands_of_links_and_idle_ones_get_no_rows() {
    const LINKS: usize = 5000;
    let mut yaml =
        "duration: 1s\nflows: [{cc: xcp, from: n0, to: n2000, size: 1kB}]\nlinks:".to_owned();
    for node in 0..LINKS {
        let next = (node + 1) % LINKS;
        yaml += &format!("\n- {{between: [n{node}, n{next}], rate: 10gbit, delay: 10us}}");
    }
    let results = Simulation::of(&yaml).run();
    // The handshake and the data take three trips of 20 ms, and the links a few more to send them.
    let completion_ms = results.summary.flows[0].fct_ms.unwrap();
    assert!((60.0..63.0).contains(&completion_ms), "{completion_ms}");
    let rows = results.series.rows.iter();
    let last_link_rows = rows.filter(|row| row.scope == Scope::Link && row.time == 1.0);
    assert_eq!(last_link_rows.count(), 2 * 2000);
}
