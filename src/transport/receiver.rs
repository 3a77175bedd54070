//! The receiving end: reassembly and acknowledgements.

use std::collections::VecDeque;
use std::ops::Range;

use rangemap::RangeSet;

use super::{Ring, Transmit};
use crate::cache::prefetch;
use crate::wire::datagram::{Ack, AckRun, ConnectionId, Data, Datagram, Message};
use crate::wire::{Dscp, Ecn, xcp};

const REMEMBERED_RUNS: usize = 32;
/// Bounds the memory that a sender of scattered crumbs can take.
const MOST_BLOCKS: usize = 1 << 20;

/// A datagram as it came off the network.
pub struct Arrival<'a> {
    pub datagram: &'a Datagram,
    pub payload: &'a [u8],
    pub dscp: Dscp,
    pub ecn: Ecn,
}

pub struct Receiver {
    id: ConnectionId,
    /// `None` when the bytes are only counted.
    store: Option<Ring>,
    /// Runs of packet numbers, oldest first, and the number that came last.
    numbers: VecDeque<Range<u64>>,
    latest_number: u64,
    /// What has arrived above `delivered`.
    blocks: RangeSet<u64>,
    delivered: u64,
    consumed: u64,
    received: u64,
    end: Option<u64>,
    confirmed: bool,
    marks: u32,
    /// `Some` for an XCP flow: the sum of the feedback since the last acknowledgement.
    feedback: Option<i32>,
    dscp: Dscp,
    owes_ack: bool,
    /// A low-priority packet's level and offset.
    owes_low_ack: Option<(u8, u64)>,
}

impl Receiver {
    /// A receiver with a store is done only after [`Self::confirm`].
    pub fn new(id: ConnectionId, store: Option<Ring>) -> Self {
        Self {
            id,
            confirmed: store.is_none(),
            store,
            numbers: VecDeque::new(),
            latest_number: 0,
            blocks: RangeSet::new(),
            delivered: 0,
            consumed: 0,
            received: 0,
            end: None,
            marks: 0,
            feedback: None,
            dscp: Dscp(0),
            owes_ack: false,
            owes_low_ack: None,
        }
    }

    /// The answer to a hello, which needs no state.
    pub fn welcome(hello: &Arrival, assigned: ConnectionId, window: u32) -> Option<Transmit> {
        let Message::Hello { attempt } = hello.datagram.message else {
            return None;
        };
        let datagram = Datagram {
            message: Message::Welcome {
                assigned,
                window,
                attempt,
            },
            ..*hello.datagram
        };
        Some(Transmit {
            datagram,
            dscp: hello.dscp,
            ecn: Ecn::NotCapable,
        })
    }

    /// Distinct payload bytes, in order or not.
    pub fn received(&self) -> u64 {
        self.received
    }

    /// What the next packet will need from the heap.
    #[inline]
    pub fn prefetch(&self) {
        self.numbers.iter().rev().take(Ack::RUNS).for_each(prefetch);
    }

    pub fn is_complete(&self) -> bool {
        self.end == Some(self.delivered)
    }

    /// Bytes in order that wait to be read.
    pub fn readable(&self) -> u64 {
        self.delivered - self.consumed
    }

    /// Tells the sender that the stream is safely stored.
    pub fn confirm(&mut self) {
        (self.confirmed, self.owes_ack) = (true, true);
    }

    /// Moves up to `most` bytes that are in order to `out`.
    pub fn read(&mut self, most: usize, out: &mut Vec<u8>) {
        let Some(store) = &self.store else { return };
        let length = self.readable().min(most as u64);
        store.append_to(self.consumed, length as usize, out);
        // A sender that has been stopped by a full window must hear that it opened.
        self.owes_ack |= length > 0 && u64::from(self.window()) < store.capacity() / 4;
        self.consumed += length;
    }

    fn window(&self) -> u32 {
        let room = self
            .store
            .as_ref()
            .map(|store| self.consumed + store.capacity() - self.delivered);
        room.and_then(|room| room.try_into().ok())
            .unwrap_or(u32::MAX)
    }

    /// Packets that follow one another share an acknowledgement, so call [`Self::flush`] after each batch.
    #[inline]
    pub fn handle_datagram(&mut self, arrival: &Arrival, reply: &mut impl FnMut(Transmit)) {
        match arrival.datagram.message {
            Message::Hello { .. } => Self::welcome(arrival, self.id, self.window())
                .into_iter()
                .for_each(reply),
            Message::Filler { length } => self.received += u64::from(length),
            Message::Data(data) if arrival.datagram.id == self.id && self.fits(&data) => {
                if data.level == 0 {
                    self.on_normal(&data, arrival, reply)
                } else {
                    self.on_low(&data, reply)
                }
                self.keep(&data, arrival.payload);
            }
            _ => {}
        }
    }

    fn fits(&self, data: &Data) -> bool {
        let end = data.offset + u64::from(data.length);
        let agrees = match self.end {
            Some(known) => end == known || (end < known && !data.last),
            None => {
                !data.last || end >= self.blocks.last().map_or(self.delivered, |block| block.end)
            }
        };
        let has_room = end <= self.delivered + u64::from(self.window());
        agrees && has_room && (self.blocks.len() < MOST_BLOCKS || data.offset <= self.delivered)
    }

    #[inline]
    fn on_normal(&mut self, data: &Data, arrival: &Arrival, reply: &mut impl FnMut(Transmit)) {
        let is_new = match self.numbers.back_mut() {
            Some(newest) if newest.end == data.number => {
                newest.end += 1;
                true
            }
            _ => {
                self.flush(reply);
                self.note_out_of_order(data.number)
            }
        };
        (self.latest_number, self.dscp, self.owes_ack) = (data.number, arrival.dscp, true);
        if is_new {
            self.marks = self.marks.wrapping_add((arrival.ecn == Ecn::Marked).into());
            if let Some(xcp::Header::Standard(stamp)) = arrival.datagram.xcp {
                self.feedback = Some(self.feedback.unwrap_or(0).saturating_add(stamp.delta));
            }
        }
    }

    /// Returns false for a duplicate.
    fn note_out_of_order(&mut self, number: u64) -> bool {
        let at = self.numbers.partition_point(|run| run.end <= number);
        let mut run = number..number + 1;
        match self.numbers.get(at) {
            Some(above) if above.start <= number => return false,
            Some(above) if above.start == run.end => {
                run.end = self.numbers.remove(at).map_or(run.end, |above| above.end)
            }
            _ => {}
        }
        match at
            .checked_sub(1)
            .and_then(|below| self.numbers.get_mut(below))
        {
            Some(below) if below.end == number => below.end = run.end,
            _ => self.numbers.insert(at, run),
        }
        if self.numbers.len() > REMEMBERED_RUNS {
            self.numbers.pop_front();
        }
        true
    }

    fn on_low(&mut self, data: &Data, reply: &mut impl FnMut(Transmit)) {
        if self
            .owes_low_ack
            .is_some_and(|owed| owed != (data.level, data.offset + u64::from(data.length)))
        {
            self.flush(reply);
        }
        self.owes_low_ack = Some((data.level, data.offset));
    }

    #[inline]
    fn keep(&mut self, data: &Data, payload: &[u8]) {
        let bytes = data.offset.max(self.delivered)..data.offset + u64::from(data.length);
        self.end = self.end.or(data.last.then_some(bytes.end));
        if bytes.is_empty() {
            return;
        }
        if let Some(store) = &mut self.store {
            store.write(
                bytes.start,
                payload
                    .get((bytes.start - data.offset) as usize..)
                    .unwrap_or_default(),
            );
        }
        if self.blocks.is_empty() && bytes.start == self.delivered {
            self.received += bytes.end - bytes.start;
            self.delivered = bytes.end;
            return;
        }
        self.received += self
            .blocks
            .gaps(&bytes)
            .map(|gap| gap.end - gap.start)
            .sum::<u64>();
        self.blocks.insert(bytes);
        if let Some(first) = self.blocks.get(&self.delivered).cloned() {
            self.delivered = first.end;
            self.blocks.remove(first);
        }
    }

    #[inline]
    pub fn flush(&mut self, reply: &mut impl FnMut(Transmit)) {
        let (id, done) = (self.id, self.confirmed && self.is_complete());
        let mut send = |xcp, message, dscp| {
            reply(Transmit {
                datagram: Datagram { id, xcp, message },
                dscp,
                ecn: Ecn::NotCapable,
            })
        };
        if std::mem::take(&mut self.owes_ack) {
            let xcp = self.feedback.as_mut().map(|sum| xcp::Header::Minimal {
                feedback: std::mem::take(sum),
            });
            send(xcp, Message::Ack(self.ack(done)), self.dscp);
        }
        if let Some((level, offset)) = self.owes_low_ack.take() {
            let Range { start, end } = self
                .blocks
                .get(&offset)
                .cloned()
                .unwrap_or(0..self.delivered);
            send(
                None,
                Message::LowAck {
                    level,
                    start,
                    end,
                    done,
                },
                Dscp(level & Dscp::MAX),
            );
        }
    }

    #[inline]
    fn ack(&self, done: bool) -> Ack {
        let next_number = self.numbers.back().map_or(0, |newest| newest.end);
        let below = |number: u64| (next_number - number).try_into().unwrap_or(u32::MAX);
        let mut runs = [AckRun::default(); Ack::RUNS];
        for (slot, run) in runs.iter_mut().zip(self.numbers.iter().rev()) {
            *slot = AckRun {
                end: below(run.end),
                start: below(run.start),
            };
        }
        // As with SACK, the latest packet is always reported, however late it came.
        let [.., oldest] = &mut runs;
        if oldest.start > 0
            && below(self.latest_number.min(next_number)) > oldest.start
            && let Some(run) = self
                .numbers
                .iter()
                .find(|run| run.contains(&self.latest_number))
        {
            *oldest = AckRun {
                end: below(run.end),
                start: below(run.start),
            };
        }
        Ack {
            next_number,
            runs,
            delivered: self.delivered,
            window: self.window(),
            marks: self.marks,
            done,
        }
    }
}
