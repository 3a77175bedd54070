//! One forwarding thread: it reads its ports, runs its links, and writes what leaves them.

use std::ops::ControlFlow;
use std::os::fd::AsFd;
use std::sync::Arc;

use crossbeam_channel::{Receiver, Sender, TryRecvError};
use nix::poll::{PollFd, PollFlags};

use super::census::Census;
use super::handoff::{Courier, Mailbox};
use super::outbox::Outbox;
use super::store::{Store, Stored};
use super::tap::Captures;
use super::{Change, Layout, Switch};
use crate::agenda::{Agenda, Earliest};
use crate::fabric::bridge::Verdict;
use crate::fabric::{Fabric, LinkSetup};
use crate::ids::RouteId;
use crate::link::{LinkConfig, Packet};
use crate::results::{Capture, Health, Role, Sample, ThreadLoad};
use crate::sys::{self, Clock, CpuTimes, PacketSocket, Ring, Stamps};
use crate::units::{Span, Time};
use crate::wire::{Frame, Info};

/// In dense traffic, packets wait up to this long to share a write.
const MERGE_WINDOW: Span = Span::micros(100);
/// A sleep may end this late, so after a quiet spell the last of the wait is spun.
const SPIN: Span = Span::micros(150);
const QUIET: Span = Span::millis(1);
/// Not worth a system call.
const SHORTEST_SLEEP: Span = Span::micros(4);
const FRAMES_A_TURN: usize = 256;

pub enum Command {
    Sample(Sender<Sample>),
    Change(Change),
}

/// What a worker is given. The rest is built on its own thread, to which its frames are bound.
pub struct Assignment {
    pub index: usize,
    pub layout: Arc<Layout>,
    pub sockets: Vec<Arc<PacketSocket>>,
    pub rings: Vec<(usize, Ring)>,
    pub switch: Switch,
    pub captures: Vec<Option<Capture>>,
    pub mailboxes: Vec<Mailbox>,
    pub commands: Receiver<Command>,
    pub clock: Clock,
}

struct Worker {
    index: usize,
    layout: Arc<Layout>,
    clock: Clock,
    commands: Receiver<Command>,
    rings: Vec<(usize, Ring)>,
    /// When each ring's oldest frame arrived.
    arrivals: Agenda,
    switch: Switch,
    mailbox: Mailbox,
    couriers: Vec<Courier>,
    fabric: Fabric<Stored>,
    /// The fabric has run up to this.
    reached: Time,
    least_delay: Span,
    captures: Option<Captures>,
    outboxes: Vec<Outbox>,
    /// The outboxes that may hold something.
    waiting: Vec<usize>,
    last_write: Time,
    merging_until: Time,
    census: Option<Census>,
    health: Health,
    cpu: CpuTimes,
    scratch: Vec<u8>,
}

/// Runs until its channel of commands closes. Returns what went wrong with its captures.
pub fn run(assignment: Assignment) -> Vec<String> {
    let Assignment {
        index,
        layout,
        sockets,
        rings,
        switch,
        captures,
        mailboxes,
        commands,
        clock,
    } = assignment;
    sys::sharpen_timers();
    let own = |(link, setup): (usize, &LinkSetup)| LinkSetup {
        config: if layout.link_owner(link) == index {
            setup.config.clone()
        } else {
            LinkConfig::default()
        },
        seed: setup.seed,
    };
    let (waker, read) = (
        mailboxes[index].waker.clone(),
        rings
            .iter()
            .map(|(port, _)| &sockets[*port])
            .collect::<Vec<_>>(),
    );
    let descriptors = [waker.as_fd()]
        .into_iter()
        .chain(read.iter().map(|socket| socket.as_fd()));
    let mut descriptors: Vec<_> = descriptors
        .map(|descriptor| PollFd::new(descriptor, PollFlags::POLLIN))
        .collect();
    let mut worker = Worker {
        index,
        clock,
        commands,
        rings,
        arrivals: Agenda::default(),
        switch,
        mailbox: mailboxes[index].clone(),
        couriers: mailboxes.into_iter().map(Courier::new).collect(),
        fabric: Fabric::new(
            layout.links.iter().enumerate().map(own).collect(),
            layout.routes.clone(),
        ),
        reached: Time::ZERO,
        least_delay: Span::ZERO,
        captures: captures.iter().any(Option::is_some).then(|| Captures {
            files: captures,
            frame: Vec::new(),
        }),
        outboxes: sockets.iter().cloned().map(Outbox::new).collect(),
        waiting: Vec::new(),
        last_write: Time::ZERO,
        merging_until: Time::ZERO,
        census: layout.counts_flows.then(Census::default),
        health: Health::default(),
        cpu: CpuTimes::of_this_thread(),
        scratch: Vec::new(),
        layout,
    };
    worker.note_least_delay();
    loop {
        let drained = worker.turn();
        if worker.obey().is_break() {
            return worker
                .captures
                .into_iter()
                .flat_map(|tap| tap.files)
                .flatten()
                .filter_map(Capture::finish)
                .collect();
        }
        if drained {
            worker.rest(&mut descriptors, &read);
        }
    }
}

impl Worker {
    /// Takes arrivals from all rings in order of time. Returns whether none is left.
    fn turn(&mut self) -> bool {
        let stamps = self.clock.stamps();
        self.collect_mail();
        (0..self.rings.len()).for_each(|ring| self.peek(ring, &stamps));
        for _ in 0..FRAMES_A_TURN {
            let Earliest { time, slot: ring } = self.arrivals.earliest();
            if time > stamps.now {
                break;
            }
            self.advance(time);
            self.receive(ring);
            self.peek(ring, &stamps);
        }
        let next_arrival = self.arrivals.earliest().time;
        self.advance(next_arrival.min(stamps.now));
        if matches!(self.switch, Switch::Router(_)) {
            self.let_router_speak();
            self.advance(self.reached);
        }
        self.couriers.iter_mut().for_each(Courier::flush);
        self.flush_due();
        next_arrival == Time::NEVER
    }

    #[inline]
    fn peek(&mut self, ring: usize, stamps: &Stamps) {
        self.arrivals.set(
            ring,
            self.rings[ring]
                .1
                .peek()
                .map_or(Time::NEVER, |stamp| stamps.time_of(stamp)),
        );
    }

    fn collect_mail(&mut self) {
        for _ in 0..FRAMES_A_TURN {
            let Some(batch) = self.mailbox.take() else {
                break;
            };
            for (time, route, bytes) in batch.frames() {
                if time < self.reached {
                    // The link has moved on, so the frame is late before it has begun.
                    self.health.late.record(self.reached - time, 1);
                }
                self.advance(time);
                self.inject(route, bytes);
            }
            self.mailbox.give_back(batch);
        }
    }

    fn let_router_speak(&mut self) {
        while let Switch::Router(router) = &mut self.switch
            && let Some(frame) = router.poll_frame(self.reached)
        {
            self.inject(frame.port.0, &frame.bytes);
        }
    }

    fn inject(&mut self, route: usize, bytes: &[u8]) {
        if let Some((frame, stored)) = Frame::parse_with_offload(bytes).zip(Stored::copy_of(bytes))
        {
            self.forward(route, frame.info(), stored);
        }
    }

    #[inline]
    fn receive(&mut self, ring: usize) {
        let (port, ring) = &mut self.rings[ring];
        let (port, Some(mut slot)) = (*port, ring.take()) else {
            return;
        };
        let Some(stored) = Stored::with_length(slot.length()) else {
            return self.health.unusable_frames += 1;
        };
        if !stored.edit(|buffer| slot.read(buffer)) {
            return self.health.receive_drops += 1;
        }
        drop(slot);
        let Some((info, verdict)) =
            stored.edit(|bytes| self.switch.handle_frame(self.reached, port.into(), bytes))
        else {
            return self.health.unusable_frames += 1;
        };
        let counts = &mut self.outboxes[port].counts;
        counts.received += u64::from(info.segments);
        match verdict {
            Verdict::Port(exit) => self.forward(exit.0, info, stored),
            Verdict::Filter => {
                counts.unforwarded += u64::from(info.segments);
                // Fragments and released frames go before the next arrival.
                self.let_router_speak();
            }
            Verdict::Flood => {
                // Copies, as the count of one frame's users would overflow over many ports.
                let mut bytes = std::mem::take(&mut self.scratch);
                stored.edit(|frame| frame.clone_into(&mut bytes));
                (0..self.outboxes.len())
                    .filter(|exit| *exit != port)
                    .for_each(|exit| self.inject(exit, &bytes));
                self.scratch = bytes;
            }
        }
    }

    #[inline]
    fn forward(&mut self, route: usize, info: Info, body: Stored) {
        match self.layout.owners[RouteId::from(route)].0 {
            owner if owner == self.index => self.fabric.handle_packet(
                self.reached,
                Packet {
                    info,
                    route: route.into(),
                    hop: 0,
                    body,
                },
            ),
            owner => Store::with(|store| {
                self.couriers[owner].push(self.reached, route, store.bytes(&body), info.segments)
            }),
        }
    }

    #[inline]
    fn advance(&mut self, time: Time) {
        self.reached = self.reached.max(time);
        while let Some(item) = self.fabric.poll_packet(self.reached, &mut self.captures) {
            let port = usize::from(item.packet.route);
            if self.outboxes[port].is_empty() && !self.waiting.contains(&port) {
                self.waiting.push(port);
            }
            self.outboxes[port].push(item);
            if self.outboxes[port].is_full() {
                self.flush(port, self.clock.now());
            }
        }
    }

    fn flush(&mut self, port: usize, now: Time) -> usize {
        self.last_write = now;
        self.outboxes[port].flush(now, port, &mut self.health, self.census.as_mut())
    }

    /// Writes all that waits, but for the start of a frame whose next segments are about to follow.
    fn flush_due(&mut self) {
        if self.waiting.is_empty() {
            return;
        }
        let (now, mut waiting) = (self.clock.now(), std::mem::take(&mut self.waiting));
        let (merging, more_is_near) = (
            now < self.merging_until,
            self.fabric.deadline() < now + MERGE_WINDOW / 2,
        );
        waiting.retain(|&port| {
            let partial = more_is_near && self.outboxes[port].expects_more();
            if partial && merging {
                return true;
            }
            if (self.flush(port, now) > 1 && more_is_near || partial) && !merging {
                self.merging_until = now + MERGE_WINDOW;
            }
            false
        });
        self.waiting = waiting;
    }

    /// The first descriptor is the waker's, and the others are `sockets`.
    fn rest(&mut self, descriptors: &mut [PollFd], sockets: &[&Arc<PacketSocket>]) {
        let mut due = if self.waiting.is_empty() {
            self.fabric.deadline().max(self.merging_until)
        } else {
            self.merging_until
        };
        if due - self.last_write >= QUIET {
            due = due - SPIN;
        }
        if let Switch::Router(router) = &self.switch {
            due = due.min(router.deadline());
        }
        let span = due - self.clock.now();
        if span < SHORTEST_SLEEP || !self.mailbox.is_empty() {
            return;
        }
        // Arrivals that cannot leave before the next wake-up need none of their own.
        let watched = if span <= self.least_delay.min(MERGE_WINDOW * 2) {
            1
        } else {
            descriptors.len()
        };
        if sys::wait(&mut descriptors[..watched], span) {
            let reports = |descriptor: &PollFd, flag| {
                descriptor
                    .revents()
                    .is_some_and(|events| events.contains(flag))
            };
            if reports(&descriptors[0], PollFlags::POLLIN) {
                self.mailbox.waker.clear();
            }
            let failed = descriptors[1..watched]
                .iter()
                .zip(sockets)
                .filter(|(descriptor, _)| reports(descriptor, PollFlags::POLLERR));
            failed.for_each(|(_, socket)| socket.clear_error());
        }
    }

    fn note_least_delay(&mut self) {
        // Another worker's links are blank here, so frames for them are never kept waiting.
        self.least_delay = self.fabric.least_delay(
            self.switch
                .exits(
                    self.rings.iter().map(|(port, _)| *port),
                    self.outboxes.len(),
                )
                .map(RouteId::from),
        );
    }

    fn obey(&mut self) -> ControlFlow<()> {
        loop {
            match self.commands.try_recv() {
                Err(TryRecvError::Empty) => return ControlFlow::Continue(()),
                Err(TryRecvError::Disconnected) => return ControlFlow::Break(()),
                Ok(Command::Sample(reply)) => drop(reply.send(self.take_sample())),
                Ok(Command::Change(change)) => self.apply(change),
            }
        }
    }

    fn apply(&mut self, change: Change) {
        match (change, &mut self.switch) {
            (Change::Link(link, config), _) => self.fabric.reconfigure(self.reached, link, *config),
            (Change::AccessDelay(route, delay), _) => self.fabric.set_access_delay(route, delay),
            (Change::Mtu(port, mtu), Switch::Router(router)) => router.set_mtu(port, mtu),
            (Change::Mtu(..), _) => {}
        }
        self.note_least_delay();
    }

    fn take_sample(&mut self) -> Sample {
        let mut health = std::mem::take(&mut self.health);
        health.receive_drops += self
            .rings
            .iter_mut()
            .map(|(_, ring)| ring.take_drops())
            .sum::<u64>();
        health.handoff_drops += self
            .couriers
            .iter_mut()
            .map(|courier| std::mem::take(&mut courier.dropped))
            .sum::<u64>();
        let cpu = self.cpu.take();
        health.threads.push(ThreadLoad {
            role: Role::Box,
            index: self.index,
            span: cpu.elapsed,
            running: cpu.running,
            waiting: cpu.waiting,
        });
        Sample {
            fabric: self.fabric.take_sample(self.reached),
            health,
            ports: self
                .outboxes
                .iter_mut()
                .map(|outbox| std::mem::take(&mut outbox.counts))
                .collect(),
            seen: self.census.as_mut().map(Census::take).unwrap_or_default(),
            ..Sample::default()
        }
    }
}
