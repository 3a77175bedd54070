//! Making the tree of a whole file.

use std::path::Path;

use super::node::{Node, Place, Value};
use super::{text, yaml};
use crate::error::Result;
use crate::units::Bytes;

/// A larger file is surely not a config, and is refused before it fills the memory.
const LARGEST_FILE: Bytes = Bytes(4_000_000);

impl Node {
    /// Reads the file at `path`. The paths of its traces are relative to its folder.
    pub fn load(path: &Path) -> Result<Self> {
        let text = text::read(path, LARGEST_FILE)?;
        let mut root = Self::parse(&text, &path.display().to_string())?;
        let folder = path.parent().unwrap_or(Path::new(""));
        make_traces_absolute(&mut root, folder);
        Ok(root)
    }

    /// Parses the text of a whole file, which must be a map. Messages call the text `origin`.
    pub fn parse(text: &str, origin: &str) -> Result<Self> {
        let place = Place {
            origin: origin.into(),
            line: Some(1),
            path: String::new(),
        };
        let root = yaml::parse(text, &place)?;
        root.require(
            matches!(root.value, Value::Map(_)),
            "expected `key: value` lines; `weir demo --print` shows a file",
        )?;
        Ok(root)
    }
}

/// Makes the path in every `trace` key absolute, so that a copy of the file works from any folder.
/// A relative path starts at `folder`.
pub fn make_traces_absolute(node: &mut Node, folder: &Path) {
    let last_step = node.place.path.rsplit('.').next();
    match &mut node.value {
        Value::Text(path) if last_step == Some("trace") => {
            let joined = folder.join(path.as_ref());
            let absolute = std::path::absolute(&joined).unwrap_or(joined);
            *path = absolute.display().to_string().into();
        }
        Value::List(items) => {
            for item in items {
                make_traces_absolute(item, folder);
            }
        }
        Value::Map(entries) => {
            for (_, value) in entries {
                make_traces_absolute(value, folder);
            }
        }
        Value::Text(_) | Value::Null => {}
    }
}
