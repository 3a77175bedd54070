//! Packets that have left their links, merged back into few and large writes.
//!
//! A link queues each segment of an offloaded frame on its own. Consecutive segments that fared
//! alike are written as one offloaded frame again, which costs the kernel far less.

use std::ops::Range;
use std::sync::Arc;

use super::seen_flows::FlowCounter;
use super::store::{Store, Stored};
use crate::ids::RouteId;
use crate::link::{Packet, Timed};
use crate::results::{Health, PortCounts};
use crate::sys::PacketSocket;
use crate::units::Time;
use crate::wire::{self, Frame, Info, Kind, Offload, Run};

/// How many of the latest writes a segment may join. The last one is not enough, because a fair
/// queue puts other flows' packets between the segments of a frame.
const MERGE_CANDIDATES: usize = 8;
/// A payload of up to this many bytes is cheaper to copy than to write as a second part.
const MAX_COPIED_BYTES: usize = 256;
/// An outbox is full when it has this many writes, or this many IP bytes.
const FULL_WRITES: usize = 64;
const FULL_BYTES: u32 = 60_000;

/// Consecutive segments of one stored frame, which will be written as one frame.
struct Write {
    frame: Stored,
    /// The route by which the frame came.
    route: RouteId,
    run: Run,
    /// The first packet's description, but with the bytes of all the packets.
    info: Info,
    /// When the first packet should have been written.
    first_due: Time,
    /// When the last packet should have been written.
    last_due: Time,
    /// The place of the packets' XCP feedback in [`Outbox::feedback`].
    feedback: Range<usize>,
    /// The place in [`Outbox::heads`] of the first part to be written. [`Self::prepare`] sets it.
    head: Range<usize>,
    /// The place in the stored frame of the part that follows the head.
    tail: Range<usize>,
}

impl Write {
    /// Whether `packet` is the next segment of this frame, and can share its headers.
    #[inline]
    fn is_continued_by(&self, packet: &Packet<Stored>) -> bool {
        self.frame.is_same_frame(&packet.body)
            && self.run.segments.end == packet.body.segment
            && self.run.ecn == packet.info.ecn
            && self.info.kind == packet.info.kind
    }

    /// Appends one packet's XCP feedback to this write's part of the outbox's list.
    #[inline]
    fn push_feedback(&mut self, delta: i32, list: &mut Vec<i32>) {
        if self.feedback.end != list.len() {
            // Another write's feedback is in the way, so this one's moves to the end of the list.
            let new_start = list.len();
            list.extend_from_within(self.feedback.clone());
            self.feedback.start = new_start;
        }
        list.push(delta);
        self.feedback.end = list.len();
    }

    /// Appends the new headers to `heads`, and notes the two parts that make up the write.
    #[inline]
    fn prepare(&mut self, frame: &Frame, feedback: &[i32], heads: &mut Vec<u8>) {
        let start = heads.len();
        let mut payload = frame.write_headers(&self.run, heads);
        // XCP's headers lie in the UDP payload, so feedback can only be written into a copy of it.
        let has_feedback = !self.feedback.is_empty();
        if has_feedback || payload.len() <= MAX_COPIED_BYTES {
            heads.extend_from_slice(&frame.bytes()[payload]);
            payload = 0..0;
        }
        if has_feedback {
            wire::write_feedback(&mut heads[start..], &feedback[self.feedback.clone()]);
        }
        self.head = start..heads.len();
        self.tail = Offload::LENGTH + payload.start..Offload::LENGTH + payload.end;
    }

    #[inline]
    fn packets(&self) -> u64 {
        self.run.segments.len() as u64
    }

    /// Records how late the packets are. Only the first and the last one's times are known, and
    /// the others lie between, so each of the two stands for half of the packets.
    #[inline]
    fn record_lateness(&self, now: Time, health: &mut Health) {
        let packets = self.packets();
        health
            .late
            .record(now - self.first_due, packets.div_ceil(2));
        if packets > 1 {
            health.late.record(now - self.last_due, packets / 2);
        }
    }
}

/// The packets that wait to be written to one port.
pub struct Outbox {
    socket: Arc<PacketSocket>,

    writes: Vec<Write>,
    /// The IP bytes of all the writes.
    bytes: u32,
    /// The XCP feedback of all the writes, with one value for each XCP packet.
    feedback: Vec<i32>,
    /// During a flush, this holds each write's new headers, and its payload if that is copied.
    heads: Vec<u8>,
    /// What this worker read from the port and wrote to it since the last sample.
    pub counts: PortCounts,
}

impl Outbox {
    pub fn new(socket: Arc<PacketSocket>) -> Self {
        Self {
            socket,
            writes: Vec::new(),
            bytes: 0,
            feedback: Vec::new(),
            heads: Vec::new(),
            counts: PortCounts::default(),
        }
    }

    pub fn is_empty(&self) -> bool {
        self.writes.is_empty()
    }

    pub fn is_full(&self) -> bool {
        self.writes.len() >= FULL_WRITES || self.bytes >= FULL_BYTES
    }

    /// Whether the last write's frame has more segments to come.
    pub fn ends_in_partial_frame(&self) -> bool {
        let Some(last) = self.writes.last() else {
            return false;
        };
        Store::with(|store| {
            let frame = Frame::parse_with_offload(store.bytes(&last.frame));
            frame.is_some_and(|frame| last.run.segments.end < frame.segments())
        })
    }

    /// Adds a packet, as part of an earlier write if it can be.
    #[inline]
    pub fn push(&mut self, Timed { time, packet }: Timed<Stored>) {
        let info = packet.info;
        let segment = packet.body.segment;
        // An offloaded frame that is still whole has passed no XCP router.
        let has_feedback = info.kind == Kind::Xcp && info.segments == 1;
        self.bytes += info.bytes;

        // A frame's first segment continues nothing.
        if segment > 0 {
            let mut candidates = self.writes.iter_mut().rev().take(MERGE_CANDIDATES);
            if let Some(write) = candidates.find(|write| write.is_continued_by(&packet)) {
                if has_feedback {
                    write.push_feedback(info.stamp.delta, &mut self.feedback);
                }
                write.run.segments.end = segment + 1;
                write.last_due = time;
                write.info.bytes += info.bytes;
                return;
            }
        }

        let feedback_start = self.feedback.len();
        if has_feedback {
            self.feedback.push(info.stamp.delta);
        }
        self.writes.push(Write {
            frame: packet.body,
            route: packet.route,
            run: Run {
                segments: segment..segment + info.segments,
                ecn: info.ecn,
            },
            info,
            first_due: time,
            last_due: time,
            feedback: feedback_start..self.feedback.len(),
            head: 0..0,
            tail: 0..0,
        });
    }

    /// Writes everything to the socket, and returns the number of writes.
    pub fn flush(
        &mut self,
        now: Time,
        health: &mut Health,
        mut flow_counter: Option<&mut FlowCounter>,
    ) -> usize {
        Store::with(|store| {
            for write in &mut self.writes {
                let Some(frame) = Frame::parse_with_offload(store.bytes(&write.frame)) else {
                    continue;
                };
                write.prepare(&frame, &self.feedback, &mut self.heads);
                write.record_lateness(now, health);
                self.counts.sent += write.packets();
                if let Some(counter) = &mut flow_counter {
                    counter.count(write.route, &write.info, &frame);
                }
            }
            let frames = self.writes.iter().map(|write| {
                let head = &self.heads[write.head.clone()];
                let tail = &store.bytes(&write.frame)[write.tail.clone()];
                [head, tail]
            });
            self.socket.write(frames, |refused| {
                let packets = self.writes[refused].packets();
                health.send_drops += packets;
                self.counts.sent = self.counts.sent.saturating_sub(packets);
            });
        });
        let write_count = self.writes.len();
        self.writes.clear();
        self.bytes = 0;
        self.feedback.clear();
        self.heads.clear();
        write_count
    }
}
