//! The sending end. It decides which bytes go when; the driver supplies the bytes themselves.

use std::ops::Range;
use std::sync::Arc;

use super::clocking::Clocking;
use super::flight::{Flight, Sent};
use super::handshake::Handshake;
use super::outgoing::Outgoing;
use super::pacer::Pacer;
use super::rc3::LowLoop;
use super::rtt::Rtt;
use super::{SenderConfig, SenderStats, Transmit};
use crate::cache::prefetch;
use crate::congestion::{self, Controller, Departure, Idle, Start};
use crate::units::{Bytes, Rate, Span, Time};
use crate::wire::datagram::{Ack, ConnectionId, Data, Datagram, Message, Reason};
use crate::wire::{Dscp, Ecn, xcp};

/// Probes back off no further than this, and an idle sender shows this often that it lives.
const KEEPALIVE: Span = Span::secs(1);
/// Unanswered probes that make a loss a timeout.
const PROBES_OF_A_TIMEOUT: u32 = 2;
/// A shorter pause keeps the window. It is Linux's least retransmission timeout.
const LEAST_IDLE: Span = Span::millis(200);

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Outcome {
    Delivered,
    /// The peer was silent for longer than the sender's patience.
    Silence,
    Closed(Reason),
}

pub struct Sender {
    config: Arc<SenderConfig>,
    id: ConnectionId,
    handshake: Option<Box<Handshake>>,
    outcome: Option<Outcome>,
    controller: Box<dyn Controller>,
    clocking: Clocking,
    stream: Outgoing,
    low: Option<Box<LowLoop>>,
    flight: Flight,
    rtt: Rtt,
    line_rate: Rate,
    slack: Span,
    /// The interface, which both loops share, and the normal loop's own pace.
    line: Pacer,
    pace: Pacer,
    /// The next packet number at the time of: the last cut, round, full window and lack of data.
    recovery_until: u64,
    round_until: u64,
    limited_until: u64,
    starved_until: u64,
    marks: u32,
    probes: u32,
    end_announced: bool,
    last_sent: Time,
    last_heard: Time,
    idle_since: Option<Time>,
    stats: SenderStats,
    stats_until: Time,
}

impl Sender {
    /// `slack` is how late the driver may be, and still get the packets that fell due meanwhile.
    pub fn new(now: Time, id: ConnectionId, config: Arc<SenderConfig>, slack: Span) -> Self {
        Self {
            id,
            handshake: Some(Box::new(Handshake::new(now))),
            outcome: None,
            controller: config.algorithm.build(Start {
                window: config.window,
                packet: Bytes(config.framing.packet.into()),
            }),
            clocking: Clocking::new(&config, id),
            stream: Outgoing::default(),
            low: config.rc3.map(|rc3| Box::new(LowLoop::new(rc3))),
            flight: Flight::default(),
            rtt: Rtt::default(),
            line_rate: config.line_rate,
            slack,
            line: Pacer::default(),
            pace: Pacer::default(),
            recovery_until: 0,
            round_until: 0,
            limited_until: 0,
            starved_until: 0,
            marks: 0,
            probes: 0,
            end_announced: false,
            last_sent: now,
            last_heard: now,
            idle_since: None,
            stats: SenderStats::default(),
            stats_until: now,
            config,
        }
    }

    /// The application has written `total` bytes in all.
    pub fn offer(&mut self, total: Bytes, finished: bool) {
        (self.stream.offered, self.stream.finished) = (total.0, finished);
    }

    /// Ends the stream with what has been sent. RC3 may have gone far ahead, and the gap is filled.
    pub fn finish_here(&mut self) {
        self.offer(
            Bytes(
                self.stream
                    .next
                    .max(self.low.as_ref().map_or(0, |low| low.top)),
            ),
            true,
        );
    }

    pub fn set_line_rate(&mut self, line_rate: Rate) {
        self.line_rate = line_rate;
    }

    /// Bytes that will never be asked for again.
    pub fn delivered(&self) -> Bytes {
        Bytes(self.stream.delivered)
    }

    pub fn outcome(&self) -> Option<Outcome> {
        self.outcome
    }

    pub fn is_connected(&self) -> bool {
        self.handshake.is_none()
    }

    /// The datagram that ends the connection.
    pub fn close(&self, reason: Reason) -> Transmit {
        self.control(Message::Close(reason))
    }

    /// What the next acknowledgement will need from the heap.
    #[inline]
    pub fn prefetch(&self) {
        prefetch(&*self.controller);
        self.flight.prefetch();
    }

    pub fn take_stats(&mut self, now: Time) -> SenderStats {
        self.integrate_window(now);
        std::mem::take(&mut self.stats)
    }

    #[inline]
    fn integrate_window(&mut self, now: Time) {
        if self.outcome.is_none() {
            let seconds = (now - self.stats_until).as_secs();
            self.stats.window_seconds += self.controller.window().size * seconds;
            self.stats.seconds += seconds;
            self.stats_until = self.stats_until.max(now);
        }
    }

    #[inline]
    pub fn handle_datagram(&mut self, now: Time, datagram: &Datagram) {
        if datagram.id != self.id || self.outcome.is_some() {
            return;
        }
        self.integrate_window(now);
        self.last_heard = now;
        let done = match (datagram.message, &self.handshake) {
            (
                Message::Welcome {
                    assigned,
                    window,
                    attempt,
                },
                Some(handshake),
            ) => {
                let Some(rtt) = handshake.round_trip(now, attempt) else {
                    return;
                };
                (self.id, self.rtt, self.handshake) = (assigned, Rtt::new(rtt), None);
                self.stream.on_delivered(0, window);
                false
            }
            (Message::Ack(ack), None) if ack.next_number <= self.flight.next_number => {
                self.on_ack(now, &ack, datagram.xcp);
                ack.done
            }
            (
                Message::LowAck {
                    start, end, done, ..
                },
                None,
            ) => {
                self.stream.on_arrived(start..end);
                done
            }
            (Message::Close(Reason::Finished), None) => true,
            (Message::Close(reason), _) => return self.outcome = Some(Outcome::Closed(reason)),
            _ => false,
        };
        if done && self.stream.finished {
            self.stream.on_delivered(self.stream.offered, 0);
            self.outcome = Some(Outcome::Delivered);
        }
    }

    #[inline]
    fn on_ack(&mut self, now: Time, ack: &Ack, xcp: Option<xcp::Header>) {
        let was_in_flight = self.flight.packets() as f64;
        let progress = self.flight.on_ack(ack);
        self.stream.on_delivered(ack.delivered, ack.window);
        let Some(newest) = progress.newest else {
            return;
        };
        self.sample_rtt(now - newest.time);
        let lost = self.detect_losses(now);
        // The last probe was answered.
        if lost && self.probes > PROBES_OF_A_TIMEOUT {
            self.controller.on_timeout();
        }
        self.probes = 0;
        if (ack.marks.wrapping_sub(self.marks) as i32) > 0 {
            self.marks = ack.marks;
            self.on_congestion(&newest);
        }
        let ends_round = newest.number >= self.round_until;
        if ends_round {
            self.round_until = self.flight.next_number;
            self.clocking.on_round_end(self.controller.window());
        }
        let window = self.controller.window();
        // As in Linux, slow start goes on while half the window is in use: pacing may keep it from ever filling.
        let half_full = window.in_slow_start() && 2.0 * was_in_flight > window.size;
        self.controller.on_ack(&congestion::Ack {
            now,
            packets: if newest.length > 0 {
                progress.packets as f64
            } else {
                0.0
            },
            rtt: self.rtt.latest,
            smoothed_rtt: self.clocking.round_trip(&self.rtt),
            ends_round,
            recovering: newest.number < self.recovery_until,
            window_limited: newest.number < self.limited_until || half_full,
            starved: newest.number < self.starved_until,
            feedback: if let Some(xcp::Header::Minimal { feedback }) = xcp {
                feedback
            } else {
                0
            },
        });
        if self.flight.packets() == 0 && !self.stream.has_data() {
            self.idle_since = Some(now);
        }
    }

    fn sample_rtt(&mut self, sample: Span) {
        self.rtt.update(sample);
        self.stats.rtt_sum += sample;
        self.stats.rtt_samples += 1;
        self.stats.rtt_min = Some(self.stats.rtt_min.map_or(sample, |least| least.min(sample)));
    }

    #[inline]
    fn detect_losses(&mut self, now: Time) -> bool {
        let mut any = false;
        while let Some(lost) = self.flight.poll_loss(now, &self.rtt) {
            if lost.length > 0 {
                self.stream.on_lost(lost.bytes());
                self.on_congestion(&lost);
                any = true;
            }
        }
        any
    }

    fn on_congestion(&mut self, packet: &Sent) {
        if packet.number >= self.recovery_until {
            self.recovery_until = self.flight.next_number;
            self.controller.on_loss();
        }
    }

    #[inline]
    fn window_is_open(&self) -> bool {
        self.clocking
            .allows_more(self.flight.packets(), self.controller.window())
    }

    #[inline]
    fn normal_deadline(&self) -> Time {
        if self.stream.has_data() && self.window_is_open() {
            self.line.next().max(self.pace.next())
        } else {
            Time::NEVER
        }
    }

    #[inline]
    fn low_deadline(&self) -> Time {
        let ready = self
            .low
            .as_ref()
            .is_some_and(|low| low.has_data(&self.stream, self.config.framing.payload()));
        if ready { self.line.next() } else { Time::NEVER }
    }

    #[inline]
    fn probe_deadline(&self) -> Time {
        let all_sent = self.stream.finished && self.stream.next == self.stream.offered;
        if all_sent && !self.end_announced {
            Time::ZERO
        } else if self.flight.packets() > 0 {
            let timeout = self.rtt.probe_timeout();
            self.last_sent
                + if self.probes == 0 {
                    timeout
                } else {
                    (timeout * (1 << self.probes.min(16))).min(KEEPALIVE.max(timeout))
                }
        } else if self.stream.has_data() {
            Time::NEVER
        } else {
            self.last_sent + KEEPALIVE
        }
    }

    fn patience_deadline(&self) -> Time {
        self.config
            .patience
            .map_or(Time::NEVER, |patience| self.last_heard + patience)
    }

    /// When to call [`Self::poll_transmit`] next, unless a datagram or more data comes first.
    #[inline]
    pub fn deadline(&self) -> Time {
        let next = match &self.handshake {
            _ if self.outcome.is_some() => return Time::NEVER,
            Some(handshake) => handshake.deadline,
            None => {
                let sending = self.normal_deadline().min(self.low_deadline());
                sending
                    .min(self.probe_deadline())
                    .min(self.flight.loss_deadline(&self.rtt))
            }
        };
        next.min(self.patience_deadline())
    }

    #[inline]
    pub fn poll_transmit(&mut self, now: Time) -> Option<Transmit> {
        if self.outcome.is_some() || now >= self.patience_deadline() {
            self.outcome.get_or_insert(Outcome::Silence);
            return None;
        }
        if let Some(handshake) = &mut self.handshake {
            return handshake.poll_hello(now).map(|hello| self.control(hello));
        }
        self.detect_losses(now);
        let payload = self.config.framing.payload();
        if now >= self.normal_deadline() {
            let (bytes, again) = self.stream.take(payload)?;
            return Some(self.send_normal(now, bytes, again));
        }
        if now >= self.probe_deadline() {
            return Some(self.send_probe(now));
        }
        if now < self.low_deadline() {
            return None;
        }
        let (bytes, level) = self.low.as_mut()?.take(&self.stream, payload)?;
        Some(self.send_data(now, bytes, (0, level), None))
    }

    /// Repeats the oldest bytes in flight. Without any, an empty packet asks how the receiver stands.
    fn send_probe(&mut self, now: Time) -> Transmit {
        let announcing =
            self.stream.finished && !self.end_announced && self.stream.next == self.stream.offered;
        self.probes = self
            .probes
            .saturating_add((self.flight.packets() > 0 && !announcing).into());
        let oldest = self
            .flight
            .oldest()
            .map(Sent::bytes)
            .filter(|bytes| bytes.start >= self.stream.delivered);
        let bytes = oldest
            .filter(|_| !announcing)
            .unwrap_or(self.stream.next..self.stream.next);
        self.send_normal(now, bytes.clone(), !bytes.is_empty())
    }

    #[inline]
    fn send_normal(&mut self, now: Time, bytes: Range<u64>, again: bool) -> Transmit {
        let smoothed_rtt = self.clocking.round_trip(&self.rtt);
        if let Some(since) = self.idle_since.take() {
            let restart = (now - since > self.rtt.probe_timeout().max(LEAST_IDLE))
                .then_some(self.config.window.size);
            self.controller.on_idle(&Idle {
                span: now - since,
                smoothed_rtt,
                restart,
            });
        }
        let number = self
            .flight
            .on_sent(now, bytes.start, (bytes.end - bytes.start) as u16);
        self.last_sent = now;
        self.stats.retransmits += u64::from(again);
        if !self.window_is_open() {
            self.limited_until = self.flight.next_number;
        } else if !self.stream.has_data() {
            self.starved_until = self.flight.next_number;
        }
        let departure = Departure {
            smoothed_rtt,
            line_rate: self.line_rate,
            backlog: Bytes(self.stream.backlog()),
        };
        let stamp = self.controller.stamp(&departure);
        if let Some(packets) = self.clocking.packets_a_round(self.controller.window()) {
            self.pace
                .on_sent(now, self.slack, smoothed_rtt.0 as f64 / packets);
        }
        self.send_data(now, bytes, (number, 0), stamp.map(xcp::Header::Standard))
    }

    #[inline]
    fn send_data(
        &mut self,
        now: Time,
        bytes: Range<u64>,
        (number, level): (u64, u8),
        xcp: Option<xcp::Header>,
    ) -> Transmit {
        let (framing, last) = (&self.config.framing, self.stream.ends_with(&bytes));
        let data = Data {
            number,
            offset: bytes.start,
            length: (bytes.end - bytes.start) as u16,
            level,
            last,
        };
        let datagram = Datagram {
            id: self.id,
            xcp,
            message: Message::Data(data),
        };
        self.end_announced |= last;
        self.line.on_sent(
            now,
            self.slack,
            self.line_rate.nanos_for(framing.ip_bytes(&datagram).0),
        );
        let dscp = if level == 0 {
            framing.dscp
        } else {
            Dscp(level)
        };
        Transmit {
            datagram,
            dscp,
            ecn: Ecn::capable_if(framing.ecn && level == 0),
        }
    }

    fn control(&self, message: Message) -> Transmit {
        let xcp = self
            .config
            .algorithm
            .is_xcp()
            .then_some(xcp::Header::Minimal { feedback: 0 });
        Transmit {
            datagram: Datagram {
                id: self.id,
                xcp,
                message,
            },
            dscp: self.config.framing.dscp,
            ecn: Ecn::NotCapable,
        }
    }
}
