//! Reading the stream that `weir send` sends, ahead of the sender.

use std::io::{self, ErrorKind, Read};
use std::sync::Arc;
use std::thread;

use crossbeam_channel::{Receiver, Sender as ChannelSender, bounded};

use crate::sys::Waker;
use crate::transport::{Ring, Sender};
use crate::units::Bytes;

/// The input is read in chunks of up to this size.
const CHUNK_BYTES: usize = 1 << 18;
/// This many chunks may wait between the two threads.
const QUEUED_CHUNKS: usize = 16;

/// Some bytes of the input. An empty chunk is its end.
type Chunk = io::Result<Vec<u8>>;

/// Holds the bytes of the stream that have been read, and have not yet reached the receiver.
pub struct ReadAhead {
    chunks: Receiver<Chunk>,
    pub ring: Ring,
    /// How many bytes have been put into the ring in all.
    total: u64,
}

impl ReadAhead {
    /// A pipe may block for any time, so the input is read on a thread of its own. That thread
    /// uses `waker` to tell of each chunk.
    pub fn start(
        input: Box<dyn Read + Send>,
        buffer: Bytes,
        waker: Arc<Waker>,
    ) -> io::Result<Self> {
        let (chunk_sender, chunks) = bounded(QUEUED_CHUNKS);
        thread::Builder::new()
            .name("weir-read".into())
            .spawn(move || read_chunks(input, &chunk_sender, &waker))?;
        Ok(Self {
            chunks,
            ring: Ring::new((buffer.0 as usize).max(2 * CHUNK_BYTES)),
            total: 0,
        })
    }

    /// Moves the chunks that have been read into the ring while it has room, and offers them.
    pub fn refill(&mut self, sender: &mut Sender) -> io::Result<()> {
        for _ in 0..QUEUED_CHUNKS {
            let held = self.total - sender.delivered().0;
            if held + CHUNK_BYTES as u64 > self.ring.capacity() {
                break;
            }
            let Ok(chunk) = self.chunks.try_recv() else {
                break;
            };
            let chunk = chunk?;
            self.ring.write(self.total, &chunk);
            self.total += chunk.len() as u64;
            sender.offer(Bytes(self.total));
            if chunk.is_empty() {
                sender.finish();
            }
        }
        Ok(())
    }
}

/// Reads until the input ends or fails, or until nobody takes the chunks any more.
fn read_chunks(mut input: Box<dyn Read + Send>, chunks: &ChannelSender<Chunk>, waker: &Waker) {
    let mut buffer = vec![0; CHUNK_BYTES];
    loop {
        let chunk = match input.read(&mut buffer) {
            Ok(length) => Ok(buffer[..length].to_vec()),
            Err(cause) if cause.kind() == ErrorKind::Interrupted => continue,
            Err(cause) => Err(cause),
        };
        let may_have_more = chunk.as_ref().is_ok_and(|bytes| !bytes.is_empty());
        let is_wanted = chunks.send(chunk).is_ok();
        waker.wake();
        if !may_have_more || !is_wanted {
            return;
        }
    }
}
