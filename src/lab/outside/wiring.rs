//! The routes, the rules and the sockets that make the far host a gateway.

use std::io;
use std::net::{SocketAddr, TcpListener};
use std::path::Path;

use super::addresses::Addresses;
use crate::lab::network::{Host, INTERFACE, Pair};
use crate::sys::intercept::{
    HandshakeTap, INJECTED_MARK, Injector, TransparentUdp, transparent_listener,
};
use crate::sys::netlink;
use crate::sys::nftables::{Chain, Family, Rule, Verdict};
use crate::wire::FlowKey;

const MODULES: &str = "nft_tproxy nft_reject_ipv4 nft_reject_ipv6";

/// The chain that hands TCP and UDP to the gateway's sockets.
const INTERCEPT: Chain = Chain {
    name: "intercept",
    kind: "filter",
    hook: libc::NF_INET_PRE_ROUTING,
    priority: libc::NF_IP_PRI_MANGLE,
    modules: MODULES,
};

/// The chain that turns other protocols away. The far host takes every address for its own, so it
/// would otherwise answer a ping to any of them, and the round trip would be false.
const TURN_AWAY: Chain = Chain {
    name: "turn_away",
    kind: "filter",
    hook: libc::NF_INET_LOCAL_IN,
    priority: libc::NF_IP_PRI_FILTER,
    modules: MODULES,
};

/// The far host's sockets.
pub struct Sockets {
    pub tcp: TcpSockets,
    pub udp: UdpSockets,
}

pub struct TcpSockets {
    pub tap: HandshakeTap,
    pub listeners: ByFamily<TcpListener>,
    pub injectors: ByFamily<Injector>,
}

pub struct UdpSockets {
    pub ports: ByFamily<TransparentUdp>,
    pub injectors: ByFamily<Injector>,
}

/// One socket for each version of IP that the kernel has.
pub struct ByFamily<T> {
    v4: T,
    v6: Option<T>,
}

impl<T> ByFamily<T> {
    fn open(open: fn(Family) -> io::Result<T>) -> io::Result<Self> {
        let v4 = open(Family::Ipv4)?;
        let v6 = if has_ipv6() {
            Some(open(Family::Ipv6)?)
        } else {
            None
        };
        Ok(Self { v4, v6 })
    }

    pub fn get(&self, family: Family) -> Option<&T> {
        match family {
            Family::Ipv4 => Some(&self.v4),
            Family::Ipv6 => self.v6.as_ref(),
        }
    }

    pub fn for_flow(&self, flow: &FlowKey) -> Option<&T> {
        self.get(Family::of(flow.source.ip()))
    }

    pub fn iter(&self) -> impl Iterator<Item = &T> {
        std::iter::once(&self.v4).chain(&self.v6)
    }
}

impl ByFamily<Injector> {
    /// Sends `packet` to the source of `flow`. If it is lost, the source will try again.
    pub fn answer(&self, flow: &FlowKey, packet: &[u8]) {
        if let Some(injector) = self.for_flow(flow) {
            let _ = injector.send(packet, flow.source.ip());
        }
    }
}

fn has_ipv6() -> bool {
    Path::new("/proc/sys/net/ipv6").exists()
}

/// Routes all that the pair's sender sends to its receiver, and opens the sockets there that take
/// it in. The sender's TCP has the kernel's congestion `controller`, if one is named.
pub fn wire(pair: &Pair, controller: Option<&str>, addresses: &Addresses) -> io::Result<Sockets> {
    let gateway = &pair.receiver;
    pair.sender.namespace.run_inside(|| {
        netlink::add_default_route(INTERFACE, gateway.v4.into(), controller)?;
        if has_ipv6() {
            netlink::add_default_route(INTERFACE, gateway.v6.into(), controller)?;
        }
        Ok(())
    })?;
    gateway
        .namespace
        .run_inside(|| wire_gateway(gateway, addresses))
}

fn wire_gateway(gateway: &Host, addresses: &Addresses) -> io::Result<Sockets> {
    let tcp = TcpSockets {
        tap: HandshakeTap::open()?,
        listeners: ByFamily::open(transparent_listener)?,
        injectors: ByFamily::open(Injector::open)?,
    };
    let udp = UdpSockets {
        ports: ByFamily::open(TransparentUdp::open)?,
        injectors: ByFamily::open(Injector::open)?,
    };
    for own_address in [gateway.v4.into(), gateway.v6.into()] {
        let family = Family::of(own_address);
        if let Some(listener) = tcp.listeners.get(family)
            && let Some(port) = udp.ports.get(family)
        {
            intercept(addresses, listener.local_addr()?, port.address()?)?;
            turn_away_other_protocols(addresses, family)?;
            netlink::add_local_default_route(own_address)?;
        }
    }
    Ok(Sockets { tcp, udp })
}

fn intercept(addresses: &Addresses, listener: SocketAddr, udp_port: SocketAddr) -> io::Result<()> {
    let family = Family::of(listener.ip());
    let tcp = || Rule::default().if_protocol(libc::IPPROTO_TCP);
    let udp = || Rule::default().if_protocol(libc::IPPROTO_UDP);
    let mut rules = accept_inside(addresses, family);
    rules.extend([
        // The kernel would answer a SYN at once. So it gets only those that the proxy sends again.
        tcp()
            .if_syn()
            .unless_mark(INJECTED_MARK)
            .then(Verdict::Drop),
        tcp().hand_to(listener).then(Verdict::Accept),
        udp().hand_to(udp_port).then(Verdict::Accept),
        // These apply once the gateway has closed its sockets. A server on the far host must not
        // get what was meant for the outside.
        tcp().then(Verdict::Drop),
        udp().then(Verdict::Drop),
    ]);
    INTERCEPT.append(family, &rules)
}

fn turn_away_other_protocols(addresses: &Addresses, family: Family) -> io::Result<()> {
    let mut rules = accept_inside(addresses, family);
    for protocol in [libc::IPPROTO_TCP, libc::IPPROTO_UDP] {
        rules.push(Rule::default().if_protocol(protocol).then(Verdict::Accept));
    }
    rules.push(Rule::default().reject(family));
    TURN_AWAY.append(family, &rules)
}

/// The rules that leave alone whatever is not for the outside.
fn accept_inside(addresses: &Addresses, family: Family) -> Vec<Rule> {
    let mut rules = Vec::new();
    for &network in &addresses.inside {
        if Family::of(network.addr()) == family {
            rules.push(
                Rule::default()
                    .if_destination(network)
                    .then(Verdict::Accept),
            );
        }
    }
    rules
}
