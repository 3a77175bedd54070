//! Showing weir's commands another text in a system file, while everybody else sees the real one.
//! mount_namespaces(7) describes how.

use std::{fs, io};

use nix::mount::{MntFlags, MsFlags, mount, umount2};
use nix::sched::{CloneFlags, unshare};

/// A folder that every system has, which is covered for a moment by a file system in memory.
const SCRATCH_FOLDER: &str = "/proc";
const SCRATCH_FILE: &str = "/proc/replacement";
const NONE: Option<&str> = None;

/// Makes the file at `path` read as `text`, for the calling thread and for the threads and
/// processes that it starts from now on. Nothing is written to any disk.
pub fn cover_file(path: &str, text: &[u8]) -> io::Result<()> {
    unshare(CloneFlags::CLONE_NEWNS)?;
    // This keeps the new mounts from spreading to the mounts of the rest of the system.
    mount(NONE, "/", NONE, MsFlags::MS_REC | MsFlags::MS_SLAVE, NONE)?;

    let memory = Some("tmpfs");
    mount(memory, SCRATCH_FOLDER, memory, MsFlags::empty(), NONE)?;
    let result = write_and_bind(path, text);
    umount2(SCRATCH_FOLDER, MntFlags::MNT_DETACH)?;
    result
}

fn write_and_bind(path: &str, text: &[u8]) -> io::Result<()> {
    fs::write(SCRATCH_FILE, text)?;
    fs::set_permissions(SCRATCH_FILE, fs::metadata(path)?.permissions())?;
    Ok(mount(
        Some(SCRATCH_FILE),
        path,
        NONE,
        MsFlags::MS_BIND,
        NONE,
    )?)
}
