//! The syntax of GML (Graph Modelling Language).
//!
//! A file is a list of keys, each followed by its value: a number, a string in double quotes, or
//! another list in square brackets. A `#` begins a comment. The nodes and the edges are lists in
//! the list called `graph`.

use super::records::{Attribute, Kind, Problem, Record, Records, quote};

/// Finds the nodes and the edges in a file's text.
pub fn parse(text: &str) -> Result<Records, Problem> {
    let mut parser = Parser {
        rest: text,
        line: 1,
    };
    let mut graph = None;
    while let Some(token) = parser.next_token()? {
        let entry = parser.entry_from(token)?;
        if !entry.is_list_called("graph") {
            parser.skip(&entry)?;
        } else if graph.is_none() {
            graph = Some(parser.graph(&entry)?);
        } else {
            return Err(Problem::second_graph(entry.line));
        }
    }
    Ok(graph.unwrap_or_default())
}

#[derive(Clone, Copy, PartialEq)]
enum Token<'a> {
    Open,
    Close,
    /// A key or a number.
    Word(&'a str),
    /// What is between two double quotes.
    Quoted(&'a str),
}

/// A key with its value.
struct Entry<'a> {
    key: &'a str,
    line: u64,
    /// The value, or `None` if it is a list. The parser has then read only its opening bracket.
    scalar: Option<&'a str>,
}

impl Entry<'_> {
    fn is_list_called(&self, key: &str) -> bool {
        self.scalar.is_none() && self.key.eq_ignore_ascii_case(key)
    }

    fn never_closed(&self) -> Problem {
        let key = quote(self.key);
        Problem::new(
            self.line,
            format!("`{key} [` is never closed; add its `]`, or check that the file is whole"),
        )
    }
}

struct Parser<'a> {
    /// The text that has not been read yet.
    rest: &'a str,
    /// The line on which `rest` begins.
    line: u64,
}

impl<'a> Parser<'a> {
    fn graph(&mut self, graph: &Entry) -> Result<Records, Problem> {
        let mut records = Records::default();
        while let Some(entry) = self.next_entry_in(graph)? {
            if entry.is_list_called(Kind::Node.name()) {
                records.nodes.push(self.record(Kind::Node, &entry)?);
            } else if entry.is_list_called(Kind::Edge.name()) {
                records.edges.push(self.record(Kind::Edge, &entry)?);
            } else if entry.key.eq_ignore_ascii_case("directed") && entry.scalar == Some("1") {
                records.directed_at = Some(entry.line);
            } else {
                self.skip(&entry)?;
            }
        }
        Ok(records)
    }

    fn record(&mut self, kind: Kind, list: &Entry) -> Result<Record, Problem> {
        let mut record = Record::new(kind, list.line);
        while let Some(entry) = self.next_entry_in(list)? {
            if entry.is_list_called(Kind::Node.name()) || entry.is_list_called(Kind::Edge.name()) {
                return Err(list.never_closed());
            }
            match (Attribute::named(entry.key), entry.scalar) {
                // GML writes quotes and letters beyond ASCII as HTML does, as in `&uuml;`.
                (Some(attribute), Some(value)) => {
                    record.fill(attribute, &html_escape::decode_html_entities(value));
                }
                _ => self.skip(&entry)?,
            }
        }
        Ok(record)
    }

    /// Passes over the rest of an entry. It counts brackets and does not recurse, so that no depth
    /// of lists can overflow the stack.
    fn skip(&mut self, entry: &Entry) -> Result<(), Problem> {
        let mut open_lists = usize::from(entry.scalar.is_none());
        while open_lists > 0 {
            match self.next_token()? {
                Some(Token::Open) => open_lists += 1,
                Some(Token::Close) => open_lists -= 1,
                Some(Token::Word(_) | Token::Quoted(_)) => {}
                None => return Err(entry.never_closed()),
            }
        }
        Ok(())
    }

    /// The next entry of a `list`, or `None` at its closing bracket.
    fn next_entry_in(&mut self, list: &Entry) -> Result<Option<Entry<'a>>, Problem> {
        match self.next_token()? {
            None => Err(list.never_closed()),
            Some(Token::Close) => Ok(None),
            Some(token) => self.entry_from(token).map(Some),
        }
    }

    /// Reads the entry that begins with the token `first`.
    fn entry_from(&mut self, first: Token<'a>) -> Result<Entry<'a>, Problem> {
        let line = self.line;
        let key = match first {
            Token::Word(word) if word.starts_with(is_start_of_key) => word,
            Token::Word(text) | Token::Quoted(text) => return Err(self.not_a_key(text)),
            Token::Open => return Err(self.not_a_key("[")),
            Token::Close => return Err(self.not_a_key("]")),
        };
        let scalar = match self.next_token()? {
            Some(Token::Word(value) | Token::Quoted(value)) => Some(value),
            Some(Token::Open) => None,
            Some(Token::Close) | None => {
                let key = quote(key);
                return Err(Problem::new(
                    line,
                    format!(
                        "`{key}` has no value; in GML each key has one, and text goes in double quotes"
                    ),
                ));
            }
        };
        Ok(Entry { key, line, scalar })
    }

    fn not_a_key(&self, found: &str) -> Problem {
        let found = quote(found);
        Problem::new(
            self.line,
            format!(
                "expected a key of GML, such as `node`, and found `{found}`; \
                 check the quotes and brackets before it"
            ),
        )
    }

    fn next_token(&mut self) -> Result<Option<Token<'a>>, Problem> {
        self.take_until(|letter| !letter.is_whitespace());
        while self.take_letter('#') {
            self.take_until(|letter| letter == '\n');
            self.take_until(|letter| !letter.is_whitespace());
        }
        let token = if self.rest.is_empty() {
            return Ok(None);
        } else if self.take_letter('[') {
            Token::Open
        } else if self.take_letter(']') {
            Token::Close
        } else if self.take_letter('"') {
            Token::Quoted(self.rest_of_string()?)
        } else {
            Token::Word(self.take_until(|letter| letter.is_whitespace() || "[]\"".contains(letter)))
        };
        Ok(Some(token))
    }

    /// Reads a string whose opening quote has been read.
    fn rest_of_string(&mut self) -> Result<&'a str, Problem> {
        let first_line = self.line;
        let string = self.take_until(|letter| letter == '"');
        // Without its own closing quote, a string runs on to the opening quote of the next one.
        // The first letter of that one then follows it.
        let is_closed = self.take_letter('"') && !self.rest.starts_with(char::is_alphanumeric);
        if !is_closed {
            return Err(Problem::new(
                first_line,
                "a string here lacks its closing quote; add it, and write any quote within as &quot;",
            ));
        }
        Ok(string)
    }

    /// Reads up to the first letter for which `is_end` holds, or else to the end of the text.
    fn take_until(&mut self, is_end: impl Fn(char) -> bool) -> &'a str {
        let length = self.rest.find(is_end).unwrap_or(self.rest.len());
        let (taken, rest) = self.rest.split_at(length);
        self.rest = rest;
        self.line += taken.matches('\n').count() as u64;
        taken
    }

    /// Reads `letter` if it comes next, and returns whether it did.
    fn take_letter(&mut self, letter: char) -> bool {
        let Some(rest) = self.rest.strip_prefix(letter) else {
            return false;
        };
        self.rest = rest;
        true
    }
}

fn is_start_of_key(letter: char) -> bool {
    letter.is_alphabetic() || letter == '_'
}
