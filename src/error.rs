//! The two ways in which a command fails, and the printing of messages for the user.

use std::collections::BTreeSet;
use std::fmt::Display;
use std::io::Write;
use std::sync::Mutex;

/// Why weir could not do what it was asked. The text is for the user: it names the place, and
/// says what to change.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// A file, a flag or the privileges must change before the work can start.
    #[error("{0}")]
    Input(String),
    /// The work started and could not be finished.
    #[error("{0}")]
    Run(String),
}

pub type Result<T> = std::result::Result<T, Error>;

/// Adds to any `Result` a way to say what weir was trying to do.
pub trait Context<T> {
    /// Turns a failure into an [`Error::Run`] that reads "cannot `action`: cause".
    fn cannot(self, action: impl Display) -> Result<T>;
}

impl<T, E: Display> Context<T> for std::result::Result<T, E> {
    fn cannot(self, action: impl Display) -> Result<T> {
        self.map_err(|cause| Error::Run(format!("cannot {action}: {cause}")))
    }
}

/// Prints a line on standard error. Unlike `eprintln!`, it survives a closed pipe or a full disk.
pub fn say(line: impl Display) {
    let _ = writeln!(std::io::stderr(), "{line}");
}

/// Prints a warning on standard error.
pub fn warn(message: impl Display) {
    say(format_args!("warning: {message}"));
}

/// Prints those of a file's warnings that this process has not printed yet. A file may be read
/// many times: once for each case of a sweep, and again at each reload.
pub fn warn_once(messages: &[String]) {
    static PRINTED: Mutex<BTreeSet<String>> = Mutex::new(BTreeSet::new());
    let Ok(mut printed) = PRINTED.lock() else {
        return;
    };
    for message in messages {
        if printed.insert(message.clone()) {
            warn(message);
        }
    }
}
