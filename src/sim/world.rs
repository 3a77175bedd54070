//! The simulator's event loop.

use std::ops::ControlFlow;

use super::capture::Captures;
use crate::agenda::{Agenda, Earliest};
use crate::cache::prefetch;
use crate::fabric::{Fabric, FabricSample};
use crate::ids::{End, RouteId};
use crate::link::{Body, Packet, Timed};
use crate::random::{Seed, mix};
use crate::scenario::{Flow, FlowSample, Scenario, Schedule};
use crate::transport::{Arrival, Framing, Transmit};
use crate::units::{Span, Time};
use crate::wire::datagram::{Classification, ConnectionId, Datagram};
use crate::wire::{FlowHash, Info, Kind, xcp};

const EVENTS_BETWEEN_LOOKS: u32 = 1 << 18;
/// More flows than this outgrow the cache, and waiting for memory would take most of the time.
const CACHED_FLOWS: usize = 256;

/// Headers alone: the payload of a simulated packet is never made.
pub struct Carried {
    pub datagram: Datagram,
    slot: u32,
}

impl Body for Carried {}

impl Packet<Carried> {
    #[inline]
    fn bound_for(&self) -> End {
        self.route.destination()
    }

    /// With the feedback that routers left in it.
    #[inline]
    pub fn datagram(&self) -> Datagram {
        let stamped =
            (self.info.kind == Kind::Xcp).then_some(xcp::Header::Standard(self.info.stamp));
        Datagram {
            xcp: stamped.or(self.body.datagram.xcp),
            ..self.body.datagram
        }
    }
}

pub struct World<'a> {
    scenario: &'a Scenario,
    pub fabric: Fabric<Carried>,
    pub captures: Option<Captures>,
    schedule: Schedule,
    flows: Vec<Option<Flow>>,
    free_slots: Vec<usize>,
    /// Never later than the flows' own deadlines.
    timers: Agenda,
    /// The flow that was last expected to have work soon.
    foreseen: (usize, End),
    started: u64,
    retired: Vec<FlowSample>,
    seed: Seed,
}

#[inline(always)]
fn launch(
    fabric: &mut Fabric<Carried>,
    now: Time,
    seed: Seed,
    (slot, route): (usize, RouteId),
    transmit: Transmit,
) {
    let Transmit {
        datagram,
        dscp,
        ecn,
    } = transmit;
    let Classification { kind, stamp } = datagram.kind();
    let flow = FlowHash(mix(seed.0 ^ datagram.id.0 << 1 ^ route.origin() as u64) as u32);
    let info = Info {
        flow,
        bytes: Framing::ETHERNET.ip_bytes(&datagram).0 as u32,
        segments: 1,
        dscp,
        ecn,
        kind,
        stamp,
    };
    fabric.handle_packet(
        now,
        Packet {
            info,
            route,
            hop: 0,
            body: Carried {
                datagram,
                slot: slot as u32,
            },
        },
    );
}

impl<'a> World<'a> {
    pub fn new(scenario: &'a Scenario, captures: Option<Captures>) -> Self {
        Self {
            scenario,
            fabric: Fabric::new(scenario.fabric_links(), scenario.routes()),
            captures,
            schedule: Schedule::new(scenario, |_| true),
            flows: Vec::new(),
            free_slots: Vec::new(),
            timers: Agenda::default(),
            foreseen: (0, End::Sender),
            started: 0,
            retired: Vec::new(),
            seed: Seed(scenario.seed).branch("ports", 0),
        }
    }

    /// Runs all that comes strictly before `end`. Breaks with the time reached if `watch` does.
    pub fn run_until(
        &mut self,
        end: Time,
        watch: &mut impl FnMut(Time) -> ControlFlow<()>,
    ) -> ControlFlow<Time> {
        let last = end - Span(1);
        for event in (0..EVENTS_BETWEEN_LOOKS).rev().cycle() {
            let Earliest { time: timer, slot } = self.timers.earliest();
            let start = self.schedule.deadline();
            let mut now = timer.min(start);
            if let Some(item) = self.fabric.poll_packet(now.min(last), &mut self.captures) {
                now = item.time;
                if self.flows.len() > CACHED_FLOWS
                    && let Some(next) = self.fabric.upcoming(item.packet.route)
                {
                    self.foresee(next.body.slot as usize, next.bound_for());
                }
                self.deliver(&item);
            } else if now > last {
                break;
            } else if start <= timer {
                self.start_flow(now);
            } else {
                self.drive(slot, now, true);
                if self.flows.len() > CACHED_FLOWS {
                    self.foresee(self.timers.earliest().slot, End::Sender);
                }
            }
            if event == 0 {
                watch(now).map_break(|()| now)?;
            }
        }
        ControlFlow::Continue(())
    }

    /// A flow is fetched in two steps, as the addresses of its lists are in the flow itself.
    #[inline(never)]
    fn foresee(&mut self, slot: usize, end: End) {
        let (earlier, earlier_end) = std::mem::replace(&mut self.foreseen, (slot, end));
        if let Some(Some(flow)) = self.flows.get(earlier) {
            flow.prefetch(earlier_end);
        }
        self.flows.get(slot).into_iter().for_each(prefetch);
        if end == End::Sender {
            self.timers.prefetch(slot);
        }
    }

    fn start_flow(&mut self, now: Time) {
        let Some(plan) = self.schedule.poll_flow(now) else {
            return;
        };
        self.started += 1;
        let slot = self.free_slots.pop().unwrap_or_else(|| {
            self.flows.push(None);
            self.flows.len() - 1
        });
        self.flows[slot] = Flow::new(
            plan,
            ConnectionId(self.started),
            &self.scenario.groups[plan.id.group].traffic,
            Span::ZERO,
        );
        self.drive(slot, now, true);
    }

    #[inline]
    fn deliver(&mut self, Timed { time: now, packet }: &Timed<Carried>) {
        let (slot, route, datagram) = (packet.body.slot as usize, packet.route, &packet.datagram());
        let Some(flow) = self.flows[slot]
            .as_mut()
            .filter(|flow| flow.id == datagram.id)
        else {
            return;
        };
        if packet.bound_for() == End::Sender {
            flow.handle_at_sender(*now, datagram);
            return self.drive(slot, *now, false);
        }
        let mut reply = |transmit| {
            launch(
                &mut self.fabric,
                *now,
                self.seed,
                (slot, route.way_back()),
                transmit,
            )
        };
        flow.handle_at_receiver(
            *now,
            &Arrival {
                datagram,
                payload: &[],
                dscp: packet.info.dscp,
                ecn: packet.info.ecn,
            },
            &mut reply,
        );
        flow.flush_receiver(&mut reply);
    }

    #[inline]
    fn drive(&mut self, slot: usize, now: Time, timer_rang: bool) {
        let Some(flow) = &mut self.flows[slot] else {
            return self.timers.set(slot, Time::NEVER);
        };
        let mut deadline = if timer_rang { now } else { flow.deadline() };
        while deadline <= now && !flow.is_over(now) {
            if let Some(transmit) = flow.poll_transmit(now) {
                launch(
                    &mut self.fabric,
                    now,
                    self.seed,
                    (slot, RouteId::new(flow.plan.id.group, End::Sender)),
                    transmit,
                );
            }
            deadline = flow.deadline();
        }
        if flow.is_over(now) {
            self.retired.push(flow.take_sample(now));
            self.flows[slot] = None;
            self.free_slots.push(slot);
        } else if timer_rang || deadline < self.timers.deadline(slot) {
            // A deadline that moves away is left to ring early, which is cheaper than moving it for each packet.
            self.timers.set(slot, deadline);
        }
    }

    pub fn take_sample(&mut self, now: Time) -> (FabricSample, Vec<FlowSample>) {
        let mut flows = std::mem::take(&mut self.retired);
        for slot in 0..self.flows.len() {
            flows.extend(self.flows[slot].as_mut().map(|flow| flow.take_sample(now)));
            if self.flows[slot].take_if(|flow| flow.is_over(now)).is_some() {
                self.free_slots.push(slot);
            }
        }
        (self.fabric.take_sample(now), flows)
    }
}
