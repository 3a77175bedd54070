//! An algorithm's constants, as users write them in a scenario.

use schemars::JsonSchema;
use serde::Serialize;
use serde::de::DeserializeOwned;

/// The constants of a controller or a queue discipline. Declare them with [`params!`](crate::params!),
/// or use `()` for an algorithm that has none.
pub trait Params:
    Default + Serialize + DeserializeOwned + JsonSchema + Send + Sync + 'static
{
}

impl Params for () {}

/// Declares a struct of constants, each with its default.
///
/// A scenario may then set any of them. weir refuses unknown keys, writes the defaults into the
/// run's scenario.yaml, and shows the doc comments in `weir schema`. A field may be a type of
/// [`units`](crate::units), a number, a `bool`, a `String`, another such struct, or an `Option` or
/// a `Vec` of those.
///
/// ```
/// use weir::units::{Fraction, Span};
///
/// weir::params! {
///     struct VegasParams {
///         /// The queueing delay to aim at.
///         target: Span = Span::millis(5),
///         /// The part of the window that a loss leaves.
///         beta: Fraction = Fraction(0.5),
///     }
/// }
///
/// assert_eq!(VegasParams::default().target, Span::millis(5));
/// ```
#[macro_export]
macro_rules! params {
    (
        $(#[$struct_doc:meta])*
        $visibility:vis struct $name:ident {
            $($(#[$field_doc:meta])* $field:ident: $type:ty = $default:expr),* $(,)?
        }
    ) => {
        $(#[$struct_doc])*
        #[derive(Clone, Debug, $crate::serde::Serialize, $crate::serde::Deserialize)]
        #[derive($crate::schemars::JsonSchema)]
        #[serde(crate = "weir::serde", default, deny_unknown_fields)]
        #[schemars(crate = "weir::schemars")]
        $visibility struct $name {
            $($(#[$field_doc])* $visibility $field: $type,)*
        }

        impl ::core::default::Default for $name {
            fn default() -> Self {
                Self {
                    $($field: $default,)*
                }
            }
        }

        impl $crate::Params for $name {}
    };
}

/// The constants as the resolved scenario shows them. Those that are not set are left out.
pub(crate) fn to_json(params: &impl Params) -> serde_json::Value {
    // Only a map with keys that are not text can fail, and no scenario can hold one.
    let mut json = serde_json::to_value(params).unwrap_or_default();
    if let Some(fields) = json.as_object_mut() {
        fields.retain(|_, value| !value.is_null());
    }
    json
}
