//! A config as commented text.

use std::fmt::Write;

use crate::words::printable;

/// Comments are wrapped to about this many characters.
const WIDTH: usize = 100;

/// Lines of YAML at some depth.
#[derive(Debug, Clone, Default)]
pub struct Draft {
    text: String,
    /// The keys of this mapping whose values are guesses. They are listed below it.
    guessed: Vec<&'static str>,
}

impl Draft {
    pub fn comment(&mut self, text: &str) -> &mut Self {
        let mut line = String::from("#");
        for word in printable(text).split_whitespace() {
            if line.len() + word.len() > WIDTH && line.len() > 1 {
                self.line(&std::mem::replace(&mut line, "#".into()));
            }
            line = format!("{line} {word}");
        }
        self.line(&line)
    }

    /// Marks the value of `key`, which is written next, as a guess, and says what to check.
    pub fn guess(&mut self, key: &'static str, text: &str) -> &mut Self {
        if !self.guessed.contains(&key) {
            self.guessed.push(key);
        }
        self.comment(&format!("CHECK: {text}"))
    }

    /// A line that holds none of the user's text.
    pub fn line(&mut self, line: &str) -> &mut Self {
        // Writing to a string cannot fail.
        let _ = writeln!(self.text, "{line}");
        self
    }

    pub fn set(&mut self, key: &str, value: &str) -> &mut Self {
        self.line(&format!("{key}: {}", scalar(value, false)))
    }

    /// A number, or the metric that gives it.
    pub fn amount(&mut self, key: &str, value: &str) -> &mut Self {
        if value.parse::<f64>().is_ok() {
            self.line(&format!("{key}: {value}"))
        } else {
            self.set(key, value)
        }
    }

    /// Lines that take effect once the user removes their `#`.
    pub fn commented_out(&mut self, body: &Self) -> &mut Self {
        body.text.lines().fold(self, |draft, line| draft.line(&format!("# {line}")))
    }

    pub fn without_comments(&self) -> String {
        self.text.split_inclusive('\n').filter(|line| !line.trim_start().starts_with('#')).collect()
    }

    pub fn list<T: AsRef<str>>(&mut self, key: &str, values: impl IntoIterator<Item = T>) -> &mut Self {
        let values: Vec<String> = values.into_iter().map(|value| scalar(value.as_ref(), true)).collect();
        if values.is_empty() { self } else { self.line(&format!("{key}: [{}]", values.join(", "))) }
    }

    pub fn section(&mut self, key: &str, body: &Self) -> &mut Self {
        self.line(&format!("{key}:")).indented(body, "  ")
    }

    /// An item of a list. Its first line must not be a comment.
    pub fn item(&mut self, body: &Self) -> &mut Self {
        self.indented(body, "- ")
    }

    pub fn append(&mut self, other: &Self) -> &mut Self {
        self.text += &other.text;
        self.guessed.extend(&other.guessed);
        self
    }

    fn indented(&mut self, body: &Self, first: &str) -> &mut Self {
        let mut whole = body.clone();
        if !body.guessed.is_empty() {
            whole
                .comment("Remove a key from this list once you have checked it.")
                .list("guessed", &body.guessed);
        }
        for (index, line) in whole.text.lines().enumerate() {
            self.line(format!("{}{line}", if index == 0 { first } else { "  " }).trim_end());
        }
        self
    }

    pub fn is_empty(&self) -> bool {
        self.text.is_empty()
    }

    pub fn into_text(self) -> String {
        self.text
    }
}

/// The comments of a proposed config that are marked `CHECK`, each with the line that it is about.
pub fn guesses(config: &str) -> Vec<String> {
    let guesses = config.split("# CHECK: ").skip(1).map(|rest| {
        let lines: Vec<&str> = rest.lines().map(str::trim).collect();
        let more = lines
            .iter()
            .skip(1)
            .take_while(|line| line.starts_with('#') && !line.starts_with("# CHECK: "))
            .count();
        let comment: Vec<&str> = lines
            .iter()
            .take(1 + more)
            .map(|line| line.trim_start_matches("# "))
            .take_while(|line| !line.starts_with("- name:"))
            .collect();
        match lines.get(1 + more).filter(|line| !line.is_empty() && !line.starts_with('#')) {
            Some(line) => format!("`{line}`: {}", comment.join(" ")),
            None => comment.join(" "),
        }
    });
    guesses.collect()
}

/// Any text as a YAML scalar that reads back as that text. `in_brackets` allows fewer characters without quotes.
pub fn scalar(text: &str, in_brackets: bool) -> String {
    let symbols = if in_brackets { "_-./" } else { "_-./{}=\"!~|,*+()[]" };
    let is_keyword =
        ["null", "true", "false", "yes", "no", "on", "off"].contains(&text.to_lowercase().as_str());
    let starts_well = text.starts_with(|c: char| c.is_ascii_alphabetic() || c == '/');
    if starts_well && !is_keyword && text.chars().all(|c| c.is_ascii_alphanumeric() || symbols.contains(c)) {
        text.into()
    } else if text.chars().all(|c| c == ' ' || c.is_ascii_graphic() || c.is_alphanumeric()) {
        format!("'{}'", text.replace('\'', "''"))
    } else {
        let escape = |c: char| {
            if c.is_ascii_alphanumeric() { c.to_string() } else { format!("\\U{:08x}", u32::from(c)) }
        };
        format!("\"{}\"", text.chars().map(escape).collect::<String>())
    }
}
