//! What weir says when a value cannot be read as the type that its key needs.
//!
//! Each message gives the remedy. serde describes the type that it wanted only in words, such as
//! "struct Params" or "a nonzero u32", so the remedy is chosen by those words.

use std::fmt::Display;

use serde::de::{self, Expected, Unexpected};

use super::node::Place;
use crate::error::Error;

/// One typing mistake is allowed for this many letters of a word, before it is too far from a
/// choice for that to be suggested.
const LETTERS_PER_MISTAKE: usize = 3;

/// A mistake in a value, on its way up from that value to whoever asked for the reading.
#[derive(Debug, thiserror::Error)]
#[error("{message}")]
pub struct ReadError {
    message: String,
    /// The place of the innermost value that was being read. serde makes errors without one.
    place: Option<Box<Place>>,
}

pub type ReadResult<T> = Result<T, ReadError>;

impl ReadError {
    /// An error that has no place yet.
    pub fn new(message: impl Display) -> Self {
        Self {
            message: message.to_string(),
            place: None,
        }
    }

    /// Gives the error `place`, unless it has the place of a value further in.
    pub fn within(mut self, place: &Place) -> Self {
        if self.place.is_none() {
            self.place = Some(Box::new(place.clone()));
        }
        self
    }

    /// The error for the user. It names `fallback` if it has no place of its own.
    pub fn into_error(self, fallback: &Place) -> Error {
        let place = self.place.as_deref().unwrap_or(fallback);
        place.error(self.message)
    }
}

impl de::Error for ReadError {
    fn custom<T: Display>(message: T) -> Self {
        Self::new(message)
    }

    fn unknown_field(key: &str, keys: &'static [&'static str]) -> Self {
        let remedy = if key.starts_with(|first: char| first.is_ascii_digit()) {
            // YAML reads `{loss: 0,5%}` as the keys `loss` and `5%`.
            "if a comma came before it, use a point for decimals".to_owned()
        } else if keys.is_empty() {
            "there are no settings here, so remove it".to_owned()
        } else {
            suggestion(key, keys)
        };
        Self::new(format_args!("unknown key `{key}`; {remedy}"))
    }

    fn unknown_variant(name: &str, names: &'static [&'static str]) -> Self {
        let remedy = suggestion(name, names);
        Self::new(format_args!("`{name}` is unknown; {remedy}"))
    }

    fn missing_field(key: &'static str) -> Self {
        Self::new(format_args!("`{key}` is missing; add it"))
    }

    fn invalid_type(found: Unexpected, expected: &dyn Expected) -> Self {
        let expected = expected.to_string();
        let remedy = how_to_write(&expected);
        Self::new(format_args!("found a {found}; write {remedy}"))
    }

    fn invalid_value(found: Unexpected, expected: &dyn Expected) -> Self {
        let expected = expected.to_string();
        match largest_unsigned(&expected) {
            Some(most) => {
                let least = u8::from(expected.contains("nonzero"));
                Self::new(format_args!(
                    "{found} is out of range; write {least} to {most}"
                ))
            }
            None => {
                let remedy = how_to_write(&expected);
                Self::new(format_args!("{found} is not allowed; write {remedy}"))
            }
        }
    }
}

/// How to write in YAML the type that serde describes as `expected`.
fn how_to_write(expected: &str) -> &str {
    if expected.starts_with("struct") || expected == "a map" {
        "`key: value` pairs"
    } else if expected.contains("sequence") {
        "a list, as in `[a, b]` or lines that start with `- `"
    } else if expected.contains("string") {
        "a single value"
    } else if expected.starts_with("a nonzero i") {
        "a whole number other than 0"
    } else {
        match expected {
            "f32" | "f64" => "a number",
            "u8" | "u16" | "u32" | "u64" | "u128" | "usize" => "a whole number",
            "i8" | "i16" | "i32" | "i64" | "i128" | "isize" => "a whole number",
            other => other,
        }
    }
}

/// The largest value of the type that serde describes as `expected`, if it is an unsigned integer.
fn largest_unsigned(expected: &str) -> Option<u128> {
    match expected.trim_start_matches("a nonzero ") {
        "u8" => Some(u8::MAX.into()),
        "u16" => Some(u16::MAX.into()),
        "u32" => Some(u32::MAX.into()),
        "u64" => Some(u64::MAX.into()),
        "usize" => Some(usize::MAX as u128),
        "u128" => Some(u128::MAX),
        _ => None,
    }
}

/// A network may have thousands of names, and a message lists no more than this many.
const MOST_LISTED_CHOICES: usize = 40;

/// The remedy for a mistyped `word`: the nearest of `choices`, or all of them if none is near.
pub fn suggestion(word: &str, choices: &[impl AsRef<str>]) -> String {
    let word = word.to_lowercase();
    let choices: Vec<&str> = choices.iter().map(AsRef::as_ref).collect();
    let most_mistakes = (word.chars().count() / LETTERS_PER_MISTAKE).max(1);
    let nearest = choices
        .iter()
        .map(|choice| {
            (
                strsim::damerau_levenshtein(&word, &choice.to_lowercase()),
                choice,
            )
        })
        .min();
    match nearest {
        Some((mistakes, choice)) if mistakes <= most_mistakes => {
            format!("did you mean `{choice}`?")
        }
        _ if choices.len() > MOST_LISTED_CHOICES => format!(
            "use one of: {}, or the {} others",
            choices[..MOST_LISTED_CHOICES].join(", "),
            choices.len() - MOST_LISTED_CHOICES
        ),
        _ => format!("use one of: {}", choices.join(", ")),
    }
}
