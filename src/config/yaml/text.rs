//! Text as editors save it and as people paste it.

use encoding_rs::{Encoding, UTF_8, UTF_16BE, UTF_16LE};
use serde_yaml::Value;

use super::Place;

/// Decodes UTF-8 or UTF-16. Bytes of a legacy code page become U+FFFD, which only a comment may hold.
pub fn decode(bytes: &[u8]) -> String {
    let encoding = match (Encoding::for_bom(bytes), bytes) {
        (Some((encoding, _)), _) => encoding,
        (None, [0, _, ..]) => UTF_16BE,
        (None, [_, 0, ..]) => UTF_16LE,
        _ => UTF_8,
    };
    encoding.decode_with_bom_removal(bytes).0.into_owned()
}

/// Removes what is invisible and means nothing, keeping every line's number.
pub fn tidy(text: &str) -> String {
    let text = text.trim_end_matches(['\u{1a}', '\0']).replace("\r\r\n", "\n").replace("\r\n", "\n");
    let mut lines: Vec<String> = text
        .split(['\n', '\r'])
        .map(|line| line.replace(['\u{feff}', '\u{200b}'], "").replace(['\u{a0}', '\u{202f}'], " "))
        .map(|line| if line.trim().is_empty() { String::new() } else { line })
        .collect();
    // A closing `---` would start a second, empty document.
    if let Some(last) = lines.iter_mut().rfind(|line| !line.is_empty() && !line.starts_with('#'))
        && last.trim_end() == "---"
    {
        last.clear();
    }
    lines.join("\n")
}

/// The parser refuses more nested brackets than this too, but only after a time that grows with their square.
pub const DEEPEST: usize = 128;

/// The first line on which more than [`DEEPEST`] brackets are open. Those in quotes, comments and words do not count.
pub fn line_nested_too_deeply(text: &str) -> Option<usize> {
    let (mut depth, mut quote) = (0_usize, None);
    for (line, number) in text.lines().zip(1..) {
        // Outside brackets, a quote is taken to end with its line, so that a stray one hides nothing.
        quote = quote.filter(|_| depth > 0);
        let (mut before, mut is_escaped) = (' ', false);
        for c in line.chars() {
            let starts_value = before.is_whitespace() || depth > 0 && "[{,:'".contains(before);
            match (quote, c) {
                (Some('"'), _) if is_escaped || c == '\\' => is_escaped = !is_escaped,
                (Some(open), _) => quote = quote.filter(|_| c != open),
                (None, '#') if before.is_whitespace() => break,
                (None, '"' | '\'') if starts_value => quote = Some(c),
                (None, '[' | '{') if starts_value || depth > 0 => depth += 1,
                (None, ']' | '}') => depth = depth.saturating_sub(1),
                _ => {}
            }
            if depth > DEEPEST {
                return Some(number);
            }
            before = c;
        }
    }
    None
}

/// The first key or value that would be read as something other than what its author meant.
pub fn first_damage(value: &Value, place: &Place) -> Option<(Place, &'static str)> {
    match value {
        Value::String(text) => damage(text).map(|message| (place.clone(), message)),
        Value::Sequence(items) => {
            items.iter().enumerate().find_map(|(index, item)| first_damage(item, &place.index(index)))
        }
        Value::Mapping(entries) => entries.iter().find_map(|(key, value)| {
            let place = place.key(key.as_str().unwrap_or_default());
            first_damage(key, &place).or_else(|| first_damage(value, &place))
        }),
        _ => None,
    }
}

/// Whether [`first_damage`] could find anything in the tree of this text.
pub fn may_be_damaged(text: &str) -> bool {
    text.contains(char::REPLACEMENT_CHARACTER) || text.contains(OPENING_QUOTES)
}

const OPENING_QUOTES: [char; 3] = ['“', '‘', '„'];

fn damage(text: &str) -> Option<&'static str> {
    if text.contains(char::REPLACEMENT_CHARACTER) {
        Some("this line is not UTF-8\nSave the file as UTF-8.")
    } else if text.starts_with(OPENING_QUOTES) && text.ends_with(['”', '’', '“']) {
        Some("this line has typographic quotes\nReplace them with straight quotes.")
    } else {
        None
    }
}
