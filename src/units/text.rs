//! Reading and printing a number with its unit: what the parsers and printers of all units share.

use std::fmt;

/// What a user wrote, split into a number and the unit after it.
pub(crate) struct Quantity {
    /// The number, which is finite and not negative.
    pub value: f64,
    /// All that follows the number, in lower case and without spaces. It may be empty.
    pub unit: String,
}

impl Quantity {
    /// Splits `text`. If it is no quantity at all, the message shows the user `example`.
    pub fn parse(text: &str, example: &str) -> Result<Self, String> {
        let text = text.trim();
        if text.contains(',') {
            return Err(format!(
                "`{text}` is ambiguous: a comma may mark decimals or thousands; \
                 use a point for decimals and no separator, as in {example}"
            ));
        }
        if text.starts_with('-') {
            return Err(format!(
                "`{text}` is negative; write zero or more, as in {example}"
            ));
        }
        let (number, unit) = text.split_at(number_length(text));
        match number.parse::<f64>() {
            Ok(value) if value.is_finite() => {
                let unit: String = unit.split_whitespace().collect();
                Ok(Self {
                    value,
                    unit: unit.to_lowercase(),
                })
            }
            _ => Err(format!(
                "`{text}` does not start with a number; write it as in {example}"
            )),
        }
    }
}

/// Returns how many bytes at the start of `text` look like a number, such as `1.5e3`.
fn number_length(text: &str) -> usize {
    let is_numeric = |character: char| character.is_ascii_digit() || "+-.eE".contains(character);
    let end = text
        .find(|character| !is_numeric(character))
        .unwrap_or(text.len());
    // An "e" with no exponent after it is the first letter of the unit.
    text[..end].trim_end_matches(['e', 'E']).len()
}

/// A unit such as `mbit` or `kib`, split into its prefix and the rest.
pub(super) struct PrefixedUnit<'a> {
    /// What the prefix stands for: 1000 for `k`, 1024 for `ki`, and 1 if there is no prefix.
    pub multiplier: f64,
    /// The unit without its prefix.
    pub base: &'a str,
}

impl<'a> PrefixedUnit<'a> {
    /// Takes a decimal or binary prefix off `unit`, which is in lower case.
    pub fn parse(unit: &'a str) -> Self {
        for (letter, power) in [('k', 1), ('m', 2), ('g', 3), ('t', 4)] {
            let Some(rest) = unit.strip_prefix(letter) else {
                continue;
            };
            return match rest.strip_prefix('i') {
                Some(base) => Self {
                    multiplier: 1024f64.powi(power),
                    base,
                },
                None => Self {
                    multiplier: 1000f64.powi(power),
                    base: rest,
                },
            };
        }
        Self {
            multiplier: 1.0,
            base: unit,
        }
    }
}

/// A unit in which a value can be printed.
pub(super) struct Unit {
    symbol: &'static str,
    /// How many of the smallest unit make one of this. It is a power of ten.
    scale: u64,
}

impl Unit {
    pub const fn new(symbol: &'static str, scale: u64) -> Self {
        Self { symbol, scale }
    }
}

/// Writes `value` in the largest unit that it reaches, with all the decimals that it needs.
///
/// `units` runs from large to small. Zero reaches none of them, and is written in the largest.
pub(super) fn write_scaled(f: &mut fmt::Formatter, value: u64, units: &[Unit; 4]) -> fmt::Result {
    let [largest, ..] = units;
    let Unit { symbol, scale } = units
        .iter()
        .find(|unit| value >= unit.scale)
        .unwrap_or(largest);
    let whole = value / scale;
    let decimal_places = scale.ilog10() as usize;
    let decimals = format!("{:0decimal_places$}", value % scale);
    match decimals.trim_end_matches('0') {
        "" => write!(f, "{whole}{symbol}"),
        decimals => write!(f, "{whole}.{decimals}{symbol}"),
    }
}

/// Gives a type that has `FromStr` and `Display` its YAML form and its entry in the JSON Schema.
///
/// The arguments are the type, the description that editors show, and the JSON types that the
/// schema accepts. Without the last, it accepts a string or a number.
macro_rules! written_as_text {
    ($type:ident, $description:literal) => {
        written_as_text!($type, $description, ["string", "number"]);
    };
    ($type:ident, $description:literal, $json_types:tt) => {
        impl serde::Serialize for $type {
            fn serialize<S>(&self, serializer: S) -> std::result::Result<S::Ok, S::Error>
            where
                S: serde::Serializer,
            {
                serializer.collect_str(self)
            }
        }

        impl<'de> serde::Deserialize<'de> for $type {
            fn deserialize<D>(deserializer: D) -> std::result::Result<Self, D::Error>
            where
                D: serde::Deserializer<'de>,
            {
                let text = String::deserialize(deserializer)?;
                text.parse().map_err(serde::de::Error::custom)
            }
        }

        impl schemars::JsonSchema for $type {
            fn schema_name() -> std::borrow::Cow<'static, str> {
                stringify!($type).into()
            }

            fn json_schema(_: &mut schemars::SchemaGenerator) -> schemars::Schema {
                schemars::json_schema!({"type": $json_types, "description": $description})
            }
        }
    };
}
pub(crate) use written_as_text;
