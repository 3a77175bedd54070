//! The entry point of every fuzz target. Cargo.toml builds it under several names, and the name
//! picks the check.
#![no_main]

mod checks;

use std::fs;
use std::path::Path;
use std::sync::LazyLock;

use checks::{TARGETS, Target};

/// The target that this binary is named after.
static TARGET: LazyLock<&Target> = LazyLock::new(|| {
    let own_name = env!("CARGO_BIN_NAME");
    let target = TARGETS.iter().find(|target| target.name == own_name);
    target.expect("each binary of Cargo.toml is named after a target")
});

/// Writes the target's samples into the folder from which the fuzzer takes its first inputs.
fn seed_corpus(target: &Target) {
    let corpus = Path::new(env!("CARGO_MANIFEST_DIR"))
        .join("corpus")
        .join(target.name);
    fs::create_dir_all(&corpus).unwrap();
    let samples = (target.samples)();
    for (index, sample) in samples.iter().enumerate() {
        fs::write(corpus.join(format!("sample-{index}")), sample).unwrap();
    }
}

libfuzzer_sys::fuzz_target!(init: seed_corpus(&TARGET), |bytes: &[u8]| (TARGET.check)(bytes));
