//! What weir keeps of a topology file's nodes and edges, whatever its format.

use std::collections::BTreeMap;
use std::fmt;

/// The most characters of a file's own text that a message repeats.
const LONGEST_QUOTE: usize = 40;

/// Something wrong on one line of a file.
#[derive(Debug)]
pub struct Problem {
    line: u64,
    text: String,
}

impl Problem {
    pub fn new(line: u64, text: impl Into<String>) -> Self {
        Self {
            line,
            text: text.into(),
        }
    }

    /// The problem of a file in which another graph begins on `line`.
    pub fn second_graph(line: u64) -> Self {
        Self::new(
            line,
            "a second graph begins here; keep each in a file of its own",
        )
    }

    /// The whole message, for a file that is called `origin`.
    pub fn message(&self, origin: &str) -> String {
        format!("{origin}, line {}: {}", self.line, self.text)
    }
}

/// The start of `text`, short and plain enough to put in a message.
pub fn quote(text: &str) -> String {
    on_one_line(text).chars().take(LONGEST_QUOTE).collect()
}

/// Trims `text`, and makes each run of spaces and control characters in it one space.
fn on_one_line(text: &str) -> String {
    let pieces = text.split(|letter: char| letter.is_whitespace() || letter.is_control());
    let words: Vec<&str> = pieces.filter(|piece| !piece.is_empty()).collect();
    words.join(" ")
}

/// The attributes that weir uses. It skips all others.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Attribute {
    Id,
    Label,
    Latitude,
    Longitude,
    Source,
    Target,
    LinkSpeedRaw,
}

impl Attribute {
    const ALL: [Self; 7] = [
        Self::Id,
        Self::Label,
        Self::Latitude,
        Self::Longitude,
        Self::Source,
        Self::Target,
        Self::LinkSpeedRaw,
    ];

    /// The attribute with this name, in any letter case.
    pub fn named(name: &str) -> Option<Self> {
        let mut all = Self::ALL.into_iter();
        all.find(|attribute| attribute.name().eq_ignore_ascii_case(name))
    }

    /// The name as the Topology Zoo writes it.
    pub fn name(self) -> &'static str {
        match self {
            Self::Id => "id",
            Self::Label => "label",
            Self::Latitude => "Latitude",
            Self::Longitude => "Longitude",
            Self::Source => "source",
            Self::Target => "target",
            Self::LinkSpeedRaw => "LinkSpeedRaw",
        }
    }
}

impl fmt::Display for Attribute {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        formatter.write_str(self.name())
    }
}

/// What a record describes.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Kind {
    Node,
    Edge,
}

impl Kind {
    /// The word for it in both formats.
    pub fn name(self) -> &'static str {
        match self {
            Self::Node => "node",
            Self::Edge => "edge",
        }
    }
}

/// One node or edge, as it was written.
pub struct Record {
    pub kind: Kind,
    /// The line on which it begins.
    pub line: u64,
    values: BTreeMap<Attribute, String>,
}

impl Record {
    pub fn new(kind: Kind, line: u64) -> Self {
        Self {
            kind,
            line,
            values: BTreeMap::new(),
        }
    }

    /// Gives an attribute its value, unless it has one already. A blank value counts as none.
    pub fn fill(&mut self, attribute: Attribute, value: &str) {
        let value = on_one_line(value);
        if !value.is_empty() {
            self.values.entry(attribute).or_insert(value);
        }
    }

    pub fn get(&self, attribute: Attribute) -> Option<&str> {
        self.values.get(&attribute).map(String::as_str)
    }

    /// The value of an attribute that every record of this kind must have.
    pub fn require(&self, attribute: Attribute) -> Result<&str, Problem> {
        let kind = self.kind.name();
        self.get(attribute)
            .ok_or_else(|| self.problem(format!("this {kind} has no `{attribute}`; add one")))
    }

    /// The value of a numeric attribute. Graph libraries write a missing one as `NaN` or `None`.
    pub fn number(&self, attribute: Attribute) -> Result<Option<f64>, Problem> {
        let Some(text) = self.get(attribute) else {
            return Ok(None);
        };
        if text.eq_ignore_ascii_case("nan") || text.eq_ignore_ascii_case("none") {
            return Ok(None);
        }
        match text.parse() {
            Ok(number) => Ok(Some(number)),
            Err(_) => Err(self.problem(format!(
                "this {}'s {attribute} is `{}`; write a plain number, as in 52.37 or 1e9",
                self.kind.name(),
                quote(text)
            ))),
        }
    }

    pub fn problem(&self, text: impl Into<String>) -> Problem {
        Problem::new(self.line, text)
    }
}

/// All the records of a file, in its order.
#[derive(Default)]
pub struct Records {
    pub nodes: Vec<Record>,
    pub edges: Vec<Record>,
    /// The line that says that the graph is directed, if one does.
    pub directed_at: Option<u64>,
}

impl Records {
    pub fn of_kind(&mut self, kind: Kind) -> &mut Vec<Record> {
        match kind {
            Kind::Node => &mut self.nodes,
            Kind::Edge => &mut self.edges,
        }
    }
}
