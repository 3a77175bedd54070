//! The `config` target: scenario files and box configs.

use weir::Registry;
use weir::config::{self, BoxConfig, Node};
use weir::scenario::{Scenario, builtin};

/// Returns the shipped configs.
pub fn samples() -> Vec<Vec<u8>> {
    let mut samples = Vec::new();
    for demo in builtin::SCENARIOS {
        samples.push(demo.text.as_bytes().to_vec());
    }
    samples.push(include_bytes!("../../configs/box-bridge.yaml").to_vec());
    samples.push(include_bytes!("../../configs/box-router.yaml").to_vec());
    samples
}

/// Checks that a file which weir accepts is accepted again as weir writes it out.
pub fn check(bytes: &[u8]) {
    let Ok(text) = config::decode(bytes) else {
        return;
    };
    // A `trace` key would have weir open files of the fuzzer's choice, and an escape could spell it.
    if text.to_lowercase().contains("trace") || text.contains('\\') {
        return;
    }
    if let Ok(scenario) = Scenario::parse(&text, "fuzz", &[], &Registry::builtin()) {
        Scenario::parse(&scenario.resolved, "fuzz", &[], &Registry::builtin()).unwrap();
    }
    if let Ok(config) = parse_box_config(&text) {
        parse_box_config(&config.resolved).unwrap();
    }
}

fn parse_box_config(text: &str) -> weir::error::Result<BoxConfig> {
    let root = Node::parse(text, "fuzz")?;
    BoxConfig::resolve(&root, &Registry::builtin())
}
