//! The signals that ask weir to stop, or to read its configuration again.

use std::io;
use std::mem::MaybeUninit;
use std::sync::Arc;
use std::sync::atomic::Ordering::SeqCst;
use std::sync::atomic::{AtomicBool, AtomicUsize};

use signal_hook::consts::{SIGHUP, SIGINT, SIGTERM, SIGXFSZ};
use signal_hook::flag;

use crate::error::{Context, Result};

/// No signal has this number.
const NO_SIGNAL: usize = 0;

/// Requests to stop or to reload. The signal handlers only record them, and a command's main loop
/// asks for them when it suits. The default value watches no signals.
#[derive(Clone, Default)]
pub struct Signals {
    /// The number of the latest signal that asked to stop, or [`NO_SIGNAL`].
    stop: Arc<AtomicUsize>,
    reload: Arc<AtomicBool>,
}

/// What SIGHUP asks of a command.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum OnHangup {
    /// Stop, unless the process was started to ignore the signal, as by `nohup`.
    Stop,
    /// Read the configuration again.
    Reload,
}

impl Signals {
    /// Starts to take SIGINT and SIGTERM as requests to stop, and SIGHUP as `on_hangup` says.
    pub fn watch(on_hangup: OnHangup) -> Result<Self> {
        let signals = Self::default();
        signals.register(on_hangup).cannot("watch for signals")?;
        Ok(signals)
    }

    fn register(&self, on_hangup: OnHangup) -> io::Result<()> {
        match on_hangup {
            OnHangup::Reload => {
                flag::register(SIGHUP, self.reload.clone())?;
            }
            OnHangup::Stop if is_ignored(SIGHUP) => {}
            OnHangup::Stop => self.stop_on(SIGHUP)?,
        }
        // A write beyond the limit on a file's size raises SIGXFSZ, which would kill the process.
        // With any handler the write fails instead, and can be reported as a full disk is.
        let never_read = Arc::new(AtomicBool::new(false));
        flag::register(SIGXFSZ, never_read)?;
        self.stop_on(SIGINT)?;
        self.stop_on(SIGTERM)
    }

    fn stop_on(&self, signal: i32) -> io::Result<()> {
        flag::register_usize(signal, self.stop.clone(), signal as usize)?;
        Ok(())
    }

    /// Whether a signal has asked to stop. The request stays in place.
    pub fn should_stop(&self) -> bool {
        self.stop.load(SeqCst) != NO_SIGNAL
    }

    /// Returns the number of the signal that has asked to stop, if any has, and clears the request.
    pub fn take_stop(&self) -> Option<i32> {
        match self.stop.swap(NO_SIGNAL, SeqCst) {
            NO_SIGNAL => None,
            signal => Some(signal as i32),
        }
    }

    /// Returns whether a signal has asked to reload, and clears the request.
    pub fn take_reload(&self) -> bool {
        self.reload.swap(false, SeqCst)
    }
}

/// Whether the process is set to ignore `signal`.
fn is_ignored(signal: i32) -> bool {
    let mut action = MaybeUninit::<libc::sigaction>::zeroed();
    // SAFETY: The new action is null, so the call changes nothing. It only writes the current
    // action to `action`, which has room for one.
    let status = unsafe { libc::sigaction(signal, std::ptr::null(), action.as_mut_ptr()) };
    // SAFETY: `action` began as zeros, which are a valid `sigaction`, and only the C library has
    // written to it since.
    let action = unsafe { action.assume_init() };
    status == 0 && action.sa_sigaction == libc::SIG_IGN
}
