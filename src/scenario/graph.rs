//! The nodes of a network, the links between them, and the shortest routes across it.
//!
//! A route has the least delay, and then the fewest links. What still ties goes to the route whose
//! node numbers, read from its lower-numbered end, sort first. So all the routes between one node
//! and those with lower numbers form a [`Tree`], which one run of Dijkstra's algorithm finds.

use std::cmp::Reverse;
use std::collections::{BinaryHeap, HashMap};

use typed_index_collections::TiVec;

use crate::ids::{ByEnd, Direction, DuplexId, LinkId, NodeId};
use crate::units::Span;

/// The most nodes in all the trees that a [`RouteFinder`] keeps. They take about 32 MB.
const MOST_REMEMBERED_NODES: usize = 8_000_000;

/// A link as the graph sees it. Its forward direction leads from `first` to `second`.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Edge {
    pub first: NodeId,
    pub second: NodeId,
    /// The sum of the delays in both directions. Routes go by it, because both directions of a
    /// flow use the same links.
    pub round_trip_delay: Span,
}

/// A link that leaves a router for another router.
#[derive(Clone, Copy, Debug)]
struct Neighbour {
    node: NodeId,
    link: LinkId,
    round_trip_delay: Span,
}

/// A network's shape. Its first nodes are the routers, which the file names in `between` or in its
/// `topology`. The hosts follow, and each has one access link, whose forward direction leaves it.
#[derive(Debug, Default)]
pub struct Graph {
    pub names: TiVec<NodeId, String>,
    pub edges: TiVec<DuplexId, Edge>,
    /// Only the routers have an entry.
    neighbours: TiVec<NodeId, Vec<Neighbour>>,
    /// The access link of each host, in the order of the hosts.
    access_links: Vec<DuplexId>,
}

impl Graph {
    /// Adds a router. All routers must be added before the first host.
    pub fn add_router(&mut self, name: String) -> NodeId {
        self.neighbours.push(Vec::new());
        self.names.push_and_get_key(name)
    }

    /// Adds a link between two routers.
    pub fn add_link(&mut self, edge: Edge) {
        let duplex = self.edges.push_and_get_key(edge);
        for direction in Direction::BOTH {
            let link = LinkId::new(duplex, direction);
            let start = self.start_of(link);
            let node = self.end_of(link);
            self.neighbours[start].push(Neighbour {
                node,
                link,
                round_trip_delay: edge.round_trip_delay,
            });
        }
    }

    /// Adds a host, and its access link to `router`.
    pub fn add_host(&mut self, name: String, router: NodeId, round_trip_delay: Span) -> NodeId {
        let host = self.names.push_and_get_key(name);
        let link = self.edges.push_and_get_key(Edge {
            first: host,
            second: router,
            round_trip_delay,
        });
        self.access_links.push(link);
        host
    }

    pub fn router_count(&self) -> usize {
        self.neighbours.len()
    }

    pub fn routers(&self) -> impl Iterator<Item = NodeId> + use<> {
        (0..self.router_count()).map(NodeId::from)
    }

    /// The number of links between routers.
    pub fn core_link_count(&self) -> usize {
        self.edges.len() - self.access_links.len()
    }

    /// The link from a host to its router. A router has none.
    pub fn uplink(&self, node: NodeId) -> Option<LinkId> {
        let host_number = usize::from(node).checked_sub(self.router_count())?;
        let duplex = self.access_links[host_number];
        Some(LinkId::new(duplex, Direction::Forward))
    }

    /// The router at which a host is. A router is at itself.
    pub fn router_of(&self, node: NodeId) -> NodeId {
        self.uplink(node).map_or(node, |link| self.end_of(link))
    }

    /// The node that `link` leaves.
    pub fn start_of(&self, link: LinkId) -> NodeId {
        let edge = &self.edges[link.duplex()];
        match link.direction() {
            Direction::Forward => edge.first,
            Direction::Reverse => edge.second,
        }
    }

    /// The node at which `link` arrives.
    pub fn end_of(&self, link: LinkId) -> NodeId {
        self.start_of(link.way_back())
    }

    /// The time to cross these `links` and come back, without any queueing.
    pub fn round_trip_delay(&self, links: &[LinkId]) -> Span {
        let mut delay = Span::ZERO;
        for link in links {
            delay += self.edges[link.duplex()].round_trip_delay;
        }
        delay
    }

    /// For each router, the lowest-numbered router that it can reach. Two routers have a route
    /// between them if they have the same one.
    pub fn connected_parts(&self) -> TiVec<NodeId, NodeId> {
        let mut parts: TiVec<NodeId, NodeId> = self.routers().collect();
        for lowest in self.routers() {
            if parts[lowest] != lowest {
                continue;
            }
            let mut to_visit = vec![lowest];
            while let Some(node) = to_visit.pop() {
                for neighbour in &self.neighbours[node] {
                    if parts[neighbour.node] != lowest {
                        parts[neighbour.node] = lowest;
                        to_visit.push(neighbour.node);
                    }
                }
            }
        }
        parts
    }

    /// Finds the shortest way from every router to the router `root`, by Dijkstra's algorithm.
    pub fn tree(&self, root: NodeId) -> Tree {
        let mut tree = Tree {
            costs: vec![Cost::UNREACHABLE; self.router_count()].into(),
            next_links: vec![LinkId::default(); self.router_count()].into(),
            nearest_first: Vec::with_capacity(self.router_count()),
        };
        tree.costs[root] = Cost::ZERO;
        let mut frontier = BinaryHeap::from([Reverse((Cost::ZERO, root))]);
        while let Some(Reverse((cost, node))) = frontier.pop() {
            if cost > tree.costs[node] {
                // A shorter way to this node was found after this one.
                continue;
            }
            tree.nearest_first.push(node);
            for neighbour in &self.neighbours[node] {
                let offered = cost.extended_by(neighbour.round_trip_delay);
                let known = tree.costs[neighbour.node];
                let next_link = &mut tree.next_links[neighbour.node];
                if offered < known {
                    tree.costs[neighbour.node] = offered;
                    *next_link = neighbour.link.way_back();
                    frontier.push(Reverse((offered, neighbour.node)));
                } else if offered == known && node < self.end_of(*next_link) {
                    // Of parallel links the first stays, since this asks for a lower node.
                    *next_link = neighbour.link.way_back();
                }
            }
        }
        tree
    }
}

/// What a route is judged by. The order of the fields is the order of their importance.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Cost {
    pub round_trip_delay: Span,
    links: u32,
}

impl Cost {
    const ZERO: Self = Self {
        round_trip_delay: Span::ZERO,
        links: 0,
    };
    const UNREACHABLE: Self = Self {
        round_trip_delay: Span(u64::MAX),
        links: u32::MAX,
    };

    fn extended_by(self, round_trip_delay: Span) -> Self {
        Self {
            round_trip_delay: self.round_trip_delay + round_trip_delay,
            links: self.links + 1,
        }
    }
}

/// The shortest ways from all routers to one of them, which is called the root.
pub struct Tree {
    pub costs: TiVec<NodeId, Cost>,
    /// The link by which each router leaves for the root. It means nothing for the root itself, or
    /// for a router that cannot reach the root.
    pub next_links: TiVec<NodeId, LinkId>,
    /// The routers that can reach the root. Each comes after all those on its way there.
    pub nearest_first: Vec<NodeId>,
}

/// Finds routes as they are asked for, so that the work follows the traffic.
pub struct RouteFinder<'a> {
    graph: &'a Graph,
    /// The [`Tree::next_links`] of the roots that have been needed, as far as there is room.
    trees: HashMap<NodeId, TiVec<NodeId, LinkId>>,
}

impl<'a> RouteFinder<'a> {
    pub fn new(graph: &'a Graph) -> Self {
        Self {
            graph,
            trees: HashMap::new(),
        }
    }

    /// The links from the sender to the receiver, which must be in one connected part.
    pub fn links(&mut self, ends: ByEnd<NodeId>) -> Vec<LinkId> {
        let graph = self.graph;
        let first_router = graph.router_of(ends.sender);
        let last_router = graph.router_of(ends.receiver);
        let mut links = Vec::from_iter(graph.uplink(ends.sender));
        if first_router < last_router {
            links.extend(self.links_upwards(first_router, last_router));
        } else if first_router > last_router {
            links.extend(way_back(&self.links_upwards(last_router, first_router)));
        }
        links.extend(graph.uplink(ends.receiver).map(LinkId::way_back));
        links
    }

    /// The links from a router to one with a higher number.
    fn links_upwards(&mut self, lower: NodeId, higher: NodeId) -> Vec<LinkId> {
        let graph = self.graph;
        let remembered_nodes = self.trees.len() * graph.router_count();
        if remembered_nodes >= MOST_REMEMBERED_NODES && !self.trees.contains_key(&higher) {
            self.trees.clear();
        }
        let next_links = self
            .trees
            .entry(higher)
            .or_insert_with(|| graph.tree(higher).next_links);
        let mut links = Vec::new();
        let mut node = lower;
        while node != higher {
            links.push(next_links[node]);
            node = graph.end_of(next_links[node]);
        }
        links
    }
}

/// The links that lead back along `links`.
pub fn way_back(links: &[LinkId]) -> Vec<LinkId> {
    links.iter().rev().map(|link| link.way_back()).collect()
}
