//! Turns a window into the counts that arrival states are fitted to.
//!
//! A model has one bursty stream, which all open classes share. Where they do rise and fall together,
//! their plain counts show that stream best. Where they do not, counts mislead: a burst in a rare, costly
//! class hardly moves them, and one in a cheap class hardly matters. Requests are then counted by their
//! work at the busiest resource, in units that leave Poisson traffic with the variance of its mean. The
//! states then give the rate of the usual mix that would bring as much work.

use super::arrivals::{self, ArrivalFit, Count, Trend};
use super::data::Frame;
use super::data::queue::typical_demand;
use super::demand::Demands;
use crate::stats::{self, dot};
use crate::window::{Name, Window};

/// Changes of rate slower than this many intervals are left to the forecast.
const TREND_INTERVALS: f64 = 60.0;
/// The same for changes of the mix, which the forecast follows class by class.
const MIX_INTERVALS: f64 = 30.0;
const LATEST_ROWS: usize = 4000;
/// Rows apart at which counts are compared: far enough to span a switch, too near for a trend.
const LAG: usize = 12;
/// Classes move apart if their difference follows a sum by this many standard errors, and by this share of its variance.
const APART: (f64, f64) = (2.5, 0.15);

pub fn fit(
    window: &Window,
    frame: &Frame,
    classes: &[Name],
    fits: &[Demands],
    previous: Option<&ArrivalFit>,
) -> Option<ArrivalFit> {
    let is_open = |name: &Name| !window.class(name).is_some_and(|class| class.has_population());
    let plain: Vec<f64> = classes.iter().map(|name| f64::from(is_open(name))).collect();
    let rows: Vec<usize> = (frame.rows.len().saturating_sub(LATEST_ROWS)..frame.rows.len())
        .filter(|&row| frame.complete[row])
        .collect();
    let rate = |class: usize| {
        stats::weighted_mean(
            rows.iter().map(|&row| (plain[class] * frame.offered(row)[class], frame.rows[row].duration)),
        )
    };
    let rates: Vec<f64> = (0..classes.len()).map(rate).collect::<Option<_>>()?;
    let interval = stats::median(rows.iter().map(|&row| frame.rows[row].duration))?;

    let busiest = fits.iter().max_by(|a, b| a.goodness.utilization.total_cmp(&b.goodness.utilization))?;
    let unit = typical_demand(&rates, &busiest.values);
    let by_work: Vec<f64> =
        busiest.values.iter().zip(&plain).map(|(demand, open)| open * demand / unit).collect();
    let apart = unit > 0.0 && move_apart(frame, &rows, &rates, [&plain, &by_work], interval);
    let (weights, intervals) = if apart { (&by_work, MIX_INTERVALS) } else { (&plain, TREND_INTERVALS) };

    let count = |&row: &usize| {
        let duration = frame.rows[row].duration;
        Count { end: frame.rows[row].time, duration, requests: dot(frame.offered(row), weights) * duration }
    };
    let counts: Vec<Count> = rows.iter().map(count).collect();
    let at_rate = |mut fit: ArrivalFit, rate: f64| {
        fit.mmpp = fit.mmpp.with_mean_rate(rate);
        fit
    };
    let previous = previous.map(|previous| at_rate(previous.clone(), dot(&rates, weights)));
    let fit =
        arrivals::fit(&counts, previous.as_ref(), Trend::Remove { time_scale: intervals * interval }).ok()?;
    Some(at_rate(fit, rates.iter().sum()))
}

/// Whether two weighted sums of the rates differ in their relative changes by more than chance, and by
/// much beside those changes themselves.
fn move_apart(frame: &Frame, rows: &[usize], rates: &[f64], weights: [&[f64]; 2], interval: f64) -> bool {
    let [first, second] = weights
        .map(|weights| weights.iter().map(|weight| weight / dot(rates, weights)).collect::<Vec<f64>>());
    let between: Vec<f64> = first.iter().zip(&second).map(|(first, second)| first - second).collect();
    // The covariance of two weighted sums' changes under Poisson traffic, and what is seen beyond it.
    let chance = |a: &[f64], b: &[f64]| {
        (0..rates.len()).map(|class| rates[class] * a[class] * b[class]).sum::<f64>() / interval
    };
    let excess = |a: &[f64], b: &[f64]| {
        let change = |run: &[usize], weights| {
            dot(frame.offered(run[LAG]), weights) - dot(frame.offered(run[0]), weights)
        };
        stats::mean(rows.windows(LAG + 1).map(|run| change(run, a) * change(run, b) / 2.0)).unwrap_or(0.0)
            - chance(a, b)
    };
    let variance = |weights: &[f64]| excess(weights, weights).max(0.0) + chance(weights, weights);
    // Were there one stream, the difference between the two would follow neither.
    [&first, &second].into_iter().any(|sum| {
        let (followed, error) = (
            excess(&between, sum).abs(),
            (2.0 * variance(&between) * variance(sum) / rows.len() as f64).sqrt(),
        );
        followed > APART.0 * error && followed > APART.1 * excess(sum, sum)
    })
}
