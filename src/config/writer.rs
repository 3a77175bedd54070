//! Writing values as YAML that weir can read again.

use serde::Serialize;
use serde_json::Value;

use crate::error::{Context, Result};

/// The YAML text of `value`, without needless quotes.
pub fn to_yaml(value: &impl Serialize) -> Result<String> {
    let mut tree = serde_json::to_value(value).cannot("write YAML")?;
    unquote(&mut tree);
    serde_saphyr::to_string(&tree).cannot("write YAML")
}

/// Moves each absolute path in the output of [`to_yaml`] onto the line of its key. A long one is
/// written on the lines below, after a `>-`. The result is for comparing, and is not YAML.
pub fn with_paths_on_one_line(yaml: &str) -> String {
    let indent_of = |line: &str| line.len() - line.trim_start().len();
    let mut joined = String::new();
    let mut lines = yaml.lines().peekable();
    while let Some(line) = lines.next() {
        joined += line;
        if line.ends_with(">-")
            && let Some(&first) = lines.peek()
            && first.trim_start().starts_with('/')
        {
            while let Some(part) = lines.next_if(|next| indent_of(next) >= indent_of(first)) {
                joined += part;
            }
        }
        joined.push('\n');
    }
    joined
}

/// Replaces each string that spells a number or a boolean by that value, which needs no quotes.
fn unquote(tree: &mut Value) {
    match tree {
        Value::Array(items) => {
            for item in items {
                unquote(item);
            }
        }
        Value::Object(entries) => {
            for value in entries.values_mut() {
                unquote(value);
            }
        }
        Value::String(text) => {
            if let Some(value) = number_or_boolean(text) {
                *tree = value;
            }
        }
        Value::Null | Value::Bool(_) | Value::Number(_) => {}
    }
}

/// The value that `text` spells. A number counts only if it reads back as the same text, so that
/// a name such as `1.50` keeps its last digit.
fn number_or_boolean(text: &str) -> Option<Value> {
    let value: Value = text.parse().ok()?;
    match &value {
        Value::Bool(_) => Some(value),
        Value::Number(number) if number.as_f64()?.to_string() == text => Some(value),
        _ => None,
    }
}
