//! YAML files, and errors that name the file, the line and the cause. The only user of the YAML crate.

mod complaint;
mod place;
mod text;
mod values;

use std::fmt;
use std::io::Read;
use std::path::Path;

use serde::de::DeserializeOwned;
use serde_yaml::Value;

pub use place::Place;
pub use values::{Entries, List, Seconds};

use crate::words::printable;

/// The largest file that is read. A config of 10,000 systems takes about a quarter of it.
const MAX_BYTES: u64 = 16 << 20;
/// From this size, building a file's tree takes long enough to notice.
const LARGE_BYTES: usize = 1 << 20;

/// What is wrong with a file, and where.
#[derive(Debug, Clone, PartialEq)]
pub struct ConfigError {
    pub file: String,
    pub line: Option<usize>,
    /// The cause. A suggestion follows on a line of its own.
    pub message: String,
}

impl fmt::Display for ConfigError {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        let message = self.message.lines().map(printable).collect::<Vec<_>>().join("\n");
        match self.line {
            Some(line) => write!(out, "{}:{line}: {message}", self.file),
            None => write!(out, "{}: {message}", self.file),
        }
    }
}

impl std::error::Error for ConfigError {}

/// The text of a YAML file.
#[derive(Clone)]
pub struct Document {
    file: String,
    text: String,
}

impl Document {
    /// Reads a file in UTF-8 or UTF-16.
    pub fn read(path: &Path) -> Result<Self, ConfigError> {
        let file = path.display().to_string();
        let refuse = |message: String| ConfigError { file: file.clone(), line: None, message };
        let mut bytes = Vec::new();
        std::fs::File::open(path)
            .and_then(|opened| opened.take(MAX_BYTES + 1).read_to_end(&mut bytes))
            .map_err(|error| refuse(format!("cannot read the file: {error}")))?;
        if bytes.len() as u64 > MAX_BYTES {
            return Err(refuse(format!("the file is larger than the limit of {} MiB", MAX_BYTES >> 20)));
        }
        Ok(Self::new(&text::decode(&bytes), &file))
    }

    /// A document whose errors will name `file`.
    pub fn new(text: &str, file: &str) -> Self {
        Self { file: file.into(), text: text::tidy(text) }
    }

    /// The directory that relative paths in the document start from.
    pub fn directory(&self) -> &Path {
        Path::new(&self.file).parent().unwrap_or(Path::new(""))
    }

    /// The document as a `T`. Anchors and `<<` merges are resolved, and a repeated key is an error.
    pub fn decode<T: DeserializeOwned>(&self) -> Result<T, ConfigError> {
        if let Some(line) = text::line_nested_too_deeply(&self.text) {
            let message =
                format!("brackets are nested more than {} deep here\nClose those above.", text::DEEPEST);
            return Err(self.error_at(Some(line), message));
        }
        let read = |text: &str| serde_path_to_error::deserialize(serde_yaml::Deserializer::from_str(text));
        // The tree takes most of the time, and serves only to place a fault and to merge.
        if self.text.len() >= LARGE_BYTES
            && !self.text.contains("<<")
            && !text::may_be_damaged(&self.text)
            && let Ok(value) = read(&self.text)
        {
            return Ok(value);
        }
        let tree: Value =
            serde_yaml::from_str(&self.text).map_err(|error| complaint::syntax(self, &error))?;
        if tree.is_null() {
            return Err(self.error_at(None, "the file is empty"));
        }
        if let Some((place, message)) = text::first_damage(&tree, &Place::root()) {
            return Err(self.error(&place, message));
        }
        // The text itself is decoded where possible, since a tree has lost the spelling of `1.10` or `007`.
        let merged = self.merged(tree)?;
        read(merged.as_deref().unwrap_or(&self.text)).map_err(|error| complaint::shape(self, &error))
    }

    /// An error on the line of `place`, or of the nearest thing around it that the file has.
    pub fn error(&self, place: &Place, message: impl Into<String>) -> ConfigError {
        self.error_at(place.line_in(&self.text), message)
    }

    fn error_at(&self, line: Option<usize>, message: impl Into<String>) -> ConfigError {
        ConfigError { file: self.file.clone(), line, message: message.into() }
    }

    /// The text with its `<<` merges written out, if it has any.
    fn merged(&self, mut tree: Value) -> Result<Option<String>, ConfigError> {
        if !self.text.contains("<<") {
            return Ok(None);
        }
        let refuse = |error: serde_yaml::Error| self.error_at(None, error.to_string());
        let mut changed = false;
        // One pass leaves the merges of a merged mapping in place.
        loop {
            let before = tree.clone();
            tree.apply_merge().map_err(refuse)?;
            if tree == before {
                return changed.then(|| serde_yaml::to_string(&tree).map_err(refuse)).transpose();
            }
            changed = true;
        }
    }
}

impl fmt::Debug for Document {
    /// Leaves out the text, which may hold secrets.
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.debug_struct("Document").field("file", &self.file).finish_non_exhaustive()
    }
}

#[cfg(test)]
mod tests {
    use serde::Deserialize;

    use super::*;

    #[derive(Debug, Deserialize, PartialEq)]
    #[serde(deny_unknown_fields)]
    struct Item {
        name: String,
        wait: Option<Seconds>,
        count: Option<f64>,
        password: Option<Entries<String>>,
    }

    fn items(text: &str) -> Result<Vec<Item>, String> {
        Document::new(text, "a.yaml").decode().map_err(|error| error.to_string())
    }

    #[test]
    fn a_misspelt_key_gets_its_line_and_a_suggestion() {
        let error = items("- name: a\n- name: b\n  wiat: 1s\n").unwrap_err();
        assert_eq!(error, "a.yaml:3: unknown key `wiat`\nDid you mean `wait`?");
    }

    #[test]
    fn durations_are_seconds_or_have_units() {
        for (text, seconds) in
            [("0.01", 0.01), ("10ms", 0.01), ("1.5s", 1.5), ("1h30m", 5400.0), ("'2'", 2.0)]
        {
            let item = items(&format!("- {{ name: a, wait: {text} }}")).unwrap().remove(0);
            assert_eq!(item.wait, Some(Seconds(seconds)));
        }
        for text in ["-1", "-5ms", ".nan", ".inf", "soon", "1M"] {
            let error = items(&format!("- name: a\n  wait: {text}")).unwrap_err();
            assert!(error.starts_with("a.yaml:2: `wait`: "), "{error}");
        }
    }

    #[test]
    fn merges_are_resolved_and_errors_keep_their_lines() {
        let text = "- &a { name: a, count: 1 }\n- &b\n  <<: *a\n  name: b\n- <<: *b\n  wait: 1\n";
        assert_eq!(items(text).unwrap()[2].count, Some(1.0));
        assert!(items(&text.replace("wait: 1", "wait: x")).unwrap_err().starts_with("a.yaml:6:"));
    }

    #[test]
    fn a_name_keeps_its_spelling() {
        assert_eq!(items("- name: 1.10").unwrap()[0].name, "1.10");
    }

    #[test]
    fn a_misplaced_secret_is_not_repeated() {
        let error = items("- name: a\n  password: hunter2").unwrap_err();
        assert!(error.starts_with("a.yaml:2:") && !error.contains("hunter2"), "{error}");
    }

    #[test]
    fn common_slips_are_named() {
        assert!(items("- name: a\n\tcount: 1").unwrap_err().contains("tab"));
        assert!(items("- name: a\n  name: b").unwrap_err().contains("twice"));
        assert!(items("- name: “a”").unwrap_err().contains("straight quotes"));
        assert!(items("- name: a\n  count: 0,5").unwrap_err().contains("0.5"));
        assert_eq!(items("# nothing\n").unwrap_err(), "a.yaml: the file is empty");
    }

    #[test]
    fn a_large_file_is_read_and_refused_as_a_small_one_is() {
        let padding = format!("\n#{}", " ".repeat(LARGE_BYTES));
        for text in [
            "- name: 1.10",
            "- name: “a”",
            "- name: a\n  name: b",
            "- name: a\n  password: { k: x, k: y }",
            "- &a { name: a, count: 1 }\n- { <<: *a, name: b }",
        ] {
            assert_eq!(items(&format!("{text}{padding}.")), items(text), "{text}");
        }
    }

    #[test]
    fn utf16_and_a_code_page_in_comments_are_read() {
        let utf16: Vec<u8> = "- name: é\r\n".encode_utf16().flat_map(u16::to_le_bytes).collect();
        assert_eq!(items(&text::decode(&utf16)).unwrap()[0].name, "é");
        assert_eq!(items(&text::decode(b"# caf\xe9\n- name: a")).unwrap()[0].name, "a");
        assert!(items(&text::decode(b"\n- name: caf\xe9")).unwrap_err().starts_with("a.yaml:2:"));
    }
}
