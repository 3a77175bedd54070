//! One setting that a sweep varies, as `--vary` gives it.

use std::str::FromStr;

use serde::{Deserialize, Serialize};

/// A setting of the scenario, and the values that it takes in turn.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Axis {
    /// Where the setting is in the scenario, as in `links.0.rate`.
    pub path: String,
    /// The values, each as the user wrote it.
    pub values: Vec<String>,
}

impl FromStr for Axis {
    type Err = String;

    /// Reads `PATH=A,B,C`.
    fn from_str(text: &str) -> Result<Self, String> {
        let (path, list) = text
            .split_once('=')
            .ok_or("write PATH=A,B,C, as in links.0.rate=10mbit,100mbit")?;
        let mut values = Vec::new();
        for value in split_list(list) {
            let value = value.trim().to_owned();
            if value.is_empty() || values.contains(&value) {
                return Err(
                    "a value is empty or repeated; write each once, with one comma between"
                        .to_owned(),
                );
            }
            values.push(value);
        }
        Ok(Self {
            path: path.trim().to_owned(),
            values,
        })
    }
}

/// Splits `list` at its commas. A comma within brackets or braces belongs to a value, so that a
/// value can be a YAML list or map.
fn split_list(list: &str) -> Vec<&str> {
    let mut values = Vec::new();
    let mut value_start = 0;
    let mut depth = 0;
    for (position, character) in list.char_indices() {
        match character {
            '[' | '{' => depth += 1,
            ']' | '}' => depth -= 1,
            ',' if depth == 0 => {
                values.push(&list[value_start..position]);
                value_start = position + 1;
            }
            _ => {}
        }
    }
    values.push(&list[value_start..]);
    values
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn commas_within_brackets_belong_to_a_value() {
        let axis: Axis = " path = a, [b, c],{d: [e, f], g: h}".parse().unwrap();
        assert_eq!(axis.path, "path");
        assert_eq!(axis.values, ["a", "[b, c]", "{d: [e, f], g: h}"]);
    }

    #[test]
    fn empty_and_repeated_values_are_refused() {
        for text in ["path", "path=", "path=a,", "path=a,,b", "path=a, a"] {
            assert!(text.parse::<Axis>().is_err(), "{text}");
        }
    }
}
