//! The slow part of a rate, by local linear regression with an Epanechnikov kernel (Cleveland, 1979), broken at the change
//! points where the level shifts and stays.
//!
//! A shift near an end of the data cannot be told from a lone burst there, and counts as a shift.

use super::count::Count;

/// Lines are fitted this many times in each time scale, and blended in between.
const KNOTS: f64 = 4.0;
/// How many times more than chance a freer trend must explain.
const CLEARLY: f64 = 3.0;
/// A drift is predicted from the intervals between the first and the second number away, and must leave less than this
/// share of the variance beyond chance. Two states do that only if they last over twenty intervals.
const LEFT_OUT: f64 = 4.5;
pub const DRIFT_REACH: f64 = 14.0;
const DRIFT_GAIN: f64 = 0.5;
/// About this many intervals are predicted, which bounds the cost.
const MOST_VALIDATED: usize = 500;
/// A line is kept above this share of the mean nearby, since any count would be a burst beside a trend of zero.
const LEAST_LEVEL: f64 = 0.05;
/// Blocks of this share of the time scale are long next to the bursts, and so nearly independent.
const BLOCK: f64 = 0.4;
/// The smooth curve's level at one time rests on about this many blocks.
const BLOCKS_IN_REACH: f64 = 4.0;
/// Each side of a shift needs this many intervals, and this share of the time scale.
const LEAST_SIDE: (usize, f64) = (4, 0.4);
/// Two lines must leave under `1 − SHIFT_PENALTY / intervals` of one line's misfit, since few intervals fit by chance.
/// That share is kept within the second pair: a long burst can halve the misfit, and a true shift leaves its noise.
const SHIFT_PENALTY: f64 = 40.0;
const SHIFT_MISFITS: (f64, f64) = (0.3, 0.6);

/// The weighted sums that a line through rates is fitted from.
#[derive(Debug, Clone, Copy, Default)]
struct Line {
    weight: f64,
    time: f64,
    time_squared: f64,
    rate: f64,
    rate_squared: f64,
    product: f64,
}

fn middle(count: &Count) -> f64 {
    count.end - 0.5 * count.duration
}

impl Line {
    /// Times are counted from `origin`.
    fn through(counts: &[Count], origin: f64, weight: impl Fn(f64) -> f64) -> Self {
        counts.iter().fold(Self::default(), |line, count| {
            let (time, rate) = (middle(count) - origin, count.requests / count.duration);
            let weight = weight(time) * count.duration;
            Self {
                weight: line.weight + weight,
                time: line.time + weight * time,
                time_squared: line.time_squared + weight * time * time,
                rate: line.rate + weight * rate,
                rate_squared: line.rate_squared + weight * rate * rate,
                product: line.product + weight * time * rate,
            }
        })
    }

    fn slope(&self) -> f64 {
        let spread = self.time_squared - self.time * self.time / self.weight;
        if spread > 1e-9 * self.time_squared {
            (self.product - self.time * self.rate / self.weight) / spread
        } else {
            0.0
        }
    }

    /// Its rate at the origin, kept off zero while there is traffic nearby.
    fn level(&self) -> f64 {
        ((self.rate - self.slope() * self.time) / self.weight).max(LEAST_LEVEL * self.rate / self.weight)
    }

    /// The weighted sum of the squares of what it misses.
    fn misfit(&self) -> f64 {
        self.rate_squared
            - self.rate * self.rate / self.weight
            - self.slope() * (self.product - self.time * self.rate / self.weight)
    }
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
                of_drift += (rate - Line::through(near, middle(count), weight).level()).powi(2) - chance;
            }
        }
        of_trend > 0.0 && of_drift < DRIFT_GAIN * of_trend
    }

    /// A constant or one line, unless the `smooth` rates vary more than bursts alone would make them.
    /// Also gives the error that bursts cause in the trend, as a share of it.
    pub fn simplest(&self, smooth: Vec<f64>) -> (Vec<f64>, f64) {
        let (counts, origin) = (self.counts, self.counts.first().map_or(0.0, middle));
        let line = Line::through(counts, origin, |_| 1.0);
        let (mean, span) = (line.rate / line.weight, line.weight);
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
        let straight = |count: &Count| {
            (mean + line.slope() * (middle(count) - origin - line.time / span)).max(LEAST_LEVEL * mean)
        };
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
    let line = |time: f64| {
        Line::through(&counts[around(counts, time, time_scale)], time, |away| {
            1.0 - (away / time_scale).powi(2)
        })
    };
    let mut rates = Vec::with_capacity(counts.len());
    let mut from = counts.first().map_or(0.0, |first| line(middle(first)).level());
    while let Some(first) = counts.get(rates.len()) {
        let start = middle(first);
        let rest = &counts[rates.len()..];
        let piece = &rest[..rest.partition_point(|count| middle(count) <= start + time_scale / KNOTS).max(1)];
        let end = middle(rest.get(piece.len()).unwrap_or(&piece[piece.len() - 1]));
        let to = line(end).level();
        rates.extend(
            piece.iter().map(|count| from + (to - from) * (middle(count) - start) / (end - start).max(1e-12)),
        );
        from = to;
    }
    rates.into_iter().map(|rate| rate.max(0.0)).collect()
}

/// The first intervals of new levels: where two lines miss far less than one does.
fn shifts(counts: &[Count], time_scale: f64) -> Vec<usize> {
    let mut totals = vec![(0.0, 0.0)];
    counts.iter().for_each(|count| {
        totals
            .push((totals[totals.len() - 1].0 + count.requests, totals[totals.len() - 1].1 + count.duration))
    });
    let sides = |at: usize, reach: f64| {
        let range = around(counts, counts[at].end - counts[at].duration, reach);
        [range.start.min(at)..at, at..range.end.max(at)]
    };
    // The difference of the two sides' rates, over its error. Only an end of the data may cut a side short.
    let jump = |at: usize| {
        let side = |side: std::ops::Range<usize>| {
            let time = totals[side.end].1 - totals[side.start].1;
            let cut = !side.is_empty() && (side.start == 0 || side.end == counts.len());
            let enough = cut || (side.len() >= LEAST_SIDE.0 && time >= LEAST_SIDE.1 * time_scale);
            enough.then(|| ((totals[side.end].0 - totals[side.start].0) / time, time))
        };
        let [Some((before, since)), Some((after, until))] = sides(at, 0.5 * time_scale).map(side) else {
            return 0.0;
        };
        (after - before).abs() / (1.0 / since + 1.0 / until).sqrt()
    };
    let jumps: Vec<f64> = (0..counts.len()).map(jump).collect();
    let is_shift = |&at: &usize| {
        let [before, after] = sides(at, 0.5 * time_scale);
        let (higher, as_high) =
            (|near: usize| jumps[near] > jumps[at], |near: usize| jumps[near] >= jumps[at]);
        if jumps[at] == 0.0
            || jumps.get(at + 1).is_some_and(|&next| next > jumps[at])
            || before.rev().any(as_high)
            || after.into_iter().any(higher)
        {
            return false;
        }
        let misfit =
            |range: std::ops::Range<usize>| Line::through(&counts[range], counts[at].end, |_| 1.0).misfit();
        let [before, after] = sides(at, time_scale);
        let (size, whole) = (before.len() + after.len(), misfit(before.start..after.end));
        misfit(before) + misfit(after)
            < whole * (1.0 - SHIFT_PENALTY / size as f64).clamp(SHIFT_MISFITS.0, SHIFT_MISFITS.1)
    };
    (0..counts.len()).filter(is_shift).collect()
}
