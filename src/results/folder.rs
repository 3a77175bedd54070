//! A run's folder of results.

use std::fs::{self, File, Permissions};
use std::io::{self, BufReader, BufWriter, ErrorKind, Write};
use std::os::unix::fs::PermissionsExt;
use std::path::{Path, PathBuf};

use super::summary::FORMAT;
use super::{Results, Series, Summary};
use crate::error::{Error, Result};

const SUMMARY: &str = "summary.json";
const SERIES: &str = "timeseries.csv";
const SCENARIO: &str = "scenario.yaml";
const REPORT: &str = "report.html";

/// Percent-encodes all that could leave a folder or trouble a shell. Different names stay different.
pub fn file_stem(name: &str) -> String {
    let plain = |(at, byte): (usize, u8)| {
        byte.is_ascii_alphanumeric() || byte == b'_' || at > 0 && b"-.".contains(&byte)
    };
    let encode = |(at, byte)| {
        if plain((at, byte)) {
            char::from(byte).to_string()
        } else {
            format!("%{byte:02X}")
        }
    };
    name.bytes().enumerate().map(encode).collect()
}

/// Readers see the old file or the whole new one.
pub fn write_atomically(
    path: &Path,
    fill: impl FnOnce(&mut dyn Write) -> io::Result<()>,
) -> Result<()> {
    let write = || {
        let folder = path
            .parent()
            .filter(|folder| !folder.as_os_str().is_empty())
            .unwrap_or(Path::new("."));
        let file = tempfile::Builder::new()
            .permissions(Permissions::from_mode(0o666))
            .tempfile_in(folder)?;
        let mut out = BufWriter::new(file.as_file());
        fill(&mut out)?;
        out.into_inner()?.sync_data()?;
        file.persist(path)
            .map(drop)
            .map_err(|failure| failure.error)
    };
    write().map_err(|cause| {
        Error::Run(format!(
            "cannot write {}: {cause}; free some space, or choose another `--out`",
            path.display()
        ))
    })
}

/// What to do if a folder holds results already.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum OnExisting {
    Refuse,
    Overwrite,
}

impl OnExisting {
    /// What the flag `--force` asks for.
    pub fn from_force_flag(force: bool) -> Self {
        if force { Self::Overwrite } else { Self::Refuse }
    }
}

/// A run as it is read back from its folder.
pub struct StoredRun {
    pub results: Results,
    /// The text of scenario.yaml.
    pub scenario: String,
}

pub struct Folder {
    pub path: PathBuf,
    /// Keeps a second run out while this one lives.
    _lock: File,
    is_own: bool,
}

impl Folder {
    /// The first free `results/NAME-N`.
    pub fn fresh(name: &str) -> Result<Self> {
        let parent = Path::new("results");
        fs::create_dir_all(parent).map_err(|cause| unusable(parent, &cause))?;
        for path in (1..).map(|number: u64| parent.join(format!("{}-{number}", file_stem(name)))) {
            match fs::create_dir(&path) {
                Err(cause) if cause.kind() == ErrorKind::AlreadyExists => {}
                _ => {
                    let mut folder = Self::claim(&path, OnExisting::Refuse)?;
                    folder.is_own = true;
                    return Ok(folder);
                }
            }
        }
        Err(unusable(parent, &ErrorKind::StorageFull.into()))
    }

    pub fn claim(path: &Path, on_existing: OnExisting) -> Result<Self> {
        let lock = fs::create_dir_all(path)
            .and_then(|()| tempfile::tempfile_in(path))
            .and_then(|_| File::open(path));
        let lock = lock.map_err(|cause| unusable(path, &cause))?;
        let refuse = |problem: String| Err(Error::Input(format!("{}: {problem}", path.display())));
        if matches!(lock.try_lock(), Err(fs::TryLockError::WouldBlock)) {
            return refuse("another run is writing there; choose another `--out`".to_owned());
        }
        if let Some(file) = [SUMMARY, SERIES, SCENARIO, REPORT]
            .iter()
            .find(|file| on_existing == OnExisting::Refuse && path.join(file).exists())
        {
            return refuse(format!(
                "it holds a {file} already; choose another `--out`, or add `--force` to overwrite"
            ));
        }
        Ok(Self {
            path: path.to_owned(),
            _lock: lock,
            is_own: false,
        })
    }

    /// Not even `--force` writes results over the scenario that they come from.
    pub fn check_source_is_elsewhere(path: &Path, source: &Path) -> Result<()> {
        match (path.join(SCENARIO).canonicalize(), source.canonicalize()) {
            (Ok(written), Ok(read)) if written == read => Err(Error::Input(format!(
                "{}: the results would overwrite this file; choose another `--out`",
                source.display()
            ))),
            _ => Ok(()),
        }
    }

    pub fn report_path(&self) -> PathBuf {
        self.path.join(REPORT)
    }

    /// The summary goes last, so a folder that has one is whole.
    pub fn save(&self, results: &Results, scenario: &str, report: &str) -> Result<()> {
        let _ = fs::remove_file(self.path.join(SUMMARY));
        write_atomically(&self.path.join(SCENARIO), |out| {
            out.write_all(scenario.as_bytes())
        })?;
        write_atomically(&self.path.join(SERIES), |out| {
            Ok(results.series.write(out)?)
        })?;
        write_atomically(&self.report_path(), |out| out.write_all(report.as_bytes()))?;
        write_atomically(&self.path.join(SUMMARY), |out| {
            serde_json::to_writer_pretty(&mut *out, &results.summary)?;
            writeln!(out)
        })
    }

    pub fn load_summary(path: &Path) -> Result<Summary> {
        load(&path.join(SUMMARY), |file| {
            let tree: serde_json::Value =
                serde_json::from_reader(file).map_err(|error| error.to_string())?;
            match tree["format"].as_u64() {
                Some(format) if format > FORMAT.into() => {
                    Err(format!("its format, {format}, needs a later weir"))
                }
                _ => serde_json::from_value(tree).map_err(|error| error.to_string()),
            }
        })
    }

    /// The results and the scenario's text.
    pub fn load(path: &Path) -> Result<StoredRun> {
        let results = Results {
            summary: Self::load_summary(path)?,
            series: load(&path.join(SERIES), Series::read)?,
        };
        Ok(StoredRun {
            results,
            scenario: load(&path.join(SCENARIO), |file| {
                io::read_to_string(file).map_err(|error| error.to_string())
            })?,
        })
    }
}

impl Drop for Folder {
    /// A run that never started leaves no empty folder. One that holds anything cannot be removed this way.
    fn drop(&mut self) {
        let _ = self.is_own.then(|| fs::remove_dir(&self.path));
    }
}

fn unusable(path: &Path, cause: &io::Error) -> Error {
    Error::Input(format!(
        "cannot write results to {}: {cause}; choose a folder with `--out`",
        path.display()
    ))
}

fn load<T>(
    path: &Path,
    read: impl FnOnce(BufReader<File>) -> std::result::Result<T, String>,
) -> Result<T> {
    let outcome = File::open(path)
        .map_err(|cause| cause.to_string())
        .and_then(|file| read(BufReader::new(file)));
    outcome.map_err(|cause| {
        Error::Input(format!(
            "cannot read {}: {cause}; name a folder that a run wrote",
            path.display()
        ))
    })
}
