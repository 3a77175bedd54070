//! Lists of names, and their comparison with the lists that were stored at the release.

use std::collections::{BTreeMap, BTreeSet};
use std::path::Path;
use std::{fmt, fs};

use super::stored_lines;

/// Names, grouped by the place where each is found: the columns of a file, the keys of a map, or
/// the labels of a metric.
#[derive(Default)]
pub struct Names {
    by_place: BTreeMap<String, BTreeSet<String>>,
}

impl Names {
    /// Reads lines of the form `place: name name`.
    fn parse(lines: &[impl AsRef<str>]) -> Self {
        let mut names = Self::default();
        for line in lines {
            let (place, list) = line.as_ref().split_once(": ").unwrap();
            for name in list.split_whitespace() {
                names.add(place, name);
            }
        }
        names
    }

    /// Notes that `name`, which has no space in it, is found at `place`.
    pub fn add(&mut self, place: &str, name: &str) {
        let names = self.by_place.entry(place.to_owned()).or_default();
        names.insert(name.to_owned());
    }

    /// Lists the names that `earlier` has and these lack, each with its place.
    fn lost_since(&self, earlier: &Self) -> Vec<String> {
        let mut lost = Vec::new();
        for (place, earlier_names) in &earlier.by_place {
            let present = self.by_place.get(place);
            for name in earlier_names {
                if !present.is_some_and(|names| names.contains(name)) {
                    lost.push(format!("{place}: {name}"));
                }
            }
        }
        lost
    }

    /// Lists the names of a stored list that these lack.
    pub fn lost_from(&self, stored_file: &str) -> Vec<String> {
        self.lost_since(&Self::parse(&stored_lines(stored_file)))
    }

    /// Fails unless these include every name of a stored list. It also writes them to
    /// target/tmp/interface, to be compared by eye or stored at the next release.
    #[track_caller]
    pub fn assert_includes(&self, stored_file: &str) {
        let folder = Path::new(env!("CARGO_TARGET_TMPDIR")).join("interface");
        fs::create_dir_all(&folder).unwrap();
        fs::write(folder.join(stored_file), self.to_string()).unwrap();

        let lost = self.lost_from(stored_file);
        assert!(lost.is_empty(), "lost from {stored_file}: {lost:#?}");
    }
}

impl fmt::Display for Names {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        for (place, names) in &self.by_place {
            write!(out, "{place}:")?;
            for name in names {
                write!(out, " {name}")?;
            }
            writeln!(out)?;
        }
        Ok(())
    }
}

#[test]
fn a_new_name_is_allowed_and_a_lost_or_moved_one_is_not() {
    let released = Names::parse(&["link: rate delay", "flow: rtt"]);

    let grown = Names::parse(&["link: rate burst delay", "flow: rtt", "host: count"]);
    assert!(grown.lost_since(&released).is_empty());

    let changed = Names::parse(&["link: rate rtt"]);
    assert_eq!(changed.lost_since(&released), ["flow: rtt", "link: delay"]);
}
