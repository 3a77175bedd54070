//! Packets that have left their links, merged back into few and large writes.

use std::ops::Range;
use std::sync::Arc;

use super::census::Census;
use super::store::{Store, Stored};
use crate::link::Timed;
use crate::results::{Health, PortCounts};
use crate::sys::PacketSocket;
use crate::units::Time;
use crate::wire::{self, Frame, Info, Kind, Run};

/// How many writes back a segment looks for its frame. Queues that take turns put other frames between.
const LOOK_BACK: usize = 8;
/// A shorter frame is cheaper to copy than to write in two parts.
const COPIED_UP_TO: usize = 256;
const FULL_WRITES: usize = 64;
const FULL_BYTES: u32 = 60_000;

struct Write {
    frame: Stored,
    run: Run,
    /// Of its first packet, with the bytes of them all.
    info: Info,
    /// When its first and its last packet were due.
    due: (Time, Time),
    /// Its XCP feedback, in the outbox's list.
    deltas: Range<usize>,
    /// Once it is being written: its part of the outbox's headers, and the part of the frame that follows.
    parts: (Range<usize>, Range<usize>),
}

/// One port's.
pub struct Outbox {
    socket: Arc<PacketSocket>,
    writes: Vec<Write>,
    bytes: u32,
    deltas: Vec<i32>,
    headers: Vec<u8>,
    pub counts: PortCounts,
}

impl Outbox {
    pub fn new(socket: Arc<PacketSocket>) -> Self {
        Self {
            socket,
            writes: Vec::new(),
            bytes: 0,
            deltas: Vec::new(),
            headers: Vec::new(),
            counts: PortCounts::default(),
        }
    }

    pub fn is_empty(&self) -> bool {
        self.writes.is_empty()
    }

    pub fn is_full(&self) -> bool {
        self.writes.len() >= FULL_WRITES || self.bytes >= FULL_BYTES
    }

    /// Whether the last packet's frame has more segments to come.
    pub fn expects_more(&self) -> bool {
        let is_partial = |write: &Write| {
            Store::with(|store| {
                Frame::parse_with_offload(store.bytes(&write.frame))
                    .is_some_and(|frame| write.run.segments.end < frame.segments())
            })
        };
        self.writes.last().is_some_and(is_partial)
    }

    #[inline]
    pub fn push(&mut self, Timed { time, packet }: Timed<Stored>) {
        let (info, segment) = (packet.info, packet.body.segment);
        // A frame that is still whole has passed no XCP router.
        let delta = (info.kind == Kind::Xcp && info.segments == 1).then_some(info.stamp.delta);
        self.bytes += info.bytes;
        let continues = |write: &&mut Write| {
            write.frame.is_same_frame(&packet.body)
                && (write.run.segments.end, write.run.ecn, write.info.kind)
                    == (segment, info.ecn, info.kind)
        };
        let Some(write) = self
            .writes
            .iter_mut()
            .rev()
            .take(if segment == 0 { 0 } else { LOOK_BACK })
            .find(continues)
        else {
            let (run, start) = (
                Run {
                    segments: segment..segment + info.segments,
                    ecn: info.ecn,
                },
                self.deltas.len(),
            );
            self.deltas.extend(delta);
            let deltas = start..self.deltas.len();
            return self.writes.push(Write {
                frame: packet.body,
                run,
                info,
                due: (time, time),
                deltas,
                parts: (0..0, 0..0),
            });
        };
        if let Some(delta) = delta {
            if write.deltas.end != self.deltas.len() {
                self.deltas.extend_from_within(write.deltas.clone());
                write.deltas.start = self.deltas.len() - write.deltas.len();
            }
            self.deltas.push(delta);
            write.deltas.end = self.deltas.len();
        }
        (write.run.segments.end, write.due.1) = (segment + 1, time);
        write.info.bytes += info.bytes;
    }

    /// Returns the number of writes.
    pub fn flush(
        &mut self,
        now: Time,
        route: usize,
        health: &mut Health,
        mut census: Option<&mut Census>,
    ) -> usize {
        Store::with(|store| {
            for write in &mut self.writes {
                let stored = store.bytes(&write.frame);
                let Some(frame) = Frame::parse_with_offload(stored) else {
                    continue;
                };
                let start = self.headers.len();
                let mut rest = frame.write_headers(&write.run, &mut self.headers);
                if !write.deltas.is_empty() || rest.len() <= COPIED_UP_TO {
                    self.headers
                        .extend_from_slice(&frame.bytes()[std::mem::take(&mut rest)]);
                }
                if !write.deltas.is_empty() {
                    wire::write_feedback(
                        &mut self.headers[start..],
                        &self.deltas[write.deltas.clone()],
                    );
                }
                write.parts = (
                    start..self.headers.len(),
                    wire::Offload::LENGTH + rest.start..wire::Offload::LENGTH + rest.end,
                );
                // The packets between the first and the last were due between them.
                let packets = write.run.segments.len() as u64;
                health.late.record(now - write.due.0, packets.div_ceil(2));
                if packets > 1 {
                    health.late.record(now - write.due.1, packets / 2);
                }
                self.counts.sent += packets;
                census
                    .iter_mut()
                    .for_each(|census| census.count(route, &write.info, &frame));
            }
            let parts = |write: &Write| {
                [
                    &self.headers[write.parts.0.clone()],
                    &store.bytes(&write.frame)[write.parts.1.clone()],
                ]
            };
            self.socket.write(self.writes.iter().map(parts), |refused| {
                let packets = self.writes[refused].run.segments.len() as u64;
                health.send_drops += packets;
                self.counts.sent = self.counts.sent.saturating_sub(packets);
            });
        });
        self.bytes = 0;
        self.deltas.clear();
        self.headers.clear();
        self.writes.drain(..).len()
    }
}
