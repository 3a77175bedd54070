//! The syntax of GraphML, which is XML.
//!
//! Each `<key>` gives an attribute's name an id, and may give it a `<default>`. A `<node>` or an
//! `<edge>` then has a `<data>` for each attribute, which refers to that id. The file is read as a
//! stream, so that no depth of elements can overflow the stack.

use std::collections::{BTreeMap, HashMap};

use encoding_rs::Encoding;
use quick_xml::Reader;
use quick_xml::events::{BytesStart, Event};

use super::records::{Attribute, Kind, Problem, Record, Records};

/// The encoding that a file's XML declaration names, if it has one that is written in ASCII.
pub fn declared_encoding(bytes: &[u8]) -> Option<&'static Encoding> {
    let length = bytes.iter().position(|&byte| byte == b'>')? + 1;
    let first_tag = str::from_utf8(&bytes[..length]).ok()?;
    let Event::Decl(declaration) = Reader::from_str(first_tag).read_event().ok()? else {
        return None;
    };
    let encoding = Encoding::for_label(declaration.encoding()?.ok()?.as_bytes())?;
    // An editor that saves a file in another encoding leaves its declaration as it was.
    let is_unicode = encoding.output_encoding() == encoding_rs::UTF_8;
    (!is_unicode).then_some(encoding)
}

/// Finds the nodes and the edges in a file's text.
pub fn parse(text: &str) -> Result<Records, Problem> {
    let mut reader = Reader::from_str(text);
    reader.config_mut().expand_empty_elements = true;
    reader.config_mut().allow_dangling_amp = true;
    let mut parser = Parser::default();
    let mut line = 1;
    loop {
        let start = reader.buffer_position() as usize;
        let event = reader.read_event().map_err(|cause| not_xml(line, cause))?;
        match event {
            Event::Start(tag) => parser.handle_start(&tag, line)?,
            Event::End(_) => parser.handle_end(),
            Event::Text(content) => parser.handle_text(&content),
            Event::CData(content) => parser.handle_text(&content),
            Event::GeneralRef(name) => {
                let reference = format!("&{};", &*name);
                parser.handle_text(&html_escape::decode_html_entities(&reference));
            }
            Event::Eof => return parser.finish(line),
            _ => {}
        }
        let end = reader.buffer_position() as usize;
        let read = text.as_bytes().get(start..end).unwrap_or_default();
        line += read.iter().filter(|&&byte| byte == b'\n').count() as u64;
    }
}

fn not_xml(line: u64, cause: impl std::fmt::Display) -> Problem {
    Problem::new(
        line,
        format!("this is not XML ({cause}); correct it, or export the GraphML again"),
    )
}

/// An element whose end has not come yet.
#[derive(Clone, Copy)]
enum Element {
    /// The `<key>` of an attribute that weir uses. Without a `kind`, it is for nodes and edges.
    Key {
        attribute: Attribute,
        kind: Option<Kind>,
    },
    /// A `<key>`'s `<default>`, or a node's or an edge's `<data>`.
    Value(Attribute),
    /// A node or an edge, with its index among those of its kind.
    Record {
        kind: Kind,
        index: usize,
    },
    Other,
}

#[derive(Default)]
struct Parser {
    records: Records,
    /// The attribute that each `<key>`'s id stands for, or `None` if weir does not use it.
    keys: HashMap<String, Option<Attribute>>,
    node_defaults: BTreeMap<Attribute, String>,
    edge_defaults: BTreeMap<Attribute, String>,
    /// The open elements, from the outermost.
    open: Vec<Element>,
    /// The text of the last [`Element::Value`] that began.
    value: String,
    has_graph: bool,
}

impl Parser {
    fn handle_start(&mut self, tag: &BytesStart, line: u64) -> Result<(), Problem> {
        let tag = Tag { tag, line };
        let parent = self.open.last().copied();
        let element = match (tag.tag.local_name().into_inner(), parent) {
            ("key", _) => self.start_key(&tag)?,
            ("default", Some(Element::Key { attribute, .. })) => Element::Value(attribute),
            ("graph", _) => self.start_graph(&tag)?,
            ("node", _) => self.start_record(Kind::Node, &[Attribute::Id], &tag)?,
            ("edge", _) => {
                self.start_record(Kind::Edge, &[Attribute::Source, Attribute::Target], &tag)?
            }
            ("data", Some(Element::Record { .. })) => {
                let id = tag.get("key")?.unwrap_or_default();
                let declared = self.keys.get(&id).copied();
                let attribute = declared.unwrap_or(Attribute::named(&id));
                attribute.map_or(Element::Other, Element::Value)
            }
            ("hyperedge", _) => {
                return Err(Problem::new(
                    line,
                    "a link has two ends; write this hyperedge as a node with edges",
                ));
            }
            _ => Element::Other,
        };
        if let Element::Value(_) = element {
            self.value.clear();
        }
        self.open.push(element);
        Ok(())
    }

    fn start_key(&mut self, tag: &Tag) -> Result<Element, Problem> {
        let id = tag.get("id")?.unwrap_or_default();
        let name = tag.get("attr.name")?;
        let attribute = Attribute::named(name.as_deref().unwrap_or(&id));
        self.keys.insert(id, attribute);
        let kind = match tag.get("for")?.as_deref() {
            Some("node") => Some(Kind::Node),
            Some("edge") => Some(Kind::Edge),
            Some("all") | None => None,
            Some(_) => return Ok(Element::Other),
        };
        Ok(attribute.map_or(Element::Other, |attribute| Element::Key { attribute, kind }))
    }

    /// A graph within a node is read as a part of the graph around it.
    fn start_graph(&mut self, tag: &Tag) -> Result<Element, Problem> {
        if matches!(self.open.last(), Some(Element::Record { .. })) {
            return Ok(Element::Other);
        }
        if self.has_graph {
            return Err(Problem::second_graph(tag.line));
        }
        self.has_graph = true;
        if tag.get("edgedefault")?.as_deref() == Some("directed") {
            self.records.directed_at = Some(tag.line);
        }
        Ok(Element::Other)
    }

    /// Adds a node or an edge, whose `tag` itself holds the attributes `in_tag`.
    fn start_record(
        &mut self,
        kind: Kind,
        in_tag: &[Attribute],
        tag: &Tag,
    ) -> Result<Element, Problem> {
        let mut record = Record::new(kind, tag.line);
        for &attribute in in_tag {
            record.fill(attribute, &tag.get(attribute.name())?.unwrap_or_default());
        }
        let records = self.records.of_kind(kind);
        let index = records.len();
        records.push(record);
        Ok(Element::Record { kind, index })
    }

    fn handle_text(&mut self, text: &str) {
        if let Some(Element::Value(_)) = self.open.last() {
            self.value.push_str(text);
        }
    }

    fn handle_end(&mut self) {
        let Some(Element::Value(attribute)) = self.open.pop() else {
            return;
        };
        match self.open.last() {
            Some(&Element::Record { kind, index }) => {
                self.records.of_kind(kind)[index].fill(attribute, &self.value);
            }
            Some(&Element::Key { kind, .. }) => {
                if kind != Some(Kind::Edge) {
                    self.node_defaults.insert(attribute, self.value.clone());
                }
                if kind != Some(Kind::Node) {
                    self.edge_defaults.insert(attribute, self.value.clone());
                }
            }
            _ => {}
        }
    }

    fn finish(mut self, last_line: u64) -> Result<Records, Problem> {
        if !self.open.is_empty() {
            return Err(Problem::new(
                last_line,
                "the file ends before its closing tags; check that it is whole",
            ));
        }
        fill_defaults(&mut self.records.nodes, &self.node_defaults);
        fill_defaults(&mut self.records.edges, &self.edge_defaults);
        Ok(self.records)
    }
}

/// Gives each record the defaults of the attributes that it lacks.
fn fill_defaults(records: &mut [Record], defaults: &BTreeMap<Attribute, String>) {
    for record in records {
        for (&attribute, value) in defaults {
            record.fill(attribute, value);
        }
    }
}

/// An opening tag, with the line on which it begins.
struct Tag<'a> {
    tag: &'a BytesStart<'a>,
    line: u64,
}

impl Tag<'_> {
    /// The value of the tag's XML attribute called `name`.
    fn get(&self, name: &str) -> Result<Option<String>, Problem> {
        let found = self.tag.try_get_attribute(name);
        let found = found.map_err(|cause| not_xml(self.line, cause))?;
        Ok(found.map(|found| html_escape::decode_html_entities(&found.value).into_owned()))
    }
}
