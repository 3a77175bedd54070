//! Frames on their way from the worker that read them to the worker that owns their route.
//!
//! Each worker's store belongs to its thread, so the frames are copied. They travel in batches,
//! which share the cost of the channel and of the wake-up.

use std::sync::Arc;

use crossbeam_channel::{Receiver, Sender, bounded};

use crate::ids::RouteId;
use crate::sys::Waker;
use crate::units::Time;

/// The most batches that may wait for one worker. Further batches are dropped, and counted.
const MAX_QUEUED_BATCHES: usize = 256;
/// A batch is sent as soon as it holds this many bytes.
const FULL_BATCH_BYTES: usize = 32_000;

/// A frame that passes from one worker to another.
pub struct HandoffFrame<'a> {
    pub arrival: Time,
    pub route: RouteId,
    /// The offload header and the frame.
    pub bytes: &'a [u8],
}

/// What a batch notes about each of its frames.
struct Entry {
    arrival: Time,
    route: RouteId,
    length: usize,
}

/// Frames in the order of their arrival.
#[derive(Default)]
pub struct Batch {
    entries: Vec<Entry>,
    /// The frames' bytes, one after another.
    bytes: Vec<u8>,
    /// The packets in all the frames, of which an offloaded frame has several.
    packets: u64,
}

impl Batch {
    pub fn frames(&self) -> impl Iterator<Item = HandoffFrame<'_>> {
        let mut entries = self.entries.iter();
        let mut unread = self.bytes.as_slice();
        std::iter::from_fn(move || {
            let entry = entries.next()?;
            Some(HandoffFrame {
                arrival: entry.arrival,
                route: entry.route,
                bytes: unread.split_off(..entry.length)?,
            })
        })
    }

    fn clear(&mut self) {
        self.entries.clear();
        self.bytes.clear();
        self.packets = 0;
    }
}

/// Both ends of a bounded channel of batches.
#[derive(Clone)]
struct Channel {
    sender: Sender<Batch>,
    receiver: Receiver<Batch>,
}

impl Channel {
    fn new() -> Self {
        let (sender, receiver) = bounded(MAX_QUEUED_BATCHES);
        Self { sender, receiver }
    }
}

/// The batches that wait for one worker. Clones share one queue.
#[derive(Clone)]
pub struct HandoffQueue {
    filled: Channel,
    /// Emptied batches go back to the senders, so that a steady stream allocates nothing.
    recycled: Channel,
    /// Wakes the worker that reads this queue.
    pub waker: Arc<Waker>,
}

impl HandoffQueue {
    pub fn new(waker: Waker) -> Self {
        Self {
            filled: Channel::new(),
            recycled: Channel::new(),
            waker: Arc::new(waker),
        }
    }

    /// Takes the oldest batch, if one is waiting.
    pub fn pop(&self) -> Option<Batch> {
        self.filled.receiver.try_recv().ok()
    }

    pub fn is_empty(&self) -> bool {
        self.filled.receiver.is_empty()
    }

    /// Keeps a used batch's memory for a later one, unless enough are kept already.
    pub fn recycle(&self, mut batch: Batch) {
        batch.clear();
        let _ = self.recycled.sender.try_send(batch);
    }

    fn empty_batch(&self) -> Batch {
        self.recycled.receiver.try_recv().unwrap_or_default()
    }
}

/// Gathers one worker's frames for another worker's queue.
pub struct HandoffSender {
    queue: HandoffQueue,
    batch: Batch,
    drops: u64,
}

impl HandoffSender {
    pub fn new(queue: HandoffQueue) -> Self {
        Self {
            queue,
            batch: Batch::default(),
            drops: 0,
        }
    }

    /// Adds a frame that holds this many `packets` to the batch, and sends the batch if it is full.
    pub fn push(&mut self, frame: HandoffFrame, packets: u16) {
        self.batch.bytes.extend_from_slice(frame.bytes);
        self.batch.entries.push(Entry {
            arrival: frame.arrival,
            route: frame.route,
            length: frame.bytes.len(),
        });
        self.batch.packets += u64::from(packets);
        if self.batch.bytes.len() >= FULL_BATCH_BYTES {
            self.flush();
        }
    }

    /// Sends the batch, if it holds anything. This never waits for the other worker.
    pub fn flush(&mut self) {
        if self.batch.entries.is_empty() {
            return;
        }
        let batch = std::mem::replace(&mut self.batch, self.queue.empty_batch());
        if let Err(refusal) = self.queue.filled.sender.try_send(batch) {
            let lost = refusal.into_inner();
            self.drops += lost.packets;
            self.queue.recycle(lost);
        }
        self.queue.waker.wake();
    }

    /// The packets that found the queue full since the last call.
    pub fn take_drops(&mut self) -> u64 {
        std::mem::take(&mut self.drops)
    }
}
