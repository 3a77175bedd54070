use std::fmt;
use std::marker::PhantomData;

use schemars::JsonSchema;
use serde::de::value::MapAccessDeserializer;
use serde::de::{self, DeserializeOwned, MapAccess, SeqAccess, Visitor};
use serde::{Deserialize, Serialize};

use super::node::{Node, Value};

/// A key that takes one word, or a map or list. Unlike serde's untagged enums, it keeps the inner error.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, JsonSchema)]
#[serde(untagged)]
#[schemars(inline)]
pub enum Either<Short, Long> {
    Short(Short),
    Long(Long),
}

/// `false`, `true` for the defaults, or the settings.
pub type Switch<T> = Either<bool, T>;

impl<T: Default> Switch<T> {
    pub fn settings(self) -> Option<T> {
        match self {
            Self::Short(on) => on.then(T::default),
            Self::Long(settings) => Some(settings),
        }
    }

    /// With the defaults written out.
    pub fn spelled_out(self) -> Self {
        self.settings().map_or(Self::Short(false), Self::Long)
    }
}

impl<'de, Short: DeserializeOwned, Long: Deserialize<'de>> Deserialize<'de>
    for Either<Short, Long>
{
    fn deserialize<D: de::Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_any(EitherVisitor(PhantomData))
    }
}

struct EitherVisitor<T>(PhantomData<T>);

impl<'de, Short: DeserializeOwned, Long: Deserialize<'de>> Visitor<'de>
    for EitherVisitor<Either<Short, Long>>
{
    type Value = Either<Short, Long>;

    fn expecting(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str("a value, a list or a map")
    }

    fn visit_str<E: de::Error>(self, text: &str) -> Result<Self::Value, E> {
        Short::deserialize(&Node {
            value: Value::Text(text.into()),
            ..Node::default()
        })
        .map(Either::Short)
        .map_err(E::custom)
    }

    fn visit_seq<A: SeqAccess<'de>>(self, list: A) -> Result<Self::Value, A::Error> {
        Long::deserialize(ListOnly(list)).map(Either::Long)
    }

    fn visit_map<A: MapAccess<'de>>(self, map: A) -> Result<Self::Value, A::Error> {
        Long::deserialize(MapAccessDeserializer::new(map)).map(Either::Long)
    }
}

/// serde would fill a struct from a list, field by field.
struct ListOnly<A>(A);

impl<'de, A: SeqAccess<'de>> de::Deserializer<'de> for ListOnly<A> {
    type Error = A::Error;

    serde::forward_to_deserialize_any! {
        bool i8 i16 i32 i64 u8 u16 u32 u64 f32 f64 char str string bytes byte_buf option unit unit_struct
        newtype_struct tuple tuple_struct map struct enum identifier ignored_any
    }

    fn deserialize_any<V: Visitor<'de>>(self, _: V) -> Result<V::Value, A::Error> {
        Err(de::Error::custom(
            "found a list; write a single value or `key: value` pairs",
        ))
    }

    fn deserialize_seq<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, A::Error> {
        visitor.visit_seq(self.0)
    }
}
