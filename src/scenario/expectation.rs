//! An entry of a scenario's `expect`, as it is written: `PATH OP VALUE`.
//!
//! What its path and its value mean depends on the summary, so `results::expect` reads those.

use std::cmp::Ordering;
use std::fmt::Display;

use crate::config::{Node, Value};
use crate::error::{Error, Result};

/// The characters of which operators are made, and those that are often taken for one.
const OPERATOR_CHARACTERS: [char; 7] = ['<', '>', '=', '!', '≤', '≥', '≠'];

/// How a figure must compare with a value.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Operator {
    Less,
    AtMost,
    Greater,
    AtLeast,
    Equal,
}

impl Operator {
    fn from_symbol(symbol: &str) -> Option<Self> {
        match symbol {
            "<" => Some(Self::Less),
            "<=" => Some(Self::AtMost),
            ">" => Some(Self::Greater),
            ">=" => Some(Self::AtLeast),
            "==" => Some(Self::Equal),
            _ => None,
        }
    }

    /// Whether it holds for a figure that is in this `order` to the value.
    pub fn accepts(self, order: Ordering) -> bool {
        match self {
            Self::Less => order.is_lt(),
            Self::AtMost => order.is_le(),
            Self::Greater => order.is_gt(),
            Self::AtLeast => order.is_ge(),
            Self::Equal => order.is_eq(),
        }
    }
}

/// Something that a run's summary must show.
#[derive(Clone, Debug)]
pub struct Expectation {
    /// The whole entry.
    pub text: String,
    /// The steps through summary.json, joined by dots.
    pub path: String,
    pub operator: Operator,
    pub value: String,
    /// The entry as it was written, for messages about it.
    node: Node,
}

impl Expectation {
    /// Reads `expect`, which is a list of entries or a single one.
    pub(super) fn read_all(expect: &Node) -> Result<Vec<Self>> {
        match &expect.value {
            Value::Null => Ok(Vec::new()),
            Value::List(items) => items.iter().map(Self::read).collect(),
            Value::Text(_) | Value::Map(_) => Ok(vec![Self::read(expect)?]),
        }
    }

    fn read(node: &Node) -> Result<Self> {
        const FORM: &str = "write PATH OP VALUE, as in 'links.core.queue_delay_ms.p99 < 5ms'";
        let Some(text) = node.text().map(str::trim) else {
            return Err(node.error(format_args!("this is not one line of text; {FORM}")));
        };
        let refuse = |problem: &str| node.error(format_args!("`{text}`: {problem}"));
        // A name in the path may hold any character, so the operator is the last in the text.
        let is_no_operator = |character: char| !OPERATOR_CHARACTERS.contains(&character);
        let up_to_value = text.trim_end_matches(is_no_operator);
        let path = up_to_value.trim_end_matches(OPERATOR_CHARACTERS);
        let symbol = &up_to_value[path.len()..];
        let value = text[up_to_value.len()..].trim();
        if symbol.is_empty() {
            return Err(refuse(&format!(
                "it has no operator; {FORM}, with quotes in a shell"
            )));
        }
        let Some(operator) = Operator::from_symbol(symbol) else {
            return Err(refuse(&format!(
                "`{symbol}` is not an operator; use <, <=, >, >= or =="
            )));
        };
        if path.is_empty() || value.is_empty() {
            return Err(refuse(&format!("a side is empty; {FORM}")));
        }
        Ok(Self {
            text: text.to_owned(),
            path: path.trim().to_owned(),
            operator,
            value: value.to_owned(),
            node: node.clone(),
        })
    }

    /// An error that names this entry and its place.
    pub fn error(&self, problem: impl Display) -> Error {
        self.node.error(format_args!("`{}`: {problem}", self.text))
    }
}
