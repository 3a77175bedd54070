//! Reading typed values from a [`Node`]: lenient about quotes and letter case, exact about where a mistake is.

use std::fmt::Display;

use serde::de::value::StrDeserializer;
use serde::de::{self, DeserializeSeed, Deserializer, Visitor};

use super::node::{Node, Place, Value};
use crate::error::Error;

#[derive(Debug, thiserror::Error)]
#[error("{message}")]
pub struct Problem {
    message: String,
    /// The innermost value that was being read.
    place: Option<Box<Place>>,
}

type Result<T> = std::result::Result<T, Problem>;

impl Problem {
    pub fn into_error(self, fallback: &Place) -> Error {
        self.place
            .as_deref()
            .unwrap_or(fallback)
            .error(self.message)
    }
}

fn within<T>(node: &Node, result: Result<T>) -> Result<T> {
    result.map_err(|problem| Problem {
        place: problem.place.or_else(|| Some(node.place.clone().into())),
        ..problem
    })
}

/// The nearest of `choices` to a mistyped word, or all of them.
pub fn suggestion(word: &str, choices: &[impl AsRef<str>]) -> String {
    let (word, choices): (_, Vec<&str>) = (
        word.to_lowercase(),
        choices.iter().map(AsRef::as_ref).collect(),
    );
    let nearest = choices
        .iter()
        .map(|choice| (strsim::damerau_levenshtein(&word, choice), choice))
        .min();
    match nearest.filter(|(distance, _)| *distance <= (word.chars().count() / 3).max(1)) {
        Some((_, choice)) => format!("did you mean `{choice}`?"),
        None => format!("use one of: {}", choices.join(", ")),
    }
}

impl de::Error for Problem {
    fn custom<T: Display>(message: T) -> Self {
        Self {
            message: message.to_string(),
            place: None,
        }
    }

    fn unknown_field(key: &str, keys: &'static [&'static str]) -> Self {
        if key.starts_with(|first: char| first.is_ascii_digit()) {
            return Self::custom(format!(
                "unknown key `{key}`; if a comma came before it, use a point for decimals"
            ));
        }
        Self::custom(format!("unknown key `{key}`; {}", suggestion(key, keys)))
    }

    fn unknown_variant(name: &str, names: &'static [&'static str]) -> Self {
        Self::custom(format!("`{name}` is unknown; {}", suggestion(name, names)))
    }

    fn missing_field(key: &'static str) -> Self {
        Self::custom(format!("`{key}` is missing; add it"))
    }

    fn invalid_type(found: de::Unexpected, expected: &dyn de::Expected) -> Self {
        let remedy = match expected.to_string() {
            expected if expected.starts_with("struct") => "`key: value` pairs".to_owned(),
            expected if expected.contains("sequence") => {
                "a list, as in `[a, b]` or lines that start with `- `".to_owned()
            }
            expected if expected.contains("string") => "a single value".to_owned(),
            expected => expected,
        };
        Self::custom(format!("found a {found}; write {remedy}"))
    }

    fn invalid_value(found: de::Unexpected, expected: &dyn de::Expected) -> Self {
        let expected = expected.to_string();
        let least = u8::from(expected.contains("nonzero"));
        let bits = expected
            .rsplit('u')
            .next()
            .and_then(|bits| bits.parse::<u32>().ok())
            .unwrap_or(64);
        Self::custom(format!(
            "{found} is out of range; write {least} to {}",
            u64::MAX >> (64 - bits.clamp(1, 64))
        ))
    }
}

macro_rules! whole_numbers {
    ($($method:ident)*) => {$(
        fn $method<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value> {
            self.deserialize_u64(visitor)
        }
    )*};
}

impl<'de> Deserializer<'de> for &Node {
    type Error = Problem;

    whole_numbers!(deserialize_u8 deserialize_u16 deserialize_u32);

    serde::forward_to_deserialize_any! {
        i8 i16 i32 i64 f32 f64 char str string bytes byte_buf unit unit_struct newtype_struct seq tuple tuple_struct map
        identifier
    }

    fn deserialize_any<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value> {
        match &self.value {
            Value::Null => Err(de::Error::custom("the value is missing; write one")),
            Value::Text(text) => visitor.visit_str(text),
            Value::List(items) => visitor.visit_seq(Items(items.iter())),
            Value::Map(entries) => visitor.visit_map(Entries {
                rest: entries.iter(),
                value: self,
            }),
        }
    }

    fn deserialize_struct<V: Visitor<'de>>(
        self,
        _: &str,
        _: &[&str],
        visitor: V,
    ) -> Result<V::Value> {
        match &self.value {
            Value::Null => visitor.visit_map(Entries {
                rest: [].iter(),
                value: self,
            }),
            Value::List(_) => Err(de::Error::invalid_type(
                de::Unexpected::Other("list"),
                &visitor,
            )),
            _ => self.deserialize_any(visitor),
        }
    }

    fn deserialize_ignored_any<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value> {
        visitor.visit_unit()
    }

    fn deserialize_option<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value> {
        if matches!(self.value, Value::Null) {
            visitor.visit_none()
        } else {
            visitor.visit_some(self)
        }
    }

    fn deserialize_bool<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value> {
        match self
            .text()
            .unwrap_or_default()
            .trim()
            .to_lowercase()
            .as_str()
        {
            "true" | "yes" | "on" => visitor.visit_bool(true),
            "false" | "no" | "off" => visitor.visit_bool(false),
            _ => Err(de::Error::custom(
                "this is not a switch; write true or false",
            )),
        }
    }

    fn deserialize_u64<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value> {
        let Some(text) = self.text().map(str::trim) else {
            return self.deserialize_any(visitor);
        };
        let exact = |number: &f64| number.fract() == 0.0 && (0.0..1e15).contains(number);
        match text
            .parse()
            .ok()
            .or_else(|| text.parse().ok().filter(exact).map(|number| number as u64))
        {
            Some(number) => visitor.visit_u64(number),
            None => Err(de::Error::custom(format!(
                "`{text}` is not a count; write a whole number without separators"
            ))),
        }
    }

    /// A variant is its name, alone or as the only key of a map that holds its contents.
    fn deserialize_enum<V: Visitor<'de>>(
        self,
        _: &str,
        names: &'static [&'static str],
        visitor: V,
    ) -> Result<V::Value> {
        match &self.value {
            Value::Text(name) => visitor.visit_enum(Variant(
                name,
                &Node {
                    value: Value::Null,
                    ..self.clone()
                },
            )),
            Value::Map(entries) if entries.len() == 1 => {
                visitor.visit_enum(Variant(&entries[0].0, &entries[0].1))
            }
            _ => Err(de::Error::custom(format!(
                "write exactly one of: {}",
                names.join(", ")
            ))),
        }
    }
}

struct Items<'a>(std::slice::Iter<'a, Node>);

impl<'de> de::SeqAccess<'de> for Items<'_> {
    type Error = Problem;

    fn next_element_seed<T: DeserializeSeed<'de>>(&mut self, seed: T) -> Result<Option<T::Value>> {
        self.0
            .next()
            .map(|item| within(item, seed.deserialize(item)))
            .transpose()
    }
}

struct Entries<'a> {
    rest: std::slice::Iter<'a, (std::sync::Arc<str>, Node)>,
    value: &'a Node,
}

impl<'de> de::MapAccess<'de> for Entries<'_> {
    type Error = Problem;

    fn next_key_seed<K: DeserializeSeed<'de>>(&mut self, seed: K) -> Result<Option<K::Value>> {
        // Keys that start with `x-` are the writer's own, to hang anchors on.
        let Some((key, value)) = self.rest.find(|(key, _)| !key.starts_with("x-")) else {
            return Ok(None);
        };
        self.value = value;
        within(value, seed.deserialize(StrDeserializer::new(key))).map(Some)
    }

    fn next_value_seed<V: DeserializeSeed<'de>>(&mut self, seed: V) -> Result<V::Value> {
        within(self.value, seed.deserialize(self.value))
    }
}

struct Variant<'a>(&'a str, &'a Node);

impl<'de> de::EnumAccess<'de> for Variant<'_> {
    type Error = Problem;
    type Variant = Self;

    fn variant_seed<V: DeserializeSeed<'de>>(self, seed: V) -> Result<(V::Value, Self)> {
        let name = self.0.trim().to_lowercase().replace(['-', ' '], "_");
        Ok((seed.deserialize(StrDeserializer::new(&name))?, self))
    }
}

impl<'de> de::VariantAccess<'de> for Variant<'_> {
    type Error = Problem;

    fn unit_variant(self) -> Result<()> {
        match self.1.value {
            Value::Null => Ok(()),
            _ => Err(de::Error::custom(format_args!(
                "`{}` takes no settings; write the name alone",
                self.0
            ))),
        }
    }

    fn newtype_variant_seed<T: DeserializeSeed<'de>>(self, seed: T) -> Result<T::Value> {
        within(self.1, seed.deserialize(self.1))
    }

    fn tuple_variant<V: Visitor<'de>>(self, _: usize, visitor: V) -> Result<V::Value> {
        self.1.deserialize_any(visitor)
    }

    fn struct_variant<V: Visitor<'de>>(self, _: &[&str], visitor: V) -> Result<V::Value> {
        self.1.deserialize_any(visitor)
    }
}
