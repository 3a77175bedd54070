//! The TCP connection between a relay and a program.
//!
//! Closing the socket resets the connection, unless both streams are known to be whole. So a stream
//! that is cut never looks complete to the program, even if weir is killed.

use std::io::{self, ErrorKind, Read};
use std::net::{Shutdown, SocketAddr};
use std::time::Duration;

use socket2::{Domain, Socket, Type};

use super::Session;
use crate::sys::tcp;
use crate::units::Bytes;

/// The most bytes that one system call reads or writes.
pub const CHUNK_BYTES: usize = 256 << 10;
/// A connection reads this many chunks before the others get their turn.
const CHUNKS_PER_TURN: usize = 4;
/// Reading waits for this much room, so that it takes few system calls.
const LEAST_READ: usize = 16 << 10;

pub struct Program {
    pub socket: Socket,
    is_connected: bool,
    /// These are set when the socket's state changes, and cleared when a call would block.
    may_read: bool,
    may_write: bool,
    /// Whether the program has closed its half of the connection.
    has_read_end: bool,
    /// Whether the relay has closed its half.
    has_written_end: bool,
    /// The connection's first error. The kernel reports it once, and after that a read looks like
    /// the stream's end.
    failure: Option<io::Error>,
}

impl Program {
    /// Takes over a connection that a program has made to the relay.
    pub fn accepted(socket: Socket) -> io::Result<Self> {
        let mut program = Self::new(socket)?;
        program.is_connected = true;
        Ok(program)
    }

    /// Starts to connect to a program. A failure to reach it shows later, in [`Self::failure`].
    pub fn connect(address: SocketAddr) -> io::Result<Self> {
        let socket = Socket::new(Domain::for_address(address), Type::STREAM, None)?;
        let mut program = Self::new(socket)?;
        program.failure = tcp::connect(&program.socket, address).err();
        program.handle_change();
        Ok(program)
    }

    fn new(socket: Socket) -> io::Result<Self> {
        socket.set_nonblocking(true)?;
        socket.set_tcp_nodelay(true)?;
        // With no time to linger, closing the socket resets the connection.
        socket.set_linger(Some(Duration::ZERO))?;
        Ok(Self {
            socket,
            is_connected: false,
            may_read: true,
            may_write: true,
            has_read_end: false,
            has_written_end: false,
            failure: None,
        })
    }

    pub fn is_connected(&self) -> bool {
        self.is_connected
    }

    pub fn failure(&self) -> Option<&io::Error> {
        self.failure.as_ref()
    }

    /// Whether the program has been given the whole of its stream.
    pub fn has_written_end(&self) -> bool {
        self.has_written_end
    }

    /// Notes that the socket has connected, has more to read, has room to write, or has failed.
    pub fn handle_change(&mut self) {
        self.may_read = true;
        self.may_write = true;
        if let Ok(Some(cause)) = self.socket.take_error() {
            // Only a connection that was made can be reset, and it may have left bytes to read.
            let was_reset = matches!(
                cause.kind(),
                ErrorKind::ConnectionReset | ErrorKind::BrokenPipe
            );
            self.is_connected |= was_reset;
            self.failure.get_or_insert(cause);
        }
        if !self.is_connected {
            self.is_connected = self.socket.peer_addr().is_ok();
        }
    }

    /// Whether [`Self::read_into`] has something to do.
    pub fn can_read(&self, session: &Session, held_by_all: Bytes) -> bool {
        let is_readable = self.is_connected && self.may_read && !self.has_read_end;
        is_readable && session.room(held_by_all) >= LEAST_READ
    }

    /// Moves what the program has written into the session, as far as that has room.
    pub fn read_into(&mut self, session: &mut Session, held_by_all: Bytes, chunk: &mut [u8]) {
        for _ in 0..CHUNKS_PER_TURN {
            if !self.can_read(session, held_by_all) {
                return;
            }
            let most = session.room(held_by_all).min(chunk.len());
            match self.socket.read(&mut chunk[..most]) {
                Ok(0) => {
                    self.has_read_end = true;
                    if self.failure.is_none() {
                        session.finish();
                    }
                }
                Ok(length) => session.write(&chunk[..length]),
                Err(cause) => {
                    self.may_read = false;
                    self.note_error(cause);
                }
            }
        }
    }

    /// Gives the program what the session has for it, as far as the socket has room.
    pub fn write_from(&mut self, session: &mut Session, chunk: &mut Vec<u8>) {
        while self.is_connected && self.may_write && self.failure.is_none() {
            chunk.clear();
            session.peek(CHUNK_BYTES, chunk);
            if chunk.is_empty() {
                self.write_end_if_due(session);
                return;
            }
            match self.socket.send_with_flags(chunk, libc::MSG_NOSIGNAL) {
                Ok(length) => session.consume(length),
                Err(cause) => {
                    self.may_write = false;
                    self.note_error(cause);
                }
            }
        }
    }

    fn write_end_if_due(&mut self, session: &Session) {
        if session.is_read_to_end() && !self.has_written_end {
            self.has_written_end = true;
            if let Err(cause) = self.socket.shutdown(Shutdown::Write) {
                self.note_error(cause);
            }
        }
    }

    fn note_error(&mut self, cause: io::Error) {
        if cause.kind() != ErrorKind::WouldBlock {
            self.failure.get_or_insert(cause);
        }
    }

    /// Closes the connection in the ordinary way, so that the kernel still delivers what it holds.
    pub fn close_gracefully(self) {
        // If this fails then the connection is reset, which errs on the safe side.
        let _ = self.socket.set_linger(None);
    }
}
