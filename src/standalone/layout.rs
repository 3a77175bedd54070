//! A box's fabric, which has one link in front of each port, and the workers that run it.

use typed_index_collections::TiVec;

use crate::config::BoxConfig;
use crate::dataplane::Layout;
use crate::fabric::{LinkSetup, Route};
use crate::ids::{LinkId, PortId, WorkerId};
use crate::random::Seed;
use crate::sys;
use crate::units::Span;

const PORTS_PER_PAIR: usize = 2;

/// The link that frames take on their way out of `port`.
pub fn egress_link(port: PortId) -> LinkId {
    LinkId::from(usize::from(port))
}

/// Lays out a box. A port is taken to talk most with its [partner](PortId::partner), so the worker
/// that reads one owns the route to the other, and such frames need no handoff.
pub fn layout(config: &BoxConfig) -> Layout {
    let readers = assign_readers(config.ports.len(), worker_count(config));
    let mut links = TiVec::new();
    let mut routes = TiVec::new();
    let mut owners = TiVec::new();
    for (port, port_config) in readers.keys().zip(&config.ports) {
        let link = egress_link(port);
        links.push(LinkSetup {
            config: port_config.egress.clone(),
            seed: Seed(config.seed).branch("link", link.into()),
        });
        routes.push(Route {
            access_delay: Span::ZERO,
            links: vec![link],
        });
        // The last of an odd number of ports has no partner.
        let owner = readers.get(port.partner()).unwrap_or(&readers[port]);
        owners.push(*owner);
    }
    Layout {
        links,
        routes,
        readers,
        owners,
        counts_flows: config.metrics.is_some(),
    }
}

fn worker_count(config: &BoxConfig) -> usize {
    if config.routing.is_some() {
        // A router's tables are not shared between threads.
        return 1;
    }
    let wanted = config.workers.0.unwrap_or(sys::cores() / 2);
    wanted.clamp(1, config.ports.len())
}

/// Deals the ports out to the workers in turn: by pairs if every worker then gets some, and
/// otherwise one by one.
fn assign_readers(port_count: usize, worker_count: usize) -> TiVec<PortId, WorkerId> {
    let ports_per_turn = if port_count >= PORTS_PER_PAIR * worker_count {
        PORTS_PER_PAIR
    } else {
        1
    };
    let mut readers = TiVec::new();
    for port in 0..port_count {
        let turn = port / ports_per_turn;
        readers.push(WorkerId(turn % worker_count));
    }
    readers
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_pair_of_ports_shares_a_reader_unless_a_worker_would_be_idle() {
        assert_eq!(assign_readers(5, 2).raw, [0, 0, 1, 1, 0].map(WorkerId));
        assert_eq!(assign_readers(3, 2).raw, [0, 1, 0].map(WorkerId));
    }
}
