//! The YAML crate's errors, put in the words of someone who edits the file.

use serde_path_to_error::Segment;

use super::{ConfigError, Document, Place};
use crate::words::closest;

/// Parts of keys under which a value is never repeated in a message.
const SECRET_KEYS: [&str; 9] =
    ["auth", "password", "credentials", "headers", "url", "dns", "scrape", "prometheus", "tls"];

/// The text is not YAML.
pub fn syntax(document: &Document, error: &serde_yaml::Error) -> ConfigError {
    let cause = error.to_string();
    let mut line = error.location().map(|location| location.line());
    let lines = || document.text.lines().zip(1..);
    if let Some((_, rest)) = cause.split_once("duplicate entry with key ") {
        let key = rest.split(" at line").next().unwrap_or(rest).trim_matches('"');
        // The crate points at the start of the mapping.
        let column = error.location().map_or(0, |location| location.column().saturating_sub(1));
        let opens = |text: &str| text.get(column..).is_some_and(|rest| rest.starts_with(&format!("{key}:")));
        let repeat = lines().skip(line.unwrap_or(1).saturating_sub(1)).filter(|(text, _)| opens(text)).nth(1);
        line = repeat.map(|(_, number)| number).or(line);
        return document.error_at(line, format!("the key `{key}` is given twice\nRemove one of them."));
    }
    if cause.contains("more than one document") {
        let divider = lines().skip(1).filter(|(text, _)| text.starts_with("---")).last();
        let message = "the file holds more than one YAML document\nRemove the `---` between them.";
        return document.error_at(divider.map(|(_, number)| number), message);
    }
    let text = line.and_then(|line| document.text.lines().nth(line.saturating_sub(1))).unwrap_or_default();
    let advice = if text.trim_start_matches(' ').starts_with('\t') {
        "This line is indented with a tab. YAML takes only spaces."
    } else if text.starts_with("```") {
        "Remove the ``` lines around the text."
    } else if cause.contains("unknown escape") {
        "Inside double quotes a backslash is written twice. Use single quotes, where it is not."
    } else if cause.contains("quoted scalar") {
        "A quote is not closed."
    } else if cause.contains("flow") {
        "Check that each { and [ is closed. Inside them, put a value that has its own braces or commas in single quotes."
    } else {
        "Check the indentation, and put a value that holds `: ` or starts with a symbol in single quotes."
    };
    document.error_at(line, format!("this is not valid YAML: {cause}\n{advice}"))
}

/// The text is YAML, but not what was expected.
pub fn shape(document: &Document, error: &serde_path_to_error::Error<serde_yaml::Error>) -> ConfigError {
    let place = error.path().iter().fold(Place::root(), |place, segment| match segment {
        Segment::Seq { index } => place.index(*index),
        Segment::Map { key } => place.key(key),
        _ => place,
    });
    let full = error.inner().to_string();
    let cause = without_position(&full, &place);
    let names: Vec<&str> = cause.split('`').skip(1).step_by(2).collect();
    // Without a space after the colon, a value, which may be secret, is read as part of its key.
    let last_key = place.keys().next_back().unwrap_or_default();
    let unspaced = last_key
        .split_once(':')
        .filter(|_| cause.starts_with("unknown field") || cause.contains("unit value"));
    let under = if last_key.is_empty() { String::new() } else { format!("`{last_key}`: ") };
    let message = match names.split_first() {
        _ if let Some((key, _)) = unspaced => {
            format!("the key `{key}` has no value\nPut a space after the colon.")
        }
        Some((key, known)) if cause.starts_with("unknown field") => {
            format!("unknown key `{key}`\n{}", suggestion(key, known))
        }
        Some((word, known)) if cause.starts_with("unknown variant") => {
            format!("{under}unknown value `{word}`\n{}", suggestion(word, known))
        }
        Some((key, _)) if cause.starts_with("missing field") => format!("{under}the key `{key}` is missing"),
        _ => {
            let secret = place.keys().any(|key| SECRET_KEYS.iter().any(|part| key.contains(part)));
            format!("{under}{}", mismatch(cause, secret).unwrap_or_else(|| cause.into()))
        }
    };
    let line = place.line_in(&document.text).or(error.inner().location().map(|location| location.line()));
    document.error_at(line, message)
}

/// The crate writes `a.b[0]: CAUSE at line 1 column 2`.
fn without_position<'a>(message: &'a str, place: &Place) -> &'a str {
    let message = message.rsplit_once(" at line ").map_or(message, |(cause, _)| cause);
    let has_path =
        message.starts_with(['.', '[']) || place.keys().next().is_some_and(|key| message.starts_with(key));
    message.split_once(": ").filter(|_| has_path).map_or(message, |(_, cause)| cause)
}

fn suggestion(word: &str, known: &[&str]) -> String {
    match closest(word, known.iter().copied()) {
        Some(meant) => format!("Did you mean `{meant}`?"),
        None => format!("The choices here are: {}.", known.join(", ")),
    }
}

/// Rewords `invalid type: FOUND, expected WANTED`.
fn mismatch(cause: &str, secret: bool) -> Option<String> {
    let rest = cause.strip_prefix("invalid type: ").or(cause.strip_prefix("invalid value: "))?;
    let (found, wanted) = rest.rsplit_once(", expected ")?;
    let wanted = match wanted {
        "f64" | "f32" => "a number",
        "u8" | "u16" | "u32" | "u64" | "usize" => "a whole number that is not negative",
        "a sequence" => "a list",
        "a string" => "text",
        "a boolean" => "`true` or `false`",
        other if other.starts_with("struct ") || other == "a map" => "a mapping of keys to values",
        other => other,
    };
    let text = found.strip_prefix("string \"").and_then(|text| text.strip_suffix('"'));
    let found = match (found, text) {
        ("sequence", _) => "a list".into(),
        ("map", _) => "a mapping".into(),
        ("unit value", _) | (_, Some("")) => "nothing".into(),
        _ if secret => "a single value".into(),
        (_, Some(text)) if text.len() > 60 => "text".into(),
        (_, Some(text)) => format!("the text `{text}`"),
        (other, None) => other.replace("floating point", "the number").replace("integer", "the number"),
    };
    let number = text.filter(|_| !secret && wanted.contains("number")).map(|text| text.replace(',', "."));
    let advice = match number.filter(|text| text.parse::<f64>().is_ok()) {
        Some(number) => format!("\nWrite {number}, with no quotes."),
        None if wanted == "a list" => "\nStart each item with `- `, or write `[a, b]`.".into(),
        None if wanted == "text" && found == "a mapping" => "\nPut the text in single quotes.".into(),
        None => String::new(),
    };
    Some(format!("expected {wanted}, found {found}{advice}"))
}
