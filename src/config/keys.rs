//! Tools for declaring the keys of a YAML file as Rust structs.
//!
//! The doc comments of those structs and their fields become the descriptions in `weir schema`.

use std::borrow::Cow;

use schemars::{JsonSchema, Schema, SchemaGenerator};
use serde::de::IgnoredAny;
use serde::{Deserialize, Deserializer, Serialize};

/// Declares a struct whose keys are all optional. Absent ones are left out when it is written.
macro_rules! optional_keys {
    ($(#[$meta:meta])* $name:ident { $($(#[$field_meta:meta])* $field:ident: $type:ty,)* }) => {
        $(#[$meta])*
        #[derive(Clone, Debug, Default, serde::Serialize, serde::Deserialize, schemars::JsonSchema)]
        #[serde(deny_unknown_fields)]
        pub struct $name {
            $(
                $(#[$field_meta])*
                #[serde(skip_serializing_if = "Option::is_none")]
                pub $field: Option<$type>,
            )*
        }
    };
}
pub(crate) use optional_keys;

/// Declares a struct of optional keys that also has all the keys of a link. serde's `flatten`
/// would do that too, but would lose the check for unknown keys.
macro_rules! with_link_keys {
    ($(#[$meta:meta])* $name:ident { $($own:tt)* }) => {
        $crate::config::keys::optional_keys! {
            $(#[$meta])*
            $name {
                $($own)*
                /// Counts IP bytes, plus `overhead` for each packet.
                rate: $crate::config::link::LinkRate,
                /// A Mahimahi trace in place of `rate`, relative to this file.
                trace: String,
                /// Bytes that each packet takes of the rate beside its IP bytes, for framing.
                overhead: $crate::units::Bytes,
                /// The delay in one direction.
                delay: $crate::units::Span,
                /// The standard deviation of the delay.
                jitter: $crate::units::Span,
                /// Let jitter reorder packets.
                reorder: bool,
                /// How much may wait to be sent.
                buffer: $crate::config::link::BufferSize,
                /// Loss that has nothing to do with congestion.
                loss: $crate::config::link::LossSpec,
                /// The DSCP values of the worse-service classes, best first.
                priorities: Vec<u8>,
                /// How normal traffic is queued: a name, or the name as the key of its constants.
                #[schemars(with = "Option<crate::config::keys::QueueSchema>")]
                queue: $crate::config::keys::Deferred,
                /// Let the queue discipline mark capable packets in place of dropping them.
                ecn: bool,
                /// The link's XCP router. `false` makes a hop that knows nothing of XCP.
                xcp: $crate::config::Switch<$crate::link::xcp::XcpConfig>,
            }
        }
    };
}
pub(crate) use with_link_keys;

// The value of a key whose form only the registry knows. Reading passes over it, so that the
// registry can read its node. What the registry makes of it is then put here, to be written out.
#[derive(Clone, Debug, Default, Serialize, JsonSchema)]
#[schemars(inline)]
pub struct Deferred(pub serde_json::Value);

impl<'de> Deserialize<'de> for Deferred {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        IgnoredAny::deserialize(deserializer)?;
        Ok(Self::default())
    }
}

/// Keeps a place in the JSON Schema for the registry's description of `queue`.
pub struct QueueSchema;

impl JsonSchema for QueueSchema {
    fn schema_name() -> Cow<'static, str> {
        "QueueConfig".into()
    }

    fn json_schema(_generator: &mut SchemaGenerator) -> Schema {
        Schema::default()
    }
}
