//! Parsing YAML into a [`Node`] tree.

use std::fmt;
use std::sync::Arc;

use ahash::AHashSet;
use serde::Deserialize;
use serde::de::{self, MapAccess, SeqAccess, Visitor};
use serde_saphyr::Spanned;

use super::node::{Node, Place, Value};
use crate::error::{Error, Result};

/// The most values in a file, counted after aliases are expanded. Without a limit, a few lines of
/// aliases to aliases could fill the memory.
const MOST_VALUES: usize = 250_000;

/// Parses `text`. `root` names the text's origin, and the path at which it will stand.
pub fn parse(text: &str, root: &Place) -> Result<Node> {
    let options = serde_saphyr::options! {
        strict_booleans: true,
        budget: serde_saphyr::budget! { max_nodes: MOST_VALUES, enforce_alias_anchor_ratio: false },
        alias_limits: serde_saphyr::alias_limits! { max_total_replayed_events: MOST_VALUES },
    };
    match serde_saphyr::from_str_with_options::<Spanned<Parsed>>(text, options) {
        Ok(parsed) => build_node(parsed.value, root.clone()),
        Err(error) => Err(explain(text, root, &error)),
    }
}

/// A value as the parser gives it. Its children know their lines, but not yet their paths.
enum Parsed {
    Null,
    Text(String),
    List(Vec<Spanned<Parsed>>),
    Map(Vec<(Spanned<String>, Spanned<Parsed>)>),
}

impl<'de> Deserialize<'de> for Parsed {
    fn deserialize<D: de::Deserializer<'de>>(
        deserializer: D,
    ) -> std::result::Result<Self, D::Error> {
        deserializer.deserialize_any(ParsedVisitor)
    }
}

/// Accepts whatever the parser finds.
struct ParsedVisitor;

/// Declares the visitor's methods for scalars, each of which keeps its value as text.
macro_rules! visit_as_text {
    ($($method:ident: $type:ty),*) => {$(
        fn $method<E>(self, value: $type) -> std::result::Result<Parsed, E> {
            Ok(Parsed::Text(value.to_string()))
        }
    )*};
}

impl<'de> Visitor<'de> for ParsedVisitor {
    type Value = Parsed;

    visit_as_text!(visit_bool: bool, visit_i64: i64, visit_u64: u64, visit_f64: f64, visit_str: &str);

    fn expecting(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        formatter.write_str("a value, a list or a map")
    }

    fn visit_unit<E>(self) -> std::result::Result<Parsed, E> {
        Ok(Parsed::Null)
    }

    fn visit_seq<A: SeqAccess<'de>>(self, mut list: A) -> std::result::Result<Parsed, A::Error> {
        let mut items = Vec::new();
        while let Some(item) = list.next_element()? {
            items.push(item);
        }
        Ok(Parsed::List(items))
    }

    fn visit_map<A: MapAccess<'de>>(self, mut map: A) -> std::result::Result<Parsed, A::Error> {
        let mut entries = Vec::new();
        while let Some(entry) = map.next_entry()? {
            entries.push(entry);
        }
        Ok(Parsed::Map(entries))
    }
}

/// Gives `parsed` its place, and each value in it a place below that.
fn build_node(parsed: Parsed, place: Place) -> Result<Node> {
    let value = match parsed {
        Parsed::Null => Value::Null,
        Parsed::Text(text) => Value::Text(text.into()),
        Parsed::List(items) => build_list(items, &place)?,
        Parsed::Map(entries) => build_map(entries, &place)?,
    };
    Ok(Node { place, value })
}

fn build_list(items: Vec<Spanned<Parsed>>, list_place: &Place) -> Result<Value> {
    let mut nodes = Vec::new();
    for (index, item) in items.into_iter().enumerate() {
        let place = on_line(list_place.child(index), Some(item.defined.line()));
        nodes.push(build_node(item.value, place)?);
    }
    Ok(Value::List(nodes))
}

/// Puts the keys in lower case, and refuses two that are then equal.
fn build_map(entries: Vec<(Spanned<String>, Spanned<Parsed>)>, map_place: &Place) -> Result<Value> {
    let mut nodes = Vec::new();
    let mut seen_keys = AHashSet::new();
    for (written_key, item) in entries {
        let key: Arc<str> = written_key.value.trim().to_lowercase().into();
        let place = on_line(map_place.child(&key), Some(written_key.defined.line()));
        let is_new = seen_keys.insert(key.clone());
        if !is_new {
            return Err(place.error(
                "this is a duplicate key, as letter case does not count; keep one of the two",
            ));
        }
        nodes.push((key, build_node(item.value, place)?));
    }
    Ok(Value::Map(nodes))
}

/// Moves `place` to `line`. A place in a flag stays without a line.
fn on_line(mut place: Place, line: Option<u64>) -> Place {
    if place.line.is_some() {
        place.line = line;
    }
    place
}

/// Turns the parser's error into one that names the place and says what to change.
fn explain(text: &str, root: &Place, error: &serde_saphyr::Error) -> Error {
    if let Some(index) = text.lines().position(is_indented_with_tab) {
        let place = on_line(root.clone(), Some(index as u64 + 1));
        return place.error("this line is indented with a tab, which YAML forbids; use spaces");
    }
    let message = error
        .without_snippet()
        .render_with_formatter(&serde_saphyr::UserMessageFormatter);
    // The parser ends its message with the line, which the place gives already.
    let cause = message.split(" at line ").next().unwrap_or(&message);
    let line = error.location().map(|location| location.line());
    on_line(root.clone(), line).error(format_args!("{cause}; {}", remedy_for(cause)))
}

/// Whether the line has a tab before its first word. A blank line does not count.
fn is_indented_with_tab(line: &str) -> bool {
    let content = line.trim_start();
    let indentation = &line[..line.len() - content.len()];
    indentation.contains('\t') && !content.is_empty()
}

/// What to change, judged from the words of the parser's message.
fn remedy_for(cause: &str) -> String {
    let cause = cause.to_lowercase();
    let mentions = |words: &str| cause.contains(words);
    if mentions("duplicate") {
        "keep one of the two".to_owned()
    } else if mentions("limit") || mentions("budget") || mentions("too large") {
        format!("a file may hold {MOST_VALUES} values, aliases expanded, and nest 64 deep")
    } else if mentions("documents") {
        "keep one document a file".to_owned()
    } else {
        "check the indentation, quotes and brackets here and just above".to_owned()
    }
}
