//! Datagrams in and out of a UDP socket, many to a system call.

use std::io;

use crate::sys::{Peer, UdpPort};
use crate::transport::{Arrival, Ring, Transmit};
use crate::wire::datagram::{Datagram, Message};
use crate::wire::{Dscp, Ecn};

/// The kernel's limits on one call.
const MOST_DATAGRAMS: usize = 64;
const MOST_BYTES: usize = 65_000;
/// So that one busy socket cannot keep a thread from its timers.
const READS_A_TURN: usize = 32;

/// Datagrams of one size and traffic class, of which the last may be shorter.
#[derive(Default)]
pub struct Batch {
    bytes: Vec<u8>,
    stride: usize,
    count: usize,
    traffic_class: u8,
    /// Since it was last taken: datagrams that the kernel refused, and the last reason.
    pub refused: Option<(u64, io::Error)>,
}

impl Batch {
    /// The payload comes from `stream`, or is zeros.
    pub fn push(
        &mut self,
        port: &UdpPort,
        peer: Option<&Peer>,
        transmit: &Transmit,
        stream: Option<&Ring>,
    ) {
        let (length, class) = (
            transmit.datagram.length(),
            transmit.dscp.traffic_class(transmit.ecn),
        );
        let joins = class == self.traffic_class
            && length <= self.stride
            && self.bytes.len() == self.count * self.stride;
        if !joins || self.count == MOST_DATAGRAMS || self.bytes.len() + length > MOST_BYTES {
            self.flush(port, peer);
            (self.stride, self.traffic_class) = (length, class);
        }
        let end = self.bytes.len() + length;
        transmit.datagram.write_header(&mut self.bytes);
        if let (Message::Data(data), Some(stream)) = (transmit.datagram.message, stream) {
            stream.append_to(data.offset, data.length.into(), &mut self.bytes);
        }
        self.bytes.resize(end, 0);
        self.count += 1;
    }

    pub fn flush(&mut self, port: &UdpPort, peer: Option<&Peer>) {
        if self.count > 0
            && let Err(cause) = port.send(&self.bytes, self.stride, self.traffic_class, peer)
        {
            self.refused = Some((
                self.refused.take().map_or(0, |(count, _)| count) + self.count as u64,
                cause,
            ));
        }
        self.bytes.clear();
        (self.count, self.stride) = (0, 0);
    }
}

pub struct Inbox {
    buffer: Vec<u8>,
}

impl Default for Inbox {
    fn default() -> Self {
        Self {
            buffer: vec![0; 1 << 16],
        }
    }
}

impl Inbox {
    /// Hands on each of weir's datagrams that waits at the port, and passes over anything else.
    pub fn drain(
        &mut self,
        port: &UdpPort,
        mut each: impl FnMut(&Arrival, &Peer),
    ) -> io::Result<()> {
        for _ in 0..READS_A_TURN {
            let Some(received) = port.receive(&mut self.buffer)? else {
                break;
            };
            let Some(peer) = &received.peer else { continue };
            let (dscp, ecn) = (
                Dscp(received.traffic_class >> 2),
                Ecn::of_traffic_class(received.traffic_class),
            );
            for (datagram, payload) in self.buffer[..received.length]
                .chunks(received.segment_size)
                .filter_map(Datagram::parse)
            {
                each(
                    &Arrival {
                        datagram: &datagram,
                        payload,
                        dscp,
                        ecn,
                    },
                    peer,
                );
            }
        }
        Ok(())
    }
}
