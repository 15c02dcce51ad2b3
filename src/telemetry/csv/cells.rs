//! Numbers and times in their usual spellings.

use std::time::UNIX_EPOCH;

const MISSING: [&str; 10] = ["", "-", "na", "n/a", "nan", "null", "none", "undefined", "#n/a", "#div/0!"];

/// What a file's own numbers show its decimal mark to be. `1,234` alone shows nothing.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum DecimalMark {
    Point,
    Comma,
    Unknown,
}

impl DecimalMark {
    pub fn of<'a>(cells: impl Iterator<Item = &'a str>) -> Self {
        let (mut point, mut comma) = (false, false);
        for cell in
            cells.filter(|cell| cell.bytes().all(|byte| matches!(byte, b'0'..=b'9' | b'.' | b',' | b'%')))
        {
            match Self::shown_by(cell.trim_end_matches('%')) {
                Self::Point => point = true,
                Self::Comma => comma = true,
                Self::Unknown => {}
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
    let cell = unquoted(cell);
    if MISSING.iter().any(|word| cell.eq_ignore_ascii_case(word)) {
        return Ok(None);
    }
    let (text, divisor) = cell.strip_suffix('%').map_or((cell, 1.0), |rest| (rest.trim_end(), 100.0));
    let mark = match (DecimalMark::shown_by(text), file_mark) {
        (DecimalMark::Unknown, DecimalMark::Unknown) if text.contains(',') => {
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
        Ok(value) if value.is_finite() => Ok(Some(value / divisor)),
        Ok(_) => Err("is not finite. Leave the cell empty if the value is missing"),
        Err(_) => Err(NOT_A_NUMBER),
    }
}

/// Unix seconds from a Unix time or an RFC 3339 date. A date with no zone is UTC.
pub fn parse_time(text: &str) -> Result<f64, &'static str> {
    parse_time_with(text, DecimalMark::Point)
}

pub fn parse_time_with(cell: &str, mark: DecimalMark) -> Result<f64, &'static str> {
    let time = match parse_number(cell, mark) {
        // As seconds, 1e11 is in the year 5138; as milliseconds it is in 1973. Likewise for finer units.
        Ok(Some(time)) => {
            [1.0, 1e3, 1e6, 1e9].into_iter().map(|unit| time / unit).find(|time| time.abs() < 1e11)
        }
        Ok(None) => None,
        Err(_) => parse_date(unquoted(cell)),
    };
    time.ok_or("is not a time. Write Unix seconds, or a date such as 2026-03-01T12:00:00Z")
}

fn parse_date(text: &str) -> Option<f64> {
    let text = text.trim_end_matches("UTC").trim_end_matches(['Z', 'z', ' ']);
    let (date, rest) = text.split_at_checked(10)?;
    let rest = rest.trim_start_matches(['T', 't', ' ']);
    let (clock, zone) = rest.split_at(rest.find(['+', '-']).unwrap_or(rest.len()));
    let clock = match clock.trim_end() {
        "" => "00:00:00".to_owned(),
        minutes if minutes.len() == 5 => format!("{minutes}:00"),
        seconds => seconds.to_owned(),
    };
    let local = humantime::parse_rfc3339_weak(&format!("{}T{clock}", date.replace('/', "-"))).ok()?;
    Some(local.duration_since(UNIX_EPOCH).ok()?.as_secs_f64() - zone_offset(zone)?)
}

/// Seconds east of UTC in `+01:00`, `-0530` or `+02`.
fn zone_offset(zone: &str) -> Option<f64> {
    let Some((sign, digits)) = zone.split_at_checked(1) else { return Some(0.0) };
    let digits = digits.replace(':', "");
    let (hours, minutes) = digits.split_at_checked(2)?;
    let minutes: u8 = if minutes.is_empty() { 0 } else { minutes.parse().ok()? };
    let offset = f64::from(hours.parse::<u8>().ok()?) * 3600.0 + f64::from(minutes) * 60.0;
    Some(if sign == "-" { -offset } else { offset })
}
