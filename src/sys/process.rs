//! Child processes that cannot outlive weir, even if it is killed.

use std::io;
use std::os::unix::process::CommandExt;
use std::process::{Child, Command, ExitStatus, Stdio};
use std::sync::Arc;

use crossbeam_channel::{Receiver, Sender, bounded};
use nix::mount::{MsFlags, mount};
use nix::sched::{CloneFlags, unshare};
use nix::sys::signal::{SigHandler, Signal, kill, killpg, signal};
use nix::unistd::Pid;

use super::Namespace;

#[derive(Clone, Copy)]
pub struct ChildId(usize);

/// A PID namespace. Its first process reads a pipe that only weir holds, and when that one ends the kernel kills the rest.
pub struct Nursery {
    requests: Sender<Command>,
    replies: Receiver<io::Result<Child>>,
    first: Child,
    children: Vec<Child>,
}

/// Lets `ps` and `pkill` see the process ids that the command sees. Containers may forbid it, and it is not needed.
fn mount_own_proc() -> nix::Result<()> {
    const NONE: Option<&str> = None;
    unshare(CloneFlags::CLONE_NEWNS)?;
    mount(NONE, c"/", NONE, MsFlags::MS_REC | MsFlags::MS_SLAVE, NONE)?;
    mount(
        Some(c"proc"),
        c"/proc",
        Some(c"proc"),
        MsFlags::MS_NOSUID | MsFlags::MS_NODEV | MsFlags::MS_NOEXEC,
        NONE,
    )
}

impl Nursery {
    pub fn new() -> io::Result<Self> {
        let ((requests, commands), (children, replies)) = (bounded::<Command>(1), bounded(1));
        // Only this thread's children are born into the namespace, and it can start no thread afterwards.
        std::thread::Builder::new()
            .name("weir-spawn".into())
            .spawn(move || {
                let entered = unshare(CloneFlags::CLONE_NEWPID);
                commands.iter().try_for_each(|mut command| {
                    children.send(
                        entered
                            .map_err(io::Error::from)
                            .and_then(|()| command.spawn()),
                    )
                })
            })?;
        let mut first = Command::new("cat");
        first
            .stdin(Stdio::piped())
            .stdout(Stdio::null())
            .stderr(Stdio::null())
            .process_group(0);
        // SAFETY: `signal` is async-signal-safe. Ignoring SIGCHLD makes the kernel reap the namespace's orphans.
        unsafe { first.pre_exec(|| Ok(signal(Signal::SIGCHLD, SigHandler::SigIgn).map(drop)?)) };
        let first = Self::ask(&requests, &replies, first)?;
        Ok(Self {
            requests,
            replies,
            first,
            children: Vec::new(),
        })
    }

    fn ask(
        requests: &Sender<Command>,
        replies: &Receiver<io::Result<Child>>,
        command: Command,
    ) -> io::Result<Child> {
        requests
            .send(command)
            .map_err(|_| io::ErrorKind::BrokenPipe)?;
        replies.recv().map_err(io::Error::other)?
    }

    pub fn spawn(&mut self, mut command: Command, network: Arc<Namespace>) -> io::Result<ChildId> {
        // SAFETY: the closure makes system calls alone, and allocates nothing.
        unsafe {
            command.pre_exec(move || {
                let _ = mount_own_proc();
                network.enter()
            })
        };
        self.children
            .push(Self::ask(&self.requests, &self.replies, command)?);
        Ok(ChildId(self.children.len() - 1))
    }

    /// `None` while it runs.
    pub fn status(&mut self, child: ChildId) -> Option<ExitStatus> {
        self.children[child.0].try_wait().ok().flatten()
    }

    /// To its process group if it leads one. Nothing is sent once it has ended, as its id may be another's by then.
    pub fn signal(&mut self, child: ChildId, number: i32) {
        let process = Pid::from_raw(self.children[child.0].id() as i32);
        if let (None, Ok(signal)) = (self.status(child), Signal::try_from(number)) {
            let _ = killpg(process, signal).or_else(|_| kill(process, signal));
        }
    }
}

impl Drop for Nursery {
    fn drop(&mut self) {
        let _ = self.first.kill();
        // The first process ends only after the others are reaped.
        self.children
            .iter_mut()
            .chain([&mut self.first])
            .for_each(|child| drop(child.wait()));
    }
}
