//! Feeds libFuzzer's inputs to the reader that `READER` names. `scripts/fuzz` builds and runs it.

#![no_main]

mod readers;

use std::env;
use std::path::PathBuf;
use std::sync::LazyLock;

static READER: LazyLock<String> = LazyLock::new(|| env::var("READER").expect("READER is set"));
static FOLDER: LazyLock<PathBuf> = LazyLock::new(|| {
    let folder = env::temp_dir().join(std::process::id().to_string());
    std::fs::create_dir_all(&folder).expect("the temporary folder can be written");
    folder
});

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    readers::feed(&READER, bytes, &FOLDER);
});
