//! The `addresses` and `routes` of a box config, which make the box a router.

use std::net::IpAddr;
use std::str::FromStr;

use ipnet::IpNet;

use super::Node;
use crate::error::Result;
use crate::fabric::router::{NextHop, RoutingTable};
use crate::ids::PortId;

/// Reads the routing table from the `root` of a box config. It is `None` for a bridge, whose
/// ports have no addresses.
pub fn read(root: &Node) -> Result<Option<RoutingTable>> {
    let ports = root.at("ports");
    let routes = root.at("routes");
    let has_address = |port: &Node| !port.at("addresses").items().is_empty();
    if !ports.items().iter().any(has_address) {
        routes.require(
            routes.items().is_empty(),
            "a bridge has no routes; give the ports `addresses`",
        )?;
        return Ok(None);
    }
    let mut table = RoutingTable::default();
    for (index, port) in ports.items().iter().enumerate() {
        add_addresses(&mut table, PortId(index), &port.at("addresses"))?;
    }
    for route in routes.items() {
        add_route(&mut table, route)?;
    }
    Ok(Some(table))
}

fn add_addresses(table: &mut RoutingTable, port: PortId, list: &Node) -> Result<()> {
    list.require(
        !list.items().is_empty(),
        "a router needs an address on every port; add one",
    )?;
    for item in list.items() {
        let address: IpNet = parse(item, "198.18.1.1/24 or fd00:1::1/64")?;
        let is_new_subnet = table.add_address(port, address);
        item.require(
            is_new_subnet,
            "another port is on that subnet; give each its own",
        )?;
    }
    Ok(())
}

fn add_route(table: &mut RoutingTable, route: &Node) -> Result<()> {
    let to = route.at("to");
    let via = route.at("via");
    let neighbour: IpAddr = parse(&via, "198.18.1.2")?;
    let is_default = to
        .text()
        .is_some_and(|text| text.eq_ignore_ascii_case("default"));
    let prefix = if is_default {
        // A prefix of length 0 holds every address of the neighbour's IP version.
        IpNet::new_assert(neighbour, 0)
    } else {
        parse(&to, "198.19.0.0/16 or default")?
    };
    to.require(
        prefix.addr().is_ipv4() == neighbour.is_ipv4(),
        "`to` and `via` differ in IP version; use one for both",
    )?;
    let Some(port) = table.attached_port(neighbour) else {
        return Err(via.error("it is on no port's subnet; name a neighbour"));
    };
    let next_hop = NextHop {
        port,
        via: Some(neighbour),
    };
    let is_new_prefix = table.add_route(prefix, next_hop);
    to.require(is_new_prefix, "that prefix has a route already; remove one")
}

/// Parses a node's text. An error shows the `example`.
fn parse<T: FromStr>(node: &Node, example: &str) -> Result<T> {
    let text = node.text().unwrap_or_default().trim();
    text.parse().map_err(|_| {
        node.error(format_args!(
            "`{text}` is not understood; write it as in {example}"
        ))
    })
}
