//! Child processes that cannot outlive weir, even if weir is killed.
//!
//! They run in a process id (PID) namespace. When the first process of such a namespace ends, the
//! kernel kills all the others, as pid_namespaces(7) describes. The first process here is `cat`. It
//! reads a pipe that only weir holds open, and so it ends when weir does.

use std::io;
use std::os::fd::{AsFd, FromRawFd, OwnedFd, RawFd};
use std::os::unix::process::CommandExt;
use std::process::{Child, Command, ExitStatus, Stdio};
use std::sync::Arc;

use crossbeam_channel::{Receiver, Sender, bounded};
use nix::mount::{MsFlags, mount};
use nix::poll::{PollFd, PollFlags};
use nix::sched::{CloneFlags, unshare};
use nix::sys::signal::{SigHandler, Signal, kill, killpg, signal};
use nix::unistd::Pid;

use super::{Namespace, wait};
use crate::units::Span;

/// As a process group's id, this asks for a new group that the process itself leads.
const OWN_PROCESS_GROUP: i32 = 0;

/// A process that was started in a [`PidNamespace`].
#[derive(Clone, Copy)]
pub struct ChildId(usize);

/// A PID namespace and the processes in it. Dropping it kills them all, with their descendants.
pub struct PidNamespace {
    spawner: Spawner,
    /// The namespace's first process, whose end takes all the others with it.
    init: Child,
    children: Vec<Child>,
    /// For each child whose end has not yet woken a sleep, a descriptor that is ready once it ends.
    exits: Vec<OwnedFd>,
}

impl PidNamespace {
    pub fn new() -> io::Result<Self> {
        let spawner = Spawner::start()?;
        let init = spawner.spawn(init_command())?;
        Ok(Self {
            spawner,
            init,
            children: Vec::new(),
            exits: Vec::new(),
        })
    }

    /// Starts `command` in this PID namespace, and in the network namespace `network`.
    pub fn spawn(&mut self, mut command: Command, network: Arc<Namespace>) -> io::Result<ChildId> {
        let prepare = move || {
            // A container may forbid the mount, and the command can run without it.
            let _ = mount_own_proc();
            network.enter()
        };
        // SAFETY: `prepare` runs in the child between fork and exec, where it must not allocate or
        // take a lock. It only makes the system calls `unshare`, `mount` and `setns`.
        unsafe { command.pre_exec(prepare) };
        let id = ChildId(self.children.len());
        let child = self.spawner.spawn(command)?;
        self.exits.extend(open_pidfd(&child));
        self.children.push(child);
        Ok(id)
    }

    /// Sleeps for `span`, or until a child ends or a signal arrives. Before Linux 5.3, a child's
    /// end does not cut the sleep short.
    pub fn sleep(&mut self, span: Span) {
        let exits = self.exits.iter();
        let mut polls: Vec<PollFd> = exits
            .map(|exit| PollFd::new(exit.as_fd(), PollFlags::POLLIN))
            .collect();
        wait(&mut polls, span);
        if let Some(ended) = polls.iter().position(|poll| poll.any() == Some(true)) {
            self.exits.swap_remove(ended);
        }
    }

    /// How a child ended, or `None` while it runs.
    pub fn status(&mut self, child: ChildId) -> Option<ExitStatus> {
        self.children[child.0].try_wait().unwrap_or(None)
    }

    /// Sends the signal `number` to a child, and to its whole process group if it leads one.
    pub fn signal(&mut self, child: ChildId, number: i32) {
        // Once a child has ended, its process id may have been given to another process.
        if self.status(child).is_some() {
            return;
        }
        let Ok(signal) = Signal::try_from(number) else {
            return;
        };
        let process = Pid::from_raw(self.children[child.0].id() as i32);
        if killpg(process, signal).is_err() {
            let _ = kill(process, signal);
        }
    }
}

impl Drop for PidNamespace {
    fn drop(&mut self) {
        let _ = self.init.kill();
        // The kernel lets the first process end only after the others have been waited for.
        for child in &mut self.children {
            let _ = child.wait();
        }
        let _ = self.init.wait();
    }
}

/// Opens a descriptor that is ready to be read once `child` has ended, as pidfd_open(2) describes.
fn open_pidfd(child: &Child) -> Option<OwnedFd> {
    const NO_FLAGS: libc::c_uint = 0;
    // SAFETY: The call takes two numbers, and touches no memory of this process.
    let descriptor = unsafe { libc::syscall(libc::SYS_pidfd_open, child.id(), NO_FLAGS) };
    if descriptor < 0 {
        return None;
    }
    // SAFETY: The kernel has just made this descriptor, so nothing else owns it.
    Some(unsafe { OwnedFd::from_raw_fd(descriptor as RawFd) })
}

/// A thread that starts processes in a new PID namespace.
///
/// Making the namespace affects only the calling thread's future children, and leaves that thread
/// unable to start threads. So a thread is set aside for it, which ends when this value is dropped.
struct Spawner {
    commands: Sender<Command>,
    results: Receiver<io::Result<Child>>,
}

impl Spawner {
    fn start() -> io::Result<Self> {
        let (command_sender, command_receiver) = bounded(1);
        let (result_sender, result_receiver) = bounded(1);
        std::thread::Builder::new()
            .name("weir-spawn".into())
            .spawn(move || Self::serve(command_receiver, result_sender))?;
        Ok(Self {
            commands: command_sender,
            results: result_receiver,
        })
    }

    /// Runs on the spawner's thread. If it cannot make the namespace, every command fails with the
    /// reason.
    fn serve(commands: Receiver<Command>, results: Sender<io::Result<Child>>) {
        let namespace_made = unshare(CloneFlags::CLONE_NEWPID);
        for mut command in commands {
            let result = match namespace_made {
                Ok(()) => command.spawn(),
                Err(cause) => Err(cause.into()),
            };
            if results.send(result).is_err() {
                return;
            }
        }
    }

    /// Has the thread start `command`, and waits until it has.
    fn spawn(&self, command: Command) -> io::Result<Child> {
        if self.commands.send(command).is_err() {
            return Err(io::ErrorKind::BrokenPipe.into());
        }
        self.results.recv().map_err(io::Error::other)?
    }
}

/// The command of a namespace's first process. It has its own process group, so that a Ctrl-C at
/// the terminal does not reach it.
fn init_command() -> Command {
    let mut command = Command::new("cat");
    command
        .stdin(Stdio::piped())
        .stdout(Stdio::null())
        .stderr(Stdio::null())
        .process_group(OWN_PROCESS_GROUP);
    // The first process inherits the namespace's orphans, and `cat` does not wait for them. While
    // it ignores SIGCHLD, the kernel removes them as they end.
    let ignore_sigchld = || {
        // SAFETY: Ignoring a signal installs no handler, so no code can be run at an unsafe moment.
        unsafe { signal(Signal::SIGCHLD, SigHandler::SigIgn) }?;
        Ok(())
    };
    // SAFETY: `ignore_sigchld` runs in the child between fork and exec, where it must not allocate
    // or take a lock. It only calls `signal`, which POSIX allows there.
    unsafe { command.pre_exec(ignore_sigchld) };
    command
}

/// Gives the calling process a /proc of its own PID namespace, so that `ps` and `pkill` see the
/// same process ids as the command that runs them.
fn mount_own_proc() -> nix::Result<()> {
    const NONE: Option<&str> = None;
    unshare(CloneFlags::CLONE_NEWNS)?;
    // This keeps the new mount from spreading to the mounts of the rest of the system.
    mount(NONE, c"/", NONE, MsFlags::MS_REC | MsFlags::MS_SLAVE, NONE)?;
    let flags = MsFlags::MS_NOSUID | MsFlags::MS_NODEV | MsFlags::MS_NOEXEC;
    mount(Some(c"proc"), c"/proc", Some(c"proc"), flags, NONE)
}
