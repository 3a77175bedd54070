//! The flags that ask for packet captures, which several commands have.

use std::path::{Path, PathBuf};

use clap::{Args, value_parser};

use crate::results::CaptureConfig;

#[derive(Args)]
pub struct CaptureArgs {
    /// Capture the packets of each link and each host, in DIR or else beside the results
    // The outer option says whether the flag was given, and the inner one whether it had a folder.
    #[arg(long, value_name = "DIR", num_args = 0..=1)]
    pcap: Option<Option<PathBuf>>,
    /// Bytes to keep of each captured frame
    #[arg(
        long,
        value_name = "BYTES",
        default_value_t = 65_535,
        requires = "pcap"
    )]
    #[arg(value_parser = value_parser!(u32).range(14..=262_144))]
    snaplen: u32,
}

impl CaptureArgs {
    /// The captures that were asked for, if any.
    pub fn config(&self, default_folder: &Path, overwrite: bool) -> Option<CaptureConfig> {
        let given_folder = self.pcap.as_ref()?;
        Some(CaptureConfig {
            folder: given_folder.as_deref().unwrap_or(default_folder).to_owned(),
            snaplen: self.snaplen,
            overwrite,
        })
    }
}
