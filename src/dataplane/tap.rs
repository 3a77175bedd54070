//! Capturing real packets as they would look on a wire: one by one, with finished checksums.

use super::store::{Store, Stored};
use crate::fabric::Tap;
use crate::ids::LinkId;
use crate::link::Timed;
use crate::results::Capture;
use crate::wire::{self, Frame, Kind, Offload, Run};

pub struct Captures {
    /// By link. A worker has those of the links that it owns.
    pub files: Vec<Option<Capture>>,
    pub frame: Vec<u8>,
}

impl Tap<Stored> for Captures {
    fn on_departure(&mut self, link: LinkId, Timed { time, packet }: &Timed<Stored>) {
        let (Some(Some(file)), info) = (self.files.get_mut(link.0), &packet.info) else {
            return;
        };
        Store::with(|store| {
            let Some(whole) = Frame::parse_with_offload(store.bytes(&packet.body)) else {
                return;
            };
            for segment in packet.body.segment..packet.body.segment + info.segments {
                self.frame.clear();
                whole.write(
                    &Run {
                        segments: segment..segment + 1,
                        ecn: info.ecn,
                    },
                    &mut self.frame,
                );
                if info.kind == Kind::Xcp && info.segments == 1 {
                    wire::write_feedback(&mut self.frame, &[info.stamp.delta]);
                }
                wire::finish_checksum(&mut self.frame);
                file.record(*time, &self.frame[Offload::LENGTH..]);
            }
        });
    }
}
