//! Parsing YAML into a [`Node`] tree.

use std::fmt;
use std::sync::Arc;

use serde::Deserialize;
use serde::de::{self, MapAccess, SeqAccess, Visitor};
use serde_saphyr::{Location, Spanned};

use super::node::{Node, Place, Value};
use crate::error::{Error, Result};

/// Counted after aliases are expanded.
const MOST_VALUES: usize = 250_000;

enum Raw {
    Null,
    Text(String),
    List(Vec<Spanned<Raw>>),
    Map(Vec<(Spanned<String>, Spanned<Raw>)>),
}

struct RawVisitor;

macro_rules! scalars {
    ($($method:ident: $type:ty),*) => {$(
        fn $method<E>(self, value: $type) -> std::result::Result<Raw, E> {
            Ok(Raw::Text(value.to_string()))
        }
    )*};
}

impl<'de> Visitor<'de> for RawVisitor {
    type Value = Raw;

    scalars!(visit_bool: bool, visit_i64: i64, visit_u64: u64, visit_f64: f64, visit_str: &str);

    fn expecting(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str("a value, a list or a map")
    }

    fn visit_unit<E>(self) -> std::result::Result<Raw, E> {
        Ok(Raw::Null)
    }

    fn visit_seq<A: SeqAccess<'de>>(self, mut list: A) -> std::result::Result<Raw, A::Error> {
        std::iter::from_fn(|| list.next_element().transpose())
            .collect::<std::result::Result<_, _>>()
            .map(Raw::List)
    }

    fn visit_map<A: MapAccess<'de>>(self, mut map: A) -> std::result::Result<Raw, A::Error> {
        std::iter::from_fn(|| map.next_entry().transpose())
            .collect::<std::result::Result<_, _>>()
            .map(Raw::Map)
    }
}

impl<'de> Deserialize<'de> for Raw {
    fn deserialize<D: de::Deserializer<'de>>(
        deserializer: D,
    ) -> std::result::Result<Self, D::Error> {
        deserializer.deserialize_any(RawVisitor)
    }
}

/// `root` names the text's origin, and the path at which it will stand.
pub fn parse(text: &str, root: &Place) -> Result<Node> {
    let options = serde_saphyr::options! {
        strict_booleans: true,
        budget: serde_saphyr::budget! { max_nodes: MOST_VALUES, enforce_alias_anchor_ratio: false },
        alias_limits: serde_saphyr::alias_limits! { max_total_replayed_events: MOST_VALUES },
    };
    match serde_saphyr::from_str_with_options::<Spanned<Raw>>(text, options) {
        Ok(raw) => build(raw.value, root.clone()),
        Err(error) => Err(explain(text, root, &error)),
    }
}

fn located(place: Place, location: Location) -> Place {
    Place {
        line: place.line.map(|_| location.line()),
        ..place
    }
}

fn explain(text: &str, root: &Place, error: &serde_saphyr::Error) -> Error {
    let said = error
        .without_snippet()
        .render_with_formatter(&serde_saphyr::UserMessageFormatter);
    let cause = said.split(" at line ").next().unwrap_or(&said);
    let line = error.location().map(|location| location.line());
    let has_tab = |line: &str| {
        line[..line.len() - line.trim_start().len()].contains('\t') && !line.trim().is_empty()
    };
    if let Some(line) = text.lines().position(has_tab) {
        let place = Place {
            line: root.line.map(|_| line as u64 + 1),
            ..root.clone()
        };
        return place.error("this line is indented with a tab, which YAML forbids; use spaces");
    }
    let remedy = match cause.to_lowercase() {
        cause if cause.contains("duplicate") => "keep one of the two".to_owned(),
        cause
            if ["limit", "budget", "too large"]
                .iter()
                .any(|word| cause.contains(word)) =>
        {
            format!("a file may hold {MOST_VALUES} values, aliases expanded, and nest 64 deep")
        }
        cause if cause.contains("documents") => "keep one document a file".to_owned(),
        _ => "check the indentation, quotes and brackets here and just above".to_owned(),
    };
    Place {
        line: root.line.and(line),
        ..root.clone()
    }
    .error(format!("{cause}; {remedy}"))
}

fn build(raw: Raw, place: Place) -> Result<Node> {
    let value = match raw {
        Raw::Null => Value::Null,
        Raw::Text(text) => Value::Text(text.into()),
        Raw::List(items) => Value::List(
            (items.into_iter().enumerate())
                .map(|(index, item)| build(item.value, located(place.child(index), item.defined)))
                .collect::<Result<_>>()?,
        ),
        Raw::Map(pairs) => {
            let (mut entries, mut seen) = (Vec::new(), ahash::AHashSet::new());
            for (key, item) in pairs {
                let name: Arc<str> = key.value.trim().to_lowercase().into();
                let place = located(place.child(&name), key.defined);
                if !seen.insert(name.clone()) {
                    return Err(
                        place.error("this is a duplicate key, as letter case does not count; keep one of the two")
                    );
                }
                entries.push((name, build(item.value, place)?));
            }
            Value::Map(entries)
        }
    };
    Ok(Node { place, value })
}
