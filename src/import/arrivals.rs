//! Files of request counts, or of one time a request.

use super::cells::{DecimalMark, Dimension};
use super::logs::{self, K6_METRICS};
use super::plausibility::rises;
use super::problem::Problem;
use super::query_range;
use super::sheet::{Row, Sheet, decode, usual_step};
use crate::stats::quantile;
use crate::words::{closest, printable};

/// Counts of real traffic do not rise for this many rows on end.
const COUNTER_ROWS: usize = 20;

type Rows<'a> = Vec<(f64, &'a Row)>;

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

/// Reads the bytes of a file of counts or request times, of an access log, or of k6's or Locust's results.
pub fn parse_arrivals(bytes: &[u8]) -> Result<Arrivals, Problem> {
    let text = decode(bytes)?;
    if let Some(times) = logs::request_times(&text) {
        return times.map(Arrivals::Timestamps);
    }
    let mut sheets = Sheet::parse(&text, &[])?.into_iter();
    let (Some(mut sheet), None) = (sheets.next(), sheets.next()) else {
        return Err(Problem::whole("the file has several tables with different headers. Keep one"));
    };
    let column = sheet.column_named("requests").or_else(|| sheet.column_named("count"));
    if let Some(column) = column {
        read_separators_as_thousands(&mut sheet, column);
    }
    let rows = sheet.clocks.first().map(|clock| sheet.timed_rows(clock)).transpose()?.unwrap_or_default();
    let of_metrics = || {
        sheet.rows.iter().take(100).find_map(|row| row.cells.iter().position(|cell| cell == K6_METRICS[0]))
    };
    if let Some(metric) = sheet.column_named("metric_name").or_else(of_metrics) {
        return of_k6(&sheet, &rows, metric);
    }
    match (column, sheet.column_named("Total Request Count")) {
        (Some(column), _) => counts(&sheet, rows, column),
        (None, Some(column)) => of_locust(&sheet, &rows, column),
        (None, None) => timestamps(&sheet, &rows),
    }
}

/// A count is whole, so where nothing else shows the decimal mark, `1,239` is over a thousand. So is `1.239` beside
/// semicolons.
fn read_separators_as_thousands(sheet: &mut Sheet, column: usize) {
    let has =
        |mark| sheet.rows.iter().filter_map(|row| row.cells.get(column)).any(|cell| cell.contains(mark));
    sheet.decimal_mark = match sheet.decimal_mark {
        DecimalMark::Doubtful if !has(',') => DecimalMark::Comma,
        DecimalMark::Unknown if !has('.') => DecimalMark::Point,
        mark => mark,
    };
}

fn steps(rows: &Rows<'_>) -> Vec<f64> {
    rows.windows(2).map(|pair| pair[1].0 - pair[0].0).collect()
}

fn of_k6(sheet: &Sheet, rows: &Rows<'_>, column: usize) -> Result<Arrivals, Problem> {
    let times = |metric: &&str| {
        rows.iter()
            .filter(|(_, row)| row.cells.get(column) == Some(metric))
            .map(|row| row.0)
            .collect::<Vec<f64>>()
    };
    let times = K6_METRICS.iter().map(times).find(|times| !times.is_empty());
    let cause = "these are k6's results, but no row's `metric_name` is http_reqs";
    times.map(Arrivals::Timestamps).ok_or_else(|| Problem::at(sheet.header_line, cause))
}

/// Locust's `Requests/s` is a moving average, which would hide bursts, so its running total is differenced.
fn of_locust(sheet: &Sheet, rows: &Rows<'_>, column: usize) -> Result<Arrivals, Problem> {
    let name = sheet.column_named("Name");
    let mut totals = Vec::new();
    for &(time, row) in
        rows.iter().filter(|(_, row)| name.is_none_or(|name| row.cells.get(name) == Some("Aggregated")))
    {
        totals.extend(sheet.quantity(row, column)?.map(|(total, _)| (time, total)));
    }
    totals.dedup_by_key(|total| total.0);
    Ok(Arrivals::Counts(differences(&totals)))
}

/// The growth of a running total. An interval in which it fell is left out.
fn differences(totals: &[(f64, f64)]) -> Vec<RequestCount> {
    let count = |pair: &[(f64, f64)]| RequestCount {
        end: pair[1].0,
        duration: pair[1].0 - pair[0].0,
        requests: pair[1].1 - pair[0].1,
    };
    totals.windows(2).map(count).filter(|count| count.requests >= 0.0).collect()
}

fn counts(sheet: &Sheet, mut rows: Rows<'_>, column: usize) -> Result<Arrivals, Problem> {
    // Overlapping exports repeat whole rows.
    rows.dedup_by(|a, b| a.1.cells == b.1.cells);
    if let (Some(pair), Some(clock)) =
        (rows.windows(2).find(|pair| pair[0].0 == pair[1].0), sheet.clocks.first())
    {
        return Err(sheet.repeated_time(pair[1].1, clock.column, pair[0].1.line));
    }
    let steps = steps(&rows);
    let usual =
        usual_step(&steps).ok_or_else(|| Problem::whole("one row does not tell how long an interval is"))?;
    let mut counts = Vec::new();
    for (&(end, row), &duration) in rows.iter().zip(std::iter::once(&usual).chain(&steps)) {
        let requests = match sheet.quantity(row, column)? {
            Some((requests, None)) => requests,
            Some((rate, Some(unit))) if unit.dimension == Dimension::Rate => {
                unit.to_base(rate) * duration.min(usual)
            }
            Some(_) => return Err(sheet.problem(row, column, "is not a number of requests")),
            None => continue,
        };
        counts.push(RequestCount { end, duration, requests });
    }
    let totals: Vec<f64> = counts.iter().map(|count| count.requests).collect();
    if totals.len() >= COUNTER_ROWS && rises(&totals) {
        tracing::warn!("the counts only grow, so they are read as a counter and differenced");
        return Ok(Arrivals::Counts(differences(
            &counts.iter().map(|count| (count.end, count.requests)).collect::<Vec<_>>(),
        )));
    }
    let longest = if long_steps_are_gaps(&counts, usual) {
        1.5 * usual
    } else {
        4.0 * quantile(steps, 0.9).unwrap_or(usual)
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
fn timestamps(sheet: &Sheet, rows: &Rows<'_>) -> Result<Arrivals, Problem> {
    let steps = steps(rows);
    let usual = usual_step(&steps).unwrap_or(0.0);
    let even =
        steps.iter().filter(|&&step| (step - usual).abs() < 0.01 * usual).count() * 10 > steps.len() * 9;
    let others =
        || sheet.header.iter().enumerate().filter(|&(i, name)| !sheet.is_about_time(i) && !name.is_empty());
    if sheet.header == query_range::HEADER {
        let cause =
            "these are series of values, not requests. Save the count of each interval as `time,requests`";
        return Err(Problem::whole(cause));
    }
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
    Ok(Arrivals::Timestamps(rows.iter().map(|row| row.0).collect()))
}
