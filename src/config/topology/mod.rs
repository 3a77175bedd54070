//! Topology files, in the two formats of the Internet Topology Zoo: GML (Graph Modelling Language)
//! and GraphML.
//!
//! `gml` and `graphml` each turn a text into the records that `records` defines. This file gives
//! those their meaning: it names the nodes, and finds each edge's rate and delay.

mod gml;
mod graphml;
mod records;
#[cfg(test)]
mod tests;

use std::collections::{HashMap, HashSet};
use std::path::Path;

use encoding_rs::WINDOWS_1252;

use self::records::{Attribute, Problem, Record, Records};
use super::text;
use crate::error::{Error, Result};
use crate::units::{Bytes, Rate, Span};

const LARGEST_FILE: Bytes = Bytes(64_000_000);
/// Warnings beyond this many are counted and not listed.
const MOST_WARNINGS: usize = 10;
/// The Earth's mean radius.
const EARTH_RADIUS_KM: f64 = 6371.0;
/// The speed of light in fibre, which is two thirds of that in a vacuum.
const FIBRE_KM_PER_SEC: f64 = 200_000.0;

/// The network that a topology file describes.
#[derive(Clone, Debug, PartialEq)]
pub struct TopologyFile {
    /// The names of the nodes, in the file's order. Each is on one line, and no two are the same.
    pub nodes: Vec<String>,
    /// The edges, in the file's order. There is at least one, and none joins a node to itself.
    pub edges: Vec<TopologyEdge>,
    /// What was left out of the file or may be misread. Each message names the file.
    pub warnings: Vec<String>,
}

/// An edge of a topology file, which becomes a link with both directions.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct TopologyEdge {
    /// The index in [`TopologyFile::nodes`] of the node at which the forward direction begins.
    pub source: usize,
    /// The index of the node at which it ends.
    pub target: usize,
    /// The edge's `LinkSpeedRaw`, if it has one.
    pub rate: Option<Rate>,
    /// The one-way delay, if both nodes have a `Latitude` and a `Longitude`.
    pub delay: Option<Span>,
    /// The line on which the edge begins, counted from 1.
    pub line: u64,
}

/// Reads the GML or GraphML file at `path`.
pub fn load(path: &Path) -> Result<TopologyFile> {
    let bytes = text::read_bytes(path, LARGEST_FILE)?;
    parse(&bytes, &path.display().to_string())
}

/// Reads the contents of a file, which messages call `origin`. The contents tell the format, so
/// the file's name does not matter.
pub fn parse(bytes: &[u8], origin: &str) -> Result<TopologyFile> {
    // GML is defined in ISO 8859-1, whose printable characters Windows-1252 shares.
    let legacy_encoding = graphml::declared_encoding(bytes).unwrap_or(WINDOWS_1252);
    let text = text::decode_or_legacy(bytes, legacy_encoding)
        .map_err(|problem| Error::Input(format!("{origin}, {problem}")))?;
    let records = if text.trim_start().starts_with('<') {
        graphml::parse(&text)
    } else {
        gml::parse(&text)
    };
    let file = records
        .and_then(|records| interpret(&records, origin))
        .map_err(|problem| Error::Input(problem.message(origin)))?;
    if file.edges.is_empty() {
        return Err(Error::Input(format!(
            "{origin}: it has no edge between two nodes; name a GML or GraphML file of a network"
        )));
    }
    Ok(file)
}

fn interpret(records: &Records, origin: &str) -> std::result::Result<TopologyFile, Problem> {
    let mut warnings = Vec::new();
    let mut indices = HashMap::new();
    let mut locations = Vec::new();
    for (index, node) in records.nodes.iter().enumerate() {
        let id = node.require(Attribute::Id)?;
        if indices.insert(id, index).is_some() {
            return Err(node.problem(format!(
                "an earlier node has the id `{id}` too; give each node its own"
            )));
        }
        locations.push(Location::of(node, &mut warnings)?);
    }
    if let Some(line) = records.directed_at {
        warnings.push(Problem::new(
            line,
            "the graph is directed, but each edge becomes a link with both directions; \
             list each pair of nodes once",
        ));
    }

    let nodes = node_names(&records.nodes);
    let mut edges = Vec::new();
    for edge in &records.edges {
        let source = end_of(edge, Attribute::Source, &indices)?;
        let target = end_of(edge, Attribute::Target, &indices)?;
        if source == target {
            let name = &nodes[source];
            warnings.push(edge.problem(format!("the edge from `{name}` to itself is left out")));
            continue;
        }
        let delay = match (locations[source], locations[target]) {
            (Some(here), Some(there)) => Some(here.delay_to(there)),
            _ => None,
        };
        edges.push(TopologyEdge {
            source,
            target,
            rate: rate_of(edge, &mut warnings)?,
            delay,
            line: edge.line,
        });
    }
    Ok(TopologyFile {
        nodes,
        edges,
        warnings: first_messages(&warnings, origin),
    })
}

/// The index of the node that is an edge's source or target. `indices` has them by their ids.
fn end_of(
    edge: &Record,
    end: Attribute,
    indices: &HashMap<&str, usize>,
) -> std::result::Result<usize, Problem> {
    let id = edge.require(end)?;
    indices.get(id).copied().ok_or_else(|| {
        edge.problem(format!(
            "this edge's {end} is `{id}`, and no node has that id; correct it, or add the node"
        ))
    })
}

fn rate_of(
    edge: &Record,
    warnings: &mut Vec<Problem>,
) -> std::result::Result<Option<Rate>, Problem> {
    let Some(bits_per_sec) = edge.number(Attribute::LinkSpeedRaw)? else {
        return Ok(None);
    };
    let rate = format!("{bits_per_sec}bit").parse().ok();
    if rate.is_none() {
        warnings.push(edge.problem(
            "this edge's LinkSpeedRaw is ignored; write it in bits a second, from 100 to 1e13",
        ));
    }
    Ok(rate)
}

/// Names each node by its label, with `#` and its id added where labels repeat. A node without a
/// label is named by its id.
fn node_names(nodes: &[Record]) -> Vec<String> {
    let mut labels = Vec::new();
    let mut uses: HashMap<String, usize> = HashMap::new();
    for node in nodes {
        let label = node.get(Attribute::Label).or(node.get(Attribute::Id));
        let label = label.unwrap_or_default();
        *uses.entry(label.to_owned()).or_default() += 1;
        labels.push(label);
    }
    // A scenario writes `*` for all nodes, so no single one can have that name.
    let is_enough = |label: &str| uses[label] == 1 && label != "*";

    let mut added_names = HashSet::new();
    let mut names = Vec::new();
    for (node, label) in nodes.iter().zip(labels) {
        if is_enough(label) {
            names.push(label.to_owned());
            continue;
        }
        let suffix = format!("#{}", node.get(Attribute::Id).unwrap_or_default());
        let mut name = format!("{label}{suffix}");
        // Another node's label may happen to be this very name.
        while uses.contains_key(&name) || added_names.contains(&name) {
            name.push_str(&suffix);
        }
        added_names.insert(name.clone());
        names.push(name);
    }
    names
}

/// Words the first warnings, and counts the rest.
fn first_messages(warnings: &[Problem], origin: &str) -> Vec<String> {
    let mut messages = Vec::new();
    for warning in warnings.iter().take(MOST_WARNINGS) {
        messages.push(warning.message(origin));
    }
    if warnings.len() > MOST_WARNINGS {
        let total = warnings.len();
        messages.push(format!(
            "{origin}: these are the first {MOST_WARNINGS} of {total} warnings"
        ));
    }
    messages
}

/// A point on the Earth, in radians.
#[derive(Clone, Copy)]
struct Location {
    latitude: f64,
    longitude: f64,
}

impl Location {
    /// Where a node is, if the file says so.
    fn of(
        node: &Record,
        warnings: &mut Vec<Problem>,
    ) -> std::result::Result<Option<Self>, Problem> {
        let latitude = node.number(Attribute::Latitude)?;
        let longitude = node.number(Attribute::Longitude)?;
        let (Some(latitude), Some(longitude)) = (latitude, longitude) else {
            return Ok(None);
        };
        // Some sources count longitudes eastwards all the way round.
        if !(-90.0..=90.0).contains(&latitude) || !(-180.0..=360.0).contains(&longitude) {
            warnings.push(node.problem(
                "this node's place is not on the Earth, and is ignored; \
                 write its Latitude and Longitude in degrees",
            ));
            return Ok(None);
        }
        Ok(Some(Self {
            latitude: latitude.to_radians(),
            longitude: longitude.to_radians(),
        }))
    }

    /// The time that light takes through a fibre along the great circle, by the haversine formula.
    fn delay_to(self, other: Self) -> Span {
        let haversine = |angle: f64| (angle / 2.0).sin().powi(2);
        let north_south = haversine(other.latitude - self.latitude);
        let east_west = haversine(other.longitude - self.longitude);
        let of_arc = north_south + self.latitude.cos() * other.latitude.cos() * east_west;
        // Rounding can take it just above 1 for opposite points.
        let arc = 2.0 * of_arc.sqrt().min(1.0).asin();
        Span::from_secs(arc * EARTH_RADIUS_KM / FIBRE_KM_PER_SEC)
    }
}
