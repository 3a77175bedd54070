//! What the lab asks of a scenario beyond what its file must say: that this machine can run it, and
//! that a reload changes only what a running lab can change.

use super::network::{Network, Pair};
use crate::config::suggestion;
use crate::error::{Error, Result};
use crate::scenario::{Group, Scenario, Starts};
use crate::sys::{privileges, tcp};

/// The descriptors for each group's namespaces and ports, and for the lab as a whole.
const DESCRIPTORS_A_GROUP: u64 = 8;
const OTHER_DESCRIPTORS: u64 = 64;

/// Refuses a scenario that needs more sockets than may be open, or a controller that the kernel
/// does not have.
pub fn check_machine(scenario: &Scenario, network: &Network) -> Result<()> {
    let allowed = privileges::raise_descriptor_limit();
    let mut needed = OTHER_DESCRIPTORS;
    for (group, hosts) in scenario.groups.iter().zip(&network.pairs) {
        needed += descriptors_of(group);
        group.node.at("count").require(
            needed < allowed,
            format_args!(
                "each flow needs two sockets and {allowed} may be open; \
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
    match group.starts {
        Starts::Counted { count, .. } if group.sizes.is_empty() => DESCRIPTORS_A_GROUP + 2 * count,
        Starts::Counted { .. } => DESCRIPTORS_A_GROUP,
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
    let is_same_lab = running.link_names() == new.link_names()
        && flows_without_rtt(running) == flows_without_rtt(new)
        && running.mtu == new.mtu;
    if is_same_lab {
        return Ok(());
    }
    Err(Error::Input(
        "only the links' keys and the flows' `rtt` can change in a running lab; \
         restart it for the rest"
            .to_owned(),
    ))
}

fn flows_without_rtt(scenario: &Scenario) -> Vec<serde_json::Value> {
    let groups = scenario.groups.iter();
    groups
        .map(|group| group.node.clone().without(&["rtt"]).to_json())
        .collect()
}
