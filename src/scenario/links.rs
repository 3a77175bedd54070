//! A scenario's chain of links, the paths across it, and the events that change it.

use serde_json::json;
use typed_index_collections::TiVec;

use super::spec::{EventSpec, FlowSpec, NamedLinkSpec};
use crate::config::link::{self, LinkReader, ResolvedLink};
use crate::config::{self, Either, Node, Registry, Warnings, suggestion};
use crate::error::{Context, Result};
use crate::fabric::Route;
use crate::ids::{ByDirection, ByEnd, Direction, DuplexId, LinkId};
use crate::link::LinkConfig;
use crate::units::{Span, Time};

const MOST_LINKS: usize = 100;
/// The keys that a link's way back does not take over from its way there.
pub const ONE_WAY_KEYS: [&str; 4] = ["trace", "loss", "jitter", "reorder"];
/// What follows a link's name to name its way back.
pub const REVERSE_SUFFIX: &str = ":reverse";

/// A link with both of its directions.
#[derive(Clone, Debug, PartialEq)]
pub struct Duplex {
    pub name: String,
    pub configs: ByDirection<LinkConfig>,
}

/// A change of one link during the run.
#[derive(Clone, Debug, PartialEq)]
pub struct Event {
    pub at: Time,
    pub link: DuplexId,
    /// The whole link as it is from then on.
    pub configs: ByDirection<LinkConfig>,
    /// The change in words, for tables and plots.
    pub label: String,
}

/// The way of one group of flows.
pub struct Path {
    /// The route that leaves each end.
    pub routes: ByEnd<Route>,
    /// The round trip without any queueing.
    pub rtt: Span,
}

/// The links and the events, once they are resolved.
pub struct Network {
    pub links: TiVec<DuplexId, Duplex>,
    pub events: Vec<Event>,
    /// Each link's keys, with every default written out.
    pub written_links: Vec<serde_json::Value>,
    pub warnings: Warnings,
}

/// A link whose keys have yet to be resolved.
struct Unresolved {
    name: String,
    /// Its keys, without `name`. Each event is laid over them in turn.
    keys: Node,
    /// The sum of its delays in both directions.
    round_trip_delay: Span,
    /// The longest round trip of the flows that cross it.
    longest_rtt: Span,
}

/// An entry of `events` whose keys have yet to be resolved.
struct UnresolvedEvent {
    at: Time,
    link: DuplexId,
    /// The link keys that it sets.
    keys: Node,
}

/// The links in series. Add every group's path, and then resolve it.
pub struct Chain<'a> {
    links: TiVec<DuplexId, Unresolved>,
    reader: LinkReader<'a>,
}

impl<'a> Chain<'a> {
    /// Reads the names and the delays in the scenario's `list` of links.
    pub fn new(list: &Node, registry: &'a Registry) -> Result<Self> {
        list.require(
            (1..=MOST_LINKS).contains(&list.items().len()),
            format_args!("list 1 to {MOST_LINKS} links, as in `- {{rate: 100mbit}}`"),
        )?;
        let mut links: TiVec<DuplexId, Unresolved> = TiVec::new();
        for (number, node) in (1..).zip(list.items()) {
            let spec: NamedLinkSpec = node.read()?;
            let name = spec.name.unwrap_or_else(|| format!("link{number}"));
            config::check_name(&node.at("name"), &name)?;
            let is_taken =
                name.ends_with(REVERSE_SUFFIX) || links.iter().any(|link| link.name == name);
            node.at("name")
                .require(!is_taken, "that name is taken; choose another")?;

            let forward_delay = spec.delay.unwrap_or_default();
            let reverse_delay = spec
                .reverse
                .and_then(|keys| keys.delay)
                .unwrap_or(forward_delay);
            links.push(Unresolved {
                name,
                keys: node.clone().without(&["name"]),
                round_trip_delay: forward_delay + reverse_delay,
                longest_rtt: Span::ZERO,
            });
        }
        Ok(Self {
            links,
            reader: LinkReader::new(registry),
        })
    }

    /// The link called `name`. Letter case counts only between links that differ in nothing else.
    fn find(&self, node: &Node, name: &str) -> Result<DuplexId> {
        let exact = self.links.position(|link| link.name == name);
        let in_any_case = || {
            self.links
                .position(|link| link.name.eq_ignore_ascii_case(name.trim()))
        };
        exact.or_else(in_any_case).ok_or_else(|| {
            let names: Vec<_> = self.links.iter().map(|link| &link.name).collect();
            node.error(format_args!(
                "there is no link `{name}`; {}",
                suggestion(name, &names)
            ))
        })
    }

    /// Works out the path of the group in `node`, and writes its defaults into `flow`.
    pub fn add_path(&mut self, node: &Node, flow: &mut FlowSpec) -> Result<Path> {
        let names = match flow.path.take() {
            Some(Either::Short(name)) => vec![name],
            Some(Either::Long(names)) => names,
            None => self.links.iter().map(|link| link.name.clone()).collect(),
        };
        let direction = *flow.direction.get_or_insert_default();
        let hops = self.consecutive_links(&node.at("path"), &names, direction)?;
        flow.path = Some(Either::Long(names));

        let mut least_rtt = Span::ZERO;
        for &hop in &hops {
            least_rtt += self.links[hop].round_trip_delay;
        }
        let rtt = *flow.rtt.get_or_insert(least_rtt);
        node.at("rtt").require(
            rtt >= least_rtt,
            format_args!("the links' delays alone take {least_rtt}; raise it or lower them"),
        )?;
        for &hop in &hops {
            let link = &mut self.links[hop];
            link.longest_rtt = link.longest_rtt.max(rtt);
        }

        // What the links' delays leave of the round trip is spent before the first link, half in
        // each direction.
        let access_delay = (rtt - least_rtt) / 2;
        let routes = ByEnd {
            sender: route(&hops, direction, access_delay),
            receiver: route(&hops, !direction, access_delay),
        };
        Ok(Path { routes, rtt })
    }

    /// The links with these `names`, in the order of the chain. A group that sends in reverse may
    /// also name them in the order in which it crosses them.
    fn consecutive_links(
        &self,
        node: &Node,
        names: &[String],
        direction: Direction,
    ) -> Result<Vec<DuplexId>> {
        let mut hops = Vec::new();
        for name in names {
            hops.push(self.find(node, name)?);
        }
        if direction == Direction::Reverse && !hops.is_sorted() {
            hops.reverse();
        }
        let are_consecutive = hops.is_sorted_by(|hop, next| next.0 == hop.0 + 1);
        node.require(
            !hops.is_empty() && are_consecutive,
            "name consecutive links in the order of `links`; `direction` turns it round",
        )?;
        Ok(hops)
    }

    /// Resolves the links, and the scenario's `event_list`.
    pub fn resolve(mut self, event_list: &Node, duration: Span) -> Result<Network> {
        let mut links = TiVec::new();
        let mut written_links = Vec::new();
        for id in self.links.keys() {
            let resolved = self.resolve_link(id)?;
            written_links.push(self.write_link(id, &resolved.forward)?);
            links.push(Duplex {
                name: self.links[id].name.clone(),
                configs: configs_of(resolved),
            });
        }

        let mut unresolved_events = Vec::new();
        for node in event_list.items() {
            unresolved_events.push(self.read_event(node, duration)?);
        }
        unresolved_events.sort_by_key(|event| event.at);
        let mut events = Vec::new();
        for event in unresolved_events {
            events.push(self.apply_event(&event)?);
        }
        Ok(Network {
            links,
            events,
            written_links,
            warnings: self.reader.warnings,
        })
    }

    /// Both directions of a link, as its keys now stand.
    fn resolve_link(&mut self, id: DuplexId) -> Result<ByDirection<ResolvedLink>> {
        let link = &self.links[id];
        let forward_keys = link.keys.clone().without(&["reverse"]);
        let mut reverse_keys = forward_keys.clone().without(&ONE_WAY_KEYS);
        link::overlay(&mut reverse_keys, &link.keys.at("reverse"));
        let longest_rtt = (!link.longest_rtt.is_zero()).then_some(link.longest_rtt);
        Ok(ByDirection {
            forward: self.reader.read(&forward_keys, longest_rtt)?,
            reverse: self.reader.read(&reverse_keys, longest_rtt)?,
        })
    }

    /// A link's entry in the resolved file. `reverse` stays as it was written, so that it still
    /// follows the other keys if they are changed.
    fn write_link(&self, id: DuplexId, forward: &ResolvedLink) -> Result<serde_json::Value> {
        let link = &self.links[id];
        let mut written = json!({"name": link.name});
        let keys = serde_json::to_value(&forward.spec).cannot("write a link")?;
        for (key, value) in keys.as_object().into_iter().flatten() {
            written[key] = value.clone();
        }
        if let Some(reverse) = link.keys.get("reverse") {
            written["reverse"] = reverse.to_json();
        }
        Ok(written)
    }

    fn read_event(&mut self, node: &Node, duration: Span) -> Result<UnresolvedEvent> {
        let spec: EventSpec = node.read()?;
        let Some(at) = spec.at else {
            return Err(node.error("`at` is missing; add the time of the event"));
        };
        let link = match spec.link {
            Some(name) => self.find(&node.at("link"), &name)?,
            None if self.links.len() == 1 => DuplexId(0),
            None => return Err(node.error("`link` is missing; name the link that changes")),
        };
        if at >= duration {
            let problem = format_args!("the run ends at {duration}, before this event");
            self.reader.warnings.add(&node.at("at"), problem);
        }
        Ok(UnresolvedEvent {
            at: Time::at(at),
            link,
            keys: node.clone().without(&["at", "link"]),
        })
    }

    /// Lays an event over its link's keys. The events must come in order of time.
    fn apply_event(&mut self, event: &UnresolvedEvent) -> Result<Event> {
        event.keys.require(
            event.keys.entries().next().is_some(),
            "it changes nothing; add a link key such as `rate`",
        )?;
        let link = &mut self.links[event.link];
        link::overlay(&mut link.keys, &event.keys);
        let label = format!("{}: {}", link.name, event.keys.leaves().join(", "));
        Ok(Event {
            at: event.at,
            link: event.link,
            configs: configs_of(self.resolve_link(event.link)?),
            label,
        })
    }
}

fn configs_of(link: ByDirection<ResolvedLink>) -> ByDirection<LinkConfig> {
    ByDirection {
        forward: link.forward.config,
        reverse: link.reverse.config,
    }
}

/// The route across some `hops`, which are in the order of the chain.
fn route(hops: &[DuplexId], direction: Direction, access_delay: Span) -> Route {
    let mut links: Vec<_> = hops
        .iter()
        .map(|&hop| LinkId::new(hop, direction))
        .collect();
    if direction == Direction::Reverse {
        links.reverse();
    }
    Route {
        access_delay,
        links,
    }
}
