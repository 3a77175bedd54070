//! Reads the YAML keys out of the JSON Schema that `weir schema` prints.

use serde_json::Value;

use crate::workspace::Workspace;

/// One key that a YAML file may have.
pub struct Key {
    /// The keys that lead to it, as in `scenario.links.xcp`. A step into a list adds nothing.
    pub parent: String,
    pub name: String,
    /// The words that its value may be, if the schema lists any.
    pub choices: Vec<String>,
}

/// Lists every key of a kind of file: `scenario` or `box`.
pub fn keys(kind: &str) -> Vec<Key> {
    let output = Workspace::new().succeed(&format!("weir schema {kind}"));
    let root: Value = output.parse().unwrap();
    keys_below(&root, &root, kind)
}

/// Lists the keys at any depth in the value that `schema` describes, which is found at `path`.
fn keys_below(root: &Value, schema: &Value, path: &str) -> Vec<Key> {
    let mut keys = Vec::new();
    for form in forms(root, schema) {
        let Some(properties) = form["properties"].as_object() else {
            continue;
        };
        for (name, value_schema) in properties {
            keys.push(Key {
                parent: path.to_owned(),
                name: name.clone(),
                choices: choices(root, value_schema),
            });
            keys.extend(keys_below(root, value_schema, &format!("{path}.{name}")));
        }
    }
    keys
}

/// Lists the words that `schema` allows by name.
fn choices(root: &Value, schema: &Value) -> Vec<String> {
    let mut words = Vec::new();
    for form in forms(root, schema) {
        words.extend(form["const"].as_str());
        if let Some(listed) = form["enum"].as_array() {
            words.extend(listed.iter().filter_map(Value::as_str));
        }
    }
    words.into_iter().map(str::to_owned).collect()
}

/// Lists `schema` and all the others that describe the same value or its list's items. The result
/// does not depend on how the definitions are named or shared, which is no part of the interface.
fn forms<'a>(root: &'a Value, schema: &'a Value) -> Vec<&'a Value> {
    let mut linked = Vec::new();
    if let Some(reference) = schema["$ref"].as_str() {
        linked.push(root.pointer(reference.trim_start_matches('#')).unwrap());
    }
    for keyword in ["allOf", "anyOf", "oneOf"] {
        if let Some(alternatives) = schema[keyword].as_array() {
            linked.extend(alternatives);
        }
    }
    for keyword in ["items", "then"] {
        linked.extend(schema.get(keyword));
    }

    let mut found = vec![schema];
    for other in linked {
        found.extend(forms(root, other));
    }
    found
}
