//! A streaming parser of the Prometheus and OpenMetrics text formats.
//!
//! A line is parsed only if the visitor wants its metric, so a broken line elsewhere does not matter.
//! Nothing that is measured depends on a comment, `# TYPE` included: real pages repeat and omit them.

use std::borrow::Cow;
use std::ops::Range;

use memchr::{memchr, memchr_iter, memchr2};

use super::limits;
use crate::software::labels::Labels;

/// Receives the lines of a page.
pub trait Visitor {
    /// Whether to parse the lines of this metric. Asked once for each run of lines with one name.
    fn wants(&mut self, name: &[u8]) -> bool;

    /// A sample of the metric that was wanted last.
    fn sample(&mut self, sample: &Line<'_>);

    /// A line of the metric that was wanted last, which is not a sample. Lines count from 1.
    fn broken(&mut self, number: usize, text: &[u8], cause: &'static str);

    /// A line that starts with `#`.
    fn comment(&mut self, _text: &[u8]) {}
}

/// One sample, borrowed from the page.
#[derive(Debug)]
pub struct Line<'a> {
    /// The name and labels as they were written, which identify the series on this page.
    pub series: &'a [u8],
    /// It may be NaN or infinite.
    pub value: f64,
    /// As written: milliseconds in the Prometheus format, seconds in OpenMetrics.
    pub timestamp: Option<f64>,
    labels: &'a [LabelSpan],
}

#[derive(Debug)]
struct LabelSpan {
    name: Range<usize>,
    value: Range<usize>,
}

/// Parses a page that arrives in pieces.
#[derive(Debug, Default)]
pub struct Parser {
    /// The start of a line whose end has not arrived.
    unfinished: Vec<u8>,
    labels: Vec<LabelSpan>,
    lines: usize,
    /// The name of the current run of lines, and whether it is wanted.
    name: Vec<u8>,
    wanted: bool,
    has_samples: bool,
}

type Parsed<T> = Result<T, &'static str>;

impl Parser {
    /// Parses the next piece.
    pub fn feed(&mut self, piece: &[u8], visitor: &mut impl Visitor) {
        let mut start = 0;
        for end in memchr_iter(b'\n', piece) {
            if self.unfinished.is_empty() {
                self.line(&piece[start..end], visitor);
            } else {
                self.hold(&piece[start..end]);
                self.finish(visitor);
            }
            start = end + 1;
        }
        self.hold(&piece[start..]);
    }

    /// Parses a last line that has no newline.
    pub fn finish(&mut self, visitor: &mut impl Visitor) {
        let mut line = std::mem::take(&mut self.unfinished);
        self.line(&line, visitor);
        line.clear();
        self.unfinished = line;
    }

    /// Whether any line so far was a sample, wanted or not. A page with none is not a page of metrics.
    pub fn has_samples(&self) -> bool {
        self.has_samples
    }

    /// Keeps one byte more than the limit, so that a longer line is known to be too long.
    fn hold(&mut self, part: &[u8]) {
        let room = (limits::LINE_BYTES + 1).saturating_sub(self.unfinished.len());
        self.unfinished.extend_from_slice(&part[..part.len().min(room)]);
    }

    fn line(&mut self, whole: &[u8], visitor: &mut impl Visitor) {
        self.lines += 1;
        let whole = &whole[..whole.len().min(limits::LINE_BYTES + 1)];
        let text = if self.lines == 1 { whole.strip_prefix(b"\xef\xbb\xbf").unwrap_or(whole) } else { whole };
        let text = text.trim_ascii();
        let name_end = match text.first() {
            None => return,
            Some(b'#') => return visitor.comment(text),
            Some(b'{') => {
                let name = quoted_name(text, &mut self.labels);
                self.enter(&name, visitor);
                0
            }
            Some(_) if self.continues_run(text) => self.name.len(),
            Some(_) => {
                let end = text.iter().position(|&byte| ends_name(byte)).unwrap_or(text.len());
                self.enter(&text[..end], visitor);
                end
            }
        };
        if !self.wanted && self.has_samples {
            return;
        }
        let parsed = if whole.len() > limits::LINE_BYTES {
            Err("the line is longer than the limit of 1 MiB")
        } else {
            sample(text, name_end, &mut self.labels)
        };
        match parsed {
            Ok(line) => {
                self.has_samples = self.has_samples || name_end == 0 || is_metric_name(&self.name);
                if self.wanted {
                    visitor.sample(&line);
                }
            }
            Err(cause) if self.wanted => visitor.broken(self.lines, text, cause),
            Err(_) => {}
        }
    }

    fn continues_run(&self, text: &[u8]) -> bool {
        text.get(self.name.len()).is_some_and(|&byte| ends_name(byte)) && text.starts_with(&self.name)
    }

    fn enter(&mut self, name: &[u8], visitor: &mut impl Visitor) {
        self.name.clear();
        self.name.extend_from_slice(name);
        self.wanted = !name.is_empty() && visitor.wants(name);
    }
}

fn ends_name(byte: u8) -> bool {
    matches!(byte, b'{' | b' ' | b'\t')
}

fn is_metric_name(name: &[u8]) -> bool {
    name.first().is_some_and(|first| !first.is_ascii_digit())
        && name.iter().all(|byte| byte.is_ascii_alphanumeric() || b"_:.-".contains(byte))
}

/// The name in `{"a.b","c"="x"}` or `{__name__="a"}`, even if the labels after it are broken.
fn quoted_name(text: &[u8], labels: &mut Vec<LabelSpan>) -> Vec<u8> {
    let _ = label_set(text, 0, labels);
    let name = labels.iter().find(|label| label.name.is_empty() || &text[label.name.clone()] == b"__name__");
    name.map(|label| unescape(&text[label.value.clone()]).into_owned().into_bytes()).unwrap_or_default()
}

fn sample<'a>(text: &'a [u8], name_end: usize, labels: &'a mut Vec<LabelSpan>) -> Parsed<Line<'a>> {
    labels.clear();
    let open = skip_blanks(text, name_end);
    let end = if text.get(open) == Some(&b'{') { label_set(text, open, labels)? } else { name_end };
    if name_end > 0 && labels.iter().any(|label| label.name.is_empty()) {
        return Err("a label has no value");
    }
    let mut words = text[end..].split(|byte| matches!(byte, b' ' | b'\t')).filter(|word| !word.is_empty());
    let word = words.next().ok_or("there is no value")?;
    let value = number(word).ok_or(if word.contains(&b',') {
        "the value has a decimal comma"
    } else {
        "the value is not a number"
    })?;
    // An exemplar starts with `#`, and is of no use here.
    let mut words = words.take_while(|word| !word.starts_with(b"#"));
    let timestamp = match words.next() {
        None => None,
        Some(_) if words.next().is_some() => return Err("there is text after the timestamp"),
        Some(word) => {
            Some(number(word).filter(|time| time.is_finite()).ok_or("the timestamp is not a number")?)
        }
    };
    Ok(Line { series: &text[..end], value, timestamp, labels })
}

/// Parses from the brace at `open`, and returns the position after the closing one.
/// A quoted metric name is kept as a label with an empty name.
fn label_set(text: &[u8], open: usize, labels: &mut Vec<LabelSpan>) -> Parsed<usize> {
    labels.clear();
    let mut at = open + 1;
    loop {
        at = skip_blanks(text, at);
        let (name, quoted) = match text.get(at) {
            None => return Err("the labels are not closed"),
            Some(b'}') => return Ok(at + 1),
            Some(b'"') => (string(text, at)?, true),
            Some(_) => {
                let ends = |byte: &u8| matches!(byte, b'=' | b' ' | b'\t' | b',' | b'}' | b'"');
                (at..text[at..].iter().position(ends).map_or(text.len(), |length| at + length), false)
            }
        };
        if name.is_empty() {
            return Err("a label has no name");
        }
        at = skip_blanks(text, name.end + usize::from(quoted));
        if text.get(at) == Some(&b'=') {
            at = skip_blanks(text, at + 1);
            if text.get(at) != Some(&b'"') {
                return Err("a label's value is not in quotes");
            }
            let value = string(text, at)?;
            at = skip_blanks(text, value.end + 1);
            labels.push(LabelSpan { name, value });
        } else if quoted {
            labels.push(LabelSpan { name: 0..0, value: name });
        } else {
            return Err("a label has no value");
        }
        match text.get(at) {
            Some(b',') => at += 1,
            Some(b'}') => return Ok(at + 1),
            Some(_) => return Err("a comma is missing, or a quote in a label's value is not escaped"),
            None => return Err("the labels are not closed"),
        }
    }
}

/// The inside of the string whose opening quote is at `open`.
fn string(text: &[u8], open: usize) -> Parsed<Range<usize>> {
    let mut at = open + 1;
    loop {
        at += text.get(at..).and_then(|rest| memchr2(b'"', b'\\', rest)).ok_or("a quote is not closed")?;
        if text[at] == b'"' {
            return Ok(open + 1..at);
        }
        at += 2;
    }
}

fn skip_blanks(text: &[u8], mut at: usize) -> usize {
    while matches!(text.get(at), Some(b' ' | b'\t')) {
        at += 1;
    }
    at
}

fn number(word: &[u8]) -> Option<f64> {
    // Most values are counts, and fifteen digits are exact in a float.
    if word.len() <= 15 && word.iter().all(u8::is_ascii_digit) {
        return Some(word.iter().fold(0_i64, |sum, digit| sum * 10 + i64::from(digit - b'0')) as f64);
    }
    std::str::from_utf8(word).ok()?.parse().ok()
}

/// Undoes `\\`, `\"` and `\n`. Any other backslash stands for itself.
fn unescape(bytes: &[u8]) -> Cow<'_, str> {
    if memchr(b'\\', bytes).is_none() {
        return String::from_utf8_lossy(bytes);
    }
    let mut plain = Vec::with_capacity(bytes.len());
    let mut rest = bytes;
    while let Some((&first, after)) = rest.split_first() {
        let (byte, next) = match (first, after) {
            (b'\\', [b'n', next @ ..]) => (b'\n', next),
            (b'\\', [escaped @ (b'\\' | b'"'), next @ ..]) => (*escaped, next),
            _ => (first, after),
        };
        plain.push(byte);
        rest = next;
    }
    String::from_utf8_lossy(&plain).into_owned().into()
}

impl Labels for Line<'_> {
    fn value(&self, name: &str) -> Cow<'_, str> {
        let label = self.labels.iter().find(|label| &self.series[label.name.clone()] == name.as_bytes());
        label.map_or("".into(), |label| unescape(&self.series[label.value.clone()]))
    }

    fn each(&self, visit: &mut dyn FnMut(&str, &str)) {
        for label in self.labels.iter().filter(|label| !label.name.is_empty()) {
            visit(&unescape(&self.series[label.name.clone()]), &unescape(&self.series[label.value.clone()]));
        }
    }
}

#[cfg(test)]
mod tests;
