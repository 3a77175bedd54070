use std::sync::Arc;
use std::sync::atomic::Ordering::SeqCst;
use std::sync::atomic::{AtomicBool, AtomicUsize};

use signal_hook::consts::{SIGHUP, SIGINT, SIGTERM, SIGXFSZ};
use signal_hook::flag;

use crate::error::{Context, Result};

/// Requests to stop or to reload, noted as they come and asked for in a loop.
#[derive(Clone, Default)]
pub struct Signals {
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
    /// SIGHUP stops a command that does not reload, unless it was started to ignore it, as by `nohup`.
    pub fn watch(on_hangup: OnHangup) -> Result<Self> {
        let signals = Self::default();
        let stop_on = |signal: i32| {
            flag::register_usize(signal, signals.stop.clone(), signal as usize).map(drop)
        };
        let hangup = match on_hangup {
            OnHangup::Reload => flag::register(SIGHUP, signals.reload.clone()).map(drop),
            OnHangup::Stop if is_ignored(SIGHUP) => Ok(()),
            OnHangup::Stop => stop_on(SIGHUP),
        };
        // With a handler, a file-size limit is an error to report, as a full disk is.
        let file_limit = flag::register(SIGXFSZ, Arc::default()).map(drop);
        hangup
            .and(file_limit)
            .and(stop_on(SIGINT))
            .and(stop_on(SIGTERM))
            .cannot("watch for signals")?;
        Ok(signals)
    }

    pub fn should_stop(&self) -> bool {
        self.stop.load(SeqCst) != 0
    }

    /// The signal's number.
    pub fn take_stop(&self) -> Option<i32> {
        Some(self.stop.swap(0, SeqCst) as i32).filter(|signal| *signal != 0)
    }

    pub fn take_reload(&self) -> bool {
        self.reload.swap(false, SeqCst)
    }
}

fn is_ignored(signal: i32) -> bool {
    let mut action = std::mem::MaybeUninit::<libc::sigaction>::zeroed();
    // SAFETY: this only reads the disposition, into a value for which zeros are valid.
    unsafe {
        libc::sigaction(signal, std::ptr::null(), action.as_mut_ptr()) == 0
            && action.assume_init().sa_sigaction == libc::SIG_IGN
    }
}
