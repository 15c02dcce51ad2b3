//! Numbers and their units, in their usual spellings.

/// What a rate may count, as in `req/s`.
const COUNTED: [&str; 14] =
    ["", "1", "r", "req", "reqs", "requests", "op", "ops", "c", "calls", "queries", "io", "rd", "wr"];
const MISSING: [&str; 11] =
    ["no data", "", "-", "na", "n/a", "nan", "null", "none", "undefined", "#n/a", "#div/0!"];

/// What a file's own numbers show its decimal mark to be. `1,234` alone shows nothing.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum DecimalMark {
    Point,
    Comma,
    Unknown,
    /// Unknown, in a file with semicolons. Those come from where `1.234` is as likely to be over a thousand.
    Doubtful,
}

impl DecimalMark {
    pub fn of<'a>(cells: impl Iterator<Item = &'a str>) -> Self {
        let (mut point, mut comma) = (false, false);
        let numbers = cells.map(|cell| split_suffix(unquoted(cell))).filter(|(number, suffix)| {
            number.bytes().all(|byte| matches!(byte, b'0'..=b'9' | b'.' | b','))
                && parse_suffix(suffix).is_some()
        });
        // 21.09.2026 is a date.
        for (number, _) in numbers.filter(|(number, _)| {
            number.matches('.').count() < 2 || number.contains(',') || is_grouped(number, '.')
        }) {
            match Self::shown_by(number) {
                Self::Point => point = true,
                Self::Comma => comma = true,
                _ => {}
            }
        }
        match (point, comma) {
            (true, false) => Self::Point,
            (false, true) => Self::Comma,
            _ => Self::Unknown,
        }
    }

    fn shown_by(number: &str) -> Self {
        let (mark, same, other) = match number.bytes().rfind(|byte| matches!(byte, b'.' | b',')) {
            Some(b'.') => ('.', Self::Point, Self::Comma),
            Some(_) => (',', Self::Comma, Self::Point),
            None => return Self::Unknown,
        };
        match (is_grouped(number, mark), number.matches(mark).count()) {
            (true, 1) => Self::Unknown,
            (true, _) => other,
            (false, _) => same,
        }
    }
}

/// Whether `whole` is an integer with `mark` between its thousands.
fn is_grouped(whole: &str, mark: char) -> bool {
    let mut groups = whole.split(mark);
    let digits = |group: &str| group.bytes().all(|byte| byte.is_ascii_digit());
    groups
        .next()
        .is_some_and(|first| (1..=3).contains(&first.len()) && !first.starts_with('0') && digits(first))
        && groups.all(|group| group.len() == 3 && digits(group))
}

pub fn unquoted(cell: &str) -> &str {
    cell.strip_prefix('"').and_then(|rest| rest.strip_suffix('"')).unwrap_or(cell)
}

/// `None` where the cell says that the value is missing. An error completes the sentence "`CELL` ...".
pub fn parse_number(cell: &str, file_mark: DecimalMark) -> Result<Option<f64>, &'static str> {
    const NOT_A_NUMBER: &str =
        "is not a number. Write a plain number, or leave the cell empty if it is missing";
    let text = unquoted(cell);
    if MISSING.iter().any(|word| text.eq_ignore_ascii_case(word)) {
        return Ok(None);
    }
    let mark = match (DecimalMark::shown_by(text), file_mark) {
        (DecimalMark::Unknown, DecimalMark::Doubtful) if text.contains('.') => {
            return Err(
                "could have a decimal point or a thousands separator. Write it with no separator, or with a fourth decimal",
            );
        }
        (DecimalMark::Unknown, DecimalMark::Unknown | DecimalMark::Doubtful) if text.contains(',') => {
            return Err("could have a decimal comma or a thousands separator. Write it with a decimal point");
        }
        (DecimalMark::Unknown, mark) | (mark, _) => mark,
    };
    let (decimal, thousands) = if mark == DecimalMark::Comma { (',', '.') } else { ('.', ',') };
    let (whole, fraction) = text.split_at(text.find(decimal).unwrap_or(text.len()));
    let separators = [thousands, ' ', '\u{a0}', '\u{202f}', '\''];
    let parsed: Result<f64, _> = match separators.into_iter().find(|&separator| whole.contains(separator)) {
        Some(separator) if is_grouped(whole, separator) => {
            (whole.replace(separator, "") + &fraction.replace(decimal, ".")).parse()
        }
        Some(_) => return Err(NOT_A_NUMBER),
        None if decimal == ',' => text.replace(decimal, ".").parse(),
        None => text.parse(),
    };
    match parsed {
        Ok(value) if value.is_finite() => Ok(Some(value)),
        Ok(_) => Err("is not finite. Leave the cell empty if the value is missing"),
        Err(_) => Err(NOT_A_NUMBER),
    }
}

/// What a unit measures.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Dimension {
    Count,
    Time,
    Rate,
    Share,
}

#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Unit {
    pub dimension: Dimension,
    /// How many of it make a second, one a second, or the whole.
    per_base: f64,
}

impl Unit {
    /// From `ms`, `req/s`, `rpm` or `%`.
    pub fn parse(text: &str) -> Option<Self> {
        let text = text.trim().to_lowercase();
        let time = |text: &str| match text {
            "ns" | "nanoseconds" => Some(1e9),
            "µs" | "μs" | "us" | "microseconds" => Some(1e6),
            "ms" | "msec" | "millis" | "milliseconds" => Some(1e3),
            "s" | "sec" | "secs" | "second" | "seconds" => Some(1.0),
            "min" | "mins" | "minute" | "minutes" => Some(1.0 / 60.0),
            "h" | "hr" | "hour" | "hours" => Some(1.0 / 3600.0),
            _ => None,
        };
        let (dimension, per_base) = match (text.as_str(), text.split_once('/')) {
            ("%" | "percent" | "pct", _) => (Dimension::Share, 100.0),
            ("ratio", _) => (Dimension::Share, 1.0),
            ("rps" | "reqps" | "qps" | "tps" | "ops" | "cps" | "iops", _) => (Dimension::Rate, 1.0),
            ("rpm" | "opm" | "cpm", _) => (Dimension::Rate, 60.0),
            (_, Some((what, "m"))) if COUNTED.contains(&what) => (Dimension::Rate, 60.0),
            (_, Some((what, per))) if COUNTED.contains(&what) => {
                (Dimension::Rate, f64::round(1.0 / time(per)?))
            }
            (text, _) => (Dimension::Time, time(text)?),
        };
        (per_base > 0.0).then_some(Self { dimension, per_base })
    }

    pub fn to_base(self, value: f64) -> f64 {
        value / self.per_base
    }
}

/// The digits of a cell, and what follows them.
fn split_suffix(cell: &str) -> (&str, &str) {
    let end = cell.rfind(|c: char| c.is_ascii_digit()).map_or(0, |at| at + 1);
    (&cell[..end], cell[end..].trim())
}

/// The factor and the unit in `K req/s`, `Mil` or `ms`, as Grafana formats them.
fn parse_suffix(suffix: &str) -> Option<(f64, Option<Unit>)> {
    let factors = [("", 1.0), ("K", 1e3), ("k", 1e3), ("Mil", 1e6), ("M", 1e6), ("Bil", 1e9), ("B", 1e9)];
    factors.into_iter().find_map(|(word, factor)| match suffix.strip_prefix(word)?.trim() {
        "" if word != "B" => Some((factor, None)),
        unit => Some((factor, Some(Unit::parse(unit)?))),
    })
}

/// A number with the unit that the cell gives it. Otherwise as [`parse_number`].
pub fn parse_quantity(cell: &str, mark: DecimalMark) -> Result<Option<(f64, Option<Unit>)>, &'static str> {
    let (number, suffix) = split_suffix(unquoted(cell));
    match parse_suffix(suffix).filter(|_| !number.is_empty()) {
        Some((factor, unit)) => {
            Ok(parse_number(number, mark)?.map(|value| ((value * factor).min(f64::MAX), unit)))
        }
        None => Ok(parse_number(cell, mark)?.map(|value| (value, None))),
    }
}
