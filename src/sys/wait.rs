//! Sleeping until a descriptor is ready or a time has come.

use std::io;
use std::os::fd::{AsFd, BorrowedFd};

use nix::poll::{PollFd, PollFlags, ppoll};
use nix::sys::epoll::{Epoll, EpollCreateFlags, EpollEvent, EpollFlags};
use nix::sys::eventfd::{EfdFlags, EventFd};

use crate::units::Span;

const LONGEST_SLEEP: Span = Span::secs(3600);

/// Returns whether any descriptor is ready. A signal ends the wait early.
pub fn wait(descriptors: &mut [PollFd], longest: Span) -> bool {
    let timeout = std::time::Duration::from(longest.min(LONGEST_SLEEP)).into();
    ppoll(descriptors, Some(timeout), None).is_ok_and(|ready| ready > 0)
}

/// Wakes a thread that has something in its channel.
pub struct Waker(EventFd);

impl Waker {
    pub fn new() -> io::Result<Self> {
        Ok(Self(EventFd::from_flags(
            EfdFlags::EFD_CLOEXEC | EfdFlags::EFD_NONBLOCK,
        )?))
    }

    pub fn wake(&self) {
        // It fails only when the count is at its limit, and then the thread is awake.
        let _ = self.0.write(1);
    }

    /// Sleeps until it is woken, `socket` has something to read, or the time is up.
    pub fn wait_with(&self, socket: impl AsFd, longest: Span) {
        let mut descriptors = [self.as_fd(), socket.as_fd()]
            .map(|descriptor| PollFd::new(descriptor, PollFlags::POLLIN));
        if wait(&mut descriptors, longest) && descriptors[0].any() == Some(true) {
            self.clear();
        }
    }

    pub fn clear(&self) {
        let _ = self.0.read();
    }
}

impl AsFd for Waker {
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.0.as_fd()
    }
}

/// For many sockets that come and go. Closing a socket takes it off the list.
pub struct Poller {
    epoll: Epoll,
    events: Vec<EpollEvent>,
}

impl Poller {
    pub fn new() -> io::Result<Self> {
        Ok(Self {
            epoll: Epoll::new(EpollCreateFlags::EPOLL_CLOEXEC)?,
            events: vec![EpollEvent::empty(); 64],
        })
    }

    pub fn watch_reads(&self, socket: impl AsFd, token: u64) -> io::Result<()> {
        Ok(self
            .epoll
            .add(socket, EpollEvent::new(EpollFlags::EPOLLIN, token))?)
    }

    pub fn watch_writes(&self, socket: impl AsFd, token: u64) -> io::Result<()> {
        Ok(self
            .epoll
            .add(socket, EpollEvent::new(EpollFlags::EPOLLOUT, token))?)
    }

    pub fn forget(&self, socket: impl AsFd) {
        let _ = self.epoll.delete(socket);
    }

    /// Replaces `tokens` with those that are ready.
    pub fn wait(&mut self, longest: Span, tokens: &mut Vec<u64>) {
        tokens.clear();
        // epoll's own timeout counts whole milliseconds.
        if longest.is_zero()
            || wait(
                &mut [PollFd::new(self.epoll.0.as_fd(), PollFlags::POLLIN)],
                longest,
            )
        {
            let ready = self.epoll.wait(&mut self.events, 0u8).unwrap_or(0);
            tokens.extend(self.events[..ready].iter().map(EpollEvent::data));
        }
    }
}
