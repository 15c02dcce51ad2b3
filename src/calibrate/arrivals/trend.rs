//! The slow part of a rate, by local linear regression with an Epanechnikov kernel (Cleveland, 1979), broken at the change
//! points where the level shifts and stays.
//!
//! A shift near an end of the data cannot be told from a lone burst there, and counts as a shift.

use super::count::Count;
use crate::stats::{FittedLine, Step, dot};

/// Lines are fitted this many times in each time scale, and blended in between.
const KNOTS: f64 = 4.0;
/// How many times more than chance a freer trend must explain.
const CLEARLY: f64 = 3.0;
/// A drift is predicted from the intervals between the first and the second number away, and must leave less than this
/// share of the variance beyond chance. Two states do that only if they last over twenty intervals.
const LEFT_OUT: f64 = 4.5;
pub const DRIFT_REACH: f64 = 14.0;
const DRIFT_GAIN: f64 = 0.5;
/// A tide's changes correlate by at least this many standard errors, and by so much that it outweighs the bursts.
const TIDE_ERRORS: f64 = 3.0;
const TIDE_CORRELATION: f64 = 0.25;
/// About this many intervals are predicted, which bounds the cost.
const MOST_VALIDATED: usize = 500;
/// A line is kept above this share of the mean nearby, since any count would be a burst beside a trend of zero.
const LEAST_LEVEL: f64 = 0.05;
/// Blocks of this share of the time scale are long next to the bursts, and so nearly independent.
const BLOCK: f64 = 0.4;
/// The smooth curve's level at one time rests on about this many blocks.
const BLOCKS_IN_REACH: f64 = 4.0;
/// Each side of a shift needs this many intervals.
const LEAST_SIDE: usize = 4;
/// Two lines must leave under `1 − SHIFT_PENALTY / intervals` of one line's misfit, since few intervals fit by chance.
/// That share is kept within the second pair: a long burst can halve the misfit, and a true shift leaves its noise.
const SHIFT_PENALTY: f64 = 40.0;
const SHIFT_MISFITS: (f64, f64) = (0.3, 0.6);

fn middle(count: &Count) -> f64 {
    count.end - 0.5 * count.duration
}

/// The line through the rates, with times counted from `origin`, and a weight by that time.
fn line(counts: &[Count], origin: f64, weight: impl Fn(f64) -> f64) -> FittedLine {
    let point = |count: &Count| {
        let time = middle(count) - origin;
        (time, count.requests / count.duration, weight(time) * count.duration)
    };
    FittedLine::weighted(counts.iter().map(point), 1).unwrap_or_default()
}

/// A line's rate at a time, kept off zero while there is traffic nearby.
fn level(line: FittedLine, time: f64) -> f64 {
    (line.intercept + line.slope * time).max(LEAST_LEVEL * line.mean)
}

/// The counts within `reach` of a time.
fn around(counts: &[Count], time: f64, reach: f64) -> std::ops::Range<usize> {
    let first = counts.partition_point(|count| middle(count) <= time - reach);
    first..first + counts[first..].partition_point(|count| middle(count) < time + reach)
}

/// Counts, divided where their level shifts.
pub struct Curve<'a> {
    counts: &'a [Count],
    time_scale: f64,
    edges: Vec<usize>,
}

impl<'a> Curve<'a> {
    pub fn new(counts: &'a [Count], time_scale: f64) -> Self {
        let edges = [0].into_iter().chain(shifts(counts, time_scale)).chain([counts.len()]).collect();
        Self { counts, time_scale, edges }
    }

    /// The trend's rate in each interval, from the counts within `reach` of it.
    pub fn rates(&self, reach: f64) -> Vec<f64> {
        self.edges.windows(2).flat_map(|ends| smooth(&self.counts[ends[0]..ends[1]], reach)).collect()
    }

    /// Whether the level drifts: the counts some way off on both sides predict an interval far better than `trend` does.
    ///
    /// This is cross-validation that leaves out a block (Chu and Marron, 1991). A burst is over within the block, so it
    /// cannot be predicted from outside.
    pub fn drifts(&self, trend: &[f64], resolution: f64) -> bool {
        let (gap, reach) = (LEFT_OUT * resolution, DRIFT_REACH * resolution);
        let (mut of_trend, mut of_drift) = (0.0, 0.0);
        for (count, trend) in self.counts.iter().zip(trend).step_by(1 + self.counts.len() / MOST_VALIDATED) {
            let near = &self.counts[around(self.counts, middle(count), reach)];
            let side = |sign: f64| {
                near.iter().any(|other| sign * (middle(other) - middle(count)) > (gap + reach) / 2.0)
            };
            if side(1.0) && side(-1.0) {
                let weight = |away: f64| f64::from(away.abs() > gap) * (1.0 - (away / reach).powi(2));
                let (rate, chance) =
                    (count.requests / count.duration, count.requests / count.duration.powi(2));
                of_trend += (rate - trend).powi(2) - chance;
                of_drift += (rate - level(line(near, middle(count), weight), 0.0)).powi(2) - chance;
            }
        }
        of_trend > 0.0 && of_drift < DRIFT_GAIN * of_trend
    }

    /// The reach of a curve that follows a tide, if the rate swells and ebbs around `trend`.
    ///
    /// In a tide, a rise is followed by more rises. Under Markov bursts it never is: their variogram is concave, so changes
    /// two spans apart have a correlation of zero or less, and chance adds nothing to it. The test is that of Lo and
    /// MacKinlay (1988), which allows for an uneven variance. It is made on ever longer spans, since bursts and chance hide
    /// a tide in short ones.
    pub fn tide(&self, trend: &[f64], resolution: f64) -> Option<f64> {
        let has_momentum = |&size: &usize| {
            // The root of a count varies alike at every level.
            let surplus = |(counts, rates): (&[Count], &[f64])| {
                let expected: f64 = counts.iter().zip(rates).map(|(count, rate)| rate * count.duration).sum();
                counts.iter().map(|count| count.requests).sum::<f64>().sqrt() - expected.sqrt()
            };
            let spans: Vec<f64> =
                self.counts.rchunks_exact(size).zip(trend.rchunks_exact(size)).map(surplus).collect();
            let changes: Vec<f64> = spans.windows(2).map(|pair| pair[0] - pair[1]).collect();
            let products: Vec<f64> = changes.windows(3).map(|three| three[0] * three[2]).collect();
            let sum: f64 = products.iter().sum();
            sum > TIDE_ERRORS * dot(&products, &products).sqrt()
                && sum > TIDE_CORRELATION * dot(&changes, &changes)
        };
        let sizes = (0..)
            .map(|power| 1 << power)
            .take_while(|&size| size as f64 * resolution <= self.time_scale / 4.0);
        let size = sizes.take_while(|&size| size < self.counts.len()).find(has_momentum)?;
        Some(2.0 * size as f64 * resolution)
    }

    /// A constant or one line, unless the `smooth` rates vary more than bursts alone would make them.
    /// Also gives the error that bursts cause in the trend, as a share of it.
    pub fn simplest(&self, smooth: Vec<f64>) -> (Vec<f64>, f64) {
        let (counts, origin) = (self.counts, self.counts.first().map_or(0.0, middle));
        let line = line(counts, origin, |_| 1.0);
        let (mean, span) = (line.mean, counts.iter().map(|count| count.duration).sum::<f64>());
        let size = ((counts.len() as f64 * BLOCK * self.time_scale / span) as usize).max(1);
        let misfit = |rates: &[f64]| -> f64 {
            let surplus = |(counts, rates): (&[Count], &[f64])| {
                counts.iter().zip(rates).map(|(c, rate)| c.requests - rate * c.duration).sum::<f64>()
            };
            counts.chunks(size).zip(rates.chunks(size)).map(|block| surplus(block).powi(2)).sum()
        };
        let blocks = counts.len() as f64 / size as f64;
        let freedom = span / self.time_scale + 2.0 * (self.edges.len() - 1) as f64;
        let (least, noise) = (misfit(&smooth), misfit(&smooth) / (blocks - freedom).max(1.0));
        let straight = |count: &Count| level(line, middle(count) - origin);
        let (constant, straight) =
            (vec![mean; counts.len()], counts.iter().map(straight).collect::<Vec<_>>());
        if misfit(&straight) - least > CLEARLY * freedom * noise {
            return (smooth, (noise / BLOCKS_IN_REACH).sqrt() / (mean * span / blocks));
        }
        (
            if misfit(&constant) - misfit(&straight) > CLEARLY * CLEARLY * noise {
                straight
            } else {
                constant
            },
            0.0,
        )
    }
}

fn smooth(counts: &[Count], time_scale: f64) -> Vec<f64> {
    let level_at = |time: f64| {
        let near = &counts[around(counts, time, time_scale)];
        level(line(near, time, |away| 1.0 - (away / time_scale).powi(2)), 0.0)
    };
    let mut rates = Vec::with_capacity(counts.len());
    let mut from = counts.first().map_or(0.0, |first| level_at(middle(first)));
    while let Some(first) = counts.get(rates.len()) {
        let start = middle(first);
        let rest = &counts[rates.len()..];
        let piece = &rest[..rest.partition_point(|count| middle(count) <= start + time_scale / KNOTS).max(1)];
        let end = middle(rest.get(piece.len()).unwrap_or(&piece[piece.len() - 1]));
        let to = level_at(end);
        rates.extend(
            piece.iter().map(|count| from + (to - from) * (middle(count) - start) / (end - start).max(1e-12)),
        );
        from = to;
    }
    rates.into_iter().map(|rate| rate.max(0.0)).collect()
}

/// The first intervals of new levels: each is the best step of the counts around it, and two lines that break there miss
/// far less than one does.
fn shifts(counts: &[Count], time_scale: f64) -> Vec<usize> {
    let start = |at: usize| counts[at].end - counts[at].duration;
    let best_near = |at: usize| {
        let near = around(counts, start(at), 0.5 * time_scale);
        let points =
            counts[near.clone()].iter().map(|count| (1.0, count.requests / count.duration, count.duration));
        Some(near.start + Step::best(points, [1, 1])?.at)
    };
    let is_shift = |&at: &usize| {
        let near = around(counts, start(at), time_scale);
        // Only an end of the data may cut a side short.
        let has_sides = [near.start.min(at)..at, at..near.end.max(at)]
            .map(|side| side.len() >= LEAST_SIDE || side.start == 0 || side.end == counts.len());
        let misfit = |range: std::ops::Range<usize>| line(&counts[range], start(at), |_| 1.0).residuals;
        let share = (1.0 - SHIFT_PENALTY / near.len() as f64).clamp(SHIFT_MISFITS.0, SHIFT_MISFITS.1);
        has_sides == [true; 2]
            && near.contains(&at)
            && best_near(at) == Some(at)
            && misfit(near.start..at) + misfit(at..near.end) < share * misfit(near)
    };
    // The searches overlap by half or more, so each step is well inside one of them.
    let stride = |&at: &usize| Some(around(counts, start(at), 0.25 * time_scale).end.max(at + 1));
    let centres = std::iter::successors(Some(0), |at| stride(at).filter(|&next| next < counts.len()));
    let mut found: Vec<usize> = centres.take(counts.len()).filter_map(best_near).collect();
    found.sort_unstable();
    found.dedup();
    found.retain(is_shift);
    found
}
