//! Keys that may be written in a short form or in a long one, such as `xcp: false` and
//! `xcp: {estimator: zombie}`.

use std::fmt;
use std::marker::PhantomData;

use schemars::JsonSchema;
use serde::de::value::MapAccessDeserializer;
use serde::de::{self, DeserializeOwned, MapAccess, SeqAccess, Visitor};
use serde::{Deserialize, Serialize};

use super::node::Node;

/// A key that takes one word, or a map or list. Unlike serde's untagged enums, it keeps the inner error.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, JsonSchema)]
#[serde(untagged)]
#[schemars(inline)]
pub enum Either<Short, Long> {
    // These are not doc comments, as those would appear under every such key in the JSON Schema.
    // `Short` is read from a scalar, and `Long` from a map or a list.
    Short(Short),
    Long(Long),
}

/// A feature's key. It takes `false`, `true` for the default settings, or the settings.
pub type Switch<T> = Either<bool, T>;

impl<T: Default> Switch<T> {
    /// The feature's settings, or `None` if it is off.
    pub fn settings(self) -> Option<T> {
        match self {
            Self::Short(false) => None,
            Self::Short(true) => Some(T::default()),
            Self::Long(settings) => Some(settings),
        }
    }

    /// The same choice, with the default settings written out in place of `true`.
    pub fn spelled_out(self) -> Self {
        match self.settings() {
            Some(settings) => Self::Long(settings),
            None => Self::Short(false),
        }
    }
}

impl<'de, Short: DeserializeOwned, Long: Deserialize<'de>> Deserialize<'de>
    for Either<Short, Long>
{
    fn deserialize<D: de::Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_any(EitherVisitor(PhantomData))
    }
}

/// Chooses the form by the shape of what was written.
struct EitherVisitor<T>(PhantomData<T>);

impl<'de, Short: DeserializeOwned, Long: Deserialize<'de>> Visitor<'de>
    for EitherVisitor<Either<Short, Long>>
{
    type Value = Either<Short, Long>;

    fn expecting(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        formatter.write_str("a value, a list or a map")
    }

    fn visit_str<E: de::Error>(self, text: &str) -> Result<Self::Value, E> {
        // Reading from a node gives the word the same spellings as any other value, such as `off`.
        let short = Short::deserialize(&Node::of_text(text)).map_err(E::custom)?;
        Ok(Either::Short(short))
    }

    fn visit_seq<A: SeqAccess<'de>>(self, list: A) -> Result<Self::Value, A::Error> {
        Long::deserialize(ListOnly { list }).map(Either::Long)
    }

    fn visit_map<A: MapAccess<'de>>(self, map: A) -> Result<Self::Value, A::Error> {
        Long::deserialize(MapAccessDeserializer::new(map)).map(Either::Long)
    }
}

/// Gives a list only to a type that asks for one. serde's own adapter would also fill a struct from
/// it, field by field.
struct ListOnly<A> {
    list: A,
}

impl<'de, A: SeqAccess<'de>> de::Deserializer<'de> for ListOnly<A> {
    type Error = A::Error;

    serde::forward_to_deserialize_any! {
        bool i8 i16 i32 i64 u8 u16 u32 u64 f32 f64 char str string bytes byte_buf option unit
        unit_struct newtype_struct tuple tuple_struct map struct enum identifier ignored_any
    }

    fn deserialize_any<V: Visitor<'de>>(self, _visitor: V) -> Result<V::Value, A::Error> {
        Err(de::Error::custom(
            "found a list; write a single value or `key: value` pairs",
        ))
    }

    fn deserialize_seq<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, A::Error> {
        visitor.visit_seq(self.list)
    }
}
