//! Paths through summary.json: which can exist, and what they lead to.
//!
//! The keys come from the JSON Schema of [`Summary`], so a new figure needs no change here. The
//! names of links and groups come from the scenario.

use std::sync::LazyLock;

use schemars::generate::SchemaSettings;
use serde_json::Value;

use crate::config::{LONGEST_NAME, suggestion};
use crate::results::Summary;
use crate::scenario::Scenario;

/// The step that stands for every entry of a list.
const EVERY_ENTRY: &str = "*";

/// The summary's schema, with every type written out where it is used.
static SCHEMA: LazyLock<Value> = LazyLock::new(|| {
    let mut settings = SchemaSettings::draft07();
    settings.inline_subschemas = true;
    let schema = settings.into_generator().into_root_schema_for::<Summary>();
    schema.to_value()
});

/// What a path leads to.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Kind {
    Number,
    WholeNumber,
    Boolean,
    Text,
}

enum Step {
    Key(String),
    Index(usize),
    /// The entry of a list that has this `name`.
    Name(String),
    EveryEntry,
}

/// A path that can lead to single figures in the summary of some scenario.
pub struct SummaryPath {
    steps: Vec<Step>,
    pub kind: Kind,
}

/// A figure in a summary.
pub struct Found<'a> {
    /// The way to it, with each `*` replaced by the entry that it stands for.
    pub path: String,
    /// It is null if the summary has nothing there.
    pub value: &'a Value,
}

impl SummaryPath {
    /// Follows `text` through the schema. The error says at which step that fails, and what could
    /// stand there.
    pub fn parse(text: &str, scenario: &Scenario) -> Result<Self, String> {
        let words: Vec<&str> = text.split('.').collect();
        let mut rest = words.as_slice();
        let mut schema = &*SCHEMA;
        let mut steps = Vec::new();
        while let Some(&word) = rest.first() {
            let mut words_used = 1;
            if let Some(entry_schema) = schema.get("items") {
                let names = names_in_list(steps.last(), scenario);
                // A name may have dots of its own.
                let is_name = |count: &usize| match &names {
                    Some(names) => names.contains(&rest[..*count].join(".").as_str()),
                    None => false,
                };
                let most_words = rest.len().min(LONGEST_NAME);
                words_used = (1..=most_words).rfind(is_name).unwrap_or(1);
                let word = rest[..words_used].join(".");
                steps.push(list_step(&word, entry_schema, names.as_deref())?);
                schema = without_null(entry_schema);
            } else {
                let key = word.to_lowercase();
                schema = without_null(schema_of_key(schema, &key)?);
                steps.push(Step::Key(key));
            }
            rest = &rest[words_used..];
        }
        check_group_has_commands(&steps, scenario)?;
        Ok(Self {
            steps,
            kind: kind_of(schema)?,
        })
    }

    /// The keys on the way, from the outermost.
    pub fn keys(&self) -> impl Iterator<Item = &str> {
        self.steps.iter().filter_map(|step| match step {
            Step::Key(key) => Some(key.as_str()),
            _ => None,
        })
    }

    /// The figures to which the path leads in a `summary`. Without a `*`, there is exactly one.
    pub fn find<'a>(&self, summary: &'a Value) -> Vec<Found<'a>> {
        let mut reached = vec![Found {
            path: String::new(),
            value: summary,
        }];
        for step in &self.steps {
            reached = reached.iter().flat_map(|found| found.take(step)).collect();
        }
        reached
    }
}

impl<'a> Found<'a> {
    /// All that lies one `step` further down.
    fn take(&self, step: &Step) -> Vec<Self> {
        let entries = self.value.as_array().map_or(&[][..], Vec::as_slice);
        match step {
            Step::Key(key) => vec![self.child(key, &self.value[key])],
            Step::Index(index) => vec![self.child(&index.to_string(), &self.value[index])],
            Step::Name(name) => {
                let entry = entries.iter().find(|entry| entry["name"] == *name);
                vec![self.child(name, entry.unwrap_or(&Value::Null))]
            }
            // A list that is missing or empty still gives a figure, which is null.
            Step::EveryEntry if entries.is_empty() => vec![self.child(EVERY_ENTRY, &Value::Null)],
            Step::EveryEntry => {
                let mut children = Vec::new();
                for (index, entry) in entries.iter().enumerate() {
                    children.push(match entry["name"].as_str() {
                        Some(name) => self.child(name, entry),
                        None => self.child(&index.to_string(), entry),
                    });
                }
                children
            }
        }
    }

    fn child(&self, word: &str, value: &'a Value) -> Self {
        let path = if self.path.is_empty() {
            word.to_owned()
        } else {
            format!("{}.{word}", self.path)
        };
        Self { path, value }
    }
}

/// The names in the list to which `step` leads, if it has an entry for each link or group.
fn names_in_list<'a>(step: Option<&Step>, scenario: &'a Scenario) -> Option<Vec<&'a str>> {
    let Some(Step::Key(key)) = step else {
        return None;
    };
    let links = scenario.links.iter().map(|link| link.name.as_str());
    let groups = scenario.groups.iter().map(|group| group.name.as_str());
    match key.as_str() {
        "links" | "reverse_links" => Some(links.collect()),
        "groups" => Some(groups.collect()),
        _ => None,
    }
}

/// Reads a `word` that chooses entries of a list. `names` has the entries' names, if they are known
/// before the run.
fn list_step(word: &str, entry_schema: &Value, names: Option<&[&str]>) -> Result<Step, String> {
    if word == EVERY_ENTRY {
        return Ok(Step::EveryEntry);
    }
    let has_names = entry_schema["properties"].get("name").is_some();
    match (word.parse::<usize>(), names) {
        (Ok(index), Some(names)) if index >= names.len() => Err(format!(
            "there is no entry `{word}`; write its name, or an index below {}",
            names.len()
        )),
        (Ok(index), _) => Ok(Step::Index(index)),
        (Err(_), Some(names)) if !names.contains(&word) => Err(format!(
            "there is no entry `{word}`; {}",
            suggestion(word, names)
        )),
        (Err(_), _) if has_names => Ok(Step::Name(word.to_owned())),
        (Err(_), _) => Err(format!(
            "there is no entry `{word}`, as this list has no names; write an index, or `*` for all"
        )),
    }
}

/// The keys of an object or of a map. Any other `schema` has none.
fn keys_of(schema: &Value) -> Vec<&str> {
    if let Some(properties) = schema["properties"].as_object() {
        return properties.keys().map(String::as_str).collect();
    }
    match schema["propertyNames"]["enum"].as_array() {
        Some(names) => names.iter().filter_map(Value::as_str).collect(),
        None => Vec::new(),
    }
}

/// The schema of every value of a map, or `None` if `schema` is not that of a map.
fn schema_of_map_values(schema: &Value) -> Option<&Value> {
    let values = schema.get("additionalProperties")?;
    values.is_object().then_some(values)
}

fn schema_of_key<'a>(schema: &'a Value, key: &str) -> Result<&'a Value, String> {
    if let Some(property) = schema["properties"].get(key) {
        return Ok(property);
    }
    let keys = keys_of(schema);
    match schema_of_map_values(schema) {
        Some(values) if keys.is_empty() || keys.contains(&key) => Ok(values),
        None if keys.is_empty() => Err(format!(
            "what comes before `{key}` is one figure already; end the path there"
        )),
        _ => Err(format!(
            "summary.json has no `{key}` there; {}",
            suggestion(key, &keys)
        )),
    }
}

/// The schema of an optional value, for when that value is there.
fn without_null(schema: &Value) -> &Value {
    let Some(choices) = schema["anyOf"].as_array() else {
        return schema;
    };
    let present = choices.iter().find(|choice| choice["type"] != "null");
    present.unwrap_or(schema)
}

/// Says what kind of figure `schema` describes, or why it is not one figure.
fn kind_of(schema: &Value) -> Result<Kind, String> {
    // An optional figure has a list of types, one of which is null.
    let has_type = |name: &str| match &schema["type"] {
        Value::Array(types) => types.iter().any(|each| each == name),
        only => only == name,
    };
    if has_type("array") {
        Err("the path ends at a list; go on with a name, an index or `*`".to_owned())
    } else if has_type("object") {
        let keys = keys_of(schema).join(", ");
        Err(format!(
            "the path ends before a figure; go on with one of: {keys}"
        ))
    } else if has_type("number") {
        Ok(Kind::Number)
    } else if has_type("integer") {
        Ok(Kind::WholeNumber)
    } else if has_type("boolean") {
        Ok(Kind::Boolean)
    } else {
        Ok(Kind::Text)
    }
}

/// Refuses a path into the `commands` of a group that has none.
fn check_group_has_commands(steps: &[Step], scenario: &Scenario) -> Result<(), String> {
    let [Step::Key(list), entry, Step::Key(key), ..] = steps else {
        return Ok(());
    };
    if list != "groups" || key != "commands" {
        return Ok(());
    }
    for (position, group) in scenario.groups.iter().enumerate() {
        let is_chosen = match entry {
            Step::Index(index) => *index == position,
            Step::Name(name) => *name == group.name,
            Step::EveryEntry | Step::Key(_) => true,
        };
        if is_chosen && !group.has_commands() {
            return Err(format!(
                "`{}` has no `client` or `server`; name a group of commands, or use `goodput_bps`",
                group.name
            ));
        }
    }
    Ok(())
}
