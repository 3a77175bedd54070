//! Packet captures of what leaves each link.

use std::fs::File;
use std::io::{BufWriter, Write};
use std::path::PathBuf;
use std::time::{Duration, SystemTime};

use pcap_file::DataLink;
use pcap_file::pcap::{PcapHeader, PcapPacket, PcapTsResolution, PcapWriter};
use typed_index_collections::{TiSlice, TiVec};

use super::file_stem;
use crate::error::{Error, Result};
use crate::ids::LinkId;
use crate::units::Time;

#[derive(Clone, Debug)]
pub struct CaptureConfig {
    pub folder: PathBuf,
    /// The bytes kept of each frame.
    pub snaplen: u32,
    pub overwrite: bool,
}

/// One link's file. A failure ends the capture and is reported by [`Self::finish`].
pub struct Capture {
    path: PathBuf,
    writer: std::result::Result<PcapWriter<BufWriter<File>>, String>,
    snaplen: usize,
    /// The wall-clock time of the run's time zero.
    epoch: Duration,
}

impl Capture {
    /// One for each link, or none without a config.
    pub fn create_all(
        config: Option<&CaptureConfig>,
        links: &TiSlice<LinkId, String>,
    ) -> Result<TiVec<LinkId, Self>> {
        config
            .into_iter()
            .flat_map(|config| links.iter().map(|link| Self::create(config, link)))
            .collect()
    }

    fn create(config: &CaptureConfig, link: &str) -> Result<Self> {
        let stem = link
            .strip_suffix(":reverse")
            .map_or(file_stem(link), |forward| file_stem(forward) + "+reverse");
        let path = config.folder.join(stem + ".pcap");
        let create = |()| {
            if config.overwrite {
                File::create(&path)
            } else {
                File::create_new(&path)
            }
        };
        let file = std::fs::create_dir_all(&config.folder)
            .and_then(create)
            .map_err(|cause| {
                Error::Input(format!(
                    "cannot create {}: {cause}; choose another folder, or add `--force`",
                    path.display()
                ))
            })?;
        let header = PcapHeader {
            snaplen: config.snaplen,
            datalink: DataLink::ETHERNET,
            ts_resolution: PcapTsResolution::NanoSecond,
            ..PcapHeader::default()
        };
        let writer = PcapWriter::with_header(BufWriter::with_capacity(1 << 18, file), header)
            .map_err(|error| error.to_string());
        Ok(Self {
            path,
            writer,
            snaplen: config.snaplen as usize,
            epoch: Duration::ZERO,
        })
    }

    pub fn start_at(&mut self, zero: SystemTime) {
        self.epoch = zero
            .duration_since(SystemTime::UNIX_EPOCH)
            .unwrap_or_default();
    }

    pub fn record(&mut self, time: Time, frame: &[u8]) {
        let Ok(writer) = &mut self.writer else { return };
        let kept = &frame[..frame.len().min(self.snaplen)];
        let packet = PcapPacket::new(
            self.epoch + Duration::from_nanos(time.0),
            frame.len() as u32,
            kept,
        );
        if let Err(error) = packet
            .map_err(|error| error.to_string())
            .and_then(|packet| {
                writer
                    .write_packet(&packet)
                    .map_err(|error| error.to_string())
            })
        {
            crate::error::warn(format_args!(
                "the capture {} ends here: {error}",
                self.path.display()
            ));
            self.writer = Err(error);
        }
    }

    /// Returns what went wrong, if anything did.
    pub fn finish(self) -> Option<String> {
        let flushed = self.writer.and_then(|writer| {
            writer
                .into_inner()
                .flush()
                .map_err(|error| error.to_string())
        });
        flushed.err().map(|cause| {
            format!(
                "{} is incomplete: {cause}; free some space or lower `--snaplen`",
                self.path.display()
            )
        })
    }
}
