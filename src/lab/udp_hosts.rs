//! The UDP sockets of one thread's hosts. All the flows of a host share them.
//!
//! With many flows, each has one packet to send at a time, and most of the cost of a packet is the
//! kernel's. Sharing lets the packets of many flows go in one batch, which the box cuts into its
//! flows again as [`SHARED_PORTS`] describes.

use std::collections::HashMap;
use std::io;
use std::net::SocketAddr;

use typed_index_collections::TiVec;

use super::host_io::Token;
use super::network::Host;
use crate::host::Batch;
use crate::ids::{End, EndpointId};
use crate::scenario::Group;
use crate::sys::{Peer, Poller, Room, UdpGroup};
use crate::transport::Transmit;
use crate::units::{Bytes, Span};
use crate::wire::SHARED_PORTS;

/// An endpoint has room for what its route carries in this time, in case its thread is held up.
const LONGEST_HOLDUP: Span = Span::millis(60);
/// It opens no further sockets to get more room than this.
const MOST_ROOM: Bytes = Bytes(8 << 20);
/// These bound the sockets of one endpoint, and those that the whole lab opens to get more room.
const MOST_SOCKETS_PER_ENDPOINT: usize = 32;
const MOST_SOCKETS_FOR_ROOM: usize = 256;

/// The address at which one host has one end of all its flows.
pub struct Endpoint {
    pub end: End,
    pub address: SocketAddr,
    pub sockets: UdpGroup,
    batch: Batch,
    /// What the datagrams in `batch` have in common. It is `None` while there are none.
    contents: Option<Contents>,
    /// The sockets' count of dropped datagrams when it was last taken.
    drops_taken: u64,
}

/// What the datagrams of one batch must agree in, beside what [`Batch`] itself sees to.
#[derive(Clone, Copy, PartialEq)]
struct Contents {
    destination: SocketAddr,
    /// A link that only delays counts a whole batch in the class of its first datagram. So data
    /// does not share a batch with handshakes.
    has_payload: bool,
}

impl Endpoint {
    fn flush(&mut self) {
        if let Some(contents) = self.contents.take() {
            let peer = Peer::at(contents.destination);
            self.batch.flush(self.sockets.first(), Some(&peer));
        }
    }
}

/// The endpoints of one thread. Each is opened for its first flow, and then stays open.
pub struct UdpHosts {
    pub endpoints: TiVec<EndpointId, Endpoint>,
    by_address: HashMap<SocketAddr, EndpointId>,
    /// The endpoints that have datagrams to write, in the order in which they got their first.
    pending: Vec<EndpointId>,
    most_sockets_per_endpoint: usize,
}

impl UdpHosts {
    /// `host_count` is the number of hosts in the whole lab.
    pub fn new(host_count: usize) -> Self {
        let share = MOST_SOCKETS_FOR_ROOM / host_count.max(1);
        Self {
            endpoints: TiVec::new(),
            by_address: HashMap::new(),
            pending: Vec::new(),
            most_sockets_per_endpoint: share.clamp(1, MOST_SOCKETS_PER_ENDPOINT),
        }
    }

    /// Finds or opens the endpoint for one `end` of a group's flows on a `host`. Opening it leaves
    /// the thread in that host's namespace.
    pub fn endpoint(
        &mut self,
        group: &Group,
        host: &Host,
        end: End,
        poller: &Poller,
    ) -> io::Result<EndpointId> {
        let address = SocketAddr::from((host.v4, SHARED_PORTS[end]));
        if let Some(&id) = self.by_address.get(&address) {
            return Ok(id);
        }
        host.namespace.enter()?;
        let sockets = UdpGroup::bind(address, self.room_for(group))?;
        let id = self.endpoints.next_key();
        poller.watch_reads(&sockets, Token::Endpoint(id).to_number())?;
        self.by_address.insert(address, id);
        self.endpoints.push(Endpoint {
            end,
            address,
            sockets,
            batch: Batch::default(),
            contents: None,
            drops_taken: 0,
        });
        Ok(id)
    }

    /// Both ends get the same room, as the kernel charges a lone acknowledgement nearly a kilobyte.
    fn room_for(&self, group: &Group) -> Room {
        let carried = match group.bottleneck {
            Some(rate) => Bytes(rate.bytes_in(LONGEST_HOLDUP) as u64),
            None => MOST_ROOM,
        };
        Room {
            wanted: carried.min(MOST_ROOM),
            most_sockets: self.most_sockets_per_endpoint,
        }
    }

    /// Adds a datagram to the batch of the endpoint `from`. It leaves by the next [`Self::flush`].
    pub fn push(&mut self, from: EndpointId, to: EndpointId, transmit: &Transmit) {
        let contents = Contents {
            destination: self.endpoints[to].address,
            has_payload: transmit.datagram.payload_length() > 0,
        };
        let endpoint = &mut self.endpoints[from];
        match endpoint.contents {
            None => self.pending.push(from),
            Some(earlier) if earlier != contents => endpoint.flush(),
            Some(_) => {}
        }
        endpoint.contents = Some(contents);
        let peer = Peer::at(contents.destination);
        let socket = endpoint.sockets.first();
        endpoint.batch.push(socket, Some(&peer), transmit, None);
    }

    /// Writes every endpoint's batch.
    pub fn flush(&mut self) {
        for id in self.pending.drain(..) {
            self.endpoints[id].flush();
        }
    }

    /// The datagrams that the kernel has dropped on arrival, or refused to send, since the last call.
    pub fn take_drops(&mut self) -> u64 {
        let mut drops = 0;
        for endpoint in &mut self.endpoints {
            let ever = endpoint.sockets.drops();
            drops += ever.saturating_sub(endpoint.drops_taken);
            endpoint.drops_taken = ever;
            if let Some(refused) = endpoint.batch.take_refused() {
                drops += refused.datagrams;
            }
        }
        drops
    }
}
