//! YAML files: from bytes to a tree that knows its lines, and from there to checked values.

mod box_config;
mod either;
pub mod link;
mod link_values;
mod node;
mod reader;
mod text;
mod yaml;

pub use box_config::{BoxConfig, BoxSpec, PortConfig, Workers};
pub use either::{Either, Switch};
pub use node::{Node, Override, Value};
pub use reader::suggestion;
pub use text::decode;

use crate::error::{Context, Result};

pub fn to_yaml(value: &impl serde::Serialize) -> Result<String> {
    let mut tree = serde_json::to_value(value).cannot("write YAML")?;
    unquote(&mut tree);
    serde_saphyr::to_string(&tree).cannot("write YAML")
}

/// Numbers and booleans need no quotes, where that reads back as the same text.
fn unquote(tree: &mut serde_json::Value) {
    use serde_json::Value::{Array, Bool, Number, Object, String};
    match tree {
        Array(items) => items.iter_mut().for_each(unquote),
        Object(entries) => entries.values_mut().for_each(unquote),
        String(text) => {
            let plain = text.parse().ok().filter(|plain| match plain {
                Number(number) => number
                    .as_f64()
                    .is_some_and(|number| number.to_string() == *text),
                other => matches!(other, Bool(_)),
            });
            *tree = plain.unwrap_or_else(|| tree.take());
        }
        _ => {}
    }
}

/// Names reach file names, tables and labels, each of which escapes them in its own way.
pub fn check_name(node: &Node, name: &str) -> Result<()> {
    let fits = (1..=64).contains(&name.len()) && !name.contains(char::is_control);
    node.require(fits, "write a name of 1 to 64 bytes, on one line")
}
