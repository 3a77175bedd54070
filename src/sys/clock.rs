//! Real time, and the time that a thread spent on a core.

use std::fs::File;
use std::os::unix::fs::FileExt;
use std::time::{Instant, SystemTime};

use crate::units::{Span, Time};

/// Counts from a run's time zero, which may still lie ahead.
#[derive(Clone, Copy, Debug)]
pub struct Clock {
    zero: Instant,
}

/// Converts the kernel's packet timestamps, which follow the wall clock.
#[derive(Clone, Copy)]
pub struct Stamps {
    pub now: Time,
    wall_nanos: u64,
}

impl Clock {
    pub fn starting_in(lead: Span) -> Self {
        Self {
            zero: Instant::now() + lead.into(),
        }
    }

    #[inline]
    pub fn now(&self) -> Time {
        Time::at(self.zero.elapsed().into())
    }

    pub fn until(&self, time: Time) -> Span {
        let now = Instant::now();
        Span::from(self.zero.saturating_duration_since(now))
            + (time - Time::at(now.saturating_duration_since(self.zero).into()))
    }

    pub fn wall_zero(&self) -> SystemTime {
        SystemTime::now() + self.until(Time::ZERO).into() - self.zero.elapsed()
    }

    #[inline]
    pub fn stamps(&self) -> Stamps {
        let mut before = self.now();
        loop {
            let wall = SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default();
            let now = self.now();
            // An interruption between the two clocks would shift every timestamp of the batch.
            if now - std::mem::replace(&mut before, now) < Span::micros(20) {
                return Stamps {
                    now,
                    wall_nanos: Span::from(wall).0,
                };
            }
        }
    }
}

impl Stamps {
    /// A stamp far ahead of the wall clock shows that the clock was set back.
    const FURTHEST_AHEAD: u64 = Span::millis(100).0;

    #[inline]
    pub fn time_of(&self, wall_nanos: u64) -> Time {
        match wall_nanos.checked_sub(self.wall_nanos) {
            None => self.now - Span(self.wall_nanos - wall_nanos),
            Some(ahead) if ahead < Self::FURTHEST_AHEAD => self.now + Span(ahead),
            Some(_) => self.now,
        }
    }
}

/// Asks that the calling thread's sleeps end on time, rather than up to 50 µs later.
pub fn sharpen_timers() {
    let _ = nix::sys::prctl::set_timerslack(1);
}

/// The times of the thread that made it.
pub struct CpuTimes {
    schedstat: Option<File>,
    last: (Instant, Span, Span),
}

impl CpuTimes {
    pub fn of_this_thread() -> Self {
        let mut times = Self {
            schedstat: File::open("/proc/thread-self/schedstat").ok(),
            last: (Instant::now(), Span::ZERO, Span::ZERO),
        };
        times.take();
        times
    }

    /// Since the last call: the time that passed, that the thread ran, and that it waited for a core.
    pub fn take(&mut self) -> [Span; 3] {
        let running = nix::time::ClockId::CLOCK_THREAD_CPUTIME_ID
            .now()
            .map_or(Span::ZERO, |time| std::time::Duration::from(time).into());
        let mut text = [0; 96];
        let length = self
            .schedstat
            .as_ref()
            .and_then(|file| file.read_at(&mut text, 0).ok())
            .unwrap_or(0);
        let waiting = str::from_utf8(&text[..length])
            .ok()
            .and_then(|text| text.split(' ').nth(1)?.parse().ok());
        let then = std::mem::replace(
            &mut self.last,
            (Instant::now(), running, Span(waiting.unwrap_or(0))),
        );
        [
            (self.last.0 - then.0).into(),
            self.last.1 - then.1,
            self.last.2 - then.2,
        ]
    }
}
