//! The fuzzer's inputs: its seeds, and each one that showed a fault.

#[path = "../../fuzz/readers.rs"]
mod readers;

use std::fs;

#[test]
fn each_input_gets_what_its_name_starts_with() {
    let (folder, mut count) = (tempfile::tempdir().unwrap(), 0);
    for reader in fs::read_dir("fuzz/inputs").unwrap().map(Result::unwrap) {
        for input in fs::read_dir(reader.path()).unwrap().map(Result::unwrap) {
            let [reader, name] =
                [&reader, &input].map(|entry| entry.file_name().into_string().unwrap());
            let codes = readers::feed(&reader, &fs::read(input.path()).unwrap(), folder.path());
            assert!(codes.iter().any(|code| name.starts_with(code)), "{reader}/{name}: {codes:?}");
            count += 1;
        }
    }
    assert!(count > 15);
}
