//! Counts made ready for fitting.

use std::collections::HashMap;

use super::count::{Count, Trend};
use super::trend::{Curve, DRIFT_REACH};

/// The chain's steps in a typical interval, and in the longest that is told from a longer.
pub const STEPS: usize = 8;
pub const MOST_STEPS: usize = 32;
/// Of more counts than this, evenly spread stretches are fitted.
pub const MOST_COUNTS: usize = 50_000;
const STRETCH: usize = 2_500;
/// Rates that differ by less than this share are one state. Scrape timing alone moves large counts that much.
const TOLERATED: f64 = 0.03;
/// A few states cannot follow a rate that drifts smoothly, so it may miss them by this share of its deviation.
/// Otherwise the misses are explained by wild switching inside each interval.
const BLUR: f64 = 0.35;
/// No rougher level than this passes for a drift.
const MOST_ROUGHNESS: f64 = 0.15;
/// Timestamps are counted in at most this many intervals.
const MOST_INTERVALS: f64 = 2e6;
/// The resolutions that a log's clock may have, and the share of one by which rounding may miss it.
const TICKS: [f64; 5] = [60.0, 1.0, 0.1, 0.01, 0.001];
const OFF_TICK: f64 = 0.01;
/// A trend's time scale, and the reach of a closer curve, are at least this many intervals, or they would follow chance.
const LEAST_TIME_SCALE: f64 = 8.0;
const LEAST_REACH: f64 = 6.0;
/// The closer curves' reaches are this many times shorter than the time scale.
const CLOSER: [f64; 3] = [2.0, 4.0, 8.0];
/// [`Observations::caution`] once a trend has been removed.
const CAUTION: f64 = 3.0;

/// A scale is measured only over at least this many spans.
const FEWEST_SPANS: usize = 12;
/// The deviations by which a dispersion must exceed 1 before states are looked for.
const SIGNIFICANT: f64 = 3.0;
/// Each scale is this many times the last.
const SCALE_STEP: f64 = 4.0;
/// A span that expects fewer requests counts as expecting this many, so that it cannot swamp the variance.
const LEAST_EXPECTED: f64 = 1e-3;

/// The requests, and those expected, in successive spans.
#[derive(Debug, Clone, Copy, Default)]
pub struct Span {
    pub requests: f64,
    pub expected: f64,
}

#[derive(Debug, Clone)]
pub struct Series {
    pub points: Vec<Point>,
    /// The median length of an interval.
    pub resolution: f64,
    pub mean_rate: f64,
    /// Whether chance explains the counts, given the trend.
    pub looks_poisson: bool,
    /// [`TOLERATED`], or the error of the trend if that is more.
    tolerated: f64,
    detrended: bool,
}

#[derive(Debug, Clone, Copy)]
pub struct Point {
    pub count: Count,
    /// The requests that the trend, or the mean rate, would bring.
    pub expected: f64,
    /// Whether time is missing before it.
    pub after_gap: bool,
}

/// The series as the likelihood sees it. Intervals that are nearly the same are of one kind, and share their work.
#[derive(Debug, Clone)]
pub struct Observations {
    pub kinds: Vec<Kind>,
    /// Each interval's kind, and whether time is missing before it.
    pub sequence: Vec<(u32, bool)>,
    /// The mean of the kinds' exposures.
    pub exposure: f64,
    /// A factor on the evidence that a third or later state needs. A trend's errors last for many intervals, and mimic states.
    pub caution: f64,
}

#[derive(Debug, Clone, Copy, Default)]
pub struct Kind {
    /// Its length, in steps of the hidden chain.
    pub steps: usize,
    /// Its rate over the expected one.
    pub level: f64,
    /// The requests expected, scaled down where they are so many that [`TOLERATED`] is more than chance.
    pub exposure: f64,
    pub members: f64,
}

impl Series {
    pub fn new(counts: &[Count], trend: Trend) -> Option<Self> {
        let usable = |count: &&Count| {
            count.end.is_finite()
                && (1e-9..1e12).contains(&count.duration)
                && (0.0..1e18).contains(&count.requests)
        };
        let counts: Vec<Count> = counts.iter().filter(usable).copied().collect();
        let mut durations: Vec<f64> = counts.iter().map(|count| count.duration).collect();
        let mean_rate =
            counts.iter().map(|count| count.requests).sum::<f64>() / durations.iter().sum::<f64>();
        let middle = durations.len().checked_sub(1)? / 2;
        let resolution = *durations.select_nth_unstable_by(middle, f64::total_cmp).1;
        let mut last_end = f64::NEG_INFINITY;
        let point = |&count: &Count| {
            let missing = count.end - count.duration - std::mem::replace(&mut last_end, count.end);
            Point { count, expected: mean_rate * count.duration, after_gap: missing > 0.5 * resolution }
        };
        let points = counts.iter().map(point).collect();
        let mut series = Self {
            points,
            resolution,
            mean_rate,
            looks_poisson: false,
            tolerated: TOLERATED,
            detrended: trend != Trend::Keep,
        };
        series.looks_poisson = series.passes_dispersion_test();
        if let Trend::Remove { time_scale } = trend {
            series.remove_trend(&counts, time_scale.max(LEAST_TIME_SCALE * resolution));
        }
        Some(series)
    }

    /// Where counts are large, a smooth curve misses a bend by more than chance. So closer curves are tried too, but
    /// one is taken only if it explains everything; otherwise it would take bursts with it.
    fn remove_trend(&mut self, counts: &[Count], time_scale: f64) {
        if self.looks_poisson {
            return;
        }
        let curve = Curve::new(counts, time_scale);
        let closest = LEAST_REACH * self.resolution;
        let closer = CLOSER.into_iter().map(|times| time_scale / times).filter(|&reach| reach >= closest);
        let smooth = curve.rates(time_scale);
        for rates in [smooth.clone()].into_iter().chain(closer.map(|reach| curve.rates(reach))) {
            if self.expect(&rates) {
                return;
            }
        }
        let tide = curve.tide(&smooth, self.resolution);
        let (rates, error) = curve.simplest(smooth);
        let drift = || curve.drifts(&rates, self.resolution).then_some(DRIFT_REACH * self.resolution);
        if let Some(reach) = tide.or_else(drift) {
            self.expect(&curve.rates(reach));
            // The steps of a level that drifts are taken for its roughness, up to this share of the drift's deviation.
            let rate = |point: &Point| point.expected / point.count.duration / self.mean_rate - 1.0;
            let deviation = (self.points.iter().map(|point| rate(point).powi(2)).sum::<f64>()
                / self.points.len() as f64)
                .sqrt();
            self.tolerated = (BLUR * deviation).clamp(TOLERATED, MOST_ROUGHNESS);
            self.looks_poisson = self.passes_dispersion_test();
            return;
        }
        self.expect(&rates);
        self.tolerated = error.max(TOLERATED);
    }

    /// Joins the intervals into spans of about `length`, for lengths that grow fourfold while there are enough.
    pub fn scales(&self) -> impl Iterator<Item = (f64, Vec<Span>)> + '_ {
        let spans = |length: f64| {
            let (mut spans, mut span, mut time) = (Vec::new(), Span::default(), 0.0);
            for point in &self.points {
                span = Span {
                    requests: span.requests + point.count.requests,
                    expected: span.expected + point.expected,
                };
                time += point.count.duration;
                if time >= length - 0.5 * self.resolution {
                    spans.extend(Some(std::mem::take(&mut span)).filter(|span| span.expected > 1e-9));
                    time = 0.0;
                }
            }
            (length, spans)
        };
        (0..)
            .map(|power| self.resolution * SCALE_STEP.powi(power))
            .map(spans)
            .take_while(|(_, spans)| spans.len() >= FEWEST_SPANS)
    }

    /// Whether chance explains the counts at every scale, by Fisher's test of the index of dispersion.
    fn passes_dispersion_test(&self) -> bool {
        self.scales().all(|(_, spans)| {
            let squares = spans.iter().map(|span| {
                (span.requests - span.expected).powi(2) / span.expected * self.chance_share(span.expected)
            });
            let variance: f64 = spans.iter().map(|span| 2.0 + 1.0 / span.expected.max(LEAST_EXPECTED)).sum();
            squares.sum::<f64>() - spans.len() as f64 <= SIGNIFICANT * variance.sqrt()
        })
    }

    /// Sets the trend, and says whether it leaves only chance.
    fn expect(&mut self, rates: &[f64]) -> bool {
        self.points
            .iter_mut()
            .zip(rates)
            .for_each(|(point, rate)| point.expected = rate * point.count.duration);
        self.looks_poisson = self.passes_dispersion_test();
        self.looks_poisson
    }

    /// The share of a count's variance about its expectation that is left to chance.
    pub fn chance_share(&self, expected: f64) -> f64 {
        1.0 / (1.0 + self.tolerated * self.tolerated * expected)
    }

    /// The variance of the rate, over its squared mean, that carries over from one interval to the next.
    fn lasting_variance(&self) -> f64 {
        let surplus = |point: &Point| point.count.requests - point.expected;
        let pairs = || self.points.windows(2).filter(|pair| !pair[1].after_gap);
        let scale: f64 = pairs().map(|pair| pair[0].expected * pair[1].expected).sum();
        (pairs().map(|pair| surplus(&pair[0]) * surplus(&pair[1])).sum::<f64>() / scale).max(0.0)
    }

    pub fn observations(&self) -> Observations {
        let most_exposure = 1.0 / (BLUR * BLUR * self.lasting_variance());
        let stretches = self.points.len().div_ceil(STRETCH);
        let kept = |stretch: usize| stretch * (MOST_COUNTS / STRETCH) % stretches < MOST_COUNTS / STRETCH;
        let (mut kinds, mut sequence, mut places) = (Vec::<Kind>::new(), Vec::new(), HashMap::new());
        let mut skipped = false;
        for (index, point) in self.points.iter().enumerate() {
            if !kept(index / STRETCH) || point.expected <= 1e-9 {
                skipped = true;
                continue;
            }
            let steps = (STEPS as f64 * point.count.duration / self.resolution)
                .round()
                .clamp(1.0, MOST_STEPS as f64) as usize;
            let (level, exposure) = (
                point.count.requests / point.expected,
                (point.expected * self.chance_share(point.expected)).min(most_exposure),
            );
            // The square root of a Poisson count varies by 1/2, so these classes are half a deviation wide.
            let class = (2.0 * exposure.log2()).round();
            let key = (steps, class as i32, (4.0 * (level * (0.5 * class).exp2()).sqrt()).ceil() as u64);
            let place = *places.entry(key).or_insert(kinds.len());
            if place == kinds.len() {
                kinds.push(Kind { steps, ..Kind::default() });
            }
            let kind = &mut kinds[place];
            kind.members += 1.0;
            kind.level += (level - kind.level) / kind.members;
            kind.exposure += (exposure - kind.exposure) / kind.members;
            sequence.push((place as u32, point.after_gap | std::mem::take(&mut skipped)));
        }
        let exposure =
            kinds.iter().map(|kind| kind.exposure * kind.members).sum::<f64>() / sequence.len() as f64;
        Observations { kinds, sequence, exposure, caution: if self.detrended { CAUTION } else { 1.0 } }
    }
}

/// Counts requests from their sorted times. Without an `interval`, it takes a round one that holds a few.
pub fn count_times(times: &[f64], interval: Option<f64>) -> Vec<Count> {
    let (Some(&first), Some(&last)) = (times.first(), times.last()) else { return Vec::new() };
    let span = last - first;
    // An interval must hold a whole number of the clock's ticks, or a log in whole seconds would look bursty.
    let on_grid = |tick: f64| {
        times.iter().all(|time| ((time - first) / tick - ((time - first) / tick).round()).abs() < OFF_TICK)
    };
    let tick = TICKS.into_iter().find(|&tick| on_grid(tick)).unwrap_or(1e-6);
    let wanted = interval.unwrap_or_else(|| {
        let least = (span / times.len() as f64).max(span / MOST_COUNTS as f64);
        let decade = 10f64.powf(least.log10().floor());
        [1.0, 2.0, 5.0]
            .into_iter()
            .map(|step| step * decade)
            .find(|&round| round >= least)
            .unwrap_or(10.0 * decade)
    });
    let duration = (wanted.max(span / MOST_INTERVALS) / tick - 1e-6).ceil().max(1.0) * tick;
    let whole = ((span + tick) / duration + 1e-9).floor().min(MOST_INTERVALS) as usize;
    let mut counts: Vec<Count> =
        (1..=whole).map(|n| Count { end: first + n as f64 * duration, duration, requests: 0.0 }).collect();
    for time in times {
        if let Some(count) = counts.get_mut(((time - first + 0.5 * tick) / duration) as usize) {
            count.requests += 1.0;
        }
    }
    counts
}
