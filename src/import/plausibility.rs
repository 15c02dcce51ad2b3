//! Mends or names columns that do not hold what their headings say. The series must be on the same times.

use super::join::durations;
use super::meaning::Kind;
use super::series::{MOST_UTILIZATION, Series};
use crate::software::conventions::is_catch_all;
use crate::stats;
use crate::words::{number, printable, seconds, span};

/// Fewer rows than this may rise, or add up, by chance.
const ENOUGH_ROWS: usize = 10;
/// Rates on a ramp rise as a counter does, but the utilization then follows them at least this closely.
const RAMP_CORRELATION: f64 = 0.8;
/// Cells that are rounded to three digits add up to within this share.
const ROUNDING: f64 = 0.01;
/// A mean latency of this many seconds is more often milliseconds. So is one of a second, with many in progress.
const SLOW: f64 = 5.0;
const MANY_IN_PROGRESS: f64 = 100.0;

/// Returns what it did, in words.
pub fn review(all: &mut Vec<Series>) -> Vec<String> {
    [difference_counters(all), drop_total(all), doubt_latencies(all)].into_iter().flatten().collect()
}

fn of(all: &[Series], kind: Kind) -> impl Iterator<Item = &Series> + Clone {
    all.iter().filter(move |series| series.kind == kind)
}

/// The sum of some series in each row, where all are known.
fn row_sums<'a>(series: impl Iterator<Item = &'a Series> + Clone) -> Vec<Option<f64>> {
    let rows = series.clone().next().map_or(0, |series| series.points.len());
    (0..rows).map(|row| series.clone().map(|series| series.points[row].1).sum()).collect()
}

/// Whether the values mostly rise, and fall only as a restart makes them: seldom, and far.
pub fn rises(values: &[f64]) -> bool {
    let count = |test: fn(f64, f64) -> bool| values.windows(2).filter(|pair| test(pair[0], pair[1])).count();
    let (up, down, restarts) = (count(|a, b| b > a), count(|a, b| b < a), count(|a, b| b < a / 2.0));
    up >= ENOUGH_ROWS && 2 * up >= values.len() && down == restarts && 20 * down <= up
}

fn is_rising(series: &Series) -> bool {
    rises(&series.values().collect::<Vec<_>>())
}

/// Pearson's correlation, over the rows in which both are known.
fn correlation(left: &[Option<f64>], right: &[Option<f64>]) -> f64 {
    let pairs: Vec<(f64, f64)> = left.iter().zip(right).filter_map(|(a, b)| a.zip(*b)).collect();
    let mean = |term: &dyn Fn(f64, f64) -> f64| {
        pairs.iter().map(|&(a, b)| term(a, b)).sum::<f64>() / pairs.len() as f64
    };
    let (x, y) = (mean(&|a, _| a), mean(&|_, b| b));
    mean(&|a, b| (a - x) * (b - y)) / (mean(&|a, _| (a - x).powi(2)) * mean(&|_, b| (b - y).powi(2))).sqrt()
}

fn difference(series: &mut Series) {
    let before = series.points.clone();
    let rate = |(then, old): (f64, Option<f64>), (now, new): (f64, Option<f64>)| {
        Some((new? - old?) / (now - then)).filter(|rate| *rate >= 0.0)
    };
    for (row, point) in series.points.iter_mut().enumerate() {
        point.1 = row.checked_sub(1).and_then(|previous| rate(before[previous], *point));
    }
}

/// Turns counters of requests into rates, and with them counters of busy time and of response time.
pub fn difference_counters(all: &mut [Series]) -> Option<String> {
    let rates = || of(all, Kind::Throughput);
    let totals = row_sums(rates());
    let is_counter = |series: &Series| {
        let values: Vec<f64> = series.values().collect();
        !series.has_unit
            && values.iter().all(|value| value.fract() == 0.0)
            && (values.is_sorted() || rises(&values))
    };
    if !(rates().all(is_counter) && rates().any(is_rising)) {
        return None;
    }
    let steps: Vec<_> =
        [None].into_iter().chain(totals.windows(2).map(|pair| Some(pair[1]? - pair[0]?))).collect();
    let follows_level = |busy: &Series| {
        let busy: Vec<_> = busy.points.iter().map(|point| point.1).collect();
        let with_level = correlation(&totals, &busy);
        // The steps of a straight ramp are constant, and their correlation is NaN, which `max` passes over.
        with_level >= RAMP_CORRELATION.max(correlation(&steps, &busy))
    };
    if of(all, Kind::Utilization).filter(|busy| busy.excess.is_none()).any(follows_level) {
        return None;
    }
    let is_cumulative = |series: &Series| match series.kind {
        Kind::Throughput => true,
        Kind::Failed | Kind::Refused => is_counter(series),
        Kind::Arrivals | Kind::Operations | Kind::Latency => is_rising(series),
        Kind::Utilization => series.excess.is_some() && is_rising(series),
        _ => false,
    };
    let counters: Vec<usize> = (0..all.len()).filter(|&index| is_cumulative(&all[index])).collect();
    counters.iter().for_each(|&index| difference(&mut all[index]));
    for &index in &counters {
        let divisor = match all[index].kind {
            Kind::Latency => Kind::Throughput,
            Kind::Utilization => Kind::Servers,
            _ => continue,
        };
        let by =
            of(all, divisor).find(|other| other.name == all[index].name).map(|other| other.points.clone());
        for (point, (_, by)) in all[index].points.iter_mut().zip(by.unwrap_or_default()) {
            point.1 = point.1.zip(by).map(|(value, by)| value / by).filter(|value| value.is_finite());
        }
        if all[index].values().all(|share| share <= MOST_UTILIZATION) {
            all[index].excess = None;
        }
    }
    let names: Vec<String> = counters.iter().map(|&index| all[index].heading()).collect();
    Some(format!(
        "these columns only grow, so they are read as counters and differenced: {}",
        names.join(", ")
    ))
}

/// Turns a column that is headed as a count, as CloudWatch's `RequestCount Sum` is, into a rate.
pub fn divide_counts(series: &mut Series, heading: &str) -> Option<String> {
    let words: Vec<String> = heading.split(|c: char| !c.is_alphabetic()).map(str::to_lowercase).collect();
    let has = |test: fn(&str) -> bool| words.iter().any(|word| test(word));
    let is_count = has(|word| word == "sum" || word.ends_with("count"))
        && !has(|word| word.ends_with("rate") || word == "per");
    let values: Vec<f64> = series.values().collect();
    let is_counter =
        values.len() > ENOUGH_ROWS && values.is_sorted() && values.first() < values.last() || rises(&values);
    let lengths = durations(series);
    if !is_count
        || series.has_unit
        || is_counter
        || values.iter().any(|value| value.fract() != 0.0)
        || lengths.is_empty()
    {
        return None;
    }
    series
        .points
        .iter_mut()
        .zip(&lengths)
        .for_each(|(point, length)| point.1 = point.1.map(|count| count / length));
    series.has_unit = true;
    Some(format!(
        "`{}` is read as the count of each interval of {}. If it is a rate, end its name with ` (req/s)`",
        printable(heading),
        span(lengths[0])
    ))
}

/// Leaves out a class that is the sum of the others in nearly every row.
fn drop_total(all: &mut Vec<Series>) -> Option<String> {
    let sums = row_sums(of(all, Kind::Throughput));
    let classes = of(all, Kind::Throughput).filter(|series| series.values().any(|rate| rate > 0.0)).count();
    let is_total = |series: &&Series| {
        let rows = series
            .points
            .iter()
            .zip(&sums)
            .filter_map(|(own, sum)| own.1.zip(*sum))
            .filter(|(_, sum)| *sum > 0.0);
        let fits: Vec<bool> = rows.map(|(own, sum)| (sum - 2.0 * own).abs() <= ROUNDING * own).collect();
        let adds_up = !fits.is_empty() && 20 * fits.iter().filter(|fits| **fits).count() >= 19 * fits.len();
        // A load generator's fixed mix of 2:1:1 adds up too, so a class with an ordinary name must have a mix that varies.
        let share_varies = |other: &Series| {
            let shares =
                other.points.iter().zip(&series.points).filter_map(|(part, whole)| Some(part.1? / whole.1?));
            let (low, high) =
                shares.fold((f64::MAX, 0.0_f64), |(low, high), share| (low.min(share), high.max(share)));
            high - low > 4.0 * ROUNDING
        };
        let is_evident =
            || classes > 2 && fits.len() >= ENOUGH_ROWS && of(all, Kind::Throughput).any(share_varies);
        adds_up && (is_catch_all(&series.name) || is_evident())
    };
    let total = of(all, Kind::Throughput).find(is_total)?;
    let (name, message) =
        (total.name.clone(), format!("{} is the sum of the other classes, and is left out", total.heading()));
    all.retain(|series| !(series.kind.is_of_class() && series.name == name));
    Some(message)
}

/// Names latencies with no unit that look like milliseconds. Where Little's law agrees, it leaves them out.
fn doubt_latencies(all: &mut Vec<Series>) -> Option<String> {
    let median = |series: &Series| stats::median(series.values());
    let is_bare = |series: &Series| series.kind == Kind::Latency && !series.has_unit;
    let timed = all.iter().filter(|series| is_bare(series)).filter_map(|latency| {
        Some((median(of(all, Kind::Throughput).find(|rate| rate.name == latency.name)?)?, median(latency)?))
    });
    let (rate, in_progress) = timed.fold((0.0, 0.0), |sum, (rate, time)| (sum.0 + rate, sum.1 + rate * time));
    let (mean, are_many) = (in_progress / rate, in_progress >= MANY_IN_PROGRESS);
    // An overload explains long times, and so does a count of that many users, slots or requests in progress.
    let is_explained = |series: &Series| match series.kind {
        Kind::Utilization => median(series) >= Some(0.9),
        Kind::Population | Kind::InFlight | Kind::Slots => median(series) >= Some(in_progress / 10.0),
        _ => false,
    };
    if !(mean >= SLOW || mean >= 1.0 && are_many) || all.iter().any(is_explained) {
        return None;
    }
    if are_many {
        all.retain(|series| !is_bare(series));
    }
    Some(format!(
        "the latencies look like milliseconds: as seconds they average {}, with {} requests in progress. They are {}. \
         End their headings with ` (ms)`, or with ` (s)` if they are seconds",
        seconds(mean),
        number(in_progress),
        if are_many { "left out" } else { "read as seconds" }
    ))
}
