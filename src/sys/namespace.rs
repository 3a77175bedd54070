//! Network namespaces, each of which has its own interfaces, routes and sockets, as a separate
//! machine would. network_namespaces(7) describes them.

use std::fs::File;
use std::os::fd::{AsFd, BorrowedFd};
use std::{io, panic, thread};

use nix::sched::{CloneFlags, setns, unshare};

/// A network namespace without a name. The kernel removes it once this handle is dropped and no
/// socket or process is left in it, so nothing remains even if weir is killed.
#[derive(Debug)]
pub struct Namespace(File);

impl Namespace {
    /// Makes an empty namespace. The calling thread stays where it is.
    pub fn new() -> io::Result<Self> {
        on_new_thread(|| {
            unshare(CloneFlags::CLONE_NEWNET)?;
            let handle = File::open("/proc/thread-self/ns/net")?;
            Ok(Self(handle))
        })
    }

    /// Runs `work` inside this namespace, and waits for its result. A socket that it opens stays
    /// in the namespace, whichever thread uses it later.
    pub fn run_inside<T: Send>(
        &self,
        work: impl FnOnce() -> io::Result<T> + Send,
    ) -> io::Result<T> {
        on_new_thread(|| {
            self.enter()?;
            work()
        })
    }

    /// Moves the calling thread into this namespace.
    pub fn enter(&self) -> io::Result<()> {
        Ok(setns(&self.0, CloneFlags::CLONE_NEWNET)?)
    }
}

impl AsFd for Namespace {
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.0.as_fd()
    }
}

/// Runs `work` on a thread that ends with it. Work that changes its network namespace needs this,
/// because a thread in a user namespace is not allowed back into the network that it came from.
fn on_new_thread<T: Send>(work: impl FnOnce() -> io::Result<T> + Send) -> io::Result<T> {
    thread::scope(|scope| {
        let thread = thread::Builder::new().spawn_scoped(scope, work)?;
        match thread.join() {
            Ok(result) => result,
            Err(payload) => panic::resume_unwind(payload),
        }
    })
}

/// Changes a setting of the calling thread's network namespace. `name` is the setting's path below
/// /proc/sys/net.
pub fn set_sysctl(name: &str, value: &str) -> io::Result<()> {
    std::fs::write(format!("/proc/sys/net/{name}"), value)
}
