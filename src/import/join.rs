//! Brings series onto one set of times. A value stands for the interval that ends at its time.

use super::meaning::Kind;
use super::problem::Problem;
use super::series::Series;
use super::sheet::usual_step;

/// A step this many times the usual one has missing rows in it.
const GAP: f64 = 1.75;
/// Only this many earlier steps say what is usual, so that later rows change no earlier sample.
const NEARBY_STEPS: usize = 15;
/// The share of an interval that another series' values must cover.
const COVERAGE: f64 = 0.75;

/// The length of the interval that ends at each point. Empty if there are fewer than two.
pub fn durations(series: &Series) -> Vec<f64> {
    let steps: Vec<f64> = series.points.windows(2).map(|pair| pair[1].0 - pair[0].0).collect();
    let usual = |row: usize| {
        usual_step(&steps[row.saturating_sub(NEARBY_STEPS)..row.max(NEARBY_STEPS).min(steps.len())])
    };
    let all = usual(0).into_iter().chain(steps.iter().copied()).enumerate();
    all.map(|(row, step)| usual(row).filter(|usual| step > GAP * usual).unwrap_or(step)).collect()
}

/// Gives every series the times of the longest throughput, or of a much coarser throughput or utilization: a value
/// can be averaged over a longer interval, but not split. Returns each interval's end and length.
pub fn align(all: &mut [Series]) -> Result<Vec<(f64, f64)>, Problem> {
    let step = |series: &Series| {
        let steps: Vec<f64> = series.points.windows(2).take(100).map(|pair| pair[1].0 - pair[0].0).collect();
        usual_step(&steps).unwrap_or(0.0)
    };
    let of = |kind| all.iter().filter(move |series| series.kind == kind);
    let Some(longest) = of(Kind::Throughput).max_by_key(|series| series.points.len()) else {
        return Ok(Vec::new());
    };
    let coarsest =
        of(Kind::Throughput).chain(of(Kind::Utilization)).max_by(|a, b| step(a).total_cmp(&step(b)));
    let base = coarsest.filter(|coarsest| step(coarsest) > 1.5 * step(longest)).unwrap_or(longest).clone();
    let grid: Vec<(f64, f64)> = base.points.iter().map(|point| point.0).zip(durations(&base)).collect();
    if grid.is_empty() {
        return Err(Problem::whole("one row does not tell how long an interval is").in_file(&base.file));
    }
    for series in all.iter_mut() {
        if series.points.iter().map(|point| point.0).eq(grid.iter().map(|row| row.0)) {
            continue;
        }
        let lengths = durations(series);
        let points: Vec<_> =
            grid.iter().map(|&(end, length)| (end, mean(series, &lengths, end - length, end))).collect();
        if points.iter().all(|point| point.1.is_none()) && series.values().next().is_some() {
            return Err(series.problem(format!(
                "{} has no time in common with {} in {}. Export the same range, in the same time zone",
                series.heading(),
                base.heading(),
                base.file
            )));
        }
        series.points = points;
    }
    Ok(grid)
}

/// The series' mean from `start` to `end`, with each value weighted by its overlap.
fn mean(series: &Series, lengths: &[f64], start: f64, end: f64) -> Option<f64> {
    let first = series.points.partition_point(|point| point.0 <= start);
    let after =
        series.points.iter().zip(lengths).skip(first).take_while(|((time, _), length)| time - *length < end);
    let parts = after
        .filter_map(|(&(time, value), length)| Some((value?, time.min(end) - (time - length).max(start))));
    let parts: Vec<(f64, f64)> = parts.collect();
    let covered: f64 = parts.iter().map(|part| part.1).sum();
    (covered >= COVERAGE * (end - start))
        .then(|| parts.iter().map(|(value, overlap)| value * (overlap / covered)).sum())
}
