//! A YAML tree in which every value knows where it was written, so that any later check can name the place.

use std::fmt::Display;
use std::path::Path;
use std::str::FromStr;
use std::sync::Arc;

use serde::de::DeserializeOwned;

use super::{text, yaml};
use crate::error::{Error, Result};
use crate::units::Bytes;

const LARGEST_FILE: Bytes = Bytes(4_000_000);
const MOST_STEPS: usize = 16;

#[derive(Clone, Debug, Default)]
pub struct Place {
    /// A file or a flag.
    pub origin: Arc<str>,
    pub line: Option<u64>,
    /// As in `links.0.rate`.
    pub path: String,
}

impl Place {
    pub fn child(&self, step: impl Display) -> Self {
        let path = if self.path.is_empty() {
            step.to_string()
        } else {
            format!("{}.{step}", self.path)
        };
        Self {
            origin: self.origin.clone(),
            line: self.line,
            path,
        }
    }

    pub fn error(&self, problem: impl Display) -> Error {
        let line = self
            .line
            .map(|line| format!(", line {line}"))
            .unwrap_or_default();
        let path = if self.path.is_empty() {
            String::new()
        } else {
            format!("{}: ", self.path)
        };
        Error::Input(format!("{}{line}: {path}{problem}", self.origin))
    }
}

#[derive(Clone, Debug, Default)]
pub enum Value {
    #[default]
    Null,
    /// Every scalar, so that quotes make no difference.
    Text(Arc<str>),
    List(Vec<Node>),
    /// Keys are in lower case.
    Map(Vec<(Arc<str>, Node)>),
}

#[derive(Clone, Debug, Default)]
pub struct Node {
    pub place: Place,
    pub value: Value,
}

/// `PATH=VALUE` from the command line.
#[derive(Clone, Debug)]
pub struct Override {
    pub path: String,
    pub value: String,
    /// What messages call it.
    pub origin: String,
}

impl FromStr for Override {
    type Err = String;

    fn from_str(text: &str) -> std::result::Result<Self, String> {
        let (path, value) = text
            .split_once('=')
            .ok_or("write PATH=VALUE, as in links.0.rate=1gbit")?;
        Ok(Self::new(path.trim(), value.trim()))
    }
}

impl Override {
    pub fn new(path: impl Display, value: impl Display) -> Self {
        Self {
            path: path.to_string(),
            value: value.to_string(),
            origin: format!("`{path}={value}`"),
        }
    }
}

impl Node {
    pub fn load(path: &Path) -> Result<Self> {
        let mut node = Self::parse(
            &text::read(path, LARGEST_FILE)?,
            &path.display().to_string(),
        )?;
        node.anchor_traces(path.parent().unwrap_or(Path::new("")));
        Ok(node)
    }

    pub fn parse(text: &str, origin: &str) -> Result<Self> {
        let node = yaml::parse(
            text,
            &Place {
                origin: origin.into(),
                line: Some(1),
                path: String::new(),
            },
        )?;
        node.require(
            matches!(node.value, Value::Map(_)),
            "expected `key: value` lines; `weir demo --print` shows a file",
        )?;
        Ok(node)
    }

    /// Makes every trace's path absolute, so that a copy of the file works from any folder.
    fn anchor_traces(&mut self, folder: &Path) {
        let is_trace = self.place.path.rsplit('.').next() == Some("trace");
        match &mut self.value {
            Value::Text(path) if is_trace => {
                let joined = folder.join(&**path);
                *path = std::path::absolute(&joined)
                    .unwrap_or(joined)
                    .display()
                    .to_string()
                    .into();
            }
            Value::List(items) => items.iter_mut().for_each(|item| item.anchor_traces(folder)),
            Value::Map(entries) => entries
                .iter_mut()
                .for_each(|(_, item)| item.anchor_traces(folder)),
            _ => {}
        }
    }

    pub fn read<T: DeserializeOwned>(&self) -> Result<T> {
        T::deserialize(self).map_err(|problem| problem.into_error(&self.place))
    }

    pub fn error(&self, problem: impl Display) -> Error {
        self.place.error(problem)
    }

    pub fn require(&self, holds: bool, problem: impl Display) -> Result<()> {
        if holds {
            Ok(())
        } else {
            Err(self.error(problem))
        }
    }

    pub fn text(&self) -> Option<&str> {
        if let Value::Text(text) = &self.value {
            Some(text)
        } else {
            None
        }
    }

    pub fn items(&self) -> &[Self] {
        if let Value::List(items) = &self.value {
            items
        } else {
            &[]
        }
    }

    /// A key without a value counts as absent.
    pub fn entries(&self) -> impl Iterator<Item = (&str, &Self)> {
        let entries = if let Value::Map(entries) = &self.value {
            &entries[..]
        } else {
            &[]
        };
        entries
            .iter()
            .map(|(key, node)| (&**key, node))
            .filter(|(_, node)| !matches!(node.value, Value::Null))
    }

    pub fn get(&self, key: &str) -> Option<&Self> {
        self.entries()
            .find_map(|(name, node)| (name == key).then_some(node))
    }

    /// The key's value, or an empty one that stands where this map does.
    pub fn at(&self, key: &str) -> Self {
        self.get(key).cloned().unwrap_or_else(|| Self {
            place: self.place.child(key),
            value: Value::Null,
        })
    }

    pub fn without(mut self, keys: &[&str]) -> Self {
        if let Value::Map(entries) = &mut self.value {
            entries.retain(|(key, _)| !keys.contains(&&**key));
        }
        self
    }

    /// Makes this a map if it is not one.
    pub fn slot(&mut self, key: &str) -> &mut Self {
        if !matches!(self.value, Value::Map(_)) {
            self.value = Value::Map(Vec::new());
        }
        let blank = Self {
            place: self.place.child(key),
            value: Value::Null,
        };
        let Value::Map(entries) = &mut self.value else {
            unreachable!("made a map above")
        };
        let index = entries
            .iter()
            .position(|(name, _)| **name == *key)
            .unwrap_or_else(|| {
                entries.push((key.into(), blank));
                entries.len() - 1
            });
        &mut entries[index].1
    }

    /// A step into a list is an index, an entry's name, or `*` for every entry.
    pub fn apply(&mut self, change: &Override) -> Result<()> {
        let place = Place {
            origin: change.origin.as_str().into(),
            line: None,
            path: change.path.to_lowercase(),
        };
        let steps: Vec<_> = change.path.split('.').collect();
        if steps.len() > MOST_STEPS {
            return Err(place.error("no key lies that deep; write a path such as links.0.rate"));
        }
        let mut value = yaml::parse(&change.value, &place)?;
        value.anchor_traces(Path::new(""));
        self.set(&steps, &value, &place)
    }

    fn set(&mut self, steps: &[&str], value: &Self, place: &Place) -> Result<()> {
        let Some((&step, rest)) = steps.split_first() else {
            *self = value.clone();
            return Ok(());
        };
        let fresh = Place {
            path: self.place.child(step).path,
            ..place.clone()
        };
        let node = match self {
            Self {
                value: Value::List(items),
                ..
            } if step == "*" => {
                return items
                    .iter_mut()
                    .try_for_each(|item| item.set(rest, value, place));
            }
            Self {
                value: Value::List(items),
                ..
            } => {
                let named = |item: &Self| item.get("name").and_then(Self::text) == Some(step);
                let (index, count) = (
                    step.parse().ok().or_else(|| items.iter().position(named)),
                    items.len(),
                );
                let missing = format!(
                    "there is no entry `{step}`; write its name, or an index below {count}"
                );
                index
                    .and_then(|index| items.get_mut(index))
                    .ok_or_else(|| place.error(missing))?
            }
            _ if step == "*" || step.parse::<usize>().is_ok() => {
                return Err(place.error(
                    "there is no such list in the file; set the whole list, as in `key=[{...}]`",
                ));
            }
            map => map.slot(&step.to_lowercase()),
        };
        if matches!(node.value, Value::Null) {
            node.place = fresh;
        }
        node.set(rest, value, place)
    }

    /// For writing the tree out again.
    pub fn to_json(&self) -> serde_json::Value {
        match &self.value {
            Value::Null => serde_json::Value::Null,
            Value::Text(text) => (**text).into(),
            Value::List(items) => items.iter().map(Self::to_json).collect(),
            Value::Map(_) => self
                .entries()
                .map(|(key, node)| (key, node.to_json()))
                .collect(),
        }
    }

    /// Each value with its path below this node.
    pub fn leaves(&self) -> Vec<String> {
        let leaves = |(key, node): (&str, &Self)| match &node.value {
            Value::Map(_) => node
                .leaves()
                .iter()
                .map(|leaf| format!("{key}.{leaf}"))
                .collect(),
            _ => vec![format!(
                "{key}={}",
                node.text()
                    .map_or_else(|| node.to_json().to_string(), str::to_owned)
            )],
        };
        self.entries().flat_map(leaves).collect()
    }
}
