//! The flag that adds expectations, which several commands have.

use clap::Args;

use crate::config::Override;
use crate::error::say;
use crate::results::Summary;

#[derive(Args)]
pub struct ExpectArgs {
    /// Exit with 4 unless summary.json shows this, as in 'links.0.utilization >= 95%'
    #[arg(long, value_name = "PATH OP VALUE")]
    expect: Vec<String>,
}

impl ExpectArgs {
    /// The changes that add these expectations to the scenario's own.
    pub fn overrides(&self) -> Vec<Override> {
        let add = |text: &String| Override::append("expect", text, "--expect");
        self.expect.iter().map(add).collect()
    }
}

/// Prints a line on standard error for each expectation that a run missed.
pub fn print_misses(summary: &Summary) {
    for verdict in &summary.expectations {
        if !verdict.met {
            say(format_args!("missed: {}", verdict.describe()));
        }
    }
}
