//! The RC3 paper's network with the routes that ns-3 gives it.
//!
//! The authors chose the core links' rates for one set of shortest routes. Their simulation leaves
//! routing to ns-3, in which a router takes, of its links that begin a shortest route, the one that
//! the topology's file lists first. That makes other routes, and overloads the slowest links.

use std::collections::{HashMap, VecDeque};
use std::fmt::Write;

use weir::Registry;
use weir::scenario::{Scenario, builtin};

use super::internet2::ARRIVALS_PER_PERCENT;

const ROUTERS: usize = 10;
const HOSTS_PER_ROUTER: usize = 10;
/// Only a group with fixed ends can have a `path`. To keep the groups few, a host sends to this many
/// of each other router's hosts, which still loads all hosts alike.
const PARTNERS_PER_ROUTER: usize = 3;

/// One direction of a link between two routers.
struct Hop {
    link: String,
    from: String,
    to: String,
}

/// Both directions of each link between routers, in the order of the authors' file.
fn core_hops(yaml: &str) -> Vec<Hop> {
    let mut hops = Vec::new();
    let scenario = Scenario::parse(yaml, "internet2", &[], &Registry::builtin()).unwrap();
    for link in &scenario.links {
        let [one, other] = link.between.clone().unwrap();
        if link.name.starts_with("pc") {
            continue;
        }
        for (from, to) in [(one.clone(), other.clone()), (other, one)] {
            let link = link.name.clone();
            hops.push(Hop { link, from, to });
        }
    }
    hops
}

/// The names of the links that ns-3 takes from one router to another.
fn route<'a>(hops: &'a [Hop], source: &'a str, destination: &'a str) -> Vec<&'a str> {
    let mut distances = HashMap::from([(destination, 0)]);
    let mut waiting = VecDeque::from([destination]);
    while let Some(router) = waiting.pop_front() {
        for hop in hops {
            if hop.to == router && !distances.contains_key(hop.from.as_str()) {
                distances.insert(&hop.from, distances[router] + 1);
                waiting.push_back(&hop.from);
            }
        }
    }

    let mut links = Vec::new();
    let mut router = source;
    while router != destination {
        let leads_closer =
            |hop: &&Hop| hop.from == router && distances[hop.to.as_str()] < distances[router];
        let hop = hops.iter().find(leads_closer).unwrap();
        links.push(hop.link.as_str());
        router = &hop.to;
    }
    links
}

/// The text of the paper's scenario with ns-3's routes, under plain Reno, at a load in percent.
pub fn yaml(load: u32) -> String {
    let original = builtin::find("rc3-internet2").unwrap().text;
    let (network, flows) = original.split_once("flows:\n").unwrap();
    let (_, sizes) = flows.split_once("size:\n").unwrap();
    let hops = core_hops(original);
    let groups = ROUTERS * (ROUTERS - 1) * HOSTS_PER_ROUTER * PARTNERS_PER_ROUTER;
    let arrivals = f64::from(load * ARRIVALS_PER_PERCENT) / groups as f64;

    let mut yaml = format!("{network}interval: 1s\nx-sizes: &s\n{sizes}flows:\n");
    for source in 0..ROUTERS {
        for destination in (0..ROUTERS).filter(|&router| router != source) {
            let path = route(&hops, &format!("r{source}"), &format!("r{destination}")).join(",");
            for sender in 0..HOSTS_PER_ROUTER {
                for partner in 0..PARTNERS_PER_ROUTER {
                    // The offset gives a host other partners at each router.
                    let offset = PARTNERS_PER_ROUTER * partner + source + 2 * destination;
                    let receiver = (sender + offset) % HOSTS_PER_ROUTER;
                    writeln!(
                        yaml,
                        "  - {{cc: reno, rc3: false, initial_window: 4, from: pc-r{source}-{}, \
                         to: pc-r{destination}-{}, path: [{path}], arrivals: {arrivals:.5}/s, size: *s}}",
                        sender + 1,
                        receiver + 1,
                    )
                    .unwrap();
                }
            }
        }
    }
    yaml
}
