//! Naming and writing output files safely.

use std::fs::Permissions;
use std::io::{self, BufWriter, Write};
use std::os::unix::fs::PermissionsExt;
use std::path::Path;

use crate::error::{Error, Result};

/// The mode of an ordinary new file, which the user's umask then narrows. A temporary file would
/// otherwise be readable by its owner alone.
const ORDINARY_FILE_MODE: u32 = 0o666;

/// A user's `name` as part of a file name. Every byte that could leave a folder or trouble a shell
/// is percent-encoded, so different names stay different.
pub fn file_stem(name: &str) -> String {
    let mut stem = String::new();
    for byte in name.bytes() {
        let is_safe = match byte {
            // At the start, these would make a flag, a hidden file or the way to the parent folder.
            b'-' | b'.' => !stem.is_empty(),
            b'_' => true,
            _ => byte.is_ascii_alphanumeric(),
        };
        if is_safe {
            stem.push(char::from(byte));
        } else {
            stem.push_str(&format!("%{byte:02X}"));
        }
    }
    stem
}

/// Writes the file at `path` with `fill`, so that readers see the old file or the whole new one.
pub fn write_atomically(
    path: &Path,
    fill: impl FnOnce(&mut dyn Write) -> io::Result<()>,
) -> Result<()> {
    write_and_rename(path, fill).map_err(|cause| {
        Error::Run(format!(
            "cannot write {}: {cause}; free some space, or choose another `--out`",
            path.display()
        ))
    })
}

/// Fills a temporary file and renames it to `path`. Both are in one folder, as a rename cannot
/// cross file systems.
fn write_and_rename(
    path: &Path,
    fill: impl FnOnce(&mut dyn Write) -> io::Result<()>,
) -> io::Result<()> {
    let folder = match path.parent() {
        Some(folder) if !folder.as_os_str().is_empty() => folder,
        _ => Path::new("."),
    };
    let temporary = tempfile::Builder::new()
        .permissions(Permissions::from_mode(ORDINARY_FILE_MODE))
        .tempfile_in(folder)?;
    let mut out = BufWriter::new(temporary.as_file());
    fill(&mut out)?;
    out.into_inner()?.sync_data()?;
    temporary.persist(path)?;
    Ok(())
}

#[cfg(test)]
mod tests {
    use std::fs;

    use super::*;

    #[test]
    fn a_stem_keeps_plain_names_and_encodes_the_rest() {
        assert_eq!(file_stem("long_rtt-1.5"), "long_rtt-1.5");
        assert_eq!(file_stem("../a b"), "%2E.%2Fa%20b");
        assert_eq!(file_stem("-5%µ"), "%2D5%25%C2%B5");
    }

    #[test]
    fn a_failed_write_leaves_the_old_file_and_nothing_else() {
        let folder = tempfile::tempdir().unwrap();
        let path = folder.path().join("summary.json");
        write_atomically(&path, |out| out.write_all(b"old")).unwrap();
        let outcome = write_atomically(&path, |out| {
            out.write_all(b"new")?;
            Err(io::ErrorKind::StorageFull.into())
        });
        assert!(outcome.is_err());
        assert_eq!(fs::read(&path).unwrap(), b"old");
        assert_eq!(fs::read_dir(folder.path()).unwrap().count(), 1);
    }
}
