//! Driving the fabric from packet sockets. Route n ends at port n.

mod census;
mod handoff;
mod outbox;
mod split;
mod store;
mod switch;
mod tap;
mod worker;

use std::io;
use std::sync::Arc;
use std::thread::JoinHandle;

use crossbeam_channel::{Sender, bounded, unbounded};
pub use store::Stored;
pub use switch::Switch;
use typed_index_collections::TiVec;

use self::handoff::Mailbox;
use self::worker::{Assignment, Command};
use crate::error::{Context, Result};
use crate::fabric::{LinkSetup, Route};
use crate::ids::{LinkId, PortId, RouteId, WorkerId};
use crate::link::LinkConfig;

use crate::results::{Capture, Sample};
use crate::sys::{self, Clock, PacketSocket, Ring, Waker};
use crate::units::Span;

/// All rings together, and the bounds for one.
const RING_BYTES: usize = 16 << 20;
const RING_BOUNDS: (usize, usize) = (1 << 19, 8 << 20);

pub struct Port {
    pub socket: Arc<PacketSocket>,
    ring: Ring,
}

impl Port {
    /// In the calling thread's namespace. It is one of `ports`, which share the memory for rings.
    pub fn open(interface: &str, ports: usize) -> io::Result<Self> {
        let (index, socket) = (
            sys::interface_index(interface)?,
            Arc::new(PacketSocket::open()?),
        );
        let ring = Ring::new(
            socket.clone(),
            (RING_BYTES / ports).clamp(RING_BOUNDS.0, RING_BOUNDS.1),
        )?;
        socket.attach(index)?;
        Ok(Self { socket, ring })
    }

    /// The kernel waits a while in making each ring, so the waits are made to overlap.
    pub fn open_all(interfaces: &[String]) -> Vec<io::Result<Self>> {
        let open_some = |names: &[String]| -> Vec<_> {
            std::thread::scope(|scope| {
                let open = |name| {
                    std::thread::Builder::new()
                        .spawn_scoped(scope, move || Self::open(name, interfaces.len()))
                };
                let threads: Vec<_> = names.iter().map(|name| open(name.as_str())).collect();
                threads
                    .into_iter()
                    .map(|thread| {
                        thread?
                            .join()
                            .unwrap_or_else(|panic| std::panic::resume_unwind(panic))
                    })
                    .collect()
            })
        };
        interfaces.chunks(64).flat_map(open_some).collect()
    }
}

/// Which worker does what. Routes that share a link must have one owner.
pub struct Layout {
    pub links: TiVec<LinkId, LinkSetup>,
    pub routes: TiVec<RouteId, Route>,
    /// The worker that reads each port, and the one that owns each route.
    pub readers: TiVec<PortId, WorkerId>,
    pub owners: TiVec<RouteId, WorkerId>,
    /// Whether samples list the flows that were seen.
    pub counts_flows: bool,
}

impl Layout {
    fn link_owner(&self, link: usize) -> usize {
        self.routes
            .position(|route| route.links.contains(&LinkId(link)))
            .map_or(0, |route| self.owners[route].0)
    }
}

pub enum Change {
    Link(LinkId, Box<LinkConfig>),
    AccessDelay(RouteId, Span),
    Mtu(PortId, u16),
}

struct Handle {
    commands: Sender<Command>,
    waker: Arc<Waker>,
    thread: JoinHandle<Vec<String>>,
}

pub struct Dataplane {
    layout: Arc<Layout>,
    link_owners: Vec<usize>,
    workers: Vec<Handle>,
    /// Closing a packet socket takes the kernel a while, so that is left until the results are written.
    sockets: Vec<Arc<PacketSocket>>,
}

impl Dataplane {
    /// `captures` has one for each link, or none.
    pub fn start(
        layout: Layout,
        ports: TiVec<PortId, Port>,
        switch: Switch,
        captures: TiVec<LinkId, Capture>,
        clock: Clock,
    ) -> Result<Self> {
        let (count, layout) = (
            layout
                .readers
                .iter()
                .chain(&layout.owners)
                .max()
                .map_or(1, |last| last.0 + 1),
            Arc::new(layout),
        );
        let link_owners: Vec<_> = (0..layout.links.len())
            .map(|link| layout.link_owner(link))
            .collect();
        let mailboxes = (0..count)
            .map(|_| Waker::new().map(Mailbox::new))
            .collect::<io::Result<Vec<_>>>()
            .cannot("start the box")?;
        let sockets: Vec<_> = ports.iter().map(|port| port.socket.clone()).collect();
        let mut rings: Vec<_> = ports
            .into_iter()
            .map(|port| port.ring)
            .enumerate()
            .collect();
        let mut captures: Vec<_> = captures.into_iter().map(Some).collect();
        captures
            .iter_mut()
            .flatten()
            .for_each(|capture| capture.start_at(clock.wall_zero()));
        let mut workers = Vec::new();
        for (index, switch) in switch.for_workers(count).into_iter().enumerate() {
            let (sender, commands) = unbounded();
            let assignment = Assignment {
                index,
                layout: layout.clone(),
                sockets: sockets.clone(),
                rings: rings
                    .extract_if(.., |(port, _)| layout.readers[PortId(*port)].0 == index)
                    .collect(),
                switch,
                captures: captures
                    .iter_mut()
                    .zip(&link_owners)
                    .map(|(capture, owner)| capture.take_if(|_| *owner == index))
                    .collect(),
                mailboxes: mailboxes.clone(),
                commands,
                clock,
            };
            let thread = std::thread::Builder::new()
                .name(format!("weir-box-{index}"))
                .spawn(|| worker::run(assignment));
            workers.push(Handle {
                commands: sender,
                waker: mailboxes[index].waker.clone(),
                thread: thread.cannot("start a worker")?,
            });
        }
        Ok(Self {
            layout,
            link_owners,
            workers,
            sockets,
        })
    }

    fn tell(&self, worker: usize, command: Command) {
        // A worker ends only when it is stopped, or with the whole process.
        let _ = self.workers[worker].commands.send(command);
        self.workers[worker].waker.wake();
    }

    pub fn change(&self, change: Change) {
        let worker = match change {
            Change::Link(link, _) => self.link_owners[link.0],
            Change::AccessDelay(route, _) => self.layout.owners[route].0,
            Change::Mtu(port, _) => self.layout.owners[port.route()].0,
        };
        self.tell(worker, Command::Change(change));
    }

    pub fn take_sample(&self) -> Sample {
        let ask = |worker| {
            let (reply, answer) = bounded(1);
            self.tell(worker, Command::Sample(reply));
            answer
        };
        let answers: Vec<_> = (0..self.workers.len()).map(ask).collect();
        let mut parts = answers
            .iter()
            .map(|answer| answer.recv().unwrap_or_default())
            .enumerate();
        let mut whole = parts.next().unwrap_or_default().1;
        for (worker, part) in parts {
            let links = whole
                .fabric
                .links
                .iter_mut()
                .zip(part.fabric.links)
                .zip(&self.link_owners);
            links
                .filter(|(_, owner)| **owner == worker)
                .for_each(|((slot, link), _)| *slot = link);
            whole
                .fabric
                .route_bytes
                .iter_mut()
                .zip(part.fabric.route_bytes)
                .for_each(|(sum, bytes)| *sum += bytes);
            whole
                .ports
                .iter_mut()
                .zip(&part.ports)
                .for_each(|(sum, counts)| sum.add(counts));
            whole.health.add(&part.health);
            whole.seen.extend(part.seen);
        }
        whole
    }

    /// Returns what went wrong with the captures.
    pub fn stop(&mut self) -> Vec<String> {
        let stop = |Handle {
                        commands,
                        waker,
                        thread,
                    }| {
            drop(commands);
            waker.wake();
            thread.join().unwrap_or_default()
        };
        self.workers.drain(..).flat_map(stop).collect()
    }
}

impl Drop for Dataplane {
    fn drop(&mut self) {
        self.stop();
        std::thread::scope(|scope| {
            self.sockets.drain(..).for_each(|socket| {
                drop(std::thread::Builder::new().spawn_scoped(scope, || drop(socket)))
            })
        });
    }
}
