//! Captures of simulated packets, with the frames that real hosts would have sent.

use std::net::{Ipv4Addr, SocketAddr};

use typed_index_collections::TiVec;

use super::world::Carried;
use crate::error::Result;
use crate::fabric::Tap;
use crate::ids::{End, LinkId};
use crate::link::Timed;
use crate::results::{Capture, CaptureConfig};
use crate::scenario::Scenario;
use crate::wire::{FlowKey, Offload, build};

pub struct Captures {
    files: TiVec<LinkId, Capture>,
    frame: Vec<u8>,
}

impl Captures {
    pub fn create(config: &CaptureConfig, scenario: &Scenario) -> Result<Self> {
        Ok(Self {
            files: Capture::create_all(Some(config), &scenario.link_names())?,
            frame: Vec::new(),
        })
    }

    pub fn finish(self) -> Vec<String> {
        self.files.into_iter().filter_map(Capture::finish).collect()
    }
}

impl Tap<Carried> for Captures {
    fn on_departure(&mut self, link: LinkId, Timed { time, packet }: &Timed<Carried>) {
        let (datagram, [high, low]) = (
            packet.datagram(),
            (packet.route.group().0 as u16).to_be_bytes(),
        );
        let port = 49_152 + (datagram.id.0 % 16_384) as u16;
        let host = |end: End| {
            SocketAddr::from((
                Ipv4Addr::new(198, 18 + (high & 1), low, 1 + end as u8),
                port,
            ))
        };
        let key = FlowKey {
            protocol: build::UDP,
            source: host(packet.route.origin()),
            destination: host(packet.route.destination()),
        };
        self.frame.clear();
        build::datagram_frame(
            &mut self.frame,
            &key,
            packet.info.dscp.traffic_class(packet.info.ecn),
            &datagram,
        );
        self.files[link].record(*time, &self.frame[Offload::LENGTH..]);
    }
}
