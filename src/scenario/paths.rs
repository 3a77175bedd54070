//! The way that each group takes through the network, from its keys `from`, `to`, `apart`, `path`,
//! `direction` and `rtt`.

use std::collections::HashSet;
use std::sync::Arc;

use typed_index_collections::TiVec;

use super::ends::{EndChoices, Ends, Forbidden};
use super::graph::{RouteFinder, way_back};
use super::spec::{FlowSpec, Names};
use super::survey::{QUICK_SURVEY_WORK, Survey, long_rtt};
use super::topology::Topology;
use crate::config::Node;
use crate::error::Result;
use crate::ids::{ByEnd, Direction, DuplexId, End, LinkId, NodeId};
use crate::units::Span;

/// The most nodes in the `from` and `to` of all groups together.
const MOST_CANDIDATES: usize = 2_000_000;

/// The way of one group of flows.
pub struct Path {
    pub ends: Ends,
    /// The links that the data crosses. There are none here if each flow draws its ends.
    pub links: Vec<LinkId>,
    /// What the links' delays leave of the round trip is spent before the first link, half in each
    /// direction. This is one half.
    pub access_delay: Span,
    /// The round trip without any queueing. If each flow draws its ends, it is the longest.
    pub rtt: Span,
}

/// Works out the paths of a scenario's groups, one after another.
pub struct PathReader<'a> {
    topology: &'a Topology,
    routes: RouteFinder<'a>,
    /// The connected part of the network that each router is in.
    parts: TiVec<NodeId, NodeId>,
    /// The longest round trip of the flows that cross each link, if any do.
    longest_rtts: TiVec<DuplexId, Option<Span>>,
    /// The longest round trip of the groups that were too large to survey. It counts on all links.
    longest_unsurveyed_rtt: Option<Span>,
    candidates: usize,
    survey_work: usize,
}

impl<'a> PathReader<'a> {
    pub fn new(topology: &'a Topology) -> Self {
        Self {
            topology,
            routes: RouteFinder::new(&topology.graph),
            parts: topology.graph.connected_parts(),
            longest_rtts: vec![None; topology.links.len()].into(),
            longest_unsurveyed_rtt: None,
            candidates: 0,
            survey_work: 0,
        }
    }

    /// The round trip by which each link's buffer is sized, once all the groups have been read.
    pub fn into_longest_rtts(self) -> TiVec<DuplexId, Option<Span>> {
        // Many links of a graph may carry nothing, and a buffer in BDPs must do for those too.
        let mut for_idle_links = self.longest_rtts.iter().copied().max().flatten();
        if self.topology.is_series {
            for_idle_links = None;
        }
        let mut rtts = TiVec::new();
        for rtt in self.longest_rtts {
            let rtt = rtt.max(self.longest_unsurveyed_rtt).or(for_idle_links);
            rtts.push(rtt.filter(|rtt| !rtt.is_zero()));
        }
        rtts
    }

    /// Works out the path of the group in `node`, and writes its defaults into `flow`.
    pub fn read(&mut self, node: &Node, flow: &mut FlowSpec) -> Result<Path> {
        let direction = *flow.direction.get_or_insert_default();
        if self.topology.is_series {
            let links = self.links_in_series(node, flow, direction)?;
            return self.fixed_path(node, flow, Ends::Unnamed, links);
        }
        if let Some(names) = &flow.path {
            let mut links = self.pinned_links(node, flow, names)?;
            if direction == Direction::Reverse {
                links = way_back(&links);
            }
            let ends = Ends::Fixed(self.ends_of(&links));
            return self.fixed_path(node, flow, ends, links);
        }

        let mut nodes = self.named_ends(node, flow)?;
        if direction == Direction::Reverse {
            std::mem::swap(&mut nodes.sender, &mut nodes.receiver);
        }
        let choices = self.choices(node, flow, &nodes)?;
        if let (&[sender], &[receiver]) = (&nodes.sender[..], &nodes.receiver[..]) {
            let ends = ByEnd { sender, receiver };
            let links = self.routes.links(ends);
            return self.fixed_path(node, flow, Ends::Fixed(ends), links);
        }
        self.drawn_path(node, flow, choices)
    }

    /// The path of a group all of whose data crosses these `links`.
    fn fixed_path(
        &mut self,
        node: &Node,
        flow: &mut FlowSpec,
        ends: Ends,
        links: Vec<LinkId>,
    ) -> Result<Path> {
        let least_rtt = self.topology.graph.round_trip_delay(&links);
        let rtt = *flow.rtt.get_or_insert(least_rtt);
        node.at("rtt").require(
            rtt >= least_rtt,
            format_args!("the links' delays alone take {least_rtt}; raise it or lower them"),
        )?;
        for link in &links {
            let longest = &mut self.longest_rtts[link.duplex()];
            *longest = Some(rtt).max(*longest);
        }
        Ok(Path {
            ends,
            links,
            access_delay: (rtt - least_rtt) / 2,
            rtt,
        })
    }

    /// The path of a group whose flows draw their ends among these `choices`.
    fn drawn_path(&mut self, node: &Node, flow: &FlowSpec, choices: EndChoices) -> Result<Path> {
        node.at("rtt").require(
            flow.rtt.is_none(),
            "these flows draw their ends, so each has the RTT of its own route; \
             remove it, or name one node in each of `from` and `to`",
        )?;
        node.require(
            flow.client.is_none() && flow.server.is_none(),
            "commands run on two hosts; name one node in each of `from` and `to`",
        )?;
        let graph = &self.topology.graph;
        let work = Survey::work(graph, &choices);
        let mut rtt = None;
        if self.survey_work + work <= QUICK_SURVEY_WORK {
            self.survey_work += work;
            let survey = Survey::new(graph, &choices);
            for (longest, own) in self.longest_rtts.iter_mut().zip(survey.longest_rtts) {
                *longest = own.max(*longest);
                rtt = rtt.max(own);
            }
        } else {
            rtt = Some(long_rtt(graph, &choices));
            self.longest_unsurveyed_rtt = self.longest_unsurveyed_rtt.max(rtt);
        }
        Ok(Path {
            ends: Ends::Drawn(Arc::new(choices)),
            links: Vec::new(),
            access_delay: Span::ZERO,
            rtt: rtt.unwrap_or_default(),
        })
    }

    /// The links in series that a group's data crosses. A group that sends in reverse may name them
    /// in the order of `links`, or in the order in which it crosses them.
    fn links_in_series(
        &self,
        node: &Node,
        flow: &mut FlowSpec,
        direction: Direction,
    ) -> Result<Vec<LinkId>> {
        for key in ["from", "to", "apart"] {
            node.at(key).require(
                node.get(key).is_none(),
                "links in series have no nodes; give every link a `between`, or use `path`",
            )?;
        }
        let all_links = self.topology.links.iter();
        let names = match flow.path.take() {
            Some(names) => names.as_slice().to_vec(),
            None => all_links.map(|link| link.name.clone()).collect(),
        };
        let place = node.at("path");
        let mut hops = self.find_links(&place, &names)?;
        flow.path = Some(Names::Long(names));
        if direction == Direction::Reverse && !hops.is_sorted() {
            hops.reverse();
        }
        let are_consecutive = hops.is_sorted_by(|hop, next| next.0 == hop.0 + 1);
        place.require(
            !hops.is_empty() && are_consecutive,
            "name consecutive links in the order of `links`; `direction` turns it round",
        )?;
        let forward = |&hop| LinkId::new(hop, Direction::Forward);
        let links: Vec<LinkId> = hops.iter().map(forward).collect();
        Ok(match direction {
            Direction::Forward => links,
            Direction::Reverse => way_back(&links),
        })
    }

    fn find_links(&self, place: &Node, names: &[String]) -> Result<Vec<DuplexId>> {
        let index = &self.topology.link_names;
        names.iter().map(|name| index.find(place, name)).collect()
    }

    /// The links of a graph that a group's `path` names, each in the direction in which it is
    /// crossed. The access links of hosts in `from` and `to` are added if they are left out.
    fn pinned_links(&self, node: &Node, flow: &FlowSpec, names: &Names) -> Result<Vec<LinkId>> {
        let graph = &self.topology.graph;
        let place = node.at("path");
        let mut hops = self.find_links(&place, names.as_slice())?;
        let distinct: HashSet<_> = hops.iter().collect();
        place.require(
            !hops.is_empty() && distinct.len() == hops.len(),
            "name the links of the route, each once",
        )?;
        let from = self.single_node(&node.at("from"), flow.from.as_ref())?;
        let to = self.single_node(&node.at("to"), flow.to.as_ref())?;
        if let Some(uplink) = from.and_then(|host| graph.uplink(host))
            && !hops.contains(&uplink.duplex())
        {
            hops.insert(0, uplink.duplex());
        }
        if let Some(uplink) = to.and_then(|host| graph.uplink(host))
            && !hops.contains(&uplink.duplex())
        {
            hops.push(uplink.duplex());
        }

        let mut problem = "each link must begin where the last one ends; \
                           name them in the order in which they are crossed";
        let first_edge = graph.edges[hops[0]];
        for start in [first_edge.first, first_edge.second] {
            let Some(links) = self.walk(start, &hops) else {
                continue;
            };
            let ends = self.ends_of(&links);
            let joins_them = from.is_none_or(|from| from == ends.sender)
                && to.is_none_or(|to| to == ends.receiver);
            if joins_them {
                let are_apart = graph.router_of(ends.sender) != graph.router_of(ends.receiver);
                node.at("apart").require(
                    are_apart || flow.apart != Some(true),
                    "both ends of `path` are at one node; remove it",
                )?;
                return Ok(links);
            }
            problem = "these links do not lead from `from` to `to`; change them, or the ends";
        }
        Err(place.error(problem))
    }

    /// Crosses the `hops` in turn from `start`. Returns `None` if one does not join the last.
    fn walk(&self, start: NodeId, hops: &[DuplexId]) -> Option<Vec<LinkId>> {
        let graph = &self.topology.graph;
        let mut links = Vec::new();
        let mut here = start;
        for &hop in hops {
            let both_ways = Direction::BOTH.map(|direction| LinkId::new(hop, direction));
            let leaves_here = |&link: &LinkId| graph.start_of(link) == here;
            let link = both_ways.into_iter().find(leaves_here)?;
            here = graph.end_of(link);
            links.push(link);
        }
        Some(links)
    }

    /// The nodes at which some `links` begin and end. There must be at least one link.
    fn ends_of(&self, links: &[LinkId]) -> ByEnd<NodeId> {
        let graph = &self.topology.graph;
        ByEnd {
            sender: graph.start_of(links[0]),
            receiver: graph.end_of(links[links.len() - 1]),
        }
    }

    /// The node in the `from` or the `to` of a group that has a `path`, if it has that key.
    fn single_node(&self, place: &Node, names: Option<&Names>) -> Result<Option<NodeId>> {
        let Some(names) = names else {
            return Ok(None);
        };
        match self.topology.find_nodes(place, names)?[..] {
            [only] => Ok(Some(only)),
            _ => Err(place.error("`path` pins the route, so name one node here, or remove `path`")),
        }
    }

    /// The nodes in a group's `from` and `to`.
    fn named_ends(&mut self, node: &Node, flow: &FlowSpec) -> Result<ByEnd<Vec<NodeId>>> {
        let (Some(from), Some(to)) = (&flow.from, &flow.to) else {
            return Err(node.error(
                "the links form a graph, so say where these flows run: \
                 add both `from` and `to`, or a `path`",
            ));
        };
        let nodes = ByEnd {
            sender: self.topology.find_nodes(&node.at("from"), from)?,
            receiver: self.topology.find_nodes(&node.at("to"), to)?,
        };
        self.candidates += nodes.sender.len() + nodes.receiver.len();
        node.require(
            self.candidates <= MOST_CANDIDATES,
            format_args!(
                "all groups together may have {MOST_CANDIDATES} nodes in `from` and `to`; \
                 name fewer, or merge groups"
            ),
        )?;
        Ok(nodes)
    }

    /// The pairs of these `nodes` that the group's flows may run between. Each must have a route.
    fn choices(
        &self,
        node: &Node,
        flow: &FlowSpec,
        nodes: &ByEnd<Vec<NodeId>>,
    ) -> Result<EndChoices> {
        let graph = &self.topology.graph;
        let part_of = |node: NodeId| self.parts[graph.router_of(node)];
        for end in End::BOTH {
            let one = nodes[end][0];
            let mut others = nodes[!end].iter();
            if let Some(&other) = others.find(|&&other| part_of(other) != part_of(one)) {
                return Err(node.at("to").error(format_args!(
                    "there is no route between `{}` and `{}`; \
                     add a link, or name only nodes of one connected part",
                    graph.names[one], graph.names[other]
                )));
            }
        }
        if flow.apart == Some(true) {
            EndChoices::new(graph, nodes, Forbidden::SameRouter).ok_or_else(|| {
                node.at("apart")
                    .error("all of `from` and `to` are at one node; remove it, or name others")
            })
        } else {
            EndChoices::new(graph, nodes, Forbidden::SameNode).ok_or_else(|| {
                node.at("to")
                    .error("a flow cannot end where it begins; name another node")
            })
        }
    }
}
