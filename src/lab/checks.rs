//! What the lab asks of a scenario beyond what its file must say: that this machine can run it, and
//! that a reload changes only what a running lab can change.

use super::network::{Network, Pair};
use crate::config::suggestion;
use crate::error::{Error, Result};
use crate::scenario::{Group, Scenario, Starts, Traffic};
use crate::sys::{privileges, tcp};

/// The descriptors for each group's namespaces and ports, and for the lab as a whole.
const DESCRIPTORS_PER_GROUP: u64 = 8;
const OTHER_DESCRIPTORS: u64 = 64;
/// The descriptors for the namespace and the port of each host that flows draw.
const DESCRIPTORS_PER_HOST: u64 = 2;

/// Refuses a scenario that needs more sockets than may be open, or a controller that the kernel
/// does not have.
pub fn check_machine(scenario: &Scenario, network: &Network) -> Result<()> {
    let allowed = privileges::raise_descriptor_limit();
    let drawn_hosts = network
        .wiring
        .hosts
        .iter()
        .filter(|host| host.node.is_some());
    let mut needed = OTHER_DESCRIPTORS + DESCRIPTORS_PER_HOST * drawn_hosts.count() as u64;
    for (group, hosts) in scenario.groups.iter().zip(&network.pairs) {
        needed += descriptors_of(group);
        group.node.at("count").require(
            needed < allowed,
            format_args!(
                "each of the kernel's flows needs two sockets and {allowed} may be open; \
                 lower it, raise `ulimit -n`, or use `weir sim`"
            ),
        )?;
        if let Some(cc) = group.traffic.kernel_controller() {
            check_kernel_controller(group, cc, hosts)?;
        }
    }
    Ok(())
}

/// The descriptors that a group is sure to hold at one time. Flows with a size may never overlap.
fn descriptors_of(group: &Group) -> u64 {
    let has_own_sockets = matches!(group.traffic, Traffic::Kernel { .. });
    match group.starts {
        Starts::Counted { count, .. } if has_own_sockets && group.sizes.is_endless() => {
            DESCRIPTORS_PER_GROUP + 2 * count
        }
        Starts::Counted { .. } => DESCRIPTORS_PER_GROUP,
        Starts::Poisson { .. } => 0,
    }
}

fn check_kernel_controller(group: &Group, cc: &str, hosts: &Pair) -> Result<()> {
    let namespace = &hosts.sender.namespace;
    let trial = namespace.run_inside(|| Ok(tcp::has_controller(cc)));
    if trial.unwrap_or(false) {
        return Ok(());
    }
    let hint = suggestion(cc, &tcp::available_controllers());
    Err(group.node.at("cc").error(format_args!(
        "the kernel has no controller `{cc}` (`sudo modprobe tcp_{cc}` may load it); {hint}"
    )))
}

/// Refuses a `new` file that differs from the `running` one in more than a reload can change.
pub fn check_reload(running: &Scenario, new: &Scenario) -> Result<()> {
    match fixed_change(running, new) {
        None => check_routes_stay(running, new),
        Some(what) => Err(Error::Input(format!(
            "{what} cannot change while the lab runs; \
             restart it, or change only the links' keys and the flows' `rtt`"
        ))),
    }
}

/// Names the first thing that differs between the two files, but cannot change while the lab runs.
fn fixed_change(running: &Scenario, new: &Scenario) -> Option<&'static str> {
    if running.link_names() != new.link_names() {
        Some("the list of links")
    } else if nodes_of_links(running) != nodes_of_links(new)
        || running.graph.names != new.graph.names
    {
        Some("the nodes")
    } else if flows_without_rtt(running) != flows_without_rtt(new) {
        Some("`flows`")
    } else if running.duration != new.duration {
        Some("`duration`")
    } else if running.warmup != new.warmup {
        Some("`warmup`")
    } else if running.seed != new.seed {
        Some("`seed`")
    } else if running.interval != new.interval {
        Some("`interval`")
    } else if running.mtu != new.mtu {
        Some("`mtu`")
    } else if running.workers != new.workers {
        Some("`workers`")
    } else {
        None
    }
}

/// Refuses new delays that would give a group with fixed ends another route.
fn check_routes_stay(running: &Scenario, new: &Scenario) -> Result<()> {
    for (before, after) in running.groups.iter().zip(&new.groups) {
        after.node.require(
            before.routes.sender.links == after.routes.sender.links,
            "these delays would change its route, which a running lab cannot do; restart it",
        )?;
    }
    Ok(())
}

fn nodes_of_links(scenario: &Scenario) -> Vec<&Option<[String; 2]>> {
    scenario.links.iter().map(|link| &link.between).collect()
}

fn flows_without_rtt(scenario: &Scenario) -> Vec<serde_json::Value> {
    let groups = scenario.groups.iter();
    groups
        .map(|group| group.node.clone().without(&["rtt"]).to_json())
        .collect()
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::config::{Override, Registry};

    const SCENARIO: &str = "{links: [{rate: 10mbit}], flows: [{cc: reno, rtt: 20ms}]}";

    /// The outcome of reloading `SCENARIO` with one value changed.
    fn reload_with(path: &str, value: &str) -> Result<()> {
        let registry = Registry::builtin();
        let running = Scenario::parse(SCENARIO, "test", &[], &registry).unwrap();
        let change = Override::new(path, value);
        let new = Scenario::parse(SCENARIO, "test", &[change], &registry).unwrap();
        check_reload(&running, &new)
    }

    #[test]
    fn a_reload_may_change_links_and_round_trips() {
        reload_with("links.0.rate", "20mbit").unwrap();
        reload_with("flows.0.rtt", "80ms").unwrap();
    }

    #[test]
    fn a_reload_names_the_key_that_it_cannot_follow() {
        for (path, value, named) in [
            ("duration", "7s", "`duration`"),
            ("warmup", "1s", "`warmup`"),
            ("seed", "2", "`seed`"),
            ("interval", "30ms", "`interval`"),
            ("mtu", "9000", "`mtu`"),
            ("workers", "2", "`workers`"),
            ("flows.0.cc", "cubic", "`flows`"),
            ("links.0.name", "other", "the list of links"),
        ] {
            let message = reload_with(path, value).unwrap_err().to_string();
            assert!(message.starts_with(named), "{message}");
        }
    }
}
