//! A thread that runs both ends of some groups' flows.
//!
//! A socket belongs to the network namespace in which it was opened, whichever thread uses it. So
//! one thread can act as many hosts, by entering each host's namespace only to open a socket.

use std::io;
use std::sync::Arc;

use crossbeam_channel::{Receiver, Sender, TryRecvError};
use typed_index_collections::TiVec;

use super::drawn::{DrawnPlacements, Placement};
use super::host_io::{HostIo, SocketId, Token};
use super::network::Pair;
use super::tcp_flow::TcpFlow;
use super::turns::TurnSpacing;
use super::udp_flow::{self, Headers, UdpFlow};
use crate::cache::prefetch;
use crate::driver::{Action, FlowSlot, FlowTable, MOST_RUNNING_FLOWS};
use crate::host::Drained;
use crate::ids::{End, EndpointId, GroupId};
use crate::results::{Health, Role, ThreadLoad};
use crate::scenario::{FlowPlan, FlowSample, Group, Traffic};
use crate::sys::{self, CpuTimes, Poller, Waker};
use crate::units::{Rate, Time};
use crate::wire::datagram::ConnectionId;

/// The thread serves this many timers before it looks at its sockets again.
const TIMERS_PER_TURN: usize = 64;

/// What the lab's main thread asks of a host thread.
pub enum Request {
    /// Take a sample, and send it here.
    Sample(Sender<HostSample>),
    SetLineRate(GroupId, Rate),
    SetPlacements(Arc<DrawnPlacements>),
    SetTurnSpacing(TurnSpacing),
}

/// What a host thread has done since it was last asked.
pub struct HostSample {
    pub flows: Vec<FlowSample>,
    pub health: Health,
    /// The message about the first flow that failed, if any did.
    pub failure: Option<String>,
}

pub enum RealFlow {
    Udp(Box<UdpFlow>),
    Tcp(TcpFlow),
}

impl RealFlow {
    fn is_over(&self, now: Time) -> bool {
        match self {
            Self::Udp(udp) => udp.flow.is_over(now),
            Self::Tcp(tcp) => tcp.is_over(now),
        }
    }

    fn take_sample(&mut self, now: Time) -> FlowSample {
        match self {
            Self::Udp(udp) => udp.flow.take_sample(now),
            Self::Tcp(tcp) => tcp.take_sample(now),
        }
    }
}

/// The flow with this `id`, unless it has ended.
fn flow_with_id(flows: &mut FlowTable<RealFlow>, id: ConnectionId) -> Option<&mut UdpFlow> {
    match flows.get_mut(udp_flow::slot_of(id)) {
        Some(RealFlow::Udp(udp)) if udp.flow.id == id => Some(udp),
        _ => None,
    }
}

/// What one turn of the thread notes as it goes. The lists are kept so that no turn allocates.
#[derive(Default)]
struct Turn {
    /// Whether the turn reached one of its limits, and left some work for the next.
    is_cut_short: bool,
    /// The datagrams that have been read from one endpoint, in order.
    arrivals: Vec<Headers>,
    /// The flows of those datagrams.
    flows_reached: Vec<ConnectionId>,
}

pub struct HostThread {
    /// The thread's number among the host threads.
    pub index: usize,
    /// All the scenario's groups and their hosts, though only some have flows on this thread.
    pub groups: TiVec<GroupId, Group>,
    pub hosts: TiVec<GroupId, Pair>,
    pub placements: Arc<DrawnPlacements>,
    pub turn_spacing: TurnSpacing,
    pub flows: FlowTable<RealFlow>,
    pub io: HostIo,
    pub failure: Option<String>,
}

impl HostThread {
    /// Makes `waker` end the thread's waits, so that it hears each request at once.
    pub fn listen_to(&self, waker: &Waker) -> io::Result<()> {
        self.io.poller.watch_reads(waker, Token::Waker.to_number())
    }

    /// Runs the flows until the other end of `requests` is dropped.
    pub fn run(mut self, requests: &Receiver<Request>, waker: &Waker) {
        sys::minimize_timer_slack();
        let mut cpu = CpuTimes::of_this_thread();
        let mut ready_tokens = Vec::new();
        let mut turn = Turn::default();
        std::thread::sleep(self.io.clock.until(Time::ZERO).into());
        loop {
            let wait = self.io.clock.until(self.flows.next_task().due);
            self.io.poller.wait(wait, &mut ready_tokens);
            let turn_start = self.io.clock.now();
            turn.is_cut_short = ready_tokens.len() == Poller::EVENTS_PER_WAIT;
            for &number in &ready_tokens {
                match Token::from_number(number) {
                    Token::Waker => waker.clear(),
                    Token::Tcp(socket) => self.handle_tcp_ready(socket, &mut turn),
                    Token::Endpoint(id) => self.handle_endpoint_ready(id, &mut turn),
                }
            }
            self.do_due_tasks(&mut turn);
            self.io.udp.flush();
            loop {
                match requests.try_recv() {
                    Ok(request) => self.handle_request(request, &mut cpu),
                    Err(TryRecvError::Empty) => break,
                    Err(TryRecvError::Disconnected) => return,
                }
            }
            if !turn.is_cut_short {
                let next_turn = turn_start + self.turn_spacing.for_flows(self.flows.running());
                // A request ends this sleep, so that a sample covers just its own interval.
                waker.wait(self.io.clock.until(next_turn));
            }
        }
    }

    fn do_due_tasks(&mut self, turn: &mut Turn) {
        for _ in 0..TIMERS_PER_TURN {
            let now = self.io.clock.now();
            let task = self.flows.next_task();
            if task.due > now {
                return;
            }
            self.io.health.host_late.record(now - task.due, 1);
            match task.action {
                Action::FireTimer(slot) => self.advance_flow(now, slot),
                Action::StartFlow => self.start_flow(now),
            }
        }
        turn.is_cut_short = true;
    }

    fn start_flow(&mut self, now: Time) {
        let Some(mut plan) = self.flows.poll_start(now) else {
            return;
        };
        // A flow's times count from when it really starts, so that a late thread adds nothing to them.
        plan.start = now;
        // The lab has no hosts for ends that are first drawn after the run's end.
        let Some(placement) = self.placement_of(&plan) else {
            return;
        };
        match self.open_flow(plan, &placement) {
            Ok(flow) => {
                let slot = self.flows.insert(flow);
                self.advance_flow(self.io.clock.now(), slot);
            }
            Err(cause) => self.note_failure(plan, &cause),
        }
    }

    fn placement_of(&self, plan: &FlowPlan) -> Option<Placement> {
        let group = &self.groups[plan.id.group];
        if group.ends.are_drawn() {
            return self.placements.of(plan).cloned();
        }
        Some(Placement {
            hosts: self.hosts[plan.id.group].clone(),
            rtt: group.rtt,
            line_rate: None,
        })
    }

    fn open_flow(&mut self, plan: FlowPlan, placement: &Placement) -> io::Result<RealFlow> {
        if self.flows.running() >= MOST_RUNNING_FLOWS {
            let problem = format!("{MOST_RUNNING_FLOWS} flows are running already");
            return Err(io::Error::other(problem));
        }
        let group = &self.groups[plan.id.group];
        let hosts = &placement.hosts;
        let slot = self.flows.next_slot();
        if let Traffic::Kernel { cc, framing } = &group.traffic {
            let flow = TcpFlow::open(plan, cc, framing, hosts, slot, &self.io)?;
            Ok(RealFlow::Tcp(flow))
        } else {
            let flow = UdpFlow::open(plan, group, placement, slot, &mut self.io)?;
            Ok(RealFlow::Udp(Box::new(flow)))
        }
    }

    fn note_failure(&mut self, plan: FlowPlan, cause: &io::Error) {
        let name = self.groups[plan.id.group].flow_name(plan.id.index);
        self.failure.get_or_insert(format!(
            "flow {name} failed: {cause}; run fewer flows at once, or use `weir sim`"
        ));
    }

    fn handle_tcp_ready(&mut self, socket: SocketId, turn: &mut Turn) {
        let Some(RealFlow::Tcp(tcp)) = self.flows.get_mut(socket.flow) else {
            return;
        };
        // One write may not fill a socket, and a fast flow cannot wait long for the next.
        turn.is_cut_short |= socket.end == End::Sender;
        if let Err(cause) = tcp.handle_ready(socket, &mut self.io) {
            let plan = tcp.plan;
            self.note_failure(plan, &cause);
        }
        self.advance_flow(self.io.clock.now(), socket.flow);
    }

    /// Gives the datagrams that wait at an endpoint to their flows, and then lets each flow answer
    /// all of its own together.
    fn handle_endpoint_ready(&mut self, endpoint: EndpointId, turn: &mut Turn) {
        self.read_endpoint(endpoint, turn);
        let end = self.io.udp.endpoints[endpoint].end;
        let now = self.io.clock.now();
        for headers in turn.arrivals.drain(..) {
            if let Some(udp) = flow_with_id(&mut self.flows, headers.datagram.id) {
                udp.handle_datagram(now, end, &headers, &mut self.io.udp);
            }
        }
        for id in turn.flows_reached.drain(..) {
            let Some(udp) = flow_with_id(&mut self.flows, id) else {
                continue;
            };
            match end {
                End::Sender => self.advance_flow(self.io.clock.now(), udp_flow::slot_of(id)),
                End::Receiver => udp.acknowledge(&mut self.io.udp),
            }
        }
    }

    /// Reads an endpoint's datagrams into the `turn`. Many flows do not fit in the processor's
    /// cache, so each is prefetched meanwhile.
    fn read_endpoint(&mut self, endpoint: EndpointId, turn: &mut Turn) {
        let endpoint = &mut self.io.udp.endpoints[endpoint];
        let inbox = &mut self.io.inbox;
        let outcome = inbox.drain_group(&mut endpoint.sockets, |arrival, _| {
            turn.arrivals.push(Headers::of(arrival));
            let id = arrival.datagram.id;
            if turn.flows_reached.last() != Some(&id) {
                turn.flows_reached.push(id);
                if let Some(RealFlow::Udp(udp)) = self.flows.get(udp_flow::slot_of(id)) {
                    prefetch::<UdpFlow>(udp);
                }
            }
        });
        match outcome {
            Ok(drained) => turn.is_cut_short |= drained == Drained::Partly,
            Err(cause) => {
                let message = format!("cannot receive at {}: {cause}", endpoint.address);
                self.failure.get_or_insert(message);
            }
        }
    }

    /// Sends what a flow has due. Then it sets the flow's timer, or ends the flow if it is over.
    fn advance_flow(&mut self, now: Time, slot: FlowSlot) {
        let Some(flow) = self.flows.get_mut(slot) else {
            return;
        };
        let deadline = match flow {
            RealFlow::Udp(udp) => {
                udp.send_due(now, &mut self.io.udp);
                udp.deadline().max(now)
            }
            RealFlow::Tcp(tcp) => tcp.plan.stop,
        };
        if flow.is_over(now) {
            let last_sample = flow.take_sample(now);
            self.flows.end(slot, last_sample);
        } else {
            self.flows.set_timer(slot, deadline);
        }
    }

    fn handle_request(&mut self, request: Request, cpu: &mut CpuTimes) {
        match request {
            Request::Sample(reply) => {
                // Nobody waits for the answer only if the lab is already ending.
                let _ = reply.send(self.take_sample(cpu));
            }
            Request::SetLineRate(group, rate) => self.set_line_rate(group, rate),
            Request::SetPlacements(placements) => self.set_placements(placements),
            Request::SetTurnSpacing(spacing) => self.turn_spacing = spacing,
        }
        // A new line rate may have let flows send.
        self.io.udp.flush();
    }

    fn take_sample(&mut self, cpu: &mut CpuTimes) -> HostSample {
        let now = self.io.clock.now();
        let flows = self.flows.take_samples(|flow| flow.take_sample(now));
        let mut health = std::mem::take(&mut self.io.health);
        health.host_drops += self.io.udp.take_drops();
        let usage = cpu.take();
        health.threads.push(ThreadLoad {
            role: Role::Hosts,
            index: self.index,
            span: usage.elapsed,
            running: usage.running,
            waiting: usage.waiting,
        });
        HostSample {
            flows,
            health,
            failure: self.failure.take(),
        }
    }

    /// Takes new placements for the flows still to come, and their line rates for those that run.
    fn set_placements(&mut self, placements: Arc<DrawnPlacements>) {
        for slot in self.flows.slots() {
            if let Some(RealFlow::Udp(udp)) = self.flows.get_mut(slot)
                && let Some(placement) = placements.of(&udp.flow.plan)
                && let Some(rate) = placement.line_rate
            {
                udp.flow.set_line_rate(self.io.clock.now(), rate);
                self.advance_flow(self.io.clock.now(), slot);
            }
        }
        self.placements = placements;
    }

    /// Changes the line rate of a group's running flows, and of those still to come.
    fn set_line_rate(&mut self, group: GroupId, rate: Rate) {
        if let Traffic::Weir(config) = &mut self.groups[group].traffic {
            Arc::make_mut(config).line_rate = rate;
        }
        for slot in self.flows.slots() {
            if let Some(RealFlow::Udp(udp)) = self.flows.get_mut(slot)
                && udp.flow.plan.id.group == group
            {
                udp.flow.set_line_rate(self.io.clock.now(), rate);
                // The flow's next packet may now be due before its timer.
                self.advance_flow(self.io.clock.now(), slot);
            }
        }
    }
}
