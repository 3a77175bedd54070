//! `weir check` and `weir schema`.

use std::path::PathBuf;

use clap::{Args, ValueEnum};
use schemars::generate::SchemaSettings;
use schemars::transform::RecursiveTransform;
use serde_json::json;

use super::print;
use crate::config::{BoxConfig, BoxSpec, Node, Override};
use crate::congestion::Algorithm;
use crate::error::Result;
use crate::link::{Limit, LinkConfig};
use crate::scenario::{Scenario, ScenarioSpec};

#[derive(Args)]
pub struct CheckArgs {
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

/// What follows from the keys, as a comment.
fn derived(name: &str, link: &LinkConfig) -> String {
    let Some(rate) = link.capacity.mean() else {
        return format!("# {name}: no limit on the rate\n");
    };
    let buffer = match link.buffer {
        Limit::Bytes(bytes) => format!("{} bytes", bytes.0),
        Limit::Packets(packets) => format!("{packets} packets"),
    };
    format!("# {name}: {} bit/s, with a buffer of {buffer}\n", rate.0)
}

pub fn check(args: &CheckArgs) -> Result<()> {
    let mut root = Node::load(&args.file)?;
    args.set.iter().try_for_each(|change| root.apply(change))?;
    if root.get("ports").is_some() {
        let config = BoxConfig::resolve(&root)?;
        return print(
            config
                .ports
                .iter()
                .map(|port| derived(&port.interface, &port.egress))
                .collect::<String>()
                + &config.resolved,
        );
    }
    let scenario = Scenario::resolve(
        root,
        &args.file.file_stem().unwrap_or_default().to_string_lossy(),
        &[],
    )?;
    let links = scenario
        .link_names()
        .into_iter()
        .zip(scenario.fabric_links())
        .map(|(name, link)| derived(&name, &link.config));
    print(links.collect::<String>() + &scenario.resolved)
}

pub fn schema(kind: FileKind) -> serde_json::Value {
    let allow_own_keys = RecursiveTransform(|schema: &mut schemars::Schema| {
        if schema.get("additionalProperties") == Some(&false.into()) {
            schema.insert("patternProperties".to_owned(), json!({"^(x-|<<$)": true}));
        }
    });
    let mut generator = SchemaSettings::draft07()
        .with_transform(allow_own_keys)
        .into_generator();
    if matches!(kind, FileKind::Box) {
        return generator.into_root_schema_for::<BoxSpec>().into();
    }
    let params = Algorithm::params_schemas(&mut generator);
    let mut schema = generator.into_root_schema_for::<ScenarioSpec>().to_value();
    let rule = |(name, params)| json!({"if": {"properties": {"cc": {"const": name}}, "required": ["cc"]}, "then": {"properties": {"params": params}}});
    schema["definitions"]["FlowSpec"]["allOf"] =
        Algorithm::NAMES.iter().zip(params).map(rule).collect();
    schema
}
