//! Files of request counts, or of one time a request.

use super::Problem;
use super::sheet::{Sheet, quantile};
use crate::words::{closest, printable};

/// The requests of one interval.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct RequestCount {
    pub end: f64,
    pub duration: f64,
    pub requests: f64,
}

/// What a file says about arrivals, in time order.
#[derive(Debug, Clone, PartialEq)]
pub enum Arrivals {
    Counts(Vec<RequestCount>),
    Timestamps(Vec<f64>),
}

/// Reads the bytes of a file of counts or request times.
pub fn parse_arrivals(bytes: &[u8]) -> Result<Arrivals, Problem> {
    let mut sheet = Sheet::parse(bytes)?;
    let named = |name: &str| sheet.header.iter().position(|heading| heading.eq_ignore_ascii_case(name));
    let Some(column) = named("requests").or_else(|| named("count")) else {
        return timestamps(&sheet);
    };
    sheet.require_distinct_times()?;
    let steps = sheet.steps();
    let usual = quantile(&steps, 0.5)
        .ok_or_else(|| Problem::whole("one row does not tell how long an interval is"))?;
    let mut counts = Vec::new();
    for (row, &duration) in sheet.rows.iter().zip(std::iter::once(&usual).chain(&steps)) {
        counts.extend(sheet.number(row, column)?.map(|requests| RequestCount {
            end: row.time,
            duration,
            requests,
        }));
    }
    let longest = if long_steps_are_gaps(&counts, usual) {
        1.5 * usual
    } else {
        4.0 * quantile(&steps, 0.9).unwrap_or(usual)
    };
    for count in counts.iter_mut().filter(|count| count.duration > longest) {
        count.duration = usual;
    }
    Ok(Arrivals::Counts(counts))
}

/// A long step is either a long interval, whose count is larger to match, or a usual one after missing rows.
fn long_steps_are_gaps(counts: &[RequestCount], usual: f64) -> bool {
    let (long, short): (Vec<&RequestCount>, Vec<_>) =
        counts.iter().partition(|count| count.duration > 1.5 * usual);
    let sum = |counts: &[&RequestCount], field: fn(&RequestCount) -> f64| {
        counts.iter().map(|c| field(c)).sum::<f64>()
    };
    let rate = sum(&short, |count| count.requests) / sum(&short, |count| count.duration);
    let if_gaps = rate * usual * long.len() as f64;
    let if_intervals = rate * long.iter().map(|count| count.duration.min(10.0 * usual)).sum::<f64>();
    sum(&long, |count| count.requests) <= (if_gaps * if_intervals).sqrt()
}

/// Counts under another heading would read as one request a row, so evenly spaced rows are refused.
fn timestamps(sheet: &Sheet) -> Result<Arrivals, Problem> {
    let steps = sheet.steps();
    let usual = quantile(&steps, 0.5).unwrap_or(0.0);
    let even =
        steps.iter().filter(|&&step| (step - usual).abs() < 0.01 * usual).count() * 10 > steps.len() * 9;
    let others =
        || sheet.header.iter().enumerate().filter(|&(i, name)| i != sheet.time_column && !name.is_empty());
    let suspect =
        others().find(|(_, name)| even || closest(name, ["requests"]).is_some_and(|_| name.len() <= 9));
    if let Some((_, name)) = suspect {
        let cause = format!(
            "these look like counts, but no column is named `requests`. If `{}` holds the number of requests in each \
             interval, rename it; if each row is one request, keep only the `time` column",
            printable(name)
        );
        return Err(Problem::at(sheet.header_line, cause));
    }
    Ok(Arrivals::Timestamps(sheet.rows.iter().map(|row| row.time).collect()))
}
