//! Captures of what each host sends and receives, with both directions in one file.
//!
//! The two directions may belong to different workers, and a file must be in order of time. So the
//! workers gather their frames in batches, and one more thread merges the batches and writes them.

use std::collections::VecDeque;
use std::io;
use std::ops::Range;
use std::sync::Arc;
use std::thread::{self, JoinHandle};

use crossbeam_channel::{Receiver, Sender, bounded};
use typed_index_collections::TiVec;

use super::capture::SegmentCutter;
use super::store::Stored;
use crate::ids::{PortId, WorkerId};
use crate::results::Capture;
use crate::sys::Waker;
use crate::units::{Span, Time};
use crate::wire::Info;

/// A batch is sent once it holds this many bytes, or covers this much time.
const FULL_BATCH_BYTES: usize = 256 * 1024;
const LONGEST_BATCH: Span = Span::millis(50);
/// With this many batches unread, a worker waits. A slow disk then shows as lateness, as it does
/// with the captures of links, and no frame is left out.
const MAX_QUEUED_BATCHES: usize = 64;

/// What a batch notes about each of its frames.
struct Entry {
    time: Time,
    /// The port that leads to the host which sent or received the frame.
    port: PortId,
    /// Where the frame is among the batch's bytes.
    place: Range<usize>,
}

/// Frames of one worker, in order of time.
#[derive(Default)]
struct Batch {
    worker: WorkerId,
    entries: VecDeque<Entry>,
    bytes: Vec<u8>,
    /// No later batch of this worker has a frame from before this time.
    end: Time,
}

/// Gathers one worker's frames for the hosts' captures.
pub struct HostTap {
    worker: WorkerId,
    batch: Batch,
    /// When the last batch ended.
    batch_start: Time,
    cutter: SegmentCutter,
    batches: Sender<Batch>,
}

impl HostTap {
    /// Adds a frame that the host behind `port` sent or received at `time`.
    #[inline(never)]
    pub fn record(&mut self, port: PortId, time: Time, info: &Info, body: &Stored) {
        let batch = &mut self.batch;
        self.cutter.cut(info, body, |frame| {
            let start = batch.bytes.len();
            batch.bytes.extend_from_slice(frame);
            let place = start..batch.bytes.len();
            batch.entries.push_back(Entry { time, port, place });
        });
    }

    /// Sends the batch if it is due. All frames from before `now` must have been recorded.
    pub fn flush_due(&mut self, now: Time) {
        if self.batch.bytes.len() >= FULL_BATCH_BYTES || now >= self.batch_start + LONGEST_BATCH {
            self.send_batch(now);
        }
    }

    fn send_batch(&mut self, end: Time) {
        let batch = Batch {
            worker: self.worker,
            end,
            ..std::mem::take(&mut self.batch)
        };
        self.batch_start = end;
        // Sending cannot fail: the writer ends only after every tap has been dropped.
        let _ = self.batches.send(batch);
    }
}

impl Drop for HostTap {
    fn drop(&mut self) {
        self.send_batch(Time::NEVER);
    }
}

/// The thread that writes the hosts' files.
pub struct HostWriter(JoinHandle<Vec<String>>);

impl HostWriter {
    /// Starts the thread, and returns it with a tap for each of the workers that `wakers` wake.
    pub fn start(
        files: TiVec<PortId, Capture>,
        wakers: TiVec<WorkerId, Arc<Waker>>,
    ) -> io::Result<(Self, TiVec<WorkerId, HostTap>)> {
        let (sender, receiver) = bounded(MAX_QUEUED_BATCHES);
        let mut taps = TiVec::new();
        for worker in wakers.keys() {
            taps.push(HostTap {
                worker,
                batch: Batch::default(),
                batch_start: Time::ZERO,
                cutter: SegmentCutter::default(),
                batches: sender.clone(),
            });
        }
        let thread = thread::Builder::new()
            .name("weir-capture".into())
            .spawn(move || write_all(files, &wakers, receiver))?;
        Ok((Self(thread), taps))
    }

    /// Waits until every tap has been dropped and the files are closed. Returns what went wrong
    /// with them.
    pub fn finish(self) -> Vec<String> {
        self.0.join().unwrap_or_default()
    }
}

fn write_all(
    mut files: TiVec<PortId, Capture>,
    wakers: &TiVec<WorkerId, Arc<Waker>>,
    batches: Receiver<Batch>,
) -> Vec<String> {
    let mut merger = Merger::new(wakers.len());
    for batch in batches {
        let end = batch.end;
        merger.add(batch, |entry, frame| {
            if let Some(file) = files.get_mut(entry.port) {
                file.record(entry.time, frame);
            }
        });
        // A worker that sleeps sends no batch, and the frames of the others would pile up here.
        for (queue, waker) in merger.queues.iter().zip(wakers) {
            if queue.end + LONGEST_BATCH * 2 < end {
                waker.wake();
            }
        }
    }
    files.into_iter().filter_map(Capture::finish).collect()
}

/// Puts the frames of all workers into one order of time.
struct Merger {
    queues: TiVec<WorkerId, Queue>,
}

/// One worker's frames that cannot be written yet.
#[derive(Default)]
struct Queue {
    /// None of these is empty.
    batches: VecDeque<Batch>,
    /// The end of the worker's latest batch.
    end: Time,
}

impl Queue {
    /// The time before which no further frame can come from this queue.
    fn earliest(&self) -> Time {
        let first = self.batches.front().and_then(|batch| batch.entries.front());
        first.map_or(self.end, |entry| entry.time)
    }
}

impl Merger {
    fn new(worker_count: usize) -> Self {
        Self {
            queues: (0..worker_count).map(|_| Queue::default()).collect(),
        }
    }

    /// Takes a `batch`, and gives `write` each frame that no worker can precede any more.
    fn add(&mut self, batch: Batch, mut write: impl FnMut(&Entry, &[u8])) {
        let queue = &mut self.queues[batch.worker];
        queue.end = batch.end;
        if !batch.entries.is_empty() {
            queue.batches.push_back(batch);
        }
        while let Some(queue) = self.queues.iter_mut().min_by_key(|queue| queue.earliest())
            && let Some(batch) = queue.batches.front_mut()
            && let Some(entry) = batch.entries.pop_front()
        {
            write(&entry, &batch.bytes[entry.place.clone()]);
            if batch.entries.is_empty() {
                queue.batches.pop_front();
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Adds a batch with frames at these `times`, and returns the times of all that it releases.
    fn add(merger: &mut Merger, worker: WorkerId, times: &[u64], end: Time) -> Vec<u64> {
        let entry_at = |&time: &u64| Entry {
            time: Time(time),
            port: PortId(0),
            place: 0..0,
        };
        let batch = Batch {
            worker,
            entries: times.iter().map(entry_at).collect(),
            bytes: Vec::new(),
            end,
        };
        let mut written = Vec::new();
        merger.add(batch, |entry, _| written.push(entry.time.0));
        written
    }

    #[test]
    fn a_frame_is_written_once_no_worker_can_have_an_earlier_one() {
        let fast = WorkerId(0);
        let slow = WorkerId(1);
        let mut merger = Merger::new(2);
        assert!(add(&mut merger, fast, &[1, 5, 9], Time(10)).is_empty());
        assert_eq!(add(&mut merger, slow, &[3], Time(6)), [1, 3, 5]);
        assert!(add(&mut merger, fast, &[12], Time::NEVER).is_empty());
        assert_eq!(add(&mut merger, slow, &[], Time(10)), [9]);
        assert_eq!(add(&mut merger, slow, &[11, 14], Time::NEVER), [11, 12, 14]);
    }
}
