//! What all the routes that a group can draw add up to on each link.
//!
//! The routes are never listed. Those between one router and all the lower-numbered ones form a
//! tree, so one pass from its leaves to its root adds them all up.

use std::cmp::Reverse;
use std::collections::BTreeMap;

use typed_index_collections::TiVec;

use super::ends::{Candidate, EndChoices};
use super::graph::{Graph, Tree};
use crate::ids::{ByEnd, Direction, DuplexId, End, LinkId, NodeId};
use crate::units::Span;

/// The most [work](Survey::work) that may hold up the start of a run. It takes about a third of a
/// second.
pub const QUICK_SURVEY_WORK: usize = 4_000_000;

pub struct Survey {
    /// How many of the group's pairs of ends send their data over each link.
    pub pairs: TiVec<LinkId, usize>,
    /// The longest round-trip time (RTT) of the pairs that cross each link, if any do.
    pub longest_rtts: TiVec<DuplexId, Option<Span>>,
}

/// The candidates for one end that are at one router.
#[derive(Default)]
struct Site {
    candidates: Vec<Candidate>,
    /// The longest round trip over their access links, or `None` if there is no candidate.
    longest_access: Option<Span>,
}

/// The routers that have any candidate.
type Sites = BTreeMap<NodeId, ByEnd<Site>>;

/// Some pairs of ends whose routes pass through a router on their way to or from a tree's root.
#[derive(Clone, Default)]
struct Passing {
    /// The number of pairs that have each end at the root.
    pairs: ByEnd<usize>,
    longest_rtt: Option<Span>,
}

impl Survey {
    /// The number of links that a survey looks at, which its time is in proportion to.
    pub fn work(graph: &Graph, choices: &EndChoices) -> usize {
        sites(graph, choices).len() * graph.core_link_count() + graph.edges.len()
    }

    pub fn new(graph: &Graph, choices: &EndChoices) -> Self {
        let mut survey = Self {
            pairs: vec![0; Direction::BOTH.len() * graph.edges.len()].into(),
            longest_rtts: vec![None; graph.edges.len()].into(),
        };
        let sites = sites(graph, choices);
        for &root in sites.keys() {
            let tree = graph.tree(root);
            survey.add_core_links(graph, &sites, root, &tree);
            for end in End::BOTH {
                let farthest = farthest_partner(&sites, root, &tree, !end);
                survey.add_access_links(graph, choices, &sites[&root], end, farthest);
            }
        }
        survey
    }

    /// Adds the routes between the candidates at `root` and those at lower-numbered routers.
    fn add_core_links(&mut self, graph: &Graph, sites: &Sites, root: NodeId, tree: &Tree) {
        let mut passing: TiVec<NodeId, Passing> =
            vec![Passing::default(); graph.router_count()].into();
        let at_root = &sites[&root];
        for (&router, at_router) in sites.range(..root) {
            let own = &mut passing[router];
            for end in End::BOTH {
                let near = &at_root[end];
                let far = &at_router[!end];
                own.pairs[end] = near.candidates.len() * far.candidates.len();
                if let (Some(near), Some(far)) = (near.longest_access, far.longest_access) {
                    let rtt = near + tree.costs[router].round_trip_delay + far;
                    own.longest_rtt = own.longest_rtt.max(Some(rtt));
                }
            }
        }
        for &router in tree.nearest_first.iter().rev() {
            if router == root {
                continue;
            }
            let own = passing[router].clone();
            let link = tree.next_links[router];
            self.pairs[link] += own.pairs.receiver;
            self.pairs[link.way_back()] += own.pairs.sender;
            self.note_rtt(link, own.longest_rtt);

            let next = &mut passing[graph.end_of(link)];
            next.pairs.sender += own.pairs.sender;
            next.pairs.receiver += own.pairs.receiver;
            next.longest_rtt = next.longest_rtt.max(own.longest_rtt);
        }
    }

    /// Adds the access links of one router's candidates for `end`. `farthest_elsewhere` is the
    /// longest round trip from that router to a partner at another.
    fn add_access_links(
        &mut self,
        graph: &Graph,
        choices: &EndChoices,
        at_router: &ByEnd<Site>,
        end: End,
        farthest_elsewhere: Option<Span>,
    ) {
        for &candidate in &at_router[end].candidates {
            let Some(uplink) = graph.uplink(candidate.node) else {
                continue;
            };
            let data_link = match end {
                End::Sender => uplink,
                End::Receiver => uplink.way_back(),
            };
            self.pairs[data_link] += choices.partner_count(end, candidate);

            // The candidates with the longest access come first, so the search is short.
            let mut partners_here = at_router[!end].candidates.iter().take(2);
            let farthest_here = partners_here
                .find(|partner| partner.site != candidate.site)
                .map(|partner| access_delay(graph, partner.node));
            if let Some(farthest) = farthest_elsewhere.max(farthest_here) {
                let rtt = access_delay(graph, candidate.node) + farthest;
                self.note_rtt(uplink, Some(rtt));
            }
        }
    }

    fn note_rtt(&mut self, link: LinkId, rtt: Option<Span>) {
        let longest = &mut self.longest_rtts[link.duplex()];
        *longest = rtt.max(*longest);
    }
}

/// A quick stand-in for the longest RTT of a group, for networks that are too large to survey. It
/// goes to the receiver that is farthest from the first sender, and from there to the farthest
/// sender. On a tree of which all nodes are candidates, that is exact.
pub fn long_rtt(graph: &Graph, choices: &EndChoices) -> Span {
    let mut node = choices.candidates.sender[0].node;
    let mut rtt = Span::ZERO;
    for end in [End::Receiver, End::Sender] {
        let tree = graph.tree(graph.router_of(node));
        let own_access = access_delay(graph, node);
        for candidate in &choices.candidates[end] {
            let between_routers = tree.costs[graph.router_of(candidate.node)].round_trip_delay;
            let whole = own_access + between_routers + access_delay(graph, candidate.node);
            if whole >= rtt {
                rtt = whole;
                node = candidate.node;
            }
        }
    }
    rtt
}

/// The round trip between a node and its router.
fn access_delay(graph: &Graph, node: NodeId) -> Span {
    graph.round_trip_delay(graph.uplink(node).as_slice())
}

/// Sorts the candidates by their routers. At each, those with the longest access come first.
fn sites(graph: &Graph, choices: &EndChoices) -> Sites {
    let mut sites = Sites::new();
    for end in End::BOTH {
        let mut candidates = choices.candidates[end].clone();
        candidates.sort_by_key(|candidate| Reverse(access_delay(graph, candidate.node)));
        for candidate in candidates {
            let site = &mut sites.entry(graph.router_of(candidate.node)).or_default()[end];
            site.candidates.push(candidate);
            site.longest_access
                .get_or_insert(access_delay(graph, candidate.node));
        }
    }
    sites
}

/// The longest round trip from `root` to a candidate for `end` that is at another router.
fn farthest_partner(sites: &Sites, root: NodeId, tree: &Tree, end: End) -> Option<Span> {
    let mut farthest = None;
    for (&router, at_router) in sites {
        if router != root
            && let Some(access) = at_router[end].longest_access
        {
            farthest = farthest.max(Some(tree.costs[router].round_trip_delay + access));
        }
    }
    farthest
}
