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
/// A worker for which this many batches wait is behind, and is sent only full ones. Otherwise
/// batches of one frame each would fill its queue while it is off its core for a millisecond.
const BATCHES_WHEN_BEHIND: usize = 32;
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
            self.send_batch();
        }
    }

    /// Sends the batch if it holds anything, unless the other worker is behind. The batch then
    /// goes on filling, and this must be called again soon.
    pub fn flush(&mut self) {
        if self.holds_frames() && self.queue.filled.sender.len() < BATCHES_WHEN_BEHIND {
            self.send_batch();
        }
    }

    /// Whether any frames have yet to be sent.
    pub fn holds_frames(&self) -> bool {
        !self.batch.entries.is_empty()
    }

    /// Sends the batch, or drops it if the queue is full. This never waits for the other worker.
    fn send_batch(&mut self) {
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

#[cfg(test)]
mod tests {
    use super::*;

    const FRAME: [u8; 1000] = [0; 1000];

    /// Hands over `count` frames as a worker does that reads one in each pass. Each frame's time of
    /// arrival is its number.
    fn hand_over_singly(sender: &mut HandoffSender, count: u64) {
        for number in 0..count {
            let frame = HandoffFrame {
                arrival: Time(number),
                route: RouteId::from(0),
                bytes: &FRAME,
            };
            sender.push(frame, 1);
            sender.flush();
        }
    }

    /// Empties the queue, and returns the numbers of its frames.
    fn take_numbers(queue: &HandoffQueue) -> Vec<u64> {
        let mut numbers = Vec::new();
        while let Some(batch) = queue.pop() {
            numbers.extend(batch.frames().map(|frame| frame.arrival.0));
        }
        numbers
    }

    #[test]
    fn a_worker_that_is_behind_gets_thousands_of_single_frames_in_order() {
        let queue = HandoffQueue::new(Waker::new().unwrap());
        let mut sender = HandoffSender::new(queue.clone());
        hand_over_singly(&mut sender, 5000);
        let mut numbers = take_numbers(&queue);

        assert!(sender.holds_frames());
        sender.flush();
        numbers.extend(take_numbers(&queue));
        assert_eq!(sender.take_drops(), 0);
        assert_eq!(numbers, Vec::from_iter(0..5000));
    }

    #[test]
    fn frames_beyond_the_queues_room_are_counted() {
        let queue = HandoffQueue::new(Waker::new().unwrap());
        let mut sender = HandoffSender::new(queue.clone());
        hand_over_singly(&mut sender, 10_000);

        // The first batches have one frame each, and the others are full.
        let full_batches = MAX_QUEUED_BATCHES - BATCHES_WHEN_BEHIND;
        let room = BATCHES_WHEN_BEHIND + full_batches * FULL_BATCH_BYTES / FRAME.len();
        assert_eq!(take_numbers(&queue).len(), room);
        sender.flush();
        let held_back = take_numbers(&queue).len();
        assert_eq!(sender.take_drops() as usize, 10_000 - room - held_back);
    }
}
