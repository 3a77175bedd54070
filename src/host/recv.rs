//! Receiving streams from `weir send`, one at a time.

use std::collections::VecDeque;
use std::net::SocketAddr;
use std::path::PathBuf;
use std::sync::Arc;

use super::cookie::Cookies;
use super::sink::Sink;
use super::{Batch, Inbox};
use crate::error::{Context, Error, Result};
use crate::sys::{Clock, Peer, Signals, UdpPort, Waker};
use crate::transport::{Arrival, Receiver, Ring, Transmit};
use crate::units::{Bytes, Span, Time};
use crate::wire::Ecn;
use crate::wire::datagram::{ConnectionId, Datagram, Message, Reason};

const CHUNK_BYTES: usize = 1 << 18;
/// How long the last acknowledgement is repeated for a sender that has not said goodbye.
const LINGER: Span = Span::secs(4);
const REMEMBERED_ENDINGS: usize = 4096;

pub struct Settings {
    pub listen: SocketAddr,
    /// Standard output if there is none.
    pub out: Option<PathBuf>,
    pub keep: bool,
    pub buffer: Bytes,
    pub idle_timeout: Span,
}

pub enum Event {
    Listening(SocketAddr),
    Progress(Bytes),
    Stored {
        from: SocketAddr,
        bytes: Bytes,
        time: Span,
    },
    /// With `keep`, a failed transfer is not the end.
    Failed(Error),
}

struct Session {
    id: ConnectionId,
    peer: Peer,
    receiver: Receiver,
    started: Time,
    last_heard: Time,
    closed: Option<Reason>,
}

struct Listener<'a> {
    settings: Settings,
    port: &'a UdpPort,
    cookies: Cookies,
    batch: Batch,
    session: Option<Session>,
    /// How recent transfers ended, for senders that missed it and for stray copies of their packets.
    endings: VecDeque<(ConnectionId, Reason)>,
    /// Without `keep`: when to exit, once the transfer is stored.
    leave_at: Option<Time>,
}

impl Listener<'_> {
    fn answer(&mut self, peer: &Peer, transmit: &Transmit) {
        self.batch.flush(
            self.port,
            self.session.as_ref().map(|session| &session.peer),
        );
        self.batch.push(self.port, Some(peer), transmit, None);
        self.batch.flush(self.port, Some(peer));
    }

    fn say_closed(&mut self, peer: &Peer, id: ConnectionId, reason: Reason) {
        let datagram = Datagram {
            id,
            xcp: None,
            message: Message::Close(reason),
        };
        self.answer(
            peer,
            &Transmit {
                datagram,
                dscp: Default::default(),
                ecn: Ecn::NotCapable,
            },
        );
    }

    /// An address that has not proved itself gets at most one answer, no longer than what it sent.
    fn handle(&mut self, now: Time, arrival: &Arrival, peer: &Peer) {
        let Datagram { id, message, .. } = *arrival.datagram;
        if let Some(session) = self
            .session
            .as_mut()
            .filter(|session| session.id == id && session.peer.address == peer.address)
        {
            session.last_heard = now;
            if let Message::Close(reason) = message {
                session.closed = Some(reason);
            } else if matches!(message, Message::Data(_)) {
                session.receiver.handle_datagram(arrival, &mut |reply| {
                    self.batch.push(self.port, Some(peer), &reply, None)
                });
            }
            return;
        }
        let window = self.settings.buffer.0 as u32;
        if matches!(message, Message::Hello { .. }) {
            let welcome =
                Receiver::welcome(arrival, self.cookies.assign(now, peer.address, id), window);
            return welcome
                .iter()
                .for_each(|welcome| self.answer(peer, welcome));
        }
        let ending = self
            .endings
            .iter()
            .rev()
            .find_map(|&(ended, reason)| (ended == id).then_some(reason));
        match (message, ending) {
            (Message::Close(_), Some(_)) => self.leave_at = self.leave_at.map(|_| now),
            (Message::Data(_), Some(reason)) => {
                self.leave_at = self.leave_at.map(|_| now + LINGER);
                self.say_closed(peer, id, reason);
            }
            (Message::Data(_), None) if self.cookies.was_assigned(now, peer.address, id) => {
                if self.session.is_some() || self.leave_at.is_some() {
                    self.remember(id, Reason::Busy);
                    return self.say_closed(peer, id, Reason::Busy);
                }
                let receiver = Receiver::new(id, Some(Ring::new(window as usize)));
                self.session = Some(Session {
                    id,
                    peer: *peer,
                    receiver,
                    started: now,
                    last_heard: now,
                    closed: None,
                });
                self.handle(now, arrival, peer);
            }
            _ => {}
        }
    }

    fn remember(&mut self, id: ConnectionId, reason: Reason) {
        if self.endings.len() == REMEMBERED_ENDINGS {
            self.endings.pop_front();
        }
        self.endings.push_back((id, reason));
    }

    /// Moves bytes to the sink. Returns how the transfer ended, once it has.
    fn tend(
        &mut self,
        now: Time,
        sink: &mut Sink,
        stopping: bool,
    ) -> Option<(Reason, Result<Event>)> {
        let Session { receiver, peer, .. } = self.session.as_mut()?;
        while receiver.readable() > 0 && sink.has_room() {
            let mut chunk = Vec::new();
            receiver.read(CHUNK_BYTES, &mut chunk);
            sink.write(chunk);
        }
        if receiver.is_complete() && receiver.readable() == 0 {
            sink.finish();
        }
        let stored = sink.poll_stored();
        if matches!(stored, Ok(true)) {
            receiver.confirm();
        }
        receiver.flush(&mut |reply| self.batch.push(self.port, Some(peer), &reply, None));
        self.batch.flush(self.port, Some(peer));

        let session = self.session.as_ref()?;
        let (from, bytes) = (session.peer.address, Bytes(session.receiver.received()));
        let fail = |reason, what: String| {
            Some((
                reason,
                Err(Error::Run(format!(
                    "{what}; the transfer is incomplete after {} bytes",
                    bytes.0
                ))),
            ))
        };
        match stored {
            Ok(true) => Some((
                Reason::Finished,
                Ok(Event::Stored {
                    from,
                    bytes,
                    time: now - session.started,
                }),
            )),
            Err(cause) => fail(
                Reason::Storage,
                format!(
                    "cannot write the output: {cause}; free some space or choose another `--out`"
                ),
            ),
            _ if stopping => fail(Reason::Interrupted, "interrupted".to_owned()),
            _ if session.receiver.is_complete() => None,
            _ if session.closed.is_some() => fail(Reason::Interrupted, format!("{from} gave up")),
            _ if now > session.last_heard + self.settings.idle_timeout => {
                fail(Reason::Interrupted, format!("{from} fell silent"))
            }
            _ => None,
        }
    }
}

pub fn receive(settings: Settings, signals: &Signals, mut tell: impl FnMut(Event)) -> Result<()> {
    let (listen, waker) = (settings.listen, Arc::new(Waker::new().cannot("start")?));
    let port = UdpPort::bind(listen).map_err(|cause| {
        Error::Input(format!(
            "cannot listen on {listen}: {cause}; choose another address or port"
        ))
    })?;
    let out = settings.out.clone();
    let open_sink = || {
        let name = out
            .as_ref()
            .map_or("standard output".into(), |path| path.display().to_string());
        Sink::open(out.as_deref(), waker.clone()).map_err(|cause| {
            Error::Input(format!(
                "cannot write {name}: {cause}; choose another `--out`"
            ))
        })
    };
    let (mut sink, mut inbox, clock) = (
        open_sink()?,
        Inbox::default(),
        Clock::starting_in(Span::ZERO),
    );
    tell(Event::Listening(port.address().unwrap_or(listen)));
    let mut listener = Listener {
        settings,
        port: &port,
        cookies: Cookies::default(),
        batch: Batch::default(),
        session: None,
        endings: VecDeque::new(),
        leave_at: None,
    };
    loop {
        waker.wait_with(&port, Span::millis(100));
        let (now, stopping) = (clock.now(), signals.should_stop());
        inbox
            .drain(&port, |arrival, peer| listener.handle(now, arrival, peer))
            .cannot("receive")?;
        listener
            .session
            .iter()
            .for_each(|session| tell(Event::Progress(Bytes(session.receiver.received()))));
        if let Some((reason, outcome)) = listener.tend(now, &mut sink, stopping)
            && let Some(session) = listener.session.take()
        {
            listener.remember(session.id, reason);
            (0..3).for_each(|_| listener.say_closed(&session.peer, session.id, reason));
            if listener.settings.keep && !stopping {
                tell(outcome.unwrap_or_else(Event::Failed));
                sink = open_sink()?;
            } else {
                tell(outcome?);
                listener.leave_at = Some(now + LINGER);
            }
        }
        if stopping && !listener.settings.keep && listener.leave_at.is_none() {
            return Err(Error::Run(
                "interrupted before any transfer came".to_owned(),
            ));
        }
        if stopping || listener.leave_at.is_some_and(|at| now >= at) {
            return Ok(());
        }
    }
}
