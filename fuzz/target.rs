//! Every fuzz target: the binary's name picks the check.
#![no_main]

mod checks;

use std::path::Path;
use std::sync::LazyLock;

static CHECK: LazyLock<fn(&[u8])> = LazyLock::new(|| {
    let (name, check, samples) = checks::all()
        .find(|(name, ..)| *name == env!("CARGO_BIN_NAME"))
        .unwrap();
    let corpus = Path::new(env!("CARGO_MANIFEST_DIR"))
        .join("corpus")
        .join(name);
    std::fs::create_dir_all(&corpus).unwrap();
    samples().iter().enumerate().for_each(|(index, sample)| {
        std::fs::write(corpus.join(format!("sample-{index}")), sample).unwrap()
    });
    check
});

libfuzzer_sys::fuzz_target!(init: LazyLock::force(&CHECK), |bytes: &[u8]| CHECK(bytes));
