//! Looking up the links and the nodes that a scenario's file names.

use std::collections::HashMap;

use crate::config::{Node, suggestion};
use crate::error::Result;

/// Things of one kind, by their names.
pub struct NameIndex<T> {
    /// What messages call one of the things.
    kind: &'static str,
    /// The names in the order in which they were added.
    names: Vec<String>,
    exact: HashMap<String, T>,
    /// The first thing with each name, if letter case is ignored.
    in_any_case: HashMap<String, T>,
}

impl<T: Clone> NameIndex<T> {
    pub fn new(kind: &'static str) -> Self {
        Self {
            kind,
            names: Vec::new(),
            exact: HashMap::new(),
            in_any_case: HashMap::new(),
        }
    }

    /// The thing with exactly this name.
    pub fn get(&self, name: &str) -> Option<&T> {
        self.exact.get(name)
    }

    /// Adds a thing whose name is not taken yet.
    pub fn insert(&mut self, name: &str, thing: T) {
        self.names.push(name.to_owned());
        self.exact.insert(name.to_owned(), thing.clone());
        self.in_any_case.entry(name.to_lowercase()).or_insert(thing);
    }

    /// The thing called `name`, which was written at `place`. Letter case counts only between names
    /// that differ in nothing else.
    pub fn find(&self, place: &Node, name: &str) -> Result<T> {
        let in_any_case = || self.in_any_case.get(&name.trim().to_lowercase());
        if let Some(thing) = self.get(name).or_else(in_any_case) {
            return Ok(thing.clone());
        }
        // Labels that repeat in a topology file are told apart by a `#` and a number.
        let label = format!("{}#", name.trim().to_lowercase());
        let mut with_that_label = self.names.clone();
        with_that_label.retain(|own| own.to_lowercase().starts_with(&label));
        let choices = if with_that_label.is_empty() {
            &self.names
        } else {
            &with_that_label
        };
        Err(place.error(format_args!(
            "there is no {} `{name}`; {}",
            self.kind,
            suggestion(name, choices)
        )))
    }
}
