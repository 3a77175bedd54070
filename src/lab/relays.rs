//! The relays of the groups whose commands run on one of weir's controllers.
//!
//! Each of such a group's two hosts has a relay, on a thread that lives in the host's namespace.
//! The kernel diverts to it every TCP connection that a program opens to the other host, and it
//! also serves the connections that the other host's relay brings.

use std::io;
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr, TcpListener};
use std::sync::Arc;
use std::thread::{self, JoinHandle};

use crossbeam_channel::{Receiver, Sender, TryRecvError, bounded, unbounded};
use ipnet::IpNet;
use typed_index_collections::TiSlice;

use super::network::{Host, Pair};
use super::refusals::Refusals;
use super::relayed_flows::RelayedFlows;
use crate::error::{Error, Result, warn_once};
use crate::ids::{ByEnd, End, GroupId};
use crate::relay::{self, ConnectionSample, Entrance, Event, Exit, Relay, Settings, Target};
use crate::results::{Health, Role, Sample, ThreadLoad};
use crate::scenario::{Group, Scenario};
use crate::sys::{self, Clock, CpuTimes, UdpPort, Waker, redirect};
use crate::transport::{SenderConfig, Timeouts};
use crate::units::{Bytes, Rate, Span};

/// A stream's buffer holds this many round trips at the line rate, within these bounds. Memory is
/// taken only as needed, so a generous limit costs nothing.
const ROUND_TRIPS_PER_BUFFER: u64 = 8;
const LEAST_BUFFER: f64 = 64e6;
const LARGEST_BUFFER: f64 = 2e9;
/// A relay's thread has no work of its own to wake for, and a request ends its sleep.
const LONGEST_SLEEP: Span = Span::secs(3600);

/// What the lab's main thread asks of a relay's thread.
enum Request {
    /// Take a sample, and send it here.
    Sample(Sender<RelaySample>),
    SetLineRate(Rate),
}

/// What a relay has done since it was last asked.
#[derive(Default)]
struct RelaySample {
    connections: Vec<ConnectionSample>,
    health: Health,
    /// Why the relay could not carry a connection, if that happened.
    failure: Option<io::Error>,
}

/// The means to reach one relay's thread. Dropping it ends the thread, and resets its connections.
struct RelayThread {
    /// These two are `None` only while it is being dropped.
    requests: Option<Sender<Request>>,
    thread: Option<JoinHandle<()>>,
    waker: Arc<Waker>,
}

impl RelayThread {
    /// `index` is the thread's number among all those that work for the hosts.
    fn spawn(relay: Relay, host: &Host, index: usize) -> io::Result<Self> {
        let (requests, inbound) = unbounded();
        let (report_entry, entry) = bounded(1);
        let waker = relay.waker();
        let namespace = host.namespace.clone();
        let thread = thread::Builder::new()
            .name(format!("weir-relay-{index}"))
            .spawn(move || {
                let outcome = namespace.enter();
                let has_entered = outcome.is_ok();
                let _ = report_entry.send(outcome);
                if has_entered {
                    run_relay(relay, index, &inbound);
                }
            })?;
        entry.recv().map_err(io::Error::other)??;
        Ok(Self {
            requests: Some(requests),
            thread: Some(thread),
            waker,
        })
    }

    fn ask(&self, request: Request) {
        if let Some(requests) = &self.requests {
            // This cannot fail: a thread ends only when it is stopped, or with the whole process.
            let _ = requests.send(request);
            self.waker.wake();
        }
    }
}

impl Drop for RelayThread {
    fn drop(&mut self) {
        self.requests = None;
        self.waker.wake();
        if let Some(thread) = self.thread.take() {
            let _ = thread.join();
        }
    }
}

/// Runs a relay until the other end of `requests` is dropped.
fn run_relay(mut relay: Relay, index: usize, requests: &Receiver<Request>) {
    sys::minimize_timer_slack();
    let mut cpu = CpuTimes::of_this_thread();
    let mut sample = RelaySample::default();
    loop {
        for event in relay.turn(LONGEST_SLEEP) {
            match event {
                Event::Ended { sample: last, .. } => sample.connections.extend(last),
                Event::NoSocket(cause) => sample.failure = Some(cause),
                // The program at the other end hears of these, and they are its business.
                Event::CannotConnect(_) | Event::TurnedAway => {}
            }
        }
        loop {
            match requests.try_recv() {
                Ok(Request::Sample(reply)) => {
                    sample.connections.extend(relay.take_samples());
                    sample.health = take_health(&mut relay, index, &mut cpu);
                    // Nobody waits for the answer only if the lab is already ending.
                    let _ = reply.send(std::mem::take(&mut sample));
                }
                Ok(Request::SetLineRate(rate)) => relay.set_line_rate(rate),
                Err(TryRecvError::Empty) => break,
                Err(TryRecvError::Disconnected) => return,
            }
        }
    }
}

fn take_health(relay: &mut Relay, index: usize, cpu: &mut CpuTimes) -> Health {
    let usage = cpu.take();
    let load = ThreadLoad {
        role: Role::Hosts,
        index,
        span: usage.elapsed,
        running: usage.running,
        waiting: usage.waiting,
    };
    Health {
        host_drops: relay.take_drops(),
        host_late: relay.take_lateness(),
        threads: vec![load],
        ..Health::default()
    }
}

/// The relays of one group.
struct RelayedGroup {
    id: GroupId,
    name: String,
    threads: ByEnd<RelayThread>,
    flows: RelayedFlows,
    /// There are none if the kernel lacks what they need.
    refusals: Vec<Refusals>,
}

/// All of a lab's relays. Dropping it resets every connection that they carry.
#[derive(Default)]
pub struct Relays {
    groups: Vec<RelayedGroup>,
}

impl Relays {
    /// Starts a relay on both hosts of each group that asks for one.
    /// Their threads are numbered after the `host_threads` that run weir's own flows.
    pub fn start(
        scenario: &Scenario,
        pairs: &TiSlice<GroupId, Pair>,
        host_threads: usize,
        clock: Clock,
    ) -> Result<Self> {
        let mut relays = Self::default();
        for ((id, group), pair) in scenario.groups.iter_enumerated().zip(pairs) {
            let Some(senders) = group.traffic.relayed_senders() else {
                continue;
            };
            let first_index = host_threads + relays.groups.len() * End::BOTH.len();
            let threads = start_pair(group, senders, pair, first_index, clock)
                .map_err(|cause| explain_failure(group, &cause))?;
            relays.groups.push(RelayedGroup {
                id,
                name: group.name.clone(),
                threads: threads.relays,
                flows: RelayedFlows::new(id, group.ends.fixed()),
                refusals: threads.refusals,
            });
        }
        Ok(relays)
    }

    /// Sets the line rates and the round trips as a file that was read again has them.
    pub fn follow(&self, new: &Scenario) {
        for relayed in &self.groups {
            let group = &new.groups[relayed.id];
            if let Some(senders) = group.traffic.relayed_senders() {
                for end in End::BOTH {
                    relayed.threads[end].ask(Request::SetLineRate(senders[end].line_rate));
                }
            }
            for refusals in &relayed.refusals {
                refusals.set_rtt(group.rtt);
            }
        }
    }

    /// Adds the relayed connections and the threads' health to a `sample`. Returns the messages
    /// about any connections that could not be carried.
    pub fn add_to(&mut self, sample: &mut Sample) -> Vec<String> {
        let mut failures = Vec::new();
        for group in &mut self.groups {
            let (reply, answers) = bounded(End::BOTH.len());
            for end in End::BOTH {
                group.threads[end].ask(Request::Sample(reply.clone()));
            }
            // The loop below ends once every copy of `reply` is gone.
            drop(reply);
            let mut connections = Vec::new();
            for answer in answers {
                connections.extend(answer.connections);
                sample.health.add(&answer.health);
                if let Some(cause) = answer.failure {
                    failures.push(format!(
                        "the relay of `{}` has no socket for a connection: {cause}; \
                         raise `ulimit -n`, or open fewer connections at once",
                        group.name
                    ));
                }
            }
            sample.flows.extend(group.flows.merge(connections));
        }
        failures.dedup();
        failures
    }
}

fn explain_failure(group: &Group, cause: &io::Error) -> Error {
    if cause.kind() == io::ErrorKind::Unsupported {
        let problem = format!("weir cannot relay the programs' TCP, because {cause}");
        return group.node.at("cc").error(problem);
    }
    Error::Run(format!(
        "cannot start the relay of `{}`: {cause}",
        group.name
    ))
}

/// The threads that serve one group.
struct PairThreads {
    relays: ByEnd<RelayThread>,
    refusals: Vec<Refusals>,
}

fn start_pair(
    group: &Group,
    senders: &ByEnd<Arc<SenderConfig>>,
    pair: &Pair,
    first_index: usize,
    clock: Clock,
) -> io::Result<PairThreads> {
    let serve_on = |host: &Host| {
        let address = SocketAddr::from((host.v4, 0));
        host.namespace.run_inside(|| UdpPort::bind(address))
    };
    let ports = ByEnd {
        sender: serve_on(&pair.sender)?,
        receiver: serve_on(&pair.receiver)?,
    };
    let addresses = ByEnd {
        sender: ports.sender.address()?,
        receiver: ports.receiver.address()?,
    };

    let mut refusals = Vec::new();
    let mut start = |end: End, port: UdpPort, index: usize| {
        let host = &pair[end];
        // The rules for refusals go first, so that they are looked at before those that divert.
        match Refusals::start(host, &pair[!end], group.rtt, clock) {
            Ok(started) => refusals.push(started),
            Err(cause) => warn_once(&[format!(
                "a closed port will reset relayed connections, and not refuse them: {cause}"
            )]),
        }
        let entrance = Entrance {
            listeners: host.namespace.run_inside(|| divert_tcp_to(&pair[!end]))?,
            destination_of: |accepted| redirect::original_destination(accepted),
            via: addresses[!end],
        };
        let exit = Exit {
            port,
            target: Target::AsAsked,
        };
        let settings = settings(&senders[end], senders, group.rtt);
        let relay = Relay::new(settings, Some(entrance), Some(exit), clock)?;
        RelayThread::spawn(relay, host, index)
    };
    let relays = ByEnd {
        sender: start(End::Sender, ports.sender, first_index)?,
        receiver: start(End::Receiver, ports.receiver, first_index + 1)?,
    };
    Ok(PairThreads { relays, refusals })
}

/// The settings of the relay that sends with `own`. It also receives, so its buffers suit the
/// faster of `both` directions.
fn settings(own: &Arc<SenderConfig>, both: &ByEnd<Arc<SenderConfig>>, rtt: Span) -> Settings {
    let line_rate = both.sender.line_rate.max(both.receiver.line_rate);
    let buffer = line_rate.bytes_in(rtt * ROUND_TRIPS_PER_BUFFER);
    Settings {
        sender: own.clone(),
        buffer: Bytes(buffer.clamp(LEAST_BUFFER, LARGEST_BUFFER) as u64),
        timeouts: Timeouts::fixed(Timeouts::LINUX_OUTAGE.max(rtt * ROUND_TRIPS_PER_BUFFER)),
        // Only the descriptors bound them, as they do the programs' own.
        most_connections: usize::MAX,
    }
}

/// Opens listeners on the current host, and has its TCP connections to `peer` arrive at them.
fn divert_tcp_to(peer: &Host) -> io::Result<Vec<TcpListener>> {
    let mut listeners = Vec::new();
    for version in ip_versions(peer) {
        let listener = relay::listen(SocketAddr::new(version.loopback, 0))?;
        redirect::redirect_tcp(&[version.peer], listener.local_addr()?.port())?;
        listeners.push(listener);
    }
    Ok(listeners)
}

/// The addresses that matter to a relay in one version of IP.
pub struct IpVersion {
    pub loopback: IpAddr,
    pub peer: IpNet,
}

/// IPv4, and IPv6 if the current host has it.
pub fn ip_versions(peer: &Host) -> Vec<IpVersion> {
    let mut versions = vec![IpVersion {
        loopback: Ipv4Addr::LOCALHOST.into(),
        peer: IpAddr::V4(peer.v4).into(),
    }];
    if TcpListener::bind((Ipv6Addr::LOCALHOST, 0)).is_ok() {
        versions.push(IpVersion {
            loopback: Ipv6Addr::LOCALHOST.into(),
            peer: IpAddr::V6(peer.v6).into(),
        });
    }
    versions
}
