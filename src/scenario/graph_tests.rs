//! Tests of how graphs are read, and of the routes across them.

use std::collections::BTreeMap;

use rand::RngExt;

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
    for _ in 0..60 {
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
