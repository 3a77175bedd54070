//! Datagrams into and out of a UDP socket, many to a system call.
//!
//! Linux can cut one large write into datagrams of equal size (UDP_SEGMENT), and join datagrams of
//! equal size into one read (UDP_GRO). That saves most of the cost of each packet.

use std::io;

use crate::driver::{Pumped, Source, pump};
use crate::sys::{Peer, Received, UdpGroup, UdpPort};
use crate::transport::{Arrival, Ring, Transmit};
use crate::units::{Span, Time};
use crate::wire::datagram::{Datagram, Message};
use crate::wire::{Dscp, Ecn};

/// The kernel cuts one write into at most this many datagrams.
const MOST_DATAGRAMS: usize = 64;
/// One write must fit into an IP packet of 65,535 bytes, with its headers.
const MOST_BYTES: usize = 65_000;
/// No read is longer than the largest IP packet.
const LONGEST_READ: usize = 1 << 16;
/// A [`UdpGroup`] is several sockets, its members, that share one address by `SO_REUSEPORT`. It is
/// read until it is empty, or until this many bytes have been read, which is more than it holds.
const MOST_BYTES_FROM_A_GROUP: usize = 16 << 20;
/// One socket gets this many reads, and one sender this many packets, before their thread turns to
/// its other work.
const READS_PER_TURN: usize = 32;
pub const PACKETS_PER_TURN: usize = 256;
/// If a sender's thread wakes up to this much later than it asked to, the sender still sends all
/// that fell due.
pub const TOLERATED_LATENESS: Span = Span::millis(2);

/// The datagrams that the kernel would not send.
pub struct Refused {
    pub datagrams: u64,
    /// Why it refused the last of them.
    pub cause: io::Error,
}

/// Collects datagrams for one write. They have one size and one traffic class, except that the
/// last may be shorter.
///
/// A `peer` is needed only if the socket is not connected. The batch does not remember it, so the
/// caller must flush before it turns to another peer.
#[derive(Default)]
pub struct Batch {
    bytes: Vec<u8>,
    datagrams: usize,
    /// The size of the first datagram, which the kernel cuts the write into.
    segment_size: usize,
    traffic_class: u8,
    refused: Option<Refused>,
}

impl Batch {
    /// Adds a datagram, after writing those before it if it cannot join them. Its payload comes
    /// from `stream`, or is zeros.
    pub fn push(
        &mut self,
        port: &UdpPort,
        peer: Option<&Peer>,
        transmit: &Transmit,
        stream: Option<&Ring>,
    ) {
        let length = transmit.datagram.length();
        let traffic_class = transmit.dscp.traffic_class(transmit.ecn);
        if !self.can_take(length, traffic_class) {
            self.flush(port, peer);
            self.segment_size = length;
            self.traffic_class = traffic_class;
        }
        let end = self.bytes.len() + length;
        transmit.datagram.write_header(&mut self.bytes);
        if let Message::Data(data) = transmit.datagram.message
            && let Some(stream) = stream
        {
            stream.append_to(data.offset, data.length.into(), &mut self.bytes);
        }
        self.bytes.resize(end, 0);
        self.datagrams += 1;
    }

    fn can_take(&self, length: usize, traffic_class: u8) -> bool {
        let ends_with_a_short_one = self.bytes.len() != self.datagrams * self.segment_size;
        let is_alike = traffic_class == self.traffic_class && length <= self.segment_size;
        let has_room = self.datagrams < MOST_DATAGRAMS && self.bytes.len() + length <= MOST_BYTES;
        is_alike && has_room && !ends_with_a_short_one
    }

    /// Writes the datagrams that have been collected.
    pub fn flush(&mut self, port: &UdpPort, peer: Option<&Peer>) {
        if self.datagrams > 0
            && let Err(cause) = port.send(&self.bytes, self.segment_size, self.traffic_class, peer)
        {
            let earlier = self.refused.as_ref().map_or(0, |refused| refused.datagrams);
            self.refused = Some(Refused {
                datagrams: earlier + self.datagrams as u64,
                cause,
            });
        }
        self.bytes.clear();
        self.datagrams = 0;
        self.segment_size = 0;
    }

    /// Writes what `source` has due by `now` to a connected socket, up to one turn's worth.
    pub fn send_due(
        &mut self,
        source: &mut impl Source,
        now: Time,
        port: &UdpPort,
        stream: Option<&Ring>,
    ) -> Pumped {
        let push = |transmit| self.push(port, None, &transmit, stream);
        let pumped = pump(source, now, PACKETS_PER_TURN, push);
        self.flush(port, None);
        pumped
    }

    /// Returns what the kernel has refused since the last call, if anything.
    pub fn take_refused(&mut self) -> Option<Refused> {
        self.refused.take()
    }
}

/// How far one turn's reads have emptied a socket.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Drained {
    Fully,
    /// More may be waiting.
    Partly,
}

/// The datagrams of one read from a group of sockets, which wait to be put in order.
struct HeldRead {
    received: Received,
    /// Where its bytes start in the inbox's buffer.
    start: usize,
}

/// A buffer to read datagrams into.
pub struct Inbox {
    buffer: Vec<u8>,
    /// The reads from a group of sockets. Like the next list, it is kept so that no read allocates.
    held: Vec<HeldRead>,
    /// The positions of the group's members that have something to read.
    readable_members: Vec<u64>,
}

impl Default for Inbox {
    fn default() -> Self {
        Self {
            buffer: vec![0; LONGEST_READ],
            held: Vec::new(),
            readable_members: Vec::new(),
        }
    }
}

impl Inbox {
    /// Passes the datagrams that wait at `port` to `handle`, up to one turn's worth. Those that are
    /// not weir's are skipped.
    pub fn drain(
        &mut self,
        port: &UdpPort,
        mut handle: impl FnMut(&Arrival, &Peer),
    ) -> io::Result<Drained> {
        for _ in 0..READS_PER_TURN {
            let Some(received) = port.receive(&mut self.buffer)? else {
                return Ok(Drained::Fully);
            };
            handle_read(&received, &self.buffer, &mut handle);
        }
        Ok(Drained::Partly)
    }

    /// Does as [`Self::drain`] for a group of sockets, in the order in which the datagrams arrived.
    pub fn drain_group(
        &mut self,
        group: &mut UdpGroup,
        mut handle: impl FnMut(&Arrival, &Peer),
    ) -> io::Result<Drained> {
        if let [only_member] = group.members() {
            return self.drain(only_member, handle);
        }
        let outcome = self.read_group(group);
        self.held
            .sort_unstable_by_key(|read| (read.received.timestamp, read.start));
        for read in self.held.drain(..) {
            handle_read(&read.received, &self.buffer[read.start..], &mut handle);
        }
        outcome
    }

    /// Reads until all members are empty at once. Only then is it sure that none of them has a
    /// datagram which is older than one that was read.
    fn read_group(&mut self, group: &mut UdpGroup) -> io::Result<Drained> {
        let mut start = 0;
        while start < MOST_BYTES_FROM_A_GROUP {
            group.find_readable(&mut self.readable_members);
            if self.readable_members.is_empty() {
                return Ok(Drained::Fully);
            }
            for &position in &self.readable_members {
                if self.buffer.len() < start + LONGEST_READ {
                    self.buffer.resize(start + LONGEST_READ, 0);
                }
                let member = &group.members()[position as usize];
                if let Some(received) = member.receive(&mut self.buffer[start..])? {
                    let length = received.length;
                    self.held.push(HeldRead { received, start });
                    start += length;
                }
            }
        }
        Ok(Drained::Partly)
    }
}

/// Passes each of weir's datagrams in one read to `handle`. The read is at the start of `buffer`.
#[inline]
fn handle_read(received: &Received, buffer: &[u8], handle: &mut impl FnMut(&Arrival, &Peer)) {
    let Some(peer) = &received.peer else {
        return;
    };
    for bytes in buffer[..received.length].chunks(received.segment_size) {
        let Some((datagram, payload)) = Datagram::parse(bytes) else {
            continue;
        };
        let arrival = Arrival {
            datagram: &datagram,
            payload,
            dscp: Dscp::of_traffic_class(received.traffic_class),
            ecn: Ecn::of_traffic_class(received.traffic_class),
        };
        handle(&arrival, peer);
    }
}

#[cfg(test)]
mod tests {
    use std::net::{Ipv4Addr, SocketAddr};

    use super::*;
    use crate::sys::Room;
    use crate::units::Bytes;
    use crate::wire::datagram::ConnectionId;

    const MEMBERS: usize = 8;

    /// Opens a group on a free port of the loopback interface.
    fn group_on_loopback() -> UdpGroup {
        let any_port = SocketAddr::from((Ipv4Addr::LOCALHOST, 0));
        let free_address = UdpPort::bind(any_port).unwrap().address().unwrap();
        let room = Room {
            wanted: Bytes::ENDLESS,
            most_sockets: MEMBERS,
        };
        let group = UdpGroup::bind(free_address, room).unwrap();
        // The kernel starts to stamp arrivals a moment after the first socket has asked for that.
        std::thread::sleep(Span::millis(200).into());
        group
    }

    #[test]
    fn a_group_of_sockets_spreads_one_senders_datagrams_and_is_read_in_order() {
        let mut group = group_on_loopback();
        let sender = UdpPort::connected_to(group.first().address().unwrap()).unwrap();
        let mut batch = Batch::default();
        let sent: Vec<u64> = (0..200).collect();
        for &id in &sent {
            let transmit = Transmit {
                datagram: Datagram {
                    id: ConnectionId(id),
                    xcp: None,
                    message: Message::Ping,
                },
                dscp: Dscp::default(),
                ecn: Ecn::NotCapable,
            };
            batch.push(&sender, None, &transmit, None);
            batch.flush(&sender, None);
        }

        let mut readable = Vec::new();
        group.find_readable(&mut readable);
        assert_eq!(readable.len(), MEMBERS);
        let mut read = Vec::new();
        let note_id = |arrival: &Arrival, _: &Peer| read.push(arrival.datagram.id.0);
        let drained = Inbox::default().drain_group(&mut group, note_id).unwrap();
        assert_eq!(drained, Drained::Fully);
        assert_eq!(read, sent);
    }
}
