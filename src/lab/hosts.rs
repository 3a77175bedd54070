//! A thread that runs both ends of some groups' flows.

use std::io;
use std::sync::Arc;
use std::thread::JoinHandle;

use crossbeam_channel::{Receiver, Sender, TryRecvError, bounded, unbounded};
use typed_index_collections::TiSlice;

use super::network::Pair;
use super::tcp_flow::TcpFlow;
use super::udp_flow::UdpFlow;
use crate::agenda::{Agenda, Earliest};
use crate::error::{Context, Result};
use crate::host::{Batch, Inbox};
use crate::ids::{End, GroupId};
use crate::results::{Health, Role, Sample, ThreadLoad};
use crate::scenario::{FlowPlan, FlowSample, Group, Scenario, Schedule, Traffic};
use crate::sys::{self, Clock, CpuTimes, Poller, Waker};
use crate::units::{Rate, Time};
use crate::wire::datagram::ConnectionId;

const WAKER_TOKEN: u64 = u64::MAX;
const TIMERS_A_TURN: usize = 64;

impl End {
    pub(super) fn token(self, slot: usize) -> u64 {
        2 * slot as u64 + self as u64
    }
}

/// What a thread's flows share.
pub struct Tools {
    pub clock: Clock,
    pub poller: Poller,
    pub inbox: Inbox,
    pub batch: Batch,
    pub zeros: Vec<u8>,
    pub scratch: Vec<u8>,
    pub health: Health,
}

enum Running {
    Udp(Box<UdpFlow>),
    Tcp(TcpFlow),
}

enum Command {
    Sample(Sender<(Vec<FlowSample>, Health, Option<String>)>),
    LineRate(GroupId, Rate),
}

struct Driver {
    index: usize,
    groups: typed_index_collections::TiVec<GroupId, (Group, Pair)>,
    schedule: Schedule,
    flows: Vec<Option<Running>>,
    free_slots: Vec<usize>,
    timers: Agenda,
    retired: Vec<FlowSample>,
    failure: Option<String>,
    tools: Tools,
}

impl Driver {
    fn run(mut self, commands: &Receiver<Command>, waker: &Waker) {
        sys::minimize_timer_slack();
        let (mut cpu, mut tokens) = (CpuTimes::of_this_thread(), Vec::new());
        std::thread::sleep(self.tools.clock.until(Time::ZERO).into());
        loop {
            let due = self.timers.earliest().time.min(self.schedule.deadline());
            self.tools
                .poller
                .wait(self.tools.clock.until(due), &mut tokens);
            for &token in &tokens {
                if token == WAKER_TOKEN {
                    waker.clear()
                } else {
                    self.on_ready(token)
                }
            }
            self.serve_timers();
            loop {
                match commands.try_recv() {
                    Err(TryRecvError::Empty) => break,
                    Err(TryRecvError::Disconnected) => return,
                    Ok(Command::Sample(reply)) => drop(reply.send(self.take_sample(&mut cpu))),
                    Ok(Command::LineRate(group, rate)) => self.set_line_rate(group, rate),
                }
            }
        }
    }

    fn serve_timers(&mut self) {
        for _ in 0..TIMERS_A_TURN {
            let now = self.tools.clock.now();
            let Earliest { time: timer, slot } = self.timers.earliest();
            let start = self.schedule.deadline();
            if timer.min(start) > now {
                break;
            }
            self.tools
                .health
                .host_late
                .record(now - timer.min(start), 1);
            match (start <= timer)
                .then(|| self.schedule.poll_flow(now))
                .flatten()
            {
                Some(plan) => self.start(FlowPlan { start: now, ..plan }),
                None => self.drive(slot),
            }
        }
    }

    fn start(&mut self, plan: FlowPlan) {
        let slot = self.free_slots.pop().unwrap_or_else(|| {
            self.flows.push(None);
            self.flows.len() - 1
        });
        let (group, pair) = &self.groups[plan.id.group];
        let opened = match &group.traffic {
            Traffic::Kernel { cc, framing } => TcpFlow::open(plan, cc, framing, pair)
                .and_then(|flow| flow.watch(slot, &self.tools).map(|()| Running::Tcp(flow))),
            _ => UdpFlow::open(plan, ConnectionId(rand::random()), group, pair).and_then(|flow| {
                flow.watch(slot, &self.tools)
                    .map(|()| Running::Udp(flow.into()))
            }),
        };
        match opened {
            Ok(flow) => self.flows[slot] = Some(flow),
            Err(cause) => self.fail(plan, &cause),
        }
        self.drive(slot);
    }

    fn fail(&mut self, plan: FlowPlan, cause: &io::Error) {
        let name = self.groups[plan.id.group].0.flow_name(plan.id.index);
        self.failure.get_or_insert(format!(
            "flow {name} failed: {cause}; run fewer flows at once, or use `weir sim`"
        ));
    }

    fn on_ready(&mut self, token: u64) {
        let (slot, end) = (
            token as usize / 2,
            if token.is_multiple_of(2) {
                End::Sender
            } else {
                End::Receiver
            },
        );
        let (plan, outcome) = match &mut self.flows[slot] {
            Some(Running::Udp(udp)) => (udp.flow.plan, udp.on_ready(end, &mut self.tools)),
            Some(Running::Tcp(tcp)) => (tcp.plan, tcp.on_ready(end, slot, &mut self.tools)),
            None => return,
        };
        if let Err(cause) = outcome {
            self.fail(plan, &cause);
        }
        self.drive(slot);
    }

    fn drive(&mut self, slot: usize) {
        let now = self.tools.clock.now();
        let (over, deadline) = match &mut self.flows[slot] {
            Some(Running::Udp(udp)) => {
                udp.drive(now, &mut self.tools);
                (udp.flow.is_over(now), udp.deadline().max(now))
            }
            Some(Running::Tcp(tcp)) => (tcp.is_over(now), tcp.plan.stop),
            None => return,
        };
        self.timers.set(slot, deadline);
        if over {
            let last = self.sample_flow(slot, now);
            self.retired.extend(last);
        }
    }

    /// A flow that is over ends with its sample.
    fn sample_flow(&mut self, slot: usize, now: Time) -> Option<FlowSample> {
        let sample = match self.flows[slot].as_mut()? {
            Running::Udp(udp) => udp.take_sample(now, &mut self.tools),
            Running::Tcp(tcp) => tcp.take_sample(now),
        };
        if sample.last {
            self.flows[slot] = None;
            self.free_slots.push(slot);
            self.timers.set(slot, Time::NEVER);
        }
        Some(sample)
    }

    fn take_sample(&mut self, cpu: &mut CpuTimes) -> (Vec<FlowSample>, Health, Option<String>) {
        let (now, mut flows) = (self.tools.clock.now(), std::mem::take(&mut self.retired));
        flows.extend((0..self.flows.len()).filter_map(|slot| self.sample_flow(slot, now)));
        let mut health = std::mem::take(&mut self.tools.health);
        health.host_drops += self
            .tools
            .batch
            .refused
            .take()
            .map_or(0, |(count, _)| count);
        let usage = cpu.take();
        health.threads.push(ThreadLoad {
            role: Role::Hosts,
            index: self.index,
            span: usage.elapsed,
            running: usage.running,
            waiting: usage.waiting,
        });
        (flows, health, self.failure.take())
    }

    fn set_line_rate(&mut self, group: GroupId, rate: Rate) {
        if let Traffic::Weir(config) = &mut self.groups[group].0.traffic {
            Arc::make_mut(config).line_rate = rate;
        }
        for flow in self.flows.iter_mut().flatten() {
            if let Running::Udp(udp) = flow
                && udp.flow.plan.id.group == group
            {
                udp.flow.set_line_rate(rate);
            }
        }
    }
}

/// All the threads. Dropping it ends every flow.
pub struct Hosts {
    threads: Vec<(Sender<Command>, Arc<Waker>, JoinHandle<()>)>,
}

impl Hosts {
    pub fn start(
        scenario: &Scenario,
        pairs: &TiSlice<GroupId, Pair>,
        clock: Clock,
    ) -> Result<Self> {
        let count = (sys::cores() / 2).clamp(1, scenario.groups.len());
        let start = |index: usize| -> io::Result<_> {
            let ((sender, commands), waker, poller) =
                (unbounded(), Arc::new(Waker::new()?), Poller::new()?);
            poller.watch_reads(&waker, WAKER_TOKEN)?;
            let (zeros, scratch) = (vec![0; 1 << 18], vec![0; 1 << 22]);
            let driver = Driver {
                index,
                groups: scenario
                    .groups
                    .iter()
                    .cloned()
                    .zip(pairs.iter().cloned())
                    .collect(),
                schedule: Schedule::new(scenario, |group| group % count == index),
                flows: Vec::new(),
                free_slots: Vec::new(),
                timers: Agenda::default(),
                retired: Vec::new(),
                failure: None,
                tools: Tools {
                    clock,
                    poller,
                    inbox: Inbox::default(),
                    batch: Batch::default(),
                    zeros,
                    scratch,
                    health: Health::default(),
                },
            };
            let own_waker = waker.clone();
            let thread = std::thread::Builder::new()
                .name(format!("weir-hosts-{index}"))
                .spawn(move || driver.run(&commands, &own_waker))?;
            Ok((sender, waker, thread))
        };
        Ok(Self {
            threads: (0..count)
                .map(start)
                .collect::<io::Result<_>>()
                .cannot("start the hosts")?,
        })
    }

    fn tell(&self, thread: usize, command: Command) {
        let (commands, waker, _) = &self.threads[thread];
        // A thread ends only when it is dropped, or with the whole process.
        let _ = commands.send(command);
        waker.wake();
    }

    pub fn set_line_rate(&self, group: GroupId, rate: Rate) {
        self.tell(group.0 % self.threads.len(), Command::LineRate(group, rate));
    }

    /// Returns why flows failed.
    pub fn add_to(&self, sample: &mut Sample) -> Vec<String> {
        let (reply, answers) = bounded(self.threads.len());
        (0..self.threads.len())
            .for_each(|thread| self.tell(thread, Command::Sample(reply.clone())));
        drop(reply);
        let add = |(flows, health, failure): (Vec<_>, Health, _)| {
            sample.flows.extend(flows);
            sample.health.add(&health);
            failure
        };
        answers.iter().filter_map(add).collect()
    }
}

impl Drop for Hosts {
    fn drop(&mut self) {
        for (commands, waker, thread) in self.threads.drain(..) {
            drop(commands);
            waker.wake();
            let _ = thread.join();
        }
    }
}
