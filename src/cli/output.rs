//! What commands give back: text on standard output, a progress bar, and an exit status.

use std::fmt::Display;
use std::io::{ErrorKind, Write};

use indicatif::{ProgressBar, ProgressFinish, ProgressStyle};

use crate::error::{Context, Result};

/// The process's exit status.
#[derive(Clone, Copy, PartialEq, Eq)]
pub struct Status(pub u8);

impl Status {
    pub const DONE: Self = Self(0);
    /// The command started and could not finish.
    pub const FAILED: Self = Self(1);
    pub const BAD_INPUT: Self = Self(2);
    /// The machine did not keep up, and `--strict` was given.
    pub const FIDELITY_FAILED: Self = Self(3);
    /// A figure missed what `expect` asked of it.
    pub const EXPECTATION_MISSED: Self = Self(4);
}

/// Prints text on standard output. A reader that has gone, as after `| head`, is no failure.
pub fn print(text: impl Display) -> Result<()> {
    match writeln!(std::io::stdout(), "{}", text.to_string().trim_end()) {
        Err(cause) if cause.kind() == ErrorKind::BrokenPipe => Ok(()),
        outcome => outcome.cannot("write to standard output"),
    }
}

/// A progress bar, which shows only on a terminal. `template` is in the indicatif crate's syntax.
pub fn progress_bar(length: Option<u64>, template: &str) -> ProgressBar {
    let bar = match length {
        Some(length) => ProgressBar::new(length),
        None => ProgressBar::no_length(),
    };
    let style = ProgressStyle::with_template(template).unwrap_or(ProgressStyle::default_bar());
    bar.with_finish(ProgressFinish::AndClear).with_style(style)
}
