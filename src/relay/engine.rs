//! The event loop that runs all the relayed connections of one host.

use std::collections::HashMap;
use std::io::{self, ErrorKind};
use std::net::{SocketAddr, TcpListener, TcpStream};
use std::sync::Arc;

use slab::Slab;
use socket2::{Domain, Socket, Type};

use super::connection::{Connection, Path, SharedIo};
use super::program::Program;
use super::{Admission, ConnectionSample, Ending, Role, Session, Settings, Verdict};
use crate::agenda::Agenda;
use crate::distribution::Distribution;
use crate::host::{ClosedPorts, Inbox};
use crate::sys::{Clock, Peer, Poller, UdpPort, Waker};
use crate::transport::{Arrival, Transmit};
use crate::units::{Rate, Span, Time};
use crate::wire::datagram::{ConnectionId, Reason};

/// The loop serves this many timers, and this many new connections, before it looks at its sockets
/// again.
const TIMERS_PER_TURN: usize = 64;
const ACCEPTS_PER_TURN: usize = 64;
/// After it has run out of descriptors, a relay waits this long before it accepts again.
const ACCEPT_RETRY: Span = Span::millis(100);

/// Where programs' connections come into a relay, and where it takes them.
pub struct Entrance {
    pub listeners: Vec<TcpListener>,
    /// Tells where the program at an accepted socket wanted to connect.
    pub destination_of: fn(&TcpStream) -> io::Result<SocketAddr>,
    /// The address of the serving relay.
    pub via: SocketAddr,
}

/// Where other relays' connections arrive, and where they are handed on.
pub struct Exit {
    pub port: UdpPort,
    pub target: Target,
}

/// To which program a serving relay connects.
#[derive(Clone, Copy)]
pub enum Target {
    /// To this one, whatever the peer asks for.
    Only(SocketAddr),
    /// To the one that the peer asks for, which is safe only if nobody else can reach the relay.
    AsAsked,
}

/// Something that the owner of a relay may want to tell its user.
pub enum Event {
    /// A connection has ended. It has a last sample if it got through the handshake.
    Ended {
        role: Role,
        ending: Ending,
        sample: Option<ConnectionSample>,
    },
    /// The serving end could not connect to its program, for this cause.
    CannotConnect(String),
    /// A connection was reset because the relay had all that it may.
    TurnedAway,
    /// The relay could not get a socket for a connection.
    NoSocket(io::Error),
}

/// What a poller's token stands for. A number is a connection's slot.
#[derive(Clone, Copy)]
enum Token {
    Waker,
    Listener,
    ServingPort,
    Program(usize),
    OwnPort(usize),
}

impl Token {
    /// A token has its kind above its lower 32 bits, which hold the slot.
    const KIND_SHIFT: u32 = 32;

    fn to_number(self) -> u64 {
        let (kind, slot) = match self {
            Self::Waker => (0, 0),
            Self::Listener => (1, 0),
            Self::ServingPort => (2, 0),
            Self::Program(slot) => (3, slot),
            Self::OwnPort(slot) => (4, slot),
        };
        (kind << Self::KIND_SHIFT) | slot as u64
    }

    fn from_number(number: u64) -> Self {
        let slot = number as u32 as usize;
        match number >> Self::KIND_SHIFT {
            0 => Self::Waker,
            1 => Self::Listener,
            2 => Self::ServingPort,
            3 => Self::Program(slot),
            _ => Self::OwnPort(slot),
        }
    }
}

/// What names a connection at the serving end.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
struct ServedKey {
    peer: SocketAddr,
    id: ConnectionId,
}

/// Opens a TCP port with room for as many waiting connections as the kernel allows.
pub fn listen(address: SocketAddr) -> io::Result<TcpListener> {
    let socket = Socket::new(Domain::for_address(address), Type::STREAM, None)?;
    socket.set_reuse_address(true)?;
    socket.bind(&address.into())?;
    socket.listen(i32::MAX)?;
    Ok(socket.into())
}

/// A relay opens its sockets in the network namespace of the thread that runs it.
pub struct Relay {
    settings: Arc<Settings>,
    clock: Clock,
    entrance: Option<Entrance>,
    exit: Option<Exit>,
    admission: Admission,
    closed_ports: ClosedPorts,
    connections: Slab<Connection>,
    /// The slot of each connection of which this is the serving end.
    served: HashMap<ServedKey, usize>,
    timers: Agenda,
    /// When to look for new connections at the listeners.
    accept_at: Time,
    /// The id that the next connection proposes. Counting keeps the assigned ids distinct, even
    /// when the kernel gives a connection the port of a recent one.
    next_id: ConnectionId,
    poller: Poller,
    waker: Arc<Waker>,
    ready_tokens: Vec<u64>,
    /// The slots of the connections that have had input in this turn.
    touched: Vec<usize>,
    inbox: Option<Inbox>,
    io: SharedIo,
    serving_drops_counted: u64,
    /// How late the timers were served.
    lateness: Distribution,
    events: Vec<Event>,
}

impl Relay {
    pub fn new(
        settings: Settings,
        entrance: Option<Entrance>,
        exit: Option<Exit>,
        clock: Clock,
    ) -> io::Result<Self> {
        let poller = Poller::new()?;
        let waker = Arc::new(Waker::new()?);
        poller.watch_reads(&*waker, Token::Waker.to_number())?;
        for listener in entrance.iter().flat_map(|entrance| &entrance.listeners) {
            listener.set_nonblocking(true)?;
            poller.watch_changes(listener, Token::Listener.to_number())?;
        }
        if let Some(exit) = &exit {
            poller.watch_reads(&exit.port, Token::ServingPort.to_number())?;
        }
        let admission = Admission::new(settings.timeouts.answer);
        Ok(Self {
            settings: Arc::new(settings),
            clock,
            entrance,
            exit,
            admission,
            closed_ports: ClosedPorts::default(),
            connections: Slab::new(),
            served: HashMap::new(),
            timers: Agenda::default(),
            accept_at: Time::NEVER,
            next_id: ConnectionId(rand::random()),
            poller,
            waker,
            ready_tokens: Vec::new(),
            touched: Vec::new(),
            inbox: None,
            io: SharedIo::default(),
            serving_drops_counted: 0,
            lateness: Distribution::default(),
            events: Vec::new(),
        })
    }

    /// Lets another thread end the wait of [`Self::turn`].
    pub fn waker(&self) -> Arc<Waker> {
        self.waker.clone()
    }

    /// Waits up to `longest_wait` for something to do, does it, and returns what came of it.
    pub fn turn(&mut self, longest_wait: Span) -> Vec<Event> {
        let due = self.timers.earliest().time.min(self.accept_at);
        let wait = self.clock.until(due).min(longest_wait);
        let mut tokens = std::mem::take(&mut self.ready_tokens);
        let mut inbox = self.inbox.take().unwrap_or_default();
        self.poller.wait(wait, &mut tokens);
        for &number in &tokens {
            self.handle_ready(Token::from_number(number), &mut inbox);
        }
        self.ready_tokens = tokens;
        self.inbox = Some(inbox);
        if self.closed_ports.is_watching() {
            self.end_connections_to_closed_ports();
        }

        if self.clock.now() >= self.accept_at {
            self.accept_connections();
        }
        self.touched.sort_unstable();
        self.touched.dedup();
        while let Some(slot) = self.touched.pop() {
            self.advance(slot);
        }
        self.serve_timers();
        std::mem::take(&mut self.events)
    }

    fn handle_ready(&mut self, token: Token, inbox: &mut Inbox) {
        match token {
            Token::Waker => self.waker.clear(),
            Token::Listener => self.accept_at = Time::ZERO,
            Token::ServingPort => self.read_serving_port(inbox),
            Token::Program(slot) => {
                if let Some(connection) = self.connections.get_mut(slot)
                    && let Some(program) = &mut connection.program
                {
                    program.handle_change();
                    self.touched.push(slot);
                }
            }
            Token::OwnPort(slot) => {
                if let Some(connection) = self.connections.get_mut(slot) {
                    connection.handle_readable(self.clock.now(), inbox);
                    self.touched.push(slot);
                }
            }
        }
    }

    /// Ends the served connections that are overdue, and whose peer's host says that it has died.
    fn end_connections_to_closed_ports(&mut self) {
        let Some(exit) = &self.exit else {
            return;
        };
        let now = self.clock.now();
        while let Some(closed) = self.closed_ports.poll(now, &exit.port) {
            for (_, &slot) in self.served.iter().filter(|(key, _)| key.peer == closed) {
                let session = &mut self.connections[slot].session;
                if session.is_overdue(now) {
                    session.abandon(Ending::FellSilent);
                    self.touched.push(slot);
                }
            }
        }
    }

    fn serve_timers(&mut self) {
        // A timer that is set during this turn waits for the next, so that sockets are not starved.
        let start = self.clock.now();
        for _ in 0..TIMERS_PER_TURN {
            let timer = self.timers.earliest();
            if timer.time > start {
                break;
            }
            self.lateness.record(self.clock.now() - timer.time, 1);
            self.advance(timer.slot);
        }
    }

    fn is_full(&self) -> bool {
        self.connections.len() >= self.settings.most_connections
    }

    fn accept_connections(&mut self) {
        self.accept_at = Time::NEVER;
        let Some(entrance) = self.entrance.take() else {
            return;
        };
        for listener in &entrance.listeners {
            let again_at = self.accept_from(listener, &entrance);
            self.accept_at = self.accept_at.min(again_at);
        }
        self.entrance = Some(entrance);
    }

    /// Accepts one turn's worth of connections, and returns when to look for more.
    fn accept_from(&mut self, listener: &TcpListener, entrance: &Entrance) -> Time {
        for _ in 0..ACCEPTS_PER_TURN {
            match listener.accept() {
                Ok((stream, _)) => {
                    if let Err(cause) = self.open(stream, entrance) {
                        self.events.push(Event::NoSocket(cause));
                    }
                }
                Err(cause) if cause.kind() == ErrorKind::WouldBlock => return Time::NEVER,
                Err(cause) if cause.kind() == ErrorKind::ConnectionAborted => {}
                Err(cause) => {
                    self.events.push(Event::NoSocket(cause));
                    return self.clock.now() + ACCEPT_RETRY;
                }
            }
        }
        Time::ZERO
    }

    /// Begins to carry a program's connection. On any early return, the connection is reset.
    fn open(&mut self, stream: TcpStream, entrance: &Entrance) -> io::Result<()> {
        let destination = (entrance.destination_of)(&stream);
        let program = Program::accepted(stream.into())?;
        // A connection that was not redirected, such as a port scan's, has nowhere to go.
        let Ok(destination) = destination else {
            return Ok(());
        };
        if self.is_full() {
            self.events.push(Event::TurnedAway);
            return Ok(());
        }
        let port = UdpPort::connected_to(entrance.via)?;
        let slot = self.connections.vacant_key();
        self.poller
            .watch_reads(&port, Token::OwnPort(slot).to_number())?;
        self.poller
            .watch_changes(&program.socket, Token::Program(slot).to_number())?;

        let now = self.clock.now();
        let session = Session::open(now, self.next_id, destination, self.settings.clone());
        self.next_id = ConnectionId(self.next_id.0.wrapping_add(1));
        let path = Path::Own(port);
        self.connections
            .insert(Connection::new(now, session, path, Some(program)));
        self.touched.push(slot);
        Ok(())
    }

    fn read_serving_port(&mut self, inbox: &mut Inbox) {
        let Some(exit) = self.exit.take() else {
            return;
        };
        let now = self.clock.now();
        // An error on this socket concerns one datagram, and no connection depends on that one.
        let _ = inbox.drain(&exit.port, |arrival, peer| {
            if let Some(answer) = self.handle_served_datagram(now, arrival, peer) {
                self.io.batch.push(&exit.port, Some(peer), &answer, None);
                self.io.batch.flush(&exit.port, Some(peer));
                let refused = self.io.batch.take_refused();
                self.io.drops += refused.map_or(0, |refused| refused.datagrams);
            }
        });
        self.exit = Some(exit);
    }

    /// Gives a datagram to its connection, which it may begin. Returns the answer to a datagram
    /// that has no connection.
    fn handle_served_datagram(
        &mut self,
        now: Time,
        arrival: &Arrival,
        peer: &Peer,
    ) -> Option<Transmit> {
        let key = ServedKey {
            peer: peer.address,
            id: arrival.datagram.id,
        };
        let slot = match self.served.get(&key) {
            Some(&slot) => slot,
            None => match self.admission.judge(now, key.peer, arrival, &self.settings) {
                Verdict::Ignore => return None,
                Verdict::Answer(answer) => return Some(answer),
                Verdict::Admit if self.is_full() => {
                    self.events.push(Event::TurnedAway);
                    return Some(self.admission.turn_away(now, arrival));
                }
                Verdict::Admit => self.admit(now, key, peer),
            },
        };
        self.connections[slot].handle_datagram(now, arrival);
        if self.touched.last() != Some(&slot) {
            self.touched.push(slot);
        }
        None
    }

    /// Makes the serving end of a connection, and returns its slot.
    fn admit(&mut self, now: Time, key: ServedKey, peer: &Peer) -> usize {
        // One socket may serve both versions of IP, whose headers differ in length.
        let mut settings = self.settings.clone();
        let is_ipv6 = key.peer.ip().to_canonical().is_ipv6();
        if is_ipv6 != settings.sender.framing.ipv6 {
            let sender = &mut Arc::make_mut(&mut settings).sender;
            Arc::make_mut(sender).framing.ipv6 = is_ipv6;
        }
        let session = Session::serve(now, key.id, settings);
        let connection = Connection::new(now, session, Path::Shared(*peer), None);
        let slot = self.connections.insert(connection);
        self.served.insert(key, slot);
        slot
    }

    /// Starts to connect to the program, if this is a serving end that has just learned which.
    fn connect_if_due(&mut self, now: Time, slot: usize) {
        let connection = &mut self.connections[slot];
        if connection.program.is_some() || connection.session.ending().is_some() {
            return;
        }
        let (Some(exit), Some(asked)) = (&self.exit, connection.session.destination()) else {
            return;
        };
        let address = match exit.target {
            Target::Only(address) => address,
            Target::AsAsked => asked,
        };
        let token = Token::Program(slot).to_number();
        let started = Program::connect(address).and_then(|program| {
            self.poller.watch_changes(&program.socket, token)?;
            Ok(program)
        });
        match started {
            Ok(program) => connection.program = Some(program),
            Err(cause) => {
                connection.session.cut(now, Reason::Busy);
                self.events.push(Event::NoSocket(cause));
            }
        }
    }

    /// Lets a connection do what is due. Then it sets the connection's timer, or removes it.
    fn advance(&mut self, slot: usize) {
        let now = self.clock.now();
        self.connect_if_due(now, slot);
        let connection = &mut self.connections[slot];
        let serving_port = self.exit.as_ref().map(|exit| &exit.port);
        if let Some(port) = serving_port
            && connection.role() == Role::Serving
            && connection.session.is_overdue(now)
        {
            self.closed_ports
                .watch(port, now + self.settings.timeouts.answer);
        }
        let deadline = connection.advance(now, serving_port, &mut self.io);
        if let Some(cause) = connection.connect_failure.take() {
            self.events.push(Event::CannotConnect(cause));
        }
        if let Some(ending) = connection.session.ending()
            && !connection.is_reported
        {
            self.events.push(Event::Ended {
                role: connection.role(),

                ending,
                sample: connection.take_sample(now, &mut self.io),
            });
        }
        if connection.is_over() {
            self.remove(now, slot);
        } else {
            self.timers.set(slot, deadline.max(self.clock.now()));
        }
    }

    fn remove(&mut self, now: Time, slot: usize) {
        let connection = self.connections.remove(slot);
        self.timers.set(slot, Time::NEVER);
        if let Path::Shared(peer) = connection.path
            && let Some(id) = connection.session.id()
        {
            let peer = peer.address;
            self.served.remove(&ServedKey { peer, id });
            let reason = match connection.session.ending() {
                Some(Ending::Finished) => Reason::Finished,
                Some(Ending::CutHere(reason)) => reason,
                _ => Reason::Reset,
            };
            self.admission.remember(now, id, reason);
        }
    }

    /// Returns a sample of each connection that is still running.
    pub fn take_samples(&mut self) -> Vec<ConnectionSample> {
        let now = self.clock.now();
        let mut samples = Vec::new();
        for (_, connection) in &mut self.connections {
            samples.extend(connection.take_sample(now, &mut self.io));
        }
        samples
    }

    /// Returns how many datagrams this host's kernel has dropped since the last call.
    pub fn take_drops(&mut self) -> u64 {
        if let Some(exit) = &self.exit {
            let drops = exit.port.drops();
            self.io.drops += drops.saturating_sub(self.serving_drops_counted);
            self.serving_drops_counted = drops;
        }
        std::mem::take(&mut self.io.drops)
    }

    /// Returns how late the timers have been served since the last call.
    pub fn take_lateness(&mut self) -> Distribution {
        std::mem::take(&mut self.lateness)
    }

    /// Changes the line rate of the running connections, and of those still to come.
    pub fn set_line_rate(&mut self, line_rate: Rate) {
        let sender = &mut Arc::make_mut(&mut self.settings).sender;
        Arc::make_mut(sender).line_rate = line_rate;
        let now = self.clock.now();
        for (slot, connection) in &mut self.connections {
            connection.session.set_line_rate(now, line_rate);
            // Its next packet may now be due before its timer.
            self.timers.set(slot, now);
        }
    }

    /// Cuts every connection, and tells each peer once. Returns how many were still running.
    pub fn shut_down(mut self) -> usize {
        let now = self.clock.now();
        let serving_port = self.exit.as_ref().map(|exit| &exit.port);
        let mut running = 0;
        for (_, connection) in &mut self.connections {
            if connection.program.is_some() {
                running += 1;
            }
            connection.session.cut(now, Reason::Interrupted);
            connection.advance(now, serving_port, &mut self.io);
        }
        running
    }
}
