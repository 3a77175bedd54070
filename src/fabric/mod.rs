//! Links joined into routes, and the switches that choose a route for a frame.

pub mod bridge;
pub mod router;

use crate::agenda::Agenda;
use crate::link::{Body, DelayLine, Link, LinkConfig, LinkSample, Packet, Timed};
use crate::random::Seed;
use crate::units::{Span, Time};

/// The way from one host or port to another: an access delay, and then some links.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Route {
    pub access_delay: Span,
    /// Indices of the fabric's links.
    pub links: Vec<usize>,
}

/// Is shown each packet that reaches the far end of a link.
pub trait Tap<B> {
    fn on_departure(&mut self, link: usize, item: &Timed<B>);
}

impl<B, T: Tap<B>> Tap<B> for Option<T> {
    #[inline]
    fn on_departure(&mut self, link: usize, item: &Timed<B>) {
        if let Some(tap) = self {
            tap.on_departure(link, item);
        }
    }
}

/// What the fabric did since the last sample.
#[derive(Clone, Debug, Default)]
pub struct FabricSample {
    pub links: Vec<LinkSample>,
    /// IP bytes that reached the end of each route.
    pub route_bytes: Vec<u64>,
}

/// Moves packets along their routes, in the order of logical time across all links.
pub struct Fabric<B> {
    links: Vec<Link<B>>,
    routes: Vec<Route>,
    access: Vec<DelayLine<B>>,
    route_bytes: Vec<u64>,
    /// A slot for each link, and then one for each route's access line.
    agenda: Agenda,
}

impl<B: Body> Fabric<B> {
    pub fn new(links: impl IntoIterator<Item = (LinkConfig, Seed)>, routes: Vec<Route>) -> Self {
        Self {
            links: links
                .into_iter()
                .map(|(config, seed)| Link::new(config, seed))
                .collect(),
            access: routes.iter().map(|_| DelayLine::default()).collect(),
            route_bytes: vec![0; routes.len()],
            routes,
            agenda: Agenda::default(),
        }
    }

    /// Starts a packet on `packet.route`. For exact order, first poll everything that is due by `now`.
    #[inline(always)]
    pub fn handle_packet(&mut self, now: Time, mut packet: Packet<B>) {
        let index = usize::from(packet.route);
        let route = &self.routes[index];
        packet.hop = 0;
        match route.links.first() {
            Some(&link) if route.access_delay.is_zero() && self.access[index].segments() == 0 => {
                self.enter(link, now, packet)
            }
            _ => {
                if self.access[index].segments() == 0 {
                    self.agenda
                        .set(self.links.len() + index, now + route.access_delay);
                }
                self.access[index].push(now + route.access_delay, packet);
            }
        }
    }

    /// The next packet to have finished its route by `until`, and when it did.
    #[inline(always)]
    pub fn poll_packet(&mut self, until: Time, tap: &mut impl Tap<B>) -> Option<Timed<B>> {
        loop {
            let (due, slot) = self.agenda.earliest();
            if due > until || due == Time::NEVER {
                return None;
            }
            let (item, next) = match slot.checked_sub(self.links.len()) {
                None => (
                    self.links[slot].poll_packet(due),
                    self.links[slot].deadline(),
                ),
                Some(route) => (self.access[route].pop(due), self.access[route].deadline()),
            };
            self.agenda.set(slot, next);
            let Some(item) = item else { continue };
            if slot < self.links.len() {
                tap.on_departure(slot, &item);
            }
            let route = usize::from(item.packet.route);
            match self.routes[route].links.get(usize::from(item.packet.hop)) {
                Some(&link) => self.enter(link, item.time, item.packet),
                None => {
                    self.route_bytes[route] += u64::from(item.packet.info.bytes);
                    return Some(item);
                }
            }
        }
    }

    /// Nothing moves before this.
    #[inline]
    pub fn deadline(&self) -> Time {
        self.agenda.earliest().0
    }

    /// A guess at the packet that will be next to finish a route, or one that ends as it does.
    #[inline]
    pub fn upcoming(&self, route: usize) -> Option<&Packet<B>> {
        let on_last_link = self.routes[route]
            .links
            .last()
            .and_then(|&link| self.links[link].first_in_flight());
        on_last_link.or(self.access[route].first())
    }

    pub fn reconfigure(&mut self, now: Time, link: usize, config: LinkConfig) {
        self.links[link].reconfigure(now, config);
        self.agenda.set(link, self.links[link].deadline());
    }

    pub fn set_access_delay(&mut self, route: usize, delay: Span) {
        self.routes[route].access_delay = delay;
    }

    /// No packet gets through any of these routes in less time.
    pub fn least_delay(&self, routes: impl Iterator<Item = usize>) -> Span {
        let delay = |route: &Route| {
            route.links.iter().fold(route.access_delay, |sum, &link| {
                sum + self.links[link].least_delay()
            })
        };
        routes
            .map(|route| delay(&self.routes[route]))
            .min()
            .unwrap_or_default()
    }

    pub fn take_sample(&mut self, now: Time) -> FabricSample {
        let links = self
            .links
            .iter_mut()
            .map(|link| link.take_sample(now))
            .collect();
        self.links
            .iter()
            .enumerate()
            .for_each(|(slot, link)| self.agenda.set(slot, link.deadline()));
        FabricSample {
            links,
            route_bytes: self.route_bytes.iter_mut().map(std::mem::take).collect(),
        }
    }

    #[inline(never)]
    fn enter(&mut self, link: usize, now: Time, mut packet: Packet<B>) {
        packet.hop += 1;
        self.links[link].handle_packet(now, packet);
        self.agenda.set(link, self.links[link].deadline());
    }
}
