//! Sending one stream to a `weir recv`.

use std::io::{self, ErrorKind, Read};
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr};
use std::sync::Arc;

use crossbeam_channel::{Receiver, bounded};

use super::{Batch, Inbox};
use crate::error::{Context, Error, Result};
use crate::sys::{self, Clock, Signals, UdpPort, Waker};
use crate::transport::{Outcome, Ring, Sender, SenderConfig, SenderStats};
use crate::units::{Bytes, Span, Time};
use crate::wire::datagram::{ConnectionId, Reason};

const CHUNK_BYTES: usize = 1 << 18;
/// Timers are served this far apart at least, so that packets share system calls.
const QUANTUM: Span = Span::micros(200);
const PACKETS_A_TURN: usize = 256;
const LONGEST_SLEEP: Span = Span::millis(100);

pub enum Input {
    Stream(Box<dyn Read + Send>),
    /// Zeros, for this long.
    Filler(Span),
}

pub struct Transfer {
    pub peer: SocketAddr,
    pub config: SenderConfig,
    /// Whether to make packets smaller if the route's MTU asks for it.
    pub fit_route: bool,
    pub buffer: Bytes,
}

pub struct Report {
    pub bytes: Bytes,
    pub time: Span,
    pub stats: SenderStats,
}

/// The stream as far as it has been read. An empty chunk is its end.
struct Reader {
    chunks: Receiver<io::Result<Vec<u8>>>,
    ring: Ring,
    total: u64,
    ended: bool,
}

impl Reader {
    /// A pipe may block for any time, so it is read on a thread of its own.
    fn start(
        mut input: Box<dyn Read + Send>,
        buffer: Bytes,
        waker: Arc<Waker>,
    ) -> io::Result<Self> {
        let (sender, chunks) = bounded(16);
        std::thread::Builder::new()
            .name("weir-read".into())
            .spawn(move || {
                let mut buffer = vec![0; CHUNK_BYTES];
                loop {
                    let chunk = match input.read(&mut buffer) {
                        Err(cause) if cause.kind() == ErrorKind::Interrupted => continue,
                        outcome => outcome.map(|length| buffer[..length].to_vec()),
                    };
                    let more = chunk.as_ref().is_ok_and(|chunk| !chunk.is_empty());
                    let heard = sender.send(chunk).is_ok();
                    waker.wake();
                    if !more || !heard {
                        break;
                    }
                }
            })?;
        Ok(Self {
            chunks,
            ring: Ring::new((buffer.0 as usize).max(2 * CHUNK_BYTES)),
            total: 0,
            ended: false,
        })
    }

    fn refill(&mut self, sender: &mut Sender) -> io::Result<()> {
        for _ in 0..16 {
            let has_room =
                self.total + CHUNK_BYTES as u64 <= sender.delivered().0 + self.ring.capacity();
            let Some(chunk) = has_room
                .then(|| self.chunks.try_recv().ok())
                .flatten()
                .transpose()?
            else {
                break;
            };
            self.ring.write(self.total, &chunk);
            (self.total, self.ended) = (self.total + chunk.len() as u64, chunk.is_empty());
        }
        sender.offer(Bytes(self.total), self.ended);
        Ok(())
    }
}

fn open(transfer: &mut Transfer) -> io::Result<UdpPort> {
    if let IpAddr::V4(v4) = transfer.peer.ip().to_canonical() {
        transfer.peer = (v4, transfer.peer.port()).into();
    }
    let any: IpAddr = if transfer.peer.is_ipv6() {
        Ipv6Addr::UNSPECIFIED.into()
    } else {
        Ipv4Addr::UNSPECIFIED.into()
    };
    let port = UdpPort::bind((any, 0).into())?;
    port.connect(transfer.peer)?;
    let framing = &mut transfer.config.framing;
    framing.ipv6 = transfer.peer.is_ipv6();
    if transfer.fit_route {
        framing.packet = framing
            .packet
            .min(port.path_mtu()?.try_into().unwrap_or(u16::MAX));
    }
    Ok(port)
}

/// Returns once the receiver has stored every byte. `progress` is told how many have arrived.
pub fn send(
    mut transfer: Transfer,
    input: Input,
    signals: &Signals,
    mut progress: impl FnMut(Bytes),
) -> Result<Report> {
    let port = open(&mut transfer).cannot(format_args!("reach {}", transfer.peer))?;
    let (peer, waker, clock) = (
        transfer.peer,
        Arc::new(Waker::new().cannot("start")?),
        Clock::starting_in(Span::ZERO),
    );
    let mut sender = Sender::new(
        Time::ZERO,
        ConnectionId(rand::random()),
        transfer.config.into(),
        QUANTUM + Span::millis(2),
    );
    let (mut reader, mut filler_end) = match input {
        Input::Stream(input) => (
            Some(Reader::start(input, transfer.buffer, waker.clone()).cannot("read the input")?),
            Time::NEVER,
        ),
        Input::Filler(time) => (None, Time::at(time)),
    };
    if reader.is_none() {
        sender.offer(Bytes::ENDLESS, false);
    }
    let (mut inbox, mut batch, mut refusal) = (Inbox::default(), Batch::default(), None);
    let close = |sender: &Sender, reason| {
        let mut batch = Batch::default();
        // Nothing acknowledges it, so it is repeated.
        for _ in 0..3 {
            batch.push(&port, None, &sender.close(reason), None);
            batch.flush(&port, None);
        }
    };
    sys::minimize_timer_slack();
    loop {
        let heard = inbox.drain(&port, |arrival, _| {
            sender.handle_datagram(clock.now(), arrival.datagram)
        });
        refusal = heard
            .err()
            .or(batch.refused.take().map(|(_, cause)| cause))
            .or(refusal);
        let now = clock.now();
        if let Some(Err(cause)) = reader.as_mut().map(|reader| reader.refill(&mut sender)) {
            close(&sender, Reason::Storage);
            return Err(cause).cannot("read the input");
        }
        if now >= filler_end {
            sender.finish_here();
            filler_end = Time::NEVER;
        }
        for transmit in std::iter::from_fn(|| sender.poll_transmit(now)).take(PACKETS_A_TURN) {
            batch.push(
                &port,
                None,
                &transmit,
                reader.as_ref().map(|reader| &reader.ring),
            );
        }
        batch.flush(&port, None);
        progress(sender.delivered());
        match sender.outcome() {
            Some(Outcome::Delivered) => {
                close(&sender, Reason::Finished);
                return Ok(Report {
                    bytes: sender.delivered(),
                    time: now - Time::ZERO,
                    stats: sender.take_stats(now),
                });
            }
            Some(failure) => return Err(explain(failure, peer, &sender, refusal)),
            None if signals.should_stop() => {
                close(&sender, Reason::Interrupted);
                return Err(Error::Run(format!(
                    "interrupted after {} bytes; the transfer is incomplete",
                    sender.delivered().0
                )));
            }
            None => {}
        }
        let due = sender.deadline().min(filler_end);
        if due > now {
            waker.wait_with(
                &port,
                clock.until(due.max(now + QUANTUM)).min(LONGEST_SLEEP),
            );
        }
    }
}

fn explain(
    failure: Outcome,
    peer: SocketAddr,
    sender: &Sender,
    refusal: Option<io::Error>,
) -> Error {
    let (bytes, cause) = (
        sender.delivered().0,
        refusal
            .map(|cause| format!(" ({cause})"))
            .unwrap_or_default(),
    );
    Error::Run(match failure {
        Outcome::Closed(Reason::Busy) => {
            format!("{peer} is busy with another transfer; try again later")
        }
        Outcome::Closed(Reason::Storage) => {
            format!("{peer} could not store the data; free some space there, and send again")
        }
        Outcome::Closed(_) => {
            format!("{peer} was stopped after {bytes} bytes; start it again, and send again")
        }
        _ if sender.is_connected() => {
            format!(
                "{peer} fell silent after {bytes} bytes{cause}; check it and the path, or raise `--timeout`"
            )
        }
        _ => {
            format!(
                "no answer from {peer}{cause}; start `weir recv --listen` there, and let UDP through to that port"
            )
        }
    })
}
