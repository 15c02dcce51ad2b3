//! The direction of dependencies, as `docs/architecture.md` gives it.

use std::path::{Path, PathBuf};

/// Each module may use those before it, less the ones beside it here.
const LAYERS: [(&str, &[&str]); 15] = [
    ("stats", &[]),
    ("queueing", &[]),
    ("window", &["queueing"]),
    ("calibrate", &[]),
    ("predict", &[]),
    ("application", &[]),
    ("software", &["stats", "queueing", "window", "calibrate", "predict", "application"]),
    ("telemetry", &["queueing", "calibrate", "predict", "application"]),
    ("import", &["queueing", "calibrate", "predict", "application"]),
    ("setup", &["queueing", "calibrate", "predict", "application", "import"]),
    ("report", &["telemetry", "import", "setup"]),
    ("config", &[]),
    ("daemon", &[]),
    ("demo", &[]),
    ("cli", &[]),
];
const PURE_LAYERS: usize = 6;
const IMPURE: [&str; 6] = ["std::fs", "std::io", "std::net", "std::time", "tokio", "tracing"];

fn sources(folder: &Path) -> Vec<PathBuf> {
    let entries = std::fs::read_dir(folder).unwrap().map(|entry| entry.unwrap().path());
    let product = entries.filter(|path| !path.file_name().unwrap().to_string_lossy().starts_with("test"));
    let files = product.flat_map(|path| if path.is_dir() { sources(&path) } else { vec![path] });
    files.filter(|path| path.extension().is_some_and(|ending| ending == "rs")).collect()
}

#[test]
fn no_module_uses_a_later_one_and_the_first_six_are_pure() {
    for (index, (layer, also)) in LAYERS.iter().enumerate() {
        let later = LAYERS[index + 1..]
            .iter()
            .map(|(name, _)| name)
            .chain(*also)
            .map(|name| format!("crate::{name}"));
        let mut banned: Vec<String> = later.collect();
        banned.extend(IMPURE.iter().filter(|_| index < PURE_LAYERS).map(|name| name.to_string()));
        banned.extend((*layer != "config").then(|| "serde_yaml".into()));
        for file in sources(&Path::new("src").join(layer)) {
            let text = std::fs::read_to_string(&file).unwrap();
            let code = text.split("#[cfg(test)]\nmod tests {").next().unwrap();
            assert_eq!(banned.iter().find(|name| code.contains(*name)), None, "in {}", file.display());
        }
    }
}
