//! One end of a relayed connection, on real sockets: a session, the program's TCP connection, and
//! the way to the other relay.

use std::io::{self, ErrorKind};

use super::program::{CHUNK_BYTES, Program};
use super::{Ending, Session};
use crate::driver::Source;
use crate::host::{Batch, Inbox, PACKETS_PER_TURN};
use crate::sys::{Peer, UdpPort};
use crate::transport::{Arrival, SenderStats};
use crate::units::{Bytes, Span, Time};
use crate::wire::datagram::{ConnectionId, Reason};

/// After sending, a connection rests for a quantum of time, and then sends all that fell due in
/// one system call. The quantum is this part of a round trip, within these bounds.
const QUANTA_PER_ROUND_TRIP: u64 = 100;
const SHORTEST_QUANTUM: Span = Span::micros(50);
const LONGEST_QUANTUM: Span = Span::micros(250);

/// Which end of a connection a relay is.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Role {
    /// The end whose program connected.
    Opening,
    /// The end whose program was connected to.
    Serving,
}

/// The way to the other relay.
pub enum Path {
    /// The opening end has a socket of its own, so that links see each connection as a flow.
    Own(UdpPort),
    /// The serving end answers from the socket on which it serves.
    Shared(Peer),
}

/// What one end of a connection has done since its last sample.
#[derive(Clone, Copy, Debug)]
pub struct ConnectionSample {
    /// Both ends have the same id.
    pub id: ConnectionId,
    pub role: Role,
    pub start: Time,
    /// When the sample was taken.
    pub taken: Time,
    /// The distinct bytes that arrived for this end's program.
    pub received: u64,
    /// When the latest of all such bytes arrived.
    pub last_arrival: Option<Time>,
    /// The figures of the stream that this end sends.
    pub stats: SenderStats,
    /// How the connection ended, if it has. No other sample of this end then follows.
    pub ending: Option<Ending>,
}

/// What all the connections of one relay share to move their bytes.
pub struct SharedIo {
    pub batch: Batch,
    read_chunk: Vec<u8>,
    write_chunk: Vec<u8>,
    /// The bytes that all the outbound streams hold.
    pub held_by_all: Bytes,
    /// The datagrams that the kernel would not send, or had no room to receive.
    pub drops: u64,
}

impl Default for SharedIo {
    fn default() -> Self {
        Self {
            batch: Batch::default(),
            read_chunk: vec![0; CHUNK_BYTES],
            write_chunk: Vec::new(),
            held_by_all: Bytes(0),
            drops: 0,
        }
    }
}

pub struct Connection {
    pub session: Session,
    pub path: Path,
    /// `None` until the serving end knows the destination, and again once the socket is closed.
    pub program: Option<Program>,
    /// Why the serving end could not connect to the destination, until that has been reported.
    pub connect_failure: Option<String>,
    /// Whether the connection's last sample has been taken.
    pub is_reported: bool,
    start: Time,
    last_arrival: Option<Time>,
    resting_until: Time,
    /// This connection's part of [`SharedIo::held_by_all`].
    held: Bytes,
    received_sampled: u64,
    drops_counted: u64,
}

impl Connection {
    pub fn new(now: Time, session: Session, path: Path, program: Option<Program>) -> Self {
        Self {
            session,
            path,
            program,
            connect_failure: None,
            is_reported: false,
            start: now,
            last_arrival: None,
            resting_until: Time::ZERO,
            held: Bytes(0),
            received_sampled: 0,
            drops_counted: 0,
        }
    }

    pub fn role(&self) -> Role {
        match self.path {
            Path::Own(_) => Role::Opening,
            Path::Shared(_) => Role::Serving,
        }
    }

    /// Whether both the session and the program's connection are closed.
    pub fn is_over(&self) -> bool {
        self.session.is_closed() && self.program.is_none()
    }

    /// Takes in a datagram at the serving end.
    pub fn handle_datagram(&mut self, now: Time, arrival: &Arrival) {
        let received_before = self.session.received();
        self.session.handle_datagram(now, arrival);
        if self.session.received() > received_before {
            self.last_arrival = Some(now);
        }
    }

    /// Reads the datagrams that wait at the opening end's own socket.
    pub fn handle_readable(&mut self, now: Time, inbox: &mut Inbox) {
        let Path::Own(port) = &self.path else {
            return;
        };
        let received_before = self.session.received();
        let outcome = inbox.drain(port, |arrival, _| {
            self.session.handle_datagram(now, arrival);
        });
        if self.session.received() > received_before {
            self.last_arrival = Some(now);
        }
        if let Err(cause) = outcome {
            // The kernel reports an error ahead of the datagrams that came before it, and one of
            // those may be the peer's close.
            let _ = inbox.drain(port, |arrival, _| {
                self.session.handle_datagram(now, arrival);
            });
            self.handle_socket_error(&cause);
        }
    }

    /// A port that is unreachable ends the connection, as it does one of TCP's (RFC 1122, section
    /// 4.2.3.9). Any other error may pass, so it is left to the timeout.
    fn handle_socket_error(&mut self, cause: &io::Error) {
        // An error on the serving end's shared socket may concern any of its peers.
        if cause.kind() == ErrorKind::ConnectionRefused && self.role() == Role::Opening {
            self.session.abandon(Ending::NoRelay);
        }
    }

    /// Does all that can be done by `now`, and returns when there will be more.
    pub fn advance(&mut self, now: Time, serving: Option<&UdpPort>, io: &mut SharedIo) -> Time {
        if let Some(program) = &mut self.program {
            program.write_from(&mut self.session, &mut io.write_chunk);
            program.read_into(&mut self.session, io.held_by_all, &mut io.read_chunk);
        }
        self.pass_on_failure(now);
        self.send_due(now, serving, io);
        self.close_program_if_due();

        let held = match self.session.ending() {
            Some(_) => Bytes(0),
            None => self.session.held(),
        };
        io.held_by_all = io.held_by_all + held - self.held;
        self.held = held;
        match &self.program {
            Some(program) if program.can_read(&self.session, io.held_by_all) => now,
            _ => self.session.deadline().max(self.resting_until),
        }
    }

    /// Cuts the session if the program's connection has failed.
    fn pass_on_failure(&mut self, now: Time) {
        let Some(program) = &self.program else {
            return;
        };
        let Some(cause) = program.failure() else {
            return;
        };
        if program.is_connected() {
            self.session.abort(now, Reason::Reset);
            return;
        }
        self.connect_failure = Some(cause.to_string());
        let reason = match cause.kind() {
            ErrorKind::ConnectionRefused => Reason::Refused,
            _ => Reason::Unreachable,
        };
        self.session.cut(now, reason);
    }

    /// Sends the acknowledgements that are owed, and what else is due unless the connection rests.
    fn send_due(&mut self, now: Time, serving: Option<&UdpPort>, io: &mut SharedIo) {
        let (port, peer) = match (&self.path, serving) {
            (Path::Own(port), _) => (port, None),
            (Path::Shared(peer), Some(port)) => (port, Some(peer)),
            (Path::Shared(_), None) => return,
        };
        self.session
            .flush(now, &mut |ack| io.batch.push(port, peer, &ack, None));
        let mut packets = 0;
        let may_send = now >= self.resting_until || self.session.ending().is_some();
        while may_send
            && packets < PACKETS_PER_TURN
            && let Some(transmit) = self.session.poll_transmit(now)
        {
            io.batch
                .push(port, peer, &transmit, self.session.outbound_bytes());
            packets += 1;
        }
        io.batch.flush(port, peer);
        // A connection that used its whole turn has more that is due, so it does not rest.
        if (1..PACKETS_PER_TURN).contains(&packets) {
            let quantum = self.session.rtt() / QUANTA_PER_ROUND_TRIP;
            self.resting_until = now + quantum.clamp(SHORTEST_QUANTUM, LONGEST_QUANTUM);
        }
        if let Some(refused) = io.batch.take_refused() {
            io.drops += refused.datagrams;
            if self.role() == Role::Opening {
                self.handle_socket_error(&refused.cause);
            }
        }
    }

    /// Once the session has ended, closes the program's connection in the same way. A program that
    /// reads slowly first gets the rest of a stream that is whole.
    fn close_program_if_due(&mut self) {
        let Some(ending) = self.session.ending() else {
            return;
        };
        let Some(program) = self.program.take() else {
            return;
        };
        if ending != Ending::Finished || program.failure().is_some() {
            // Dropping the socket resets the connection.
            drop(program);
        } else if program.has_written_end() {
            program.close_gracefully();
        } else {
            self.program = Some(program);
        }
    }

    /// Returns what this end has done since the last call. There is no sample before the handshake
    /// is over, and none after the one that has the ending.
    pub fn take_sample(&mut self, now: Time, io: &mut SharedIo) -> Option<ConnectionSample> {
        if self.is_reported {
            return None;
        }
        self.is_reported = self.session.ending().is_some();
        if let Path::Own(port) = &self.path {
            let drops = port.drops();
            io.drops += drops.saturating_sub(self.drops_counted);
            self.drops_counted = drops;
        }
        let received = self.session.received() - self.received_sampled;
        self.received_sampled += received;
        Some(ConnectionSample {
            id: self.session.id()?,
            role: self.role(),
            start: self.start,
            taken: now,
            received,
            last_arrival: self.last_arrival,
            stats: self.session.take_stats(now),
            ending: self.session.ending(),
        })
    }
}
