//! Where a received stream goes. A file gets its name only once it is whole and on disk.

use std::fs::{File, Permissions};
use std::io::{self, Write};
use std::os::fd::AsFd;
use std::os::unix::fs::PermissionsExt;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use crossbeam_channel::{Receiver, Sender, bounded};
use tempfile::TempPath;

use crate::sys::Waker;

/// The most chunks that may wait to be written.
const MAX_QUEUED_CHUNKS: usize = 16;
/// A new file may be read and written by everyone, as far as the user's umask allows.
const NEW_FILE_MODE: u32 = 0o666;

/// A file that is still being written, under a temporary name. Dropping this removes the file.
struct PartialFile {
    temporary: TempPath,
    destination: PathBuf,
}

impl PartialFile {
    /// Gives the file its real name.
    fn persist(self) -> io::Result<()> {
        let renamed = self.temporary.persist(&self.destination);
        renamed.map_err(|failure| failure.error)?;
        // The new name must outlast a power cut too. A folder that cannot be read cannot be synced,
        // which is no reason to fail the transfer.
        if let Ok(folder) = File::open(folder_of(&self.destination)) {
            let _ = folder.sync_all();
        }
        Ok(())
    }
}

fn folder_of(path: &Path) -> &Path {
    path.parent().unwrap_or(path)
}

/// An open output.
struct Output {
    file: File,
    /// This is `None` for standard output, a device or a pipe, which are written in place.
    partial: Option<PartialFile>,
}

impl Output {
    fn standard() -> io::Result<Self> {
        Ok(Self {
            file: io::stdout().as_fd().try_clone_to_owned()?.into(),
            partial: None,
        })
    }

    fn at(path: &Path) -> io::Result<Self> {
        // A symbolic link is followed, so that its target is replaced and the link stays.
        let destination = path.canonicalize().or_else(|_| std::path::absolute(path))?;
        let permissions = match destination.metadata() {
            Ok(existing) if existing.is_file() => existing.permissions(),
            // Nothing may be renamed over a device or a pipe.
            Ok(_) => {
                return Ok(Self {
                    file: File::options().write(true).open(destination)?,
                    partial: None,
                });
            }
            Err(_) => Permissions::from_mode(NEW_FILE_MODE),
        };
        let (file, temporary) = tempfile::Builder::new()
            .prefix(".weir-")
            .suffix(".partial")
            .permissions(permissions)
            .tempfile_in(folder_of(&destination))?
            .into_parts();
        Ok(Self {
            file,
            partial: Some(PartialFile {
                temporary,
                destination,
            }),
        })
    }
}

/// The writing thread's side of a [`Sink`].
struct Writer {
    file: File,
    /// Whether the output is an ordinary file, which must reach the disk before it counts as stored.
    needs_sync: bool,
    chunks: Receiver<Vec<u8>>,
    waker: Arc<Waker>,
}

impl Writer {
    /// Writes chunks until the stream ends or a write fails.
    fn write_stream(&mut self) -> io::Result<()> {
        for chunk in &self.chunks {
            self.file.write_all(&chunk)?;
            // The receiving thread may be waiting for room in the queue.
            self.waker.wake();
        }
        if self.needs_sync {
            self.file.sync_all()?;
        }
        Ok(())
    }
}

/// Takes one stream. A disk or a pipe may block for any time, so another thread does the writing.
pub struct Sink {
    /// The queue to the writing thread. It is `None` once the stream has ended.
    chunks: Option<Sender<Vec<u8>>>,
    /// The writing thread sends one message here, when it has finished or failed.
    outcome: Receiver<io::Result<()>>,
    partial: Option<PartialFile>,
}

impl Sink {
    /// Opens `path`, or standard output without one. `waker` is woken whenever writing gets on.
    pub fn open(path: Option<&Path>, waker: Arc<Waker>) -> io::Result<Self> {
        let output = match path {
            Some(path) => Output::at(path)?,
            None => Output::standard()?,
        };
        let (chunk_sender, chunk_receiver) = bounded(MAX_QUEUED_CHUNKS);
        let (outcome_sender, outcome_receiver) = bounded(1);
        let mut writer = Writer {
            file: output.file,
            needs_sync: output.partial.is_some(),
            chunks: chunk_receiver,
            waker,
        };
        let thread = std::thread::Builder::new().name("weir-write".into());
        thread.spawn(move || {
            // Sending fails only if the sink has been dropped, and then nobody wants the outcome.
            let _ = outcome_sender.send(writer.write_stream());
            writer.waker.wake();
        })?;
        Ok(Self {
            chunks: Some(chunk_sender),
            outcome: outcome_receiver,
            partial: output.partial,
        })
    }

    /// Whether [`Self::write`] would take a chunk without waiting.
    pub fn has_room(&self) -> bool {
        self.chunks.as_ref().is_some_and(|chunks| !chunks.is_full())
    }

    pub fn write(&self, chunk: Vec<u8>) {
        if let Some(chunks) = &self.chunks {
            // Sending fails only after a write has, which `poll_stored` reports.
            let _ = chunks.send(chunk);
        }
    }

    /// Marks the end of the stream.
    pub fn finish(&mut self) {
        self.chunks = None;
    }

    /// Returns true, just once, when the whole stream is stored after [`Self::finish`].
    pub fn poll_stored(&mut self) -> io::Result<bool> {
        let Ok(outcome) = self.outcome.try_recv() else {
            return Ok(false);
        };
        outcome?;
        if let Some(partial) = self.partial.take() {
            partial.persist()?;
        }
        Ok(true)
    }
}
