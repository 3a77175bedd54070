//! A thread that runs both ends of some groups' flows.
//!
//! A socket belongs to the network namespace in which it was opened, whichever thread uses it. So
//! one thread can act as many hosts, by entering each host's namespace only to open a socket.

use std::io;
use std::sync::Arc;

use crossbeam_channel::{Receiver, Sender, TryRecvError};
use typed_index_collections::TiVec;

use super::drawn::{DrawnPlacements, Placement};
use super::host_io::{HostIo, SocketId};
use super::network::Pair;
use super::tcp_flow::TcpFlow;
use super::udp_flow::UdpFlow;
use crate::driver::{FlowSlot, FlowTable};
use crate::ids::GroupId;
use crate::results::{Health, Role, ThreadLoad};
use crate::scenario::{FlowPlan, FlowSample, Group, Traffic};
use crate::sys::{self, CpuTimes, Waker};
use crate::units::{Rate, Time};

/// The poller's token for the thread's waker. No socket has it.
const WAKER_TOKEN: u64 = u64::MAX;
/// The thread serves this many timers before it looks at its sockets again.
const TIMERS_A_TURN: usize = 64;

/// What the lab's main thread asks of a host thread.
pub enum Request {
    /// Take a sample, and send it here.
    Sample(Sender<HostSample>),
    SetLineRate(GroupId, Rate),
    SetPlacements(Arc<DrawnPlacements>),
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
    fn plan(&self) -> FlowPlan {
        match self {
            Self::Udp(udp) => udp.flow.plan,
            Self::Tcp(tcp) => tcp.plan,
        }
    }

    fn is_over(&self, now: Time) -> bool {
        match self {
            Self::Udp(udp) => udp.flow.is_over(now),
            Self::Tcp(tcp) => tcp.is_over(now),
        }
    }

    fn take_sample(&mut self, now: Time, io: &mut HostIo) -> FlowSample {
        match self {
            Self::Udp(udp) => udp.take_sample(now, io),
            Self::Tcp(tcp) => tcp.take_sample(now),
        }
    }
}

pub struct HostThread {
    /// The thread's number among the host threads.
    pub index: usize,
    /// All the scenario's groups and their hosts, though only some have flows on this thread.
    pub groups: TiVec<GroupId, Group>,
    pub hosts: TiVec<GroupId, Pair>,
    pub placements: Arc<DrawnPlacements>,
    pub flows: FlowTable<RealFlow>,
    pub io: HostIo,
    pub failure: Option<String>,
}

impl HostThread {
    /// Makes `waker` end the thread's waits, so that it hears each request at once.
    pub fn listen_to(&self, waker: &Waker) -> io::Result<()> {
        self.io.poller.watch_reads(waker, WAKER_TOKEN)
    }

    /// Runs the flows until the other end of `requests` is dropped.
    pub fn run(mut self, requests: &Receiver<Request>, waker: &Waker) {
        sys::minimize_timer_slack();
        let mut cpu = CpuTimes::of_this_thread();
        let mut ready_tokens = Vec::new();
        std::thread::sleep(self.io.clock.until(Time::ZERO).into());
        loop {
            let wait = self.io.clock.until(self.flows.next_task().due);
            self.io.poller.wait(wait, &mut ready_tokens);
            for &token in &ready_tokens {
                if token == WAKER_TOKEN {
                    waker.clear();
                } else {
                    self.handle_ready(SocketId::from_token(token));
                }
            }
            self.do_due_tasks();
            loop {
                match requests.try_recv() {
                    Ok(request) => self.handle_request(request, &mut cpu),
                    Err(TryRecvError::Empty) => break,
                    Err(TryRecvError::Disconnected) => return,
                }
            }
        }
    }

    fn do_due_tasks(&mut self) {
        for _ in 0..TIMERS_A_TURN {
            let now = self.io.clock.now();
            let task = self.flows.next_task();
            if task.due > now {
                break;
            }
            self.io.health.host_late.record(now - task.due, 1);
            match task.timer_of {
                Some(slot) => self.advance_flow(slot),
                None => self.start_flow(now),
            }
        }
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
                self.advance_flow(slot);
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

    fn open_flow(&self, plan: FlowPlan, placement: &Placement) -> io::Result<RealFlow> {
        let group = &self.groups[plan.id.group];
        let hosts = &placement.hosts;
        let slot = self.flows.next_slot();
        if let Traffic::Kernel { cc, framing } = &group.traffic {
            let flow = TcpFlow::open(plan, cc, framing, hosts, slot, &self.io)?;
            Ok(RealFlow::Tcp(flow))
        } else {
            let flow = UdpFlow::open(plan, group, placement, slot, &self.io)?;
            Ok(RealFlow::Udp(Box::new(flow)))
        }
    }

    fn note_failure(&mut self, plan: FlowPlan, cause: &io::Error) {
        let name = self.groups[plan.id.group].flow_name(plan.id.index);
        self.failure.get_or_insert(format!(
            "flow {name} failed: {cause}; run fewer flows at once, or use `weir sim`"
        ));
    }

    fn handle_ready(&mut self, socket: SocketId) {
        let Some(flow) = self.flows.get_mut(socket.flow) else {
            return;
        };
        let outcome = match flow {
            RealFlow::Udp(udp) => udp.handle_readable(socket.end, &mut self.io),
            RealFlow::Tcp(tcp) => tcp.handle_ready(socket, &mut self.io),
        };
        if let Err(cause) = outcome {
            let plan = flow.plan();
            self.note_failure(plan, &cause);
        }
        self.advance_flow(socket.flow);
    }

    /// Sends what a flow has due. Then it sets the flow's timer, or ends the flow if it is over.
    fn advance_flow(&mut self, slot: FlowSlot) {
        let now = self.io.clock.now();
        let Some(flow) = self.flows.get_mut(slot) else {
            return;
        };
        let deadline = match flow {
            RealFlow::Udp(udp) => {
                udp.send_due(now, &mut self.io);
                udp.deadline().max(now)
            }
            RealFlow::Tcp(tcp) => tcp.plan.stop,
        };
        if flow.is_over(now) {
            let last_sample = flow.take_sample(now, &mut self.io);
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
        }
    }

    fn take_sample(&mut self, cpu: &mut CpuTimes) -> HostSample {
        let now = self.io.clock.now();
        let flows = self
            .flows
            .take_samples(|flow| flow.take_sample(now, &mut self.io));
        let mut health = std::mem::take(&mut self.io.health);
        if let Some(refused) = self.io.batch.take_refused() {
            health.host_drops += refused.datagrams;
        }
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
                self.advance_flow(slot);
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
                self.advance_flow(slot);
            }
        }
    }
}
