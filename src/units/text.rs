//! Splitting what users write into a number and a unit.

/// A number followed by a unit, which may be empty.
pub struct Quantity {
    pub value: f64,
    /// In lower case, without spaces.
    pub unit: String,
}

impl Quantity {
    /// `example` is shown when the text is no quantity at all.
    pub fn parse(text: &str, example: &str) -> Result<Self, String> {
        let text = text.trim();
        if text.contains(',') {
            return Err(format!(
                "`{text}` is ambiguous: a comma may mark decimals or thousands; use a point for decimals and no separator, as in {example}"
            ));
        }
        if text.starts_with('-') {
            return Err(format!(
                "`{text}` is negative; write zero or more, as in {example}"
            ));
        }
        let numeric = text
            .find(|c: char| !(c.is_ascii_digit() || "+-.eE".contains(c)))
            .unwrap_or(text.len());
        let digits = text[..numeric].trim_end_matches(['e', 'E']).len();
        match text[..digits].parse::<f64>() {
            Ok(value) if value.is_finite() => Ok(Self {
                value,
                unit: text[digits..]
                    .split_whitespace()
                    .collect::<String>()
                    .to_lowercase(),
            }),
            _ => Err(format!(
                "`{text}` does not start with a number; write it as in {example}"
            )),
        }
    }
}

/// Writes `value` in the largest unit that loses nothing. `units` runs from large to small, in powers of ten.
pub fn write_scaled(
    f: &mut std::fmt::Formatter,
    value: u64,
    units: &[(u64, &str)],
) -> std::fmt::Result {
    let &(scale, unit) = units
        .iter()
        .find(|(scale, _)| value >= *scale)
        .or(units.first())
        .unwrap_or(&(1, ""));
    let fraction = format!("{:0width$}", value % scale, width = scale.ilog10() as usize);
    match fraction.trim_end_matches('0') {
        "" => write!(f, "{}{unit}", value / scale),
        fraction => write!(f, "{}.{fraction}{unit}", value / scale),
    }
}

/// Gives a type with `FromStr` and `Display` its YAML form and its entry in the editor schema.
macro_rules! written_as_text {
    ($type:ident, $description:literal) => {
        written_as_text!($type, $description, ["string", "number"]);
    };
    ($type:ident, $description:literal, $forms:tt) => {
        impl serde::Serialize for $type {
            fn serialize<S: serde::Serializer>(&self, serializer: S) -> std::result::Result<S::Ok, S::Error> {
                serializer.collect_str(self)
            }
        }

        impl<'de> serde::Deserialize<'de> for $type {
            fn deserialize<D: serde::Deserializer<'de>>(deserializer: D) -> std::result::Result<Self, D::Error> {
                String::deserialize(deserializer)?.parse().map_err(serde::de::Error::custom)
            }
        }

        impl schemars::JsonSchema for $type {
            fn schema_name() -> std::borrow::Cow<'static, str> {
                stringify!($type).into()
            }

            fn json_schema(_: &mut schemars::SchemaGenerator) -> schemars::Schema {
                schemars::json_schema!({"type": $forms, "description": $description})
            }
        }
    };
}
pub(crate) use written_as_text;
