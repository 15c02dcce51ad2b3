//! Times in their usual spellings. A time with no zone is UTC.

use std::time::UNIX_EPOCH;

use super::cells::{DecimalMark, parse_number, unquoted};

const MONTHS: [&str; 12] =
    ["jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec"];
const WEEKDAYS: [&str; 7] = ["mon", "tue", "wed", "thu", "fri", "sat", "sun"];
const DAY: f64 = 86_400.0;
/// Excel counts days from the end of 1899. These are the start of 1970, and the years 2000 to 2050.
const EXCEL_EPOCH: f64 = 25_569.0;
const EXCEL_DAYS: std::ops::Range<f64> = 36_526.0..54_789.0;

const NOT_A_TIME: &str = "is not a time. Write Unix seconds, or a date such as 2026-03-01T12:00:00Z";
const AMBIGUOUS: &str =
    "could have the day or the month first. Write the year first, as in 2026-03-01 12:00:00";

#[derive(Debug, Clone, Copy, PartialEq)]
enum Order {
    DayFirst,
    MonthFirst,
}

/// Unix seconds from a Unix time or a date. An error completes the sentence "`TEXT` ...".
pub fn parse_time(text: &str) -> Result<f64, &'static str> {
    parse_column(&[text], DecimalMark::Point).map_err(|(_, cause)| cause)?.pop().ok_or(NOT_A_TIME)
}

/// The times of a column's cells, which together show what one alone leaves open. An error has the cell's index.
pub fn parse_column(cells: &[&str], mark: DecimalMark) -> Result<Vec<f64>, (usize, &'static str)> {
    let read = |order| {
        let times = cells.iter().enumerate().map(|(index, cell)| parse_cell(cell, mark, order).ok_or(index));
        times.collect::<Result<Vec<f64>, usize>>()
    };
    let is_open = |cell: &&str| Date::of(split(unquoted(cell)).0).is_some_and(|date| date.is_open);
    let Some(first_open) = cells.iter().position(is_open) else {
        let times = read(Order::DayFirst).map_err(|index| (index, NOT_A_TIME))?;
        return Ok(from_excel(&times).unwrap_or(times));
    };
    // Rows that pass midnight are a day apart in the right order, and a month apart in the wrong one.
    let span = |times: &[f64]| {
        times.iter().copied().fold(f64::MIN, f64::max) - times.iter().copied().fold(f64::MAX, f64::min)
    };
    match (read(Order::DayFirst), read(Order::MonthFirst)) {
        (Ok(times), Err(_)) | (Err(_), Ok(times)) => Ok(times),
        (Err(one), Err(other)) => Err((one.max(other), NOT_A_TIME)),
        (Ok(one), Ok(other)) if one == other || span(&one) + DAY < span(&other) => Ok(one),
        (Ok(one), Ok(other)) if span(&other) + DAY < span(&one) => Ok(other),
        _ => Err((first_open, AMBIGUOUS)),
    }
}

/// Unix seconds, if the numbers are Excel's days: in its range, and less than an hour and whole seconds apart.
fn from_excel(days: &[f64]) -> Option<Vec<f64>> {
    let seconds = days.iter().map(|day| EXCEL_DAYS.contains(day).then_some((day - EXCEL_EPOCH) * DAY));
    let seconds: Vec<f64> = seconds.collect::<Option<_>>()?;
    // Five decimals, as a cell shows by default, are good to half a second.
    let is_whole = |(time, day): (&f64, &f64)| {
        (time - time.round()).abs() < 0.05 || (day * 1e5 - (day * 1e5).round()).abs() < 1e-4
    };
    let close = seconds.windows(2).filter(|pair| (pair[1] - pair[0]).abs() <= 3601.0).count();
    let fits = days.iter().any(|day| day.fract() != 0.0)
        && 2 * close + 1 >= seconds.len()
        && seconds.iter().zip(days).all(is_whole);
    fits.then(|| {
        tracing::warn!("the times are read as Excel's serial dates, in UTC");
        seconds.into_iter().map(f64::round).collect()
    })
}

fn parse_cell(cell: &str, mark: DecimalMark, order: Order) -> Option<f64> {
    match parse_number(cell, mark) {
        // As seconds, 1e11 is in the year 5138; as milliseconds it is in 1973. Likewise for finer units.
        Ok(time) => {
            [1.0, 1e3, 1e6, 1e9].into_iter().find_map(|unit| Some(time? / unit).filter(|t| t.abs() < 1e11))
        }
        Err(_) => parse_date(unquoted(cell), order),
    }
}

/// Whether a cell is a time of day with no date.
pub fn is_clock_only(cell: &str) -> bool {
    matches!(split(cell), ("", clock) if !clock.is_empty())
}

/// The date, and the time of day with its zone.
fn split(text: &str) -> (&str, &str) {
    let Some((before, after)) = text.split_once(':') else { return (text, "") };
    let date = before.trim_end_matches(|c: char| c.is_ascii_digit());
    // Access logs put a colon after the year.
    if before.len() - date.len() == 4 { (before, after) } else { text.split_at(date.len()) }
}

struct Date {
    year: u32,
    /// Where `is_open`, these two are only in the order of the text.
    day: u32,
    month: u32,
    is_open: bool,
}

impl Date {
    fn of(text: &str) -> Option<Self> {
        let starts_with = |word: &str, names: &[&str]| {
            names.iter().position(|name| word.get(..3).is_some_and(|start| start.eq_ignore_ascii_case(name)))
        };
        let text = text.trim_end_matches(['T', 't', 'Z', 'z']);
        let mut words = text
            .split(|c: char| !c.is_alphanumeric())
            .filter(|word| !word.is_empty() && starts_with(word, &WEEKDAYS).is_none());
        let (a, b, c, None) = (words.next()?, words.next()?, words.next()?, words.next()) else {
            return None;
        };
        let named = |word| starts_with(word, &MONTHS).map(|index| index as u32 + 1);
        let (year, month, day, is_open) = match (named(a), named(b)) {
            (Some(month), _) => (c, month, b, false),
            (_, month) if a.len() == 4 => (a, month.or_else(|| b.parse().ok())?, c, false),
            (_, Some(month)) => (c, month, a, false),
            // Nobody writes the month first with points.
            _ => (c, b.parse().ok()?, a, !text.contains('.')),
        };
        let year = year.parse::<u32>().ok().filter(|_| matches!(year.len(), 2 | 4))?;
        Some(Self {
            year: if year < 100 { 2000 + year } else { year },
            month,
            day: day.parse().ok()?,
            is_open,
        })
    }
}

fn parse_date(text: &str, order: Order) -> Option<f64> {
    let (date, rest) = split(text);
    let Date { year, day, month, is_open } = Date::of(date)?;
    let (day, month) = if is_open && order == Order::MonthFirst { (month, day) } else { (day, month) };
    let midnight = humantime::parse_rfc3339(&format!("{year:04}-{month:02}-{day:02}T00:00:00Z")).ok()?;
    let midnight = midnight.duration_since(UNIX_EPOCH).ok()?.as_secs_f64();
    if rest.is_empty() { Some(midnight) } else { Some(midnight + time_of_day(rest)?) }
}

/// Seconds after midnight UTC, from `14:13`, `2:13:35 PM` or `16:13:35.5+02:00`.
fn time_of_day(text: &str) -> Option<f64> {
    let (clock, rest) =
        text.split_at(text.find(|c: char| !matches!(c, '0'..='9' | ':' | '.' | ',')).unwrap_or(text.len()));
    let mut parts = clock.split(':');
    let (hours, minutes): (u8, u8) = (parts.next()?.parse().ok()?, parts.next()?.parse().ok()?);
    let seconds: f64 = parts.next().map_or(Some(0.0), |text| text.replace(',', ".").parse().ok())?;
    let rest = rest.trim().to_ascii_uppercase();
    let (hours, zone) = match (rest.strip_prefix("AM"), rest.strip_prefix("PM")) {
        (Some(zone), _) if hours <= 12 => (hours % 12, zone),
        (_, Some(zone)) if hours <= 12 => (hours % 12 + 12, zone),
        _ => (hours, rest.as_str()),
    };
    let zone = ["UTC", "GMT", "Z"].iter().fold(zone.to_owned(), |zone, name| zone.replace(name, ""));
    let is_valid = hours < 24 && minutes < 60 && seconds < 61.0 && parts.next().is_none();
    let offset = zone_offset(zone.trim()).filter(|_| is_valid)?;
    Some(f64::from(hours) * 3600.0 + f64::from(minutes) * 60.0 + seconds - offset)
}

/// Seconds east of UTC in `+01:00`, `-0530` or `+02`.
fn zone_offset(zone: &str) -> Option<f64> {
    if zone.is_empty() {
        return Some(0.0);
    }
    let digits = zone.strip_prefix(['+', '-'])?.replace(':', "");
    let (hours, minutes) = digits.split_at_checked(2)?;
    let minutes: u8 = if minutes.is_empty() { 0 } else { minutes.parse().ok()? };
    let offset = f64::from(hours.parse::<u8>().ok()?) * 3600.0 + f64::from(minutes) * 60.0;
    Some(if zone.starts_with('-') { -offset } else { offset })
}
