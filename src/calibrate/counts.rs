//! Turns a window into the counts that arrival states are fitted to.
//!
//! A model has one bursty stream, which all open classes share. Where they do rise and fall together,
//! their plain counts show that stream best. Where they do not, counts mislead: a burst in a rare, costly
//! class hardly moves them, and one in a cheap class hardly matters. Requests are then counted by their
//! work at the busiest resource, in units that leave Poisson traffic with the variance of its mean. The
//! states then give the rate of the usual mix that would bring as much work.
//!
//! A class whose rate plainly does not follow that stream is left out of it, so that its growth does not scale the bursts.

use serde::{Deserialize, Serialize};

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

/// A class is steady if it follows the stream less than this share as much as the average, by two standard errors.
const FOLLOWS: f64 = 0.5;
/// The bursty classes are taken to have at least this share of the stream, which bounds the height of their bursts.
const LEAST_SHARE: f64 = 0.1;

/// Which classes take part in the bursts. It is stored.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Participation {
    /// Those that do not.
    pub steady: Vec<Name>,
    /// The others' share of the stream.
    pub share: f64,
}

impl Default for Participation {
    fn default() -> Self {
        Self { steady: Vec::new(), share: 1.0 }
    }
}

pub fn fit(
    window: &Window,
    frame: &Frame,
    classes: &[Name],
    fits: &[Demands],
    previous: Option<&ArrivalFit>,
) -> Option<(ArrivalFit, Participation)> {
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
    let changes = Changes { frame, rows: &rows, rates: &rates, interval };
    let apart = unit > 0.0 && changes.move_apart([&plain, &by_work]);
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
    let participation = (fit.mmpp.rates().len() > 1).then(|| changes.participation(weights, classes));
    Some((at_rate(fit, rates.iter().sum()), participation.unwrap_or_default()))
}

/// The changes of weighted sums of the rates over [`LAG`] rows: a variogram, which a slow trend hardly touches.
struct Changes<'a> {
    frame: &'a Frame,
    rows: &'a [usize],
    /// The means.
    rates: &'a [f64],
    interval: f64,
}

impl Changes<'_> {
    /// The weights that make a sum's mean 1.
    fn relative(&self, weights: &[f64]) -> Vec<f64> {
        weights.iter().map(|weight| weight / dot(self.rates, weights)).collect()
    }

    /// The covariance of two sums under Poisson traffic.
    fn chance(&self, a: &[f64], b: &[f64]) -> f64 {
        (0..self.rates.len()).map(|class| self.rates[class] * a[class] * b[class]).sum::<f64>()
            / self.interval
    }

    /// The covariance that is seen beyond that.
    fn excess(&self, a: &[f64], b: &[f64]) -> f64 {
        let change = |run: &[usize], weights| {
            dot(self.frame.offered(run[LAG]), weights) - dot(self.frame.offered(run[0]), weights)
        };
        stats::mean(self.rows.windows(LAG + 1).map(|run| change(run, a) * change(run, b) / 2.0))
            .unwrap_or(0.0)
            - self.chance(a, b)
    }

    /// The standard error of that, were the two unrelated.
    fn error(&self, a: &[f64], b: &[f64]) -> f64 {
        let variance =
            |weights: &[f64]| self.excess(weights, weights).max(0.0) + self.chance(weights, weights);
        (2.0 * variance(a) * variance(b) / self.rows.len() as f64).sqrt()
    }

    /// Whether two sums differ in their relative changes by more than chance, and by much beside those changes themselves.
    fn move_apart(&self, weights: [&[f64]; 2]) -> bool {
        let [first, second] = weights.map(|weights| self.relative(weights));
        let between: Vec<f64> = first.iter().zip(&second).map(|(first, second)| first - second).collect();
        // Were there one stream, the difference between the two would follow neither.
        [&first, &second].into_iter().any(|sum| {
            let followed = self.excess(&between, sum).abs();
            followed > APART.0 * self.error(&between, sum) && followed > APART.1 * self.excess(sum, sum)
        })
    }

    /// By the slope of each class's relative rate on the stream's.
    fn participation(&self, weights: &[f64], classes: &[Name]) -> Participation {
        let stream = self.relative(weights);
        let variance = self.excess(&stream, &stream);
        let is_steady = |&class: &usize| {
            let own =
                self.relative(&(0..classes.len()).map(|other| f64::from(other == class)).collect::<Vec<_>>());
            self.excess(&own, &stream) + 2.0 * self.error(&own, &stream) < FOLLOWS * variance
        };
        let steady: Vec<usize> =
            (0..classes.len()).filter(|&class| self.rates[class] > 0.0).filter(is_steady).collect();
        let share = 1.0 - steady.iter().map(|&class| stream[class] * self.rates[class]).sum::<f64>();
        if share < LEAST_SHARE {
            return Participation::default();
        }
        Participation { steady: steady.into_iter().map(|class| classes[class].clone()).collect(), share }
    }
}
