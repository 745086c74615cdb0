use super::*;

#[test]
fn every_example_loads_without_a_warning() {
    let folder = Path::new(env!("CARGO_MANIFEST_DIR")).join("models");
    for entry in std::fs::read_dir(&folder).unwrap() {
        let path = entry.unwrap().path();
        let loaded = load(&read(&path).unwrap(), Syntax::of_path(&path).unwrap(), &folder, &[]);
        assert!(loaded.unwrap().warnings.is_empty(), "{path:?}");
    }
}
