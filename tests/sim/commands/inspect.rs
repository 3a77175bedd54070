//! `weir schema` and `weir completions`, which describe weir to editors and shells.

use serde_json::Value;

use crate::workspace::{Workspace, assert_contains};

#[test]
fn the_schemas_know_the_keys() {
    let workspace = Workspace::new();
    let schema: Value = workspace.succeed("weir schema").parse().unwrap();
    for key in [
        "/definitions/FlowSpec/properties/rtt",
        "/definitions/CubicParams/properties/hystart",
    ] {
        assert!(schema.pointer(key).is_some(), "{key}");
    }
    assert_contains(&workspace.succeed("weir schema box"), "egress");
}

#[test]
fn the_completions_know_the_flags() {
    let script = Workspace::new().succeed("weir completions bash");
    assert_contains(&script, "--forever");
}
