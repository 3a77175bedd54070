//! What a run measured: samples from an engine, and the summary and time series made of them.
//!
//! The simulator or the lab takes a [`Sample`] once an interval, and gives it to a [`Recorder`].
//! At the end, the recorder returns [`Results`], which a [`Folder`] writes to disk.

mod capture;
mod fairness;
mod files;
mod folder;
mod health;
mod recorder;
mod rows;
mod sample;
mod series;
pub mod summary;
mod tally;

pub use capture::{Capture, CaptureConfig};
pub use fairness::jain_index;
pub use files::{file_stem, write_atomically};
pub use folder::{Folder, OnExisting, StoredRun};
pub use health::{Health, Role, ThreadLoad};
pub use recorder::{Recorder, Results};
pub use sample::{PortCounts, Sample, SeenFlow};
pub use series::{Column, Row, Scope, Series, spreadsheet_text};
pub use summary::{Engine, Fidelity, Summary};
