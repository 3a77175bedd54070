//! A scenario's chain of links, the paths across it, and the events that change it.

use super::spec::{EventSpec, FlowSpec, NamedLinkSpec};
use crate::config::link::{self, Traces};
use crate::config::{self, Either, Node, suggestion};
use crate::error::{Context, Result};
use crate::fabric::Route;
use crate::ids::{ByDirection, ByEnd, Direction, DuplexId, LinkId};
use crate::link::LinkConfig;
use crate::units::{Span, Time};

const MOST_LINKS: usize = 100;
/// What the way back does not take over.
pub const ONE_WAY_KEYS: [&str; 4] = ["trace", "loss", "jitter", "reorder"];

#[derive(Clone, Debug, PartialEq)]
pub struct Duplex {
    pub name: String,
    /// Forward and reverse.
    pub configs: ByDirection<LinkConfig>,
}

#[derive(Clone, Debug, PartialEq)]
pub struct Event {
    pub at: Time,
    pub link: DuplexId,
    /// The whole link from then on.
    pub configs: ByDirection<LinkConfig>,
    pub label: String,
}

/// The way there and the way back.
pub struct Path {
    pub routes: ByEnd<Route>,
    pub rtt: Span,
}

struct Written {
    name: String,
    node: Node,
    /// There and back.
    delay: Span,
    longest_rtt: Span,
}

pub struct Chain {
    links: Vec<Written>,
    traces: Traces,
}

impl Chain {
    pub fn new(list: &Node) -> Result<Self> {
        let remedy = format_args!("list 1 to {MOST_LINKS} links, as in `- {{rate: 100mbit}}`");
        list.require((1..=MOST_LINKS).contains(&list.items().len()), remedy)?;
        let mut links = Vec::<Written>::new();
        for (number, node) in (1..).zip(list.items()) {
            let spec: NamedLinkSpec = node.read()?;
            let name = spec.name.unwrap_or_else(|| format!("link{number}"));
            config::check_name(&node.at("name"), &name)?;
            let is_new = links.iter().all(|link| link.name != name) && !name.ends_with(":reverse");
            node.at("name")
                .require(is_new, "that name is taken; choose another")?;
            let forward = spec.delay.unwrap_or_default();
            let delay = forward
                + spec
                    .reverse
                    .and_then(|reverse| reverse.delay)
                    .unwrap_or(forward);
            links.push(Written {
                name,
                node: node.clone().without(&["name"]),
                delay,
                longest_rtt: Span::ZERO,
            });
        }
        Ok(Self {
            links,
            traces: Traces::default(),
        })
    }

    fn find(&self, node: &Node, name: &str) -> Result<usize> {
        let names: Vec<_> = self.links.iter().map(|link| &link.name).collect();
        let exact = names.iter().position(|known| *known == name);
        (exact.or_else(|| {
            names
                .iter()
                .position(|known| known.eq_ignore_ascii_case(name.trim()))
        }))
        .ok_or_else(|| {
            node.error(format!(
                "there is no link `{name}`; {}",
                suggestion(name, &names)
            ))
        })
    }

    pub fn add_path(&mut self, node: &Node, flow: &mut FlowSpec) -> Result<Path> {
        let names = match flow.path.take() {
            Some(Either::Short(name)) => vec![name],
            Some(Either::Long(names)) => names,
            None => self.links.iter().map(|link| link.name.clone()).collect(),
        };
        let mut hops = names
            .iter()
            .map(|name| self.find(&node.at("path"), name))
            .collect::<Result<Vec<_>>>()?;
        let reverse = *flow.direction.get_or_insert_default() == Direction::Reverse;
        if reverse && !hops.is_sorted() {
            hops.reverse();
        }
        let consecutive = !hops.is_empty() && hops.windows(2).all(|pair| pair[1] == pair[0] + 1);
        node.at("path").require(
            consecutive,
            "name consecutive links in the order of `links`; `direction` turns it round",
        )?;
        flow.path = Some(Either::Long(names));

        let least = hops
            .iter()
            .fold(Span::ZERO, |sum, &hop| sum + self.links[hop].delay);
        let rtt = *flow.rtt.get_or_insert(least);
        node.at("rtt").require(
            rtt >= least,
            format_args!("the links' delays alone take {least}; raise it or lower them"),
        )?;
        hops.iter()
            .for_each(|&hop| self.links[hop].longest_rtt = self.links[hop].longest_rtt.max(rtt));
        let access_delay = (rtt - least) / 2;
        let there = Route {
            access_delay,
            links: hops
                .iter()
                .map(|&hop| LinkId::new(DuplexId(hop), Direction::Forward))
                .collect(),
        };
        let back = Route {
            access_delay,
            links: hops
                .iter()
                .rev()
                .map(|&hop| LinkId::new(DuplexId(hop), Direction::Reverse))
                .collect(),
        };
        Ok(Path {
            routes: if reverse {
                ByEnd {
                    sender: back,
                    receiver: there,
                }
            } else {
                ByEnd {
                    sender: there,
                    receiver: back,
                }
            },
            rtt,
        })
    }

    /// Both directions as the link now stands, and its keys with every default written out.
    fn configs(&mut self, index: usize) -> Result<(ByDirection<LinkConfig>, serde_json::Value)> {
        let Written {
            name,
            node,
            longest_rtt,
            ..
        } = &self.links[index];
        let (forward, rtt) = (
            node.clone().without(&["reverse"]),
            Some(*longest_rtt).filter(|rtt| !rtt.is_zero()),
        );
        let mut reverse = forward.clone().without(&ONE_WAY_KEYS);
        link::overlay(&mut reverse, &node.at("reverse"));
        let (forward, spec) = link::resolve(&forward, rtt, &mut self.traces)?;
        let mut written = serde_json::Map::from_iter([("name".into(), name.as_str().into())]);
        written.extend(
            serde_json::to_value(spec)
                .cannot("write a link")?
                .as_object()
                .cloned()
                .unwrap_or_default(),
        );
        written.extend(
            node.get("reverse")
                .map(|keys| ("reverse".into(), keys.to_json())),
        );
        Ok((
            ByDirection {
                forward,
                reverse: link::resolve(&reverse, rtt, &mut self.traces)?.0,
            },
            written.into(),
        ))
    }

    pub fn resolve(
        mut self,
        list: &Node,
        duration: Span,
    ) -> Result<(Vec<Duplex>, Vec<Event>, Vec<serde_json::Value>)> {
        let (mut links, mut specs, mut timed, mut events) =
            (Vec::new(), Vec::new(), Vec::new(), Vec::new());
        for index in 0..self.links.len() {
            let (configs, spec) = self.configs(index)?;
            links.push(Duplex {
                name: self.links[index].name.clone(),
                configs,
            });
            specs.push(spec);
        }
        for node in list.items() {
            let spec: EventSpec = node.read()?;
            let at = spec
                .at
                .ok_or_else(|| node.error("`at` is missing; add the time of the event"))?;
            let link = match spec.link {
                Some(name) => self.find(&node.at("link"), &name)?,
                None => node
                    .require(
                        links.len() == 1,
                        "`link` is missing; name the link that changes",
                    )
                    .map(|()| 0)?,
            };
            if at >= duration {
                crate::error::warn(node.at("at").error(format_args!(
                    "the run ends at {duration}, before this event"
                )));
            }
            timed.push((Time::at(at), link, node.clone().without(&["at", "link"])));
        }
        timed.sort_by_key(|(at, ..)| *at);
        for (at, link, change) in timed {
            change.require(
                change.entries().next().is_some(),
                "it changes nothing; add a link key such as `rate`",
            )?;
            link::overlay(&mut self.links[link].node, &change);
            let label = format!("{}: {}", links[link].name, change.leaves().join(", "));
            events.push(Event {
                at,
                link: DuplexId(link),
                configs: self.configs(link)?.0,
                label,
            });
        }
        Ok((links, events, specs))
    }
}
