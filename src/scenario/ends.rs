//! Where a group's flows begin and end.

use std::collections::HashMap;
use std::sync::Arc;

use rand::RngExt;

use super::graph::Graph;
use crate::ids::{ByEnd, End, NodeId};
use crate::random::Random;

#[derive(Clone, Debug)]
pub enum Ends {
    /// All flows cross the same links in series, whose nodes have no names.
    Unnamed,
    /// All flows run between the same two nodes.
    Fixed(ByEnd<NodeId>),
    /// Each flow draws its own two ends.
    Drawn(Arc<EndChoices>),
}

impl Ends {
    /// The two nodes between which all flows run, if there are such.
    pub fn fixed(&self) -> Option<ByEnd<NodeId>> {
        match self {
            Self::Fixed(ends) => Some(*ends),
            Self::Unnamed | Self::Drawn(_) => None,
        }
    }

    pub fn are_drawn(&self) -> bool {
        matches!(self, Self::Drawn(_))
    }

    /// The ends of the group's next flow, if they have names.
    pub fn draw(&self, random: &mut Random) -> Option<ByEnd<NodeId>> {
        match self {
            Self::Unnamed => None,
            Self::Fixed(ends) => Some(*ends),
            Self::Drawn(choices) => Some(choices.draw(random)),
        }
    }
}

/// A node at which a flow may begin or end.
#[derive(Clone, Copy, Debug)]
pub struct Candidate {
    pub node: NodeId,
    /// A flow's two ends never have the same site. It is the node's router if the ends must be
    /// `apart`, and otherwise the node itself.
    pub site: NodeId,
}

/// Which two nodes may not be the ends of one flow.
#[derive(Clone, Copy, PartialEq)]
pub enum Forbidden {
    SameNode,
    SameRouter,
}

/// The pairs of nodes among which a group's flows draw. Each pair is as likely as any other.
#[derive(Debug)]
pub struct EndChoices {
    pub candidates: ByEnd<Vec<Candidate>>,
    /// How many of the candidates for each end are at each site.
    at_site: ByEnd<HashMap<NodeId, usize>>,
}

impl EndChoices {
    /// Returns `None` if no two of the `nodes` can be the ends of a flow.
    pub fn new(graph: &Graph, nodes: &ByEnd<Vec<NodeId>>, forbidden: Forbidden) -> Option<Self> {
        let mut choices = Self {
            candidates: ByEnd::default(),
            at_site: ByEnd::default(),
        };
        for end in End::BOTH {
            for &node in &nodes[end] {
                let site = match forbidden {
                    Forbidden::SameNode => node,
                    Forbidden::SameRouter => graph.router_of(node),
                };
                choices.candidates[end].push(Candidate { node, site });
                *choices.at_site[end].entry(site).or_default() += 1;
            }
        }
        (choices.pair_count() > 0).then_some(choices)
    }

    /// How many of the other end's candidates may go with this `candidate` for `end`.
    pub fn partner_count(&self, end: End, candidate: Candidate) -> usize {
        let at_same_site = self.at_site[!end].get(&candidate.site).copied();
        self.candidates[!end].len() - at_same_site.unwrap_or_default()
    }

    pub fn pair_count(&self) -> usize {
        let senders = self.candidates.sender.iter();
        senders
            .map(|&sender| self.partner_count(End::Sender, sender))
            .sum()
    }

    /// Every pair that a flow can draw.
    pub fn pairs(&self) -> impl Iterator<Item = ByEnd<NodeId>> {
        self.candidates.sender.iter().flat_map(|&sender| {
            let receivers = self.candidates.receiver.iter();
            receivers.filter_map(move |&receiver| pair(sender, receiver))
        })
    }

    fn draw(&self, random: &mut Random) -> ByEnd<NodeId> {
        // Drawing both ends again after a clash keeps all the pairs equally likely.
        loop {
            let sender = draw_one(&self.candidates.sender, random);
            let receiver = draw_one(&self.candidates.receiver, random);
            if let Some(ends) = pair(sender, receiver) {
                return ends;
            }
        }
    }
}

fn draw_one(candidates: &[Candidate], random: &mut Random) -> Candidate {
    candidates[random.random_range(0..candidates.len())]
}

/// The two candidates as the ends of a flow, unless they are at one site.
fn pair(sender: Candidate, receiver: Candidate) -> Option<ByEnd<NodeId>> {
    (sender.site != receiver.site).then_some(ByEnd {
        sender: sender.node,
        receiver: receiver.node,
    })
}
