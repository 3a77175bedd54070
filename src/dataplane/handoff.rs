//! Frames on their way from the worker that read them to the one that owns their link.

use std::sync::Arc;

use crossbeam_channel::{Receiver, Sender, TrySendError, bounded};

use crate::sys::Waker;
use crate::units::Time;

const BATCHES_IN_FLIGHT: usize = 256;
const FULL_BYTES: usize = 32_000;

#[derive(Default)]
pub struct Batch {
    bytes: Vec<u8>,
    /// Each frame's arrival, route and length.
    frames: Vec<(Time, usize, usize)>,
    packets: u64,
}

impl Batch {
    pub fn frames(&self) -> impl Iterator<Item = (Time, usize, &[u8])> {
        let mut rest = &self.bytes[..];
        self.frames
            .iter()
            .filter_map(move |&(time, route, length)| {
                Some((time, route, rest.split_off(..length)?))
            })
    }

    fn clear(&mut self) {
        self.bytes.clear();
        self.frames.clear();
        self.packets = 0;
    }
}

/// A worker's inbox. Emptied batches go back to be used again.
#[derive(Clone)]
pub struct Mailbox {
    full: (Sender<Batch>, Receiver<Batch>),
    spare: (Sender<Batch>, Receiver<Batch>),
    pub waker: Arc<Waker>,
}

impl Mailbox {
    pub fn new(waker: Waker) -> Self {
        Self {
            full: bounded(BATCHES_IN_FLIGHT),
            spare: bounded(BATCHES_IN_FLIGHT),
            waker: waker.into(),
        }
    }

    pub fn take(&self) -> Option<Batch> {
        self.full.1.try_recv().ok()
    }

    pub fn is_empty(&self) -> bool {
        self.full.1.is_empty()
    }

    pub fn give_back(&self, mut batch: Batch) {
        batch.clear();
        let _ = self.spare.0.try_send(batch);
    }
}

/// One worker's way to another's mailbox.
pub struct Courier {
    to: Mailbox,
    batch: Batch,
    /// Packets that found the mailbox full.
    pub dropped: u64,
}

impl Courier {
    pub fn new(to: Mailbox) -> Self {
        Self {
            to,
            batch: Batch::default(),
            dropped: 0,
        }
    }

    pub fn push(&mut self, time: Time, route: usize, frame: &[u8], packets: u16) {
        self.batch.bytes.extend_from_slice(frame);
        self.batch.frames.push((time, route, frame.len()));
        self.batch.packets += u64::from(packets);
        if self.batch.bytes.len() >= FULL_BYTES {
            self.flush();
        }
    }

    pub fn flush(&mut self) {
        if self.batch.frames.is_empty() {
            return;
        }
        let batch = std::mem::replace(
            &mut self.batch,
            self.to.spare.1.try_recv().unwrap_or_default(),
        );
        if let Err(TrySendError::Full(lost) | TrySendError::Disconnected(lost)) =
            self.to.full.0.try_send(batch)
        {
            self.dropped += lost.packets;
            self.to.give_back(lost);
        }
        self.to.waker.wake();
    }
}
