//! Capturing real packets as they would look on a wire: one by one, with finished checksums.

use typed_index_collections::TiVec;

use super::store::{Store, Stored};
use crate::fabric::Tap;
use crate::ids::LinkId;
use crate::link::Timed;
use crate::results::Capture;
use crate::wire::{self, Frame, Kind, Offload, Run};

/// The capture files of the links that one worker owns.
#[derive(Default)]
pub struct Captures {
    files: TiVec<LinkId, Option<Capture>>,
    /// The segment that is being recorded. The buffer is kept so that no packet allocates.
    scratch: Vec<u8>,
}

impl Captures {
    pub fn insert(&mut self, link: LinkId, file: Capture) {
        while self.files.next_key() <= link {
            self.files.push(None);
        }
        self.files[link] = Some(file);
    }

    /// Closes the files, and returns what went wrong with them.
    pub fn finish(self) -> Vec<String> {
        let mut problems = Vec::new();
        for file in self.files.into_iter().flatten() {
            problems.extend(file.finish());
        }
        problems
    }
}

impl Tap<Stored> for Captures {
    fn on_departure(&mut self, link: LinkId, Timed { time, packet }: &Timed<Stored>) {
        let Some(Some(file)) = self.files.get_mut(link) else {
            return;
        };
        let info = &packet.info;
        Store::with(|store| {
            let Some(frame) = Frame::parse_with_offload(store.bytes(&packet.body)) else {
                return;
            };
            let first = packet.body.segment;
            for segment in first..first + info.segments {
                let run = Run {
                    segments: segment..segment + 1,
                    ecn: info.ecn,
                };
                self.scratch.clear();
                frame.write(&run, &mut self.scratch);
                // An offloaded frame that is still whole has passed no XCP router.
                if info.kind == Kind::Xcp && info.segments == 1 {
                    wire::write_feedback(&mut self.scratch, &[info.stamp.delta]);
                }
                wire::finish_checksum(&mut self.scratch);
                file.record(*time, &self.scratch[Offload::LENGTH..]);
            }
        });
    }
}
