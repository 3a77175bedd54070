//! One end of a relayed connection, as the other relay sees it: a stream in each direction, and
//! the rules for opening, watching and closing them. It does no I/O.
//!
//! The opening end makes the transport's handshake, and then sends a preamble and the program's
//! first bytes together. The serving end answers without a handshake of its own. So a response
//! begins two round trips after the program connects, as with TCP.

use std::net::SocketAddr;
use std::sync::Arc;

use super::inbound::Inbound;
use super::outbound::Outbound;
use super::{Preamble, Settings};
use crate::driver::Source;
use crate::transport::{Arrival, Outcome, Ring, SenderStats, Transmit};
use crate::units::{Bytes, Rate, Span, Time};
use crate::wire::datagram::{ConnectionId, Datagram, Message, Reason};
use crate::wire::{Ecn, xcp};

/// A silent peer is pinged this many times within the timeout, and at least this often, which
/// keeps a firewall or an address translator from forgetting the connection.
const PINGS_PER_TIMEOUT: u64 = 6;
const LONGEST_PING_INTERVAL: Span = Span::secs(15);
/// A peer that has asked for a pause is pinged this often, in case the pause's end was lost.
const PAUSED_PING_INTERVAL: Span = Span::secs(1);
/// An answer is expected within this many round trips and this margin.
const ROUND_TRIPS_PER_ANSWER: u64 = 2;
const ANSWER_MARGIN: Span = Span::millis(20);
/// A close is sent this many times at most, with a wait that doubles.
const CLOSE_ATTEMPTS: u32 = 6;

/// How a session ended.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Ending {
    /// Both streams arrived whole.
    Finished,
    /// This end cut the connection.
    CutHere(Reason),
    /// The other relay cut the connection.
    CutByPeer(Reason),
    /// The other relay never answered.
    NoAnswer,
    /// The other relay fell silent for longer than the timeout.
    FellSilent,
    /// The other host said that no relay is at that port.
    NoRelay,
}

#[derive(Clone, Copy)]
enum State {
    Open,
    /// The program's connection has failed. What it wrote before that still gets a moment to
    /// arrive, since with TCP an error message travels ahead of the reset that follows it.
    Aborting {
        reason: Reason,
        until: Time,
    },
    /// The close is repeated until the peer acknowledges it.
    Closing {
        reason: Reason,
        attempts: u32,
        due: Time,
    },
    Closed,
}

pub struct Session {
    settings: Arc<Settings>,
    id: ConnectionId,
    state: State,
    ending: Option<Ending>,
    /// Where the program wanted to connect. The serving end learns it from the preamble.
    destination: Option<SocketAddr>,
    /// The serving end has no outbound stream until it has the preamble.
    outbound: Option<Outbound>,
    /// The opening end has no inbound stream until it has been welcomed.
    inbound: Option<Inbound>,
    /// The bytes at the start of the inbound stream that are not the program's.
    preamble_bytes: u64,
    owes_close_ack: bool,
    last_heard: Time,
    last_ping: Time,
}

impl Session {
    /// The opening end of a connection to `destination`.
    pub fn open(
        now: Time,
        proposed: ConnectionId,
        destination: SocketAddr,
        settings: Arc<Settings>,
    ) -> Self {
        let mut outbound = Outbound::new(now, proposed, settings.sender.clone(), &settings);
        // The preamble holds the round trip, so for now there is only room for it.
        outbound.write(&[0; Preamble::LENGTH]);
        Self {
            destination: Some(destination),
            outbound: Some(outbound),
            ..Self::without_streams(now, proposed, settings)
        }
    }

    /// The serving end of a connection that has been admitted.
    pub fn serve(now: Time, id: ConnectionId, settings: Arc<Settings>) -> Self {
        Self {
            inbound: Some(Inbound::new(id, &settings)),
            preamble_bytes: Preamble::LENGTH as u64,
            ..Self::without_streams(now, id, settings)
        }
    }

    fn without_streams(now: Time, id: ConnectionId, settings: Arc<Settings>) -> Self {
        Self {
            settings,
            id,
            state: State::Open,
            ending: None,
            destination: None,
            outbound: None,
            inbound: None,
            preamble_bytes: 0,
            owes_close_ack: false,
            last_heard: now,
            last_ping: now,
        }
    }

    /// The id by which both ends know the connection, once the handshake has settled it.
    pub fn id(&self) -> Option<ConnectionId> {
        self.inbound.as_ref().map(|_| self.id)
    }

    pub fn destination(&self) -> Option<SocketAddr> {
        self.destination
    }

    /// How the session ended, or `None` while it lasts. A close may still be on its way.
    pub fn ending(&self) -> Option<Ending> {
        self.ending
    }

    /// Whether nothing more will be sent or received.
    pub fn is_closed(&self) -> bool {
        matches!(self.state, State::Closed)
    }

    /// The smoothed round-trip time, or zero while it is unknown.
    pub fn rtt(&self) -> Span {
        let outbound = self.outbound.as_ref();
        outbound.map_or(Span::ZERO, |outbound| outbound.sender.rtt())
    }

    pub fn set_line_rate(&mut self, now: Time, line_rate: Rate) {
        if let Some(outbound) = &mut self.outbound {
            outbound.sender.set_line_rate(now, line_rate);
        }
    }

    /// Returns what the outbound stream's sender has done since the last call.
    pub fn take_stats(&mut self, now: Time) -> SenderStats {
        match &mut self.outbound {
            Some(outbound) => outbound.sender.take_stats(now),
            None => SenderStats::default(),
        }
    }

    /// The bytes that the payloads of the data packets are taken from.
    pub fn outbound_bytes(&self) -> Option<&Ring> {
        self.outbound.as_ref().map(|outbound| &outbound.bytes)
    }

    /// The bytes of the outbound stream that are kept because they have not arrived yet.
    pub fn held(&self) -> Bytes {
        self.outbound.as_ref().map_or(Bytes(0), Outbound::held)
    }

    /// How many more bytes to take from the program. `held_by_all` is the sum of [`Self::held`]
    /// over all of the relay's sessions.
    pub fn room(&self, held_by_all: Bytes) -> usize {
        match &self.outbound {
            Some(outbound) if self.ending.is_none() => outbound.room(held_by_all),
            _ => 0,
        }
    }

    /// Sends bytes that the program wrote, for which there must be [room](Self::room).
    pub fn write(&mut self, data: &[u8]) {
        if let Some(outbound) = &mut self.outbound {
            outbound.write(data);
        }
    }

    /// Ends the outbound stream, because the program has closed its half of the connection.
    pub fn finish(&mut self) {
        if let Some(outbound) = &mut self.outbound {
            outbound.sender.finish();
        }
    }

    /// The distinct bytes that have arrived for the program, in order or not.
    pub fn received(&self) -> u64 {
        let inbound = self.inbound.as_ref();
        let all = inbound.map_or(0, |inbound| inbound.receiver.received());
        all.saturating_sub(self.preamble_bytes)
    }

    /// Copies up to `most` of the bytes that wait for the program to `out`.
    pub fn peek(&self, most: usize, out: &mut Vec<u8>) {
        if let Some(inbound) = &self.inbound
            && self.destination.is_some()
        {
            inbound.receiver.peek(most, out);
        }
    }

    /// Notes that the program has taken the next `length` bytes.
    pub fn consume(&mut self, length: usize) {
        if let Some(inbound) = &mut self.inbound {
            inbound.consume(length as u64);
        }
    }

    /// Whether the inbound stream has ended, and the program has taken all of it.
    pub fn is_read_to_end(&self) -> bool {
        let receiver = self.inbound.as_ref().map(|inbound| &inbound.receiver);
        receiver.is_some_and(|receiver| receiver.is_complete() && receiver.readable() == 0)
    }

    /// Cuts the connection, once the bytes that were written have had a moment to arrive.
    pub fn abort(&mut self, now: Time, reason: Reason) {
        if matches!(self.state, State::Open) {
            let until = match self.id() {
                Some(_) => now + self.answer_time(),
                // The moment begins with the welcome.
                None => Time::NEVER,
            };
            self.state = State::Aborting { reason, until };
        }
    }

    /// Cuts the connection at once, and tells the peer.
    pub fn cut(&mut self, now: Time, reason: Reason) {
        self.close(now, reason, Ending::CutHere(reason));
    }

    /// Ends the session without a word to the peer, which is gone.
    pub fn abandon(&mut self, ending: Ending) {
        self.ending.get_or_insert(ending);
        self.state = State::Closed;
    }

    fn close(&mut self, now: Time, reason: Reason, ending: Ending) {
        if self.ending.is_some() {
            return;
        }
        self.ending = Some(ending);
        self.state = match self.id() {
            Some(_) => State::Closing {
                reason,
                attempts: 0,
                due: now,
            },
            // The peer keeps nothing for a handshake, so there is nothing to close.
            None => State::Closed,
        };
    }

    /// How long an answer from the peer may take.
    fn answer_time(&self) -> Span {
        self.rtt() * ROUND_TRIPS_PER_ANSWER + ANSWER_MARGIN
    }

    /// Takes in a datagram from the other relay. Call [`Self::flush`] after each batch of them.
    pub fn handle_datagram(&mut self, now: Time, arrival: &Arrival) {
        let datagram = arrival.datagram;
        if datagram.id != self.id {
            return;
        }
        self.last_heard = now;
        match datagram.message {
            Message::Close(reason) => self.handle_close(now, reason, datagram),
            Message::CloseAck if self.ending.is_some() => self.state = State::Closed,
            _ if self.ending.is_some() => {}
            Message::Welcome { assigned, .. } => self.handle_welcome(now, assigned, datagram),
            Message::Data(_) => self.handle_data(now, arrival),
            Message::Ack(_) | Message::LowAck { .. } => {
                if let Some(outbound) = &mut self.outbound {
                    outbound.handle_datagram(now, datagram);
                }
            }
            Message::Ping => {
                if let Some(inbound) = &mut self.inbound {
                    inbound.receiver.request_ack();
                }
            }
            Message::Hello { .. } | Message::Open { .. } => {}
            Message::Filler { .. } | Message::CloseAck => {}
        }
        if self.are_both_streams_whole() {
            self.close(now, Reason::Finished, Ending::Finished);
        }
    }

    fn are_both_streams_whole(&self) -> bool {
        let (Some(outbound), Some(inbound)) = (&self.outbound, &self.inbound) else {
            return false;
        };
        inbound.receiver.is_complete() && outbound.sender.outcome() == Some(Outcome::Delivered)
    }

    fn handle_welcome(&mut self, now: Time, assigned: ConnectionId, welcome: &Datagram) {
        let (Some(outbound), Some(destination)) = (&mut self.outbound, self.destination) else {
            return;
        };
        outbound.handle_datagram(now, welcome);
        if self.inbound.is_some() || !outbound.sender.is_connected() {
            return;
        }
        let preamble = Preamble {
            rtt: outbound.sender.rtt(),
            window: self.settings.receive_window(),
            packet_size: self.settings.sender.framing.packet_size,
            destination,
        };
        outbound.bytes.write(0, &preamble.to_bytes());
        self.id = assigned;
        self.inbound = Some(Inbound::new(assigned, &self.settings));
        if let State::Aborting { reason, .. } = self.state {
            let until = now + self.answer_time();
            self.state = State::Aborting { reason, until };
        }
    }

    fn handle_data(&mut self, now: Time, arrival: &Arrival) {
        let Some(inbound) = &mut self.inbound else {
            return;
        };
        inbound.handle_data(arrival);
        let has_preamble = inbound.receiver.readable() >= Preamble::LENGTH as u64;
        if self.destination.is_none() && (has_preamble || inbound.receiver.is_complete()) {
            let mut bytes = Vec::new();
            inbound.receiver.read(Preamble::LENGTH, &mut bytes);
            match Preamble::parse(&bytes) {
                Some(preamble) => self.handle_preamble(now, &preamble),
                None => self.cut(now, Reason::Reset),
            }
        }
    }

    fn handle_preamble(&mut self, now: Time, preamble: &Preamble) {
        let mut config = self.settings.sender.clone();
        if preamble.packet_size < config.framing.packet_size {
            Arc::make_mut(&mut config).framing.packet_size = preamble.packet_size;
        }
        let mut outbound = Outbound::new(now, self.id, config, &self.settings);
        // The peer could claim any round trip, and the waits that follow from it must stay bounded.
        let rtt = preamble.rtt.min(self.settings.timeouts.answer);
        outbound.sender.skip_handshake(rtt, preamble.window);
        self.outbound = Some(outbound);
        self.destination = Some(preamble.destination);
    }

    fn handle_close(&mut self, now: Time, reason: Reason, close: &Datagram) {
        // A close that says `Finished` also stands for the last acknowledgement, which may be lost.
        if let Some(outbound) = &mut self.outbound {
            outbound.handle_datagram(now, close);
        }
        self.owes_close_ack = true;
        if self.are_both_streams_whole() {
            self.abandon(Ending::Finished);
        } else {
            self.abandon(Ending::CutByPeer(reason));
        }
    }

    /// Passes the acknowledgements that are owed to `send`. Call it after the program has been
    /// offered what there is to read, so that they tell the room that is left.
    pub fn flush(&mut self, now: Time, send: &mut impl FnMut(Transmit)) {
        let rtt = self.rtt();
        if let Some(inbound) = &mut self.inbound
            && self.ending.is_none()
        {
            inbound.flush(now, rtt, send);
        }
        if std::mem::take(&mut self.owes_close_ack) {
            send(self.without_data(Message::CloseAck));
        }
    }

    fn ping_deadline(&self) -> Time {
        let mut interval =
            (self.settings.timeouts.answer / PINGS_PER_TIMEOUT).min(LONGEST_PING_INTERVAL);
        if self
            .outbound
            .as_ref()
            .is_some_and(|stream| stream.is_paused)
        {
            interval = interval.min(PAUSED_PING_INTERVAL);
        }
        match self.id() {
            Some(_) => self.last_heard.max(self.last_ping) + interval,
            None => Time::NEVER,
        }
    }

    fn silence_deadline(&self) -> Time {
        match self.id() {
            Some(_) => self.last_heard + self.settings.timeouts.outage,
            None => self.last_heard + self.settings.timeouts.answer,
        }
    }

    /// Whether the other relay has been silent for so long that it is gone, or the path is down.
    pub fn is_overdue(&self, now: Time) -> bool {
        now >= self.last_heard + self.settings.timeouts.answer
    }

    /// When a session that is aborting closes, which is at once if nothing is left to arrive.
    fn abort_deadline(&self) -> Time {
        match self.state {
            State::Aborting { .. } if self.held() == Bytes(0) => Time::ZERO,
            State::Aborting { until, .. } => until,
            _ => Time::NEVER,
        }
    }

    /// Ends the session if the peer's silence or an abort has lasted until `now`.
    fn handle_timeouts(&mut self, now: Time) {
        if let State::Aborting { reason, .. } = self.state
            && now >= self.abort_deadline()
        {
            self.cut(now, reason);
        }
        if now >= self.silence_deadline() {
            let ending = match self.id() {
                Some(_) => Ending::FellSilent,
                None => Ending::NoAnswer,
            };
            self.close(now, Reason::Reset, ending);
        }
    }

    fn poll_close(&mut self, now: Time) -> Option<Transmit> {
        let answer_time = self.answer_time();
        let State::Closing {
            reason,
            attempts,
            due,
        } = &mut self.state
        else {
            return None;
        };
        if now < *due {
            return None;
        }
        let close = Message::Close(*reason);
        *due = now + answer_time * (1 << *attempts);
        *attempts += 1;
        if *attempts == CLOSE_ATTEMPTS {
            self.state = State::Closed;
        }
        Some(self.without_data(close))
    }

    fn poll_outbound(&mut self, now: Time) -> Option<Transmit> {
        let outbound = self.outbound.as_mut()?;
        if now < outbound.deadline() {
            return None;
        }
        let mut transmit = outbound.sender.poll_transmit(now)?;
        if let Message::Hello { attempt } = transmit.datagram.message {
            transmit.datagram.message = Message::Open { attempt };
        }
        Some(transmit)
    }

    /// A datagram that belongs to neither stream. If the flow has XCP's header then so does this,
    /// so that links queue all of the flow's packets together.
    fn without_data(&self, message: Message) -> Transmit {
        let config = &self.settings.sender;
        let header = xcp::Header::Minimal { feedback: 0 };
        Transmit {
            datagram: Datagram {
                id: self.id,
                xcp: config.algorithm.uses_xcp_header.then_some(header),
                message,
            },
            dscp: config.framing.dscp,
            ecn: Ecn::NotCapable,
        }
    }
}

impl Source for Session {
    fn deadline(&self) -> Time {
        match self.state {
            State::Closed => Time::NEVER,
            State::Closing { due, .. } => due,
            State::Open | State::Aborting { .. } => {
                let outbound = self.outbound.as_ref();
                outbound
                    .map_or(Time::NEVER, Outbound::deadline)
                    .min(self.ping_deadline())
                    .min(self.silence_deadline())
                    .min(self.abort_deadline())
            }
        }
    }

    fn poll_transmit(&mut self, now: Time) -> Option<Transmit> {
        self.handle_timeouts(now);
        if self.ending.is_some() {
            return self.poll_close(now);
        }
        if now >= self.ping_deadline() {
            self.last_ping = now;
            return Some(self.without_data(Message::Ping));
        }
        self.poll_outbound(now)
    }
}
