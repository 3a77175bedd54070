//! The two ways in which a command fails.

use std::collections::BTreeSet;
use std::fmt::Display;
use std::sync::Mutex;

#[derive(Debug, thiserror::Error)]
pub enum Error {
    /// A file, a flag or the privileges must change before the command can start.
    #[error("{0}")]
    Input(String),
    /// The command started and could not finish.
    #[error("{0}")]
    Run(String),
}

pub type Result<T> = std::result::Result<T, Error>;

pub trait Context<T> {
    /// Turns a failure into [`Error::Run`], as "cannot `action`: cause".
    fn cannot(self, action: impl Display) -> Result<T>;
}

impl<T, E: Display> Context<T> for std::result::Result<T, E> {
    fn cannot(self, action: impl Display) -> Result<T> {
        self.map_err(|cause| Error::Run(format!("cannot {action}: {cause}")))
    }
}

/// Prints a line on standard error. Unlike `eprintln!`, it survives a closed pipe or a full disk.
pub fn say(line: impl Display) {
    use std::io::Write;
    let _ = writeln!(std::io::stderr(), "{line}");
}

pub fn warn(message: impl Display) {
    say(format_args!("warning: {message}"));
}

/// For a file that is resolved many times, as in a sweep.
pub fn warn_once(message: impl Display) {
    static SAID: Mutex<BTreeSet<String>> = Mutex::new(BTreeSet::new());
    if SAID
        .lock()
        .is_ok_and(|mut said| said.insert(message.to_string()))
    {
        warn(message);
    }
}
