//! `weir check` and `weir schema`.

use std::path::PathBuf;

use clap::{Args, ValueEnum};
use schemars::generate::SchemaSettings;
use schemars::transform::{RecursiveTransform, Transform};
use schemars::{JsonSchema, Schema};
use serde_json::json;

use super::output::{Status, print};
use crate::config::keys::QueueSchema;
use crate::config::{BoxConfig, BoxSpec, Node, Override, Registry};
use crate::error::{Result, warn_once};
use crate::link::{Limit, LinkConfig};
use crate::results::expect;
use crate::scenario::{Scenario, ScenarioSpec, name_from_path};

#[derive(Args)]
pub struct CheckArgs {
    /// A scenario or a box config
    file: PathBuf,
    /// Change a value first
    #[arg(long, value_name = "PATH=VALUE")]
    set: Vec<Override>,
}

#[derive(Clone, Copy, ValueEnum)]
pub enum FileKind {
    Scenario,
    Box,
}

/// Prints a file with every default written out, under a comment on each link.
pub fn check(args: &CheckArgs, registry: &Registry) -> Result<Status> {
    let mut root = Node::load(&args.file)?;
    root.apply_all(&args.set)?;
    let mut text = String::new();
    if root.get("ports").is_some() {
        let config = BoxConfig::resolve(&root, registry)?;
        warn_once(&config.warnings);
        for port in &config.ports {
            text += &link_comment(&port.interface, &port.egress);
        }
        text += &config.resolved;
    } else {
        let scenario = Scenario::resolve(root, &name_from_path(&args.file), registry)?;
        expect::check(&scenario)?;
        warn_once(&scenario.warnings);
        for (name, link) in scenario.link_names().iter().zip(scenario.fabric_links()) {
            text += &link_comment(name, &link.config);
        }
        text += &scenario.resolved;
    }
    print(text)?;
    Ok(Status::DONE)
}

/// A line of YAML comment with the rate and the buffer that a link's keys come to.
fn link_comment(name: &str, link: &LinkConfig) -> String {
    let Some(rate) = link.capacity.mean() else {
        return format!("# {name}: no limit on the rate\n");
    };
    let buffer = match link.buffer {
        Limit::Bytes(bytes) => format!("{} bytes", bytes.0),
        Limit::Packets(packets) => format!("{packets} packets"),
    };
    format!("# {name}: {} bit/s, with a buffer of {buffer}\n", rate.0)
}

pub fn print_schema(kind: FileKind, registry: &Registry) -> Result<Status> {
    print(format_args!("{:#}", schema(kind, registry)))?;
    Ok(Status::DONE)
}

/// The JSON Schema of a kind of file. The Rust types give most of it, and the registry the rest.
fn schema(kind: FileKind, registry: &Registry) -> serde_json::Value {
    let mut generator = SchemaSettings::draft07().into_generator();
    let mut queue = registry.queue_schema(&mut generator);
    let mut root = match kind {
        FileKind::Box => generator.into_root_schema_for::<BoxSpec>(),
        FileKind::Scenario => {
            let params_rules = registry.params_rules(&mut generator);
            let mut root = generator.into_root_schema_for::<ScenarioSpec>();
            if let Some(definitions) = root.get_mut("definitions") {
                definitions["FlowSpec"]["allOf"] = params_rules;
            }
            root
        }
    };
    RecursiveTransform(allow_own_keys).transform(&mut root);
    RecursiveTransform(allow_own_keys).transform(&mut queue);
    let mut root = root.to_value();
    root["definitions"][QueueSchema::schema_name().as_ref()] = queue.to_value();
    root
}

/// Lets a map that refuses unknown keys still have the writer's own `x-` keys, and YAML's `<<`.
fn allow_own_keys(schema: &mut Schema) {
    if schema.get("additionalProperties") == Some(&json!(false)) {
        schema.insert("patternProperties".to_owned(), json!({"^(x-|<<$)": true}));
    }
}
