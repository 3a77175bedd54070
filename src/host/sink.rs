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

/// A disk or a pipe may block for any time, so it is written on a thread of its own.
pub struct Sink {
    chunks: Option<Sender<Vec<u8>>>,
    written: Receiver<io::Result<()>>,
    /// The partial file, which is removed when this is dropped, and its final name.
    partial: Option<(TempPath, PathBuf)>,
}

fn open(path: Option<&Path>) -> io::Result<(File, Option<(TempPath, PathBuf)>)> {
    let Some(path) = path else {
        return Ok((io::stdout().as_fd().try_clone_to_owned()?.into(), None));
    };
    // Through a symbolic link, and never renamed over a device or a pipe.
    let path = path.canonicalize().or_else(|_| std::path::absolute(path))?;
    if path.metadata().is_ok_and(|found| !found.is_file()) {
        return Ok((File::options().write(true).open(path)?, None));
    }
    let permissions = path
        .metadata()
        .map_or(Permissions::from_mode(0o666), |found| found.permissions());
    let folder = path.parent().unwrap_or(&path);
    let (file, partial) = tempfile::Builder::new()
        .prefix(".weir-")
        .suffix(".partial")
        .permissions(permissions)
        .tempfile_in(folder)?
        .into_parts();
    Ok((file, Some((partial, path))))
}

impl Sink {
    /// Standard output without a path.
    pub fn open(path: Option<&Path>, waker: Arc<Waker>) -> io::Result<Self> {
        let (mut file, partial) = open(path)?;
        let ((chunks, queue), (outcome, written), is_file) =
            (bounded::<Vec<u8>>(16), bounded(1), partial.is_some());
        std::thread::Builder::new()
            .name("weir-write".into())
            .spawn(move || {
                let copied = queue
                    .iter()
                    .try_for_each(|chunk| file.write_all(&chunk).inspect(|()| waker.wake()));
                let _ = outcome
                    .send(copied.and_then(|()| if is_file { file.sync_all() } else { Ok(()) }));
                waker.wake();
            })?;
        Ok(Self {
            chunks: Some(chunks),
            written,
            partial,
        })
    }

    pub fn has_room(&self) -> bool {
        self.chunks.as_ref().is_some_and(|chunks| !chunks.is_full())
    }

    pub fn write(&self, chunk: Vec<u8>) {
        // It fails only after a write did, which `poll_stored` reports.
        let _ = self.chunks.as_ref().map(|chunks| chunks.send(chunk));
    }

    pub fn finish(&mut self) {
        self.chunks = None;
    }

    /// True, once, when all is stored after `finish`.
    pub fn poll_stored(&mut self) -> io::Result<bool> {
        let Ok(outcome) = self.written.try_recv() else {
            return Ok(false);
        };
        outcome?;
        if let Some((partial, path)) = self.partial.take() {
            partial.persist(&path).map_err(|failure| failure.error)?;
            // The new name must outlast a power cut too. A folder that cannot be read cannot be synced.
            let _ = File::open(path.parent().unwrap_or(&path)).and_then(|folder| folder.sync_all());
        }
        Ok(true)
    }
}
