//! Tests of how graphs are read, and of the routes across them.

use std::collections::BTreeMap;
use std::fs;
use std::path::Path;

use rand::RngExt;
use tempfile::TempDir;

use super::survey::Survey;
use super::*;
use crate::config::{Override, Registry};
use crate::error::Result;
use crate::ids::NodeId;
use crate::link::Limit;
use crate::random::Random;
use crate::units::Bytes;

/// A valid file, which the tests change in one place at a time.
const CLEAN: &str = "links:
  - {between: [west, hub], rate: 5gbit, delay: 10ms}
  - {between: [hub, east], rate: 2gbit, delay: 10ms}
  - {between: [west, east], rate: 1gbit, delay: 30ms}
  - {between: [isle, rock]}
hosts:
  - {name: pc, at: [west, hub, east], count: 2, rate: 100mbit, delay: 1ms}
flows:
  - {name: bulk, cc: xcp, from: west, to: east}
  - {name: web, cc: reno, from: pc, to: pc, apart: true, arrivals: 600/s, size: 1000}
";

/// The clean file under some `--set` flags.
fn with_set(changes: &[&str]) -> Result<Scenario> {
    let changes: Vec<Override> = changes.iter().map(|text| text.parse().unwrap()).collect();
    Scenario::parse(CLEAN, "test", &changes, &Registry::builtin())
}

fn parse(text: &str) -> Scenario {
    Scenario::parse(text, "test", &[], &Registry::builtin()).unwrap()
}

/// The names of the links that the first group's data crosses.
fn route_with(changes: &[&str]) -> Vec<String> {
    let scenario = with_set(changes).unwrap();
    let names = scenario.link_names();
    let links = &scenario.groups[GroupId(0)].routes.sender.links;
    links.iter().map(|&link| names[link].clone()).collect()
}

#[track_caller]
fn assert_refused(changes: &[&str], expected: &str) {
    let error = with_set(changes).err().unwrap().to_string();
    assert!(error.contains(expected), "{error}");
}

#[test]
fn a_route_has_the_least_delay_and_then_the_fewest_links() {
    assert_eq!(route_with(&[]), ["west-hub", "hub-east"]);
    assert_eq!(route_with(&["links.west-east.delay=20ms"]), ["west-east"]);
    assert_eq!(
        route_with(&["flows.0.direction=reverse"]),
        ["hub-east:reverse", "west-hub:reverse"]
    );
}

#[test]
fn a_path_pins_the_route_and_may_leave_out_its_ends_and_their_access_links() {
    assert_eq!(route_with(&["flows.0.path=west-east"]), ["west-east"]);
    assert_eq!(
        route_with(&["flows.0={cc: xcp, path: [west-hub, west-east]}"]),
        ["west-hub:reverse", "west-east"]
    );
    assert_eq!(
        route_with(&["flows.0={cc: xcp, from: pc-east-1, to: pc-west-2, path: west-east}"]),
        ["pc-east-1", "west-east:reverse", "pc-west-2:reverse"]
    );
}

#[test]
fn a_buffer_goes_by_the_longest_route_that_can_cross_its_link() {
    let scenario = with_set(&[]).unwrap();
    let buffer_of = |name: &str| {
        let link = scenario.links.iter().find(|link| link.name == name);
        link.unwrap().configs.forward.buffer
    };
    // From the hub the longest round trip is 24 ms, and from either side it is 44 ms.
    assert_eq!(buffer_of("pc-hub-1"), Limit::Bytes(Bytes(300_000)));
    assert_eq!(buffer_of("pc-west-1"), Limit::Bytes(Bytes(550_000)));
    // No route crosses this link, so it takes the longest of all.
    assert_eq!(buffer_of("west-east"), Limit::Bytes(Bytes(5_500_000)));
}

#[test]
fn the_resolved_file_of_a_graph_resolves_to_itself() {
    let long_name = "n".repeat(60);
    let long_link = format!("links.3.between=[{long_name}, rock-bottom]");
    for change in [&long_link, "links.3.between=[west, hub]"] {
        let first = with_set(&[change]).unwrap();
        let second = parse(&first.resolved);
        assert_eq!(first.resolved, second.resolved);
        assert_eq!(first.links, second.links);
    }
}

#[test]
fn a_mistake_in_a_graph_is_named_with_its_place_and_remedy() {
    assert_refused(
        &["flows.0.to=eest"],
        "flows.0.to: there is no node `eest`; did you mean `east`?",
    );
    assert_refused(
        &["flows.0.to=[east, rock]"],
        "flows.0.to: there is no route between `west` and `rock`; add a link",
    );
    assert_refused(&["flows.0.to=west"], "cannot end where it begins");
    assert_refused(&["flows.0.to=[]"], "the list is empty");
    assert_refused(&["flows.0={cc: xcp}"], "add both `from` and `to`");
    assert_refused(&["flows.1.rtt=90ms"], "flows.1.rtt: these flows draw");
    assert_refused(&["flows.1.path=west-hub"], "name one node here");
    assert_refused(
        &["flows.0.path=west-hub"],
        "do not lead from `from` to `to`",
    );
    assert_refused(&["flows.0.path=[west-hub, isle-rock]"], "must begin where");
    assert_refused(&["flows.1={client: ls, from: pc, to: hub}"], "two hosts");
    assert_refused(&["hosts.0.at=hub"], "flows.1.apart: all of `from` and `to`");
    assert_refused(&["hosts.0.name=hub"], "the name `hub` is taken");
    assert_refused(&["hosts.0.count=20000"], "room for 50000");
    assert_refused(
        &["links.1={}"],
        "links.1.between: name the link's two nodes",
    );
    assert_refused(&["links.1.between=[hub, hub]"], "to itself");
    assert_refused(&["links=[{}]"], "links in series have no nodes for hosts");
    assert_refused(&["links=[{}]", "hosts=[]"], "flows.0.from: links in series");
}

#[test]
fn every_pair_of_ends_is_drawn_equally_often() {
    // Drawing the sender first would favour the pair from hub to east, as west has two partners.
    let scenario =
        with_set(&["flows=[{cc: reno, from: [west, hub], to: [hub, east], count: 9000}]"]);
    let mut schedule = Schedule::new(&scenario.unwrap(), |_| true);
    let mut draws: BTreeMap<ByEnd<NodeId>, u32> = BTreeMap::new();
    while let Some(plan) = schedule.poll_flow(Time::ZERO) {
        *draws.entry(plan.ends.unwrap()).or_default() += 1;
    }
    assert_eq!(draws.len(), 3);
    for count in draws.values() {
        assert!((2850..3150).contains(count), "{draws:?}");
    }
}

#[test]
fn the_offered_load_adds_up_only_the_groups_that_overlap() {
    let group = "cc: reno, from: west, to: hub, arrivals: 1000/s, size: 1000";
    let highest_rate = |second_start: &str| {
        let flows = format!("flows=[{{{group}, stop: 5s}}, {{{group}, start: {second_start}}}]");
        let loads = with_set(&[&flows]).unwrap().offered_loads().unwrap();
        assert_eq!(loads.len(), 1);
        loads[0].bits_per_sec
    };
    let packet_bits = 8 * (1000 + crate::transport::Framing::ETHERNET.overhead());
    assert_eq!(highest_rate("5s"), 1000.0 * packet_bits as f64);
    assert_eq!(highest_rate("4s"), 2000.0 * packet_bits as f64);
}

#[test]
fn the_lab_gets_hosts_only_for_the_ends_that_are_drawn() {
    let scenario = with_set(&[
        "hosts.0.count=5000",
        "flows=[{cc: reno, from: pc, to: pc, count: 3}]",
    ]);
    let wiring = Wiring::new(&scenario.unwrap(), Time::NEVER).unwrap();
    assert_eq!(wiring.hosts.len(), 6);
    assert_eq!(wiring.routes.len(), 6);
}

#[test]
fn rc3_is_warned_of_only_on_links_that_a_drawn_route_can_cross() {
    let warnings_without_priorities = |link: &str| {
        let change = format!("links.{link}.priorities=[]");
        let scenario = with_set(&["flows.1.rc3=true", "flows.1.size=1MB", &change]);
        scenario.unwrap().warnings
    };
    assert!(warnings_without_priorities("west-hub")[0].contains("link `west-hub`"));
    assert!(warnings_without_priorities("west-east").is_empty());
}

/// Two places a degree apart on the equator, and a third of which the file knows nothing.
const GML: &str = r#"graph [
  node [ id 0 label "West" Latitude 0 Longitude 0 ]
  node [ id 1 label "East" Latitude 0 Longitude 1 ]
  node [ id 2 label "East" ]
  edge [ source 0 target 1 LinkSpeedRaw 1e7 ]
  edge [ source 1 target 2 ]
]"#;

/// Loads a scenario whose `topology` has these `keys`, beside a file with this `gml`.
fn load_topology(folder: &Path, gml: &str, keys: &str, to: &str) -> Result<Scenario> {
    let text = format!(
        "topology: {{file: net.gml, {keys}}}\nflows: [{{cc: reno, from: west, to: '{to}'}}]"
    );
    fs::write(folder.join("net.gml"), gml).unwrap();
    fs::write(folder.join("test.yaml"), text).unwrap();
    Scenario::load(&folder.join("test.yaml"), &[], &Registry::builtin())
}

#[test]
fn a_topologys_rate_and_delay_fill_in_only_where_its_file_is_silent() {
    let folder = TempDir::new().unwrap();
    let keys = "rate: 1gbit, delay: 5ms, ecn: true";
    let scenario = load_topology(folder.path(), GML, keys, "East#2").unwrap();
    let [known, unknown] = &scenario.links.raw[..] else {
        panic!("the file has two edges");
    };
    assert_eq!(known.name, "West-East#1");
    assert_eq!(
        known.configs.reverse.capacity,
        Capacity::Rate(Rate::mbit(10))
    );
    // A degree of the equator is 111.2 km.
    assert!((known.configs.reverse.delay.as_millis() - 111.2 / 200.0).abs() < 0.001);
    assert_eq!(
        unknown.configs.forward.capacity,
        Capacity::Rate(Rate::mbit(1000))
    );
    assert_eq!(unknown.configs.forward.delay, Span::millis(5));
    assert!(known.configs.forward.ecn && unknown.configs.forward.ecn);

    let again = parse(&scenario.resolved);
    assert_eq!(again.resolved, scenario.resolved);
    assert_eq!(again.links, scenario.links);
}

#[test]
fn a_topology_file_counts_in_the_fingerprint_by_what_it_holds() {
    let fingerprint = |gml: &str| {
        let folder = TempDir::new().unwrap();
        let scenario = load_topology(folder.path(), gml, "rate: 1gbit, delay: 5ms", "East#2");
        scenario.unwrap().fingerprint().0
    };
    assert_eq!(fingerprint(GML), fingerprint(GML));
    assert_ne!(fingerprint(GML), fingerprint(&GML.replace("1e7", "2e7")));
}

#[test]
fn what_a_topology_lacks_is_named_with_its_place_and_remedy() {
    let folder = TempDir::new().unwrap();
    for (keys, to, place, remedy) in [
        ("delay: 5ms", "East#2", "net.gml, line 6", "add a `rate`"),
        ("rate: 1gbit", "East#2", "net.gml, line 6", "add a `delay`"),
        (
            "rate: 1gbit, delay: 5ms",
            "East",
            "flows.0.to",
            "East#1, East#2",
        ),
    ] {
        let outcome = load_topology(folder.path(), GML, keys, to);
        let error = outcome.err().unwrap().to_string();
        assert!(error.contains(place) && error.contains(remedy), "{error}");
    }
}

const RANDOM_ROUTERS: usize = 7;

/// A connected graph with parallel links and hosts. So few different delays make ties common.
fn random_scenario(random: &mut Random) -> Scenario {
    let mut links = Vec::new();
    for number in 1..RANDOM_ROUTERS + 6 {
        let one = number % RANDOM_ROUTERS;
        let other = random.random_range(0..number.min(RANDOM_ROUTERS));
        let delay = random.random_range(0..3);
        if one != other {
            let link = format!("{{between: [n{one}, n{other}], delay: {delay}ms}}");
            links.insert(random.random_range(0..=links.len()), link);
        }
    }
    let apart: bool = random.random();
    parse(&format!(
        "links: [{}]
hosts: [{{name: near, count: 2, delay: 1ms}}, {{name: far, at: [n1, n4], delay: 9ms}}]
flows: [{{cc: reno, from: [near, far, n2], to: [far, near-n3-1, n2, n5], apart: {apart}}}]",
        links.join(", ")
    ))
}

/// What the rule for routes compares, in the order in which it does so.
#[derive(Clone, Default, PartialEq, Eq, PartialOrd, Ord)]
struct Walk {
    delay: Span,
    length: usize,
    nodes: Vec<NodeId>,
    links: Vec<LinkId>,
}

/// The best way to finish a `walk` at `goal`, found by trying all that visit no node twice.
fn best_of_all_walks(graph: &Graph, walk: Walk, goal: NodeId) -> Option<Walk> {
    let here = *walk.nodes.last().unwrap();
    if here == goal {
        return Some(walk);
    }
    let mut finished = Vec::new();
    for duplex in (0..graph.core_link_count()).map(DuplexId) {
        for direction in Direction::BOTH {
            let link = LinkId::new(duplex, direction);
            if graph.start_of(link) == here && !walk.nodes.contains(&graph.end_of(link)) {
                let mut longer = walk.clone();
                longer.delay += graph.edges[duplex].round_trip_delay;
                longer.length += 1;
                longer.nodes.push(graph.end_of(link));
                longer.links.push(link);
                finished.extend(best_of_all_walks(graph, longer, goal));
            }
        }
    }
    finished.into_iter().min()
}

#[test]
fn routes_on_random_graphs_are_the_best_of_all_walks() {
    let mut random = Seed(1).generator();
    for _ in 0..100 {
        let graph = random_scenario(&mut random).graph;
        let mut finder = RouteFinder::new(&graph);
        for higher in graph.routers() {
            for lower in graph.routers().filter(|&node| node < higher) {
                let start = Walk {
                    nodes: vec![lower],
                    ..Walk::default()
                };
                let best = best_of_all_walks(&graph, start, higher).unwrap();
                let mut route = |sender, receiver| finder.links(ByEnd { sender, receiver });
                assert_eq!(route(lower, higher), best.links);
                assert_eq!(route(higher, lower), graph::way_back(&best.links));
            }
        }
    }
}

#[test]
fn a_survey_of_a_random_graph_is_the_sum_of_all_its_routes() {
    let mut random = Seed(2).generator();
    for _ in 0..60 {
        let scenario = random_scenario(&mut random);
        let graph = &scenario.graph;
        let Ends::Drawn(choices) = &scenario.groups[GroupId(0)].ends else {
            panic!("the ends are fixed");
        };
        let mut pairs: TiVec<LinkId, usize> = vec![0; scenario.link_names().len()].into();
        let mut longest_rtts: TiVec<DuplexId, _> = vec![None; graph.edges.len()].into();
        let mut finder = RouteFinder::new(graph);
        for ends in choices.pairs() {
            let links = finder.links(ends);
            let rtt = Some(graph.round_trip_delay(&links));
            for link in links {
                pairs[link] += 1;
                longest_rtts[link.duplex()] = rtt.max(longest_rtts[link.duplex()]);
            }
        }
        let survey = Survey::new(graph, choices);
        assert_eq!(choices.pair_count(), choices.pairs().count());
        assert_eq!(survey.pairs, pairs);
        assert_eq!(survey.longest_rtts, longest_rtts);
    }
}
