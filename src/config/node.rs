//! A YAML tree in which every value knows where it was written, so that any later check can name
//! the place.

use std::fmt::Display;
use std::sync::Arc;

use crate::error::{Error, Result};

/// Where a value was written.
#[derive(Clone, Debug, Default)]
pub struct Place {
    /// The name of the file or the flag.
    pub origin: Arc<str>,
    /// The line, counted from 1. A flag has none.
    pub line: Option<u64>,
    /// The keys and indices that lead to the value, as in `links.0.rate`. The root's is empty.
    pub path: String,
}

impl Place {
    /// The place one key or index further down, on the same line.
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

    /// An error that reads "FILE, line N: PATH: `problem`", without the parts that are unknown.
    pub fn error(&self, problem: impl Display) -> Error {
        let line = match self.line {
            Some(line) => format!(", line {line}"),
            None => String::new(),
        };
        let path = if self.path.is_empty() {
            String::new()
        } else {
            format!("{}: ", self.path)
        };
        Error::Input(format!("{}{line}: {path}{problem}", self.origin))
    }
}

/// What a node holds.
#[derive(Clone, Debug, Default)]
pub enum Value {
    /// Nothing: the key is absent, or was written without a value.
    #[default]
    Null,
    /// Any scalar. Numbers and booleans are text too, so that quotes make no difference.
    Text(Arc<str>),
    List(Vec<Node>),
    /// Keys in lower case with their values, in the order in which they were written.
    Map(Vec<(Arc<str>, Node)>),
}

/// A value with its place.
#[derive(Clone, Debug, Default)]
pub struct Node {
    pub place: Place,
    pub value: Value,
}

impl Node {
    /// A node without a value.
    pub(super) fn empty(place: Place) -> Self {
        Self {
            place,
            value: Value::Null,
        }
    }

    /// A scalar without a place. Whoever reads it must add the place to any error.
    pub(super) fn of_text(text: impl Into<Arc<str>>) -> Self {
        Self {
            place: Place::default(),
            value: Value::Text(text.into()),
        }
    }

    /// Whether this node has no value.
    pub(super) fn is_null(&self) -> bool {
        matches!(self.value, Value::Null)
    }

    /// An error that names this node's place.
    pub fn error(&self, problem: impl Display) -> Error {
        self.place.error(problem)
    }

    /// Fails with `problem`, at this node's place, unless the condition `holds`.
    pub fn require(&self, holds: bool, problem: impl Display) -> Result<()> {
        if holds {
            Ok(())
        } else {
            Err(self.error(problem))
        }
    }

    /// The text, if this is a scalar.
    pub fn text(&self) -> Option<&str> {
        match &self.value {
            Value::Text(text) => Some(text),
            _ => None,
        }
    }

    /// The items of a list. Any other node has none.
    pub fn items(&self) -> &[Self] {
        match &self.value {
            Value::List(items) => items,
            _ => &[],
        }
    }

    /// The keys and values of a map. Any other node has none. A key without a value counts as
    /// absent.
    pub fn entries(&self) -> impl Iterator<Item = (&str, &Self)> {
        let entries = match &self.value {
            Value::Map(entries) => entries.as_slice(),
            _ => &[],
        };
        entries
            .iter()
            .filter(|(_, node)| !node.is_null())
            .map(|(key, node)| (key.as_ref(), node))
    }

    /// The value of `key`, if this is a map that gives it one.
    pub fn get(&self, key: &str) -> Option<&Self> {
        let (_, node) = self.entries().find(|(name, _)| *name == key)?;
        Some(node)
    }

    /// A copy of the value of `key`, or else an empty node on this map's line. Either way, an
    /// error about the key has a place to name.
    pub fn at(&self, key: &str) -> Self {
        match self.get(key) {
            Some(node) => node.clone(),
            None => Self::empty(self.place.child(key)),
        }
    }

    /// This node with `keys` removed, if it is a map.
    pub fn without(mut self, keys: &[&str]) -> Self {
        if let Value::Map(entries) = &mut self.value {
            entries.retain(|(key, _)| !keys.contains(&key.as_ref()));
        }
        self
    }

    /// The value of `key`, for changing. An absent key is added without a value, and a node that is
    /// not a map first becomes an empty one.
    pub fn slot(&mut self, key: &str) -> &mut Self {
        if !matches!(self.value, Value::Map(_)) {
            self.value = Value::Map(Vec::new());
        }
        let Value::Map(entries) = &mut self.value else {
            unreachable!("made a map above")
        };
        let position = entries.iter().position(|(name, _)| name.as_ref() == key);
        let (_, node) = match position {
            Some(index) => &mut entries[index],
            None => entries.push_mut((key.into(), Self::empty(self.place.child(key)))),
        };
        node
    }

    /// The tree without its places, for writing it out again.
    pub fn to_json(&self) -> serde_json::Value {
        match &self.value {
            Value::Null => serde_json::Value::Null,
            Value::Text(text) => text.as_ref().into(),
            Value::List(items) => items.iter().map(Self::to_json).collect(),
            Value::Map(_) => self
                .entries()
                .map(|(key, node)| (key, node.to_json()))
                .collect(),
        }
    }

    /// Every scalar and list in this map and in the maps below it, each as `PATH=VALUE`. The paths
    /// start at this node.
    pub fn leaves(&self) -> Vec<String> {
        let mut leaves = Vec::new();
        for (key, node) in self.entries() {
            match &node.value {
                Value::Map(_) => {
                    for leaf in node.leaves() {
                        leaves.push(format!("{key}.{leaf}"));
                    }
                }
                Value::Text(text) => leaves.push(format!("{key}={text}")),
                Value::List(_) | Value::Null => leaves.push(format!("{key}={}", node.to_json())),
            }
        }
        leaves
    }
}
