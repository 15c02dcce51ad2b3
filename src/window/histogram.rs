//! Response times counted in buckets.

use std::sync::Arc;

use serde::{Deserialize, Serialize};

/// How many requests took how long. Classic and native histograms both come to this form.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
pub struct Histogram {
    /// Finite upper bounds of the buckets in seconds, ascending.
    pub bounds: Arc<[f64]>,
    /// Requests in each bucket, not cumulative. One longer than `bounds`: the last bucket has no upper bound.
    pub counts: Vec<f64>,
}

/// The most bounds that adding unlike histograms may produce.
const MAX_BOUNDS: usize = 160;

impl Histogram {
    /// The number of requests.
    pub fn total(&self) -> f64 {
        self.counts.iter().sum()
    }

    /// Whether the bounds ascend, and the counts match them and are numbers of requests.
    pub fn is_valid(&self) -> bool {
        self.counts.len() == self.bounds.len() + 1
            && self.bounds.iter().all(|bound| bound.is_finite())
            && self.bounds.is_sorted_by(|a, b| a < b)
            && self.counts.iter().all(|count| (0.0..=1e18).contains(count))
    }

    /// The time within which the share `quantile` of requests finished.
    ///
    /// Requests are taken to be spread evenly within a bucket, and a quantile beyond the last bound is
    /// given as that bound, both as in PromQL's `histogram_quantile`. `None` without requests.
    pub fn quantile(&self, quantile: f64) -> Option<f64> {
        let total = self.total();
        if !(total > 0.0 && (0.0..=1.0).contains(&quantile)) {
            return None;
        }
        let mut left = quantile * total;
        for bucket in self.finite_buckets() {
            if bucket.count > 0.0 && left <= bucket.count {
                return Some(bucket.low + (bucket.high - bucket.low) * left / bucket.count);
            }
            left -= bucket.count;
        }
        self.bounds.last().copied()
    }

    /// The share of requests that took longer than `time`. Beyond the last bound, an upper limit on it.
    #[cfg(test)]
    pub fn share_above(&self, time: f64) -> Option<f64> {
        let total = self.total();
        (total > 0.0 && !time.is_nan()).then(|| (1.0 - self.count_within(time) / total).max(0.0))
    }

    /// Adds the requests of `other`. Where the bounds differ, the result has those of both.
    pub fn add(&mut self, other: &Self) {
        if self.counts.is_empty() || self.total() < 1e-6 {
            self.clone_from(other);
        } else if Arc::ptr_eq(&self.bounds, &other.bounds) || self.bounds == other.bounds {
            self.counts.iter_mut().zip(&other.counts).for_each(|(count, more)| *count += more);
        } else if !other.counts.is_empty() {
            let mut bounds: Vec<f64> = self.bounds.iter().chain(other.bounds.iter()).copied().collect();
            bounds.sort_by(f64::total_cmp);
            bounds.dedup();
            while bounds.len() > MAX_BOUNDS {
                bounds = bounds.rchunks(2).rev().filter_map(|pair| pair.last().copied()).collect();
            }
            let within = bounds.iter().map(|&bound| self.count_within(bound) + other.count_within(bound));
            let mut below = 0.0;
            let counts = (within.chain([self.total() + other.total()]))
                .map(|within| (within - std::mem::replace(&mut below, within)).max(0.0))
                .collect();
            *self = Self { bounds: bounds.into(), counts };
        }
    }

    /// Multiplies every count by `factor`.
    pub fn scale(&mut self, factor: f64) {
        self.counts.iter_mut().for_each(|count| *count *= factor);
    }

    fn count_within(&self, time: f64) -> f64 {
        let share = |bucket: &Bucket| match time >= bucket.high {
            true => 1.0,
            false => ((time - bucket.low) / (bucket.high - bucket.low)).max(0.0),
        };
        let reached = self.finite_buckets().take_while(|bucket| bucket.low <= time);
        reached.map(|bucket| bucket.count * share(&bucket)).sum()
    }

    /// Every bucket but the last, which has no upper bound.
    pub fn finite_buckets(&self) -> impl Iterator<Item = Bucket> {
        let lows =
            self.bounds.first().map(|first| first.min(0.0)).into_iter().chain(self.bounds.iter().copied());
        lows.zip(self.bounds.iter()).zip(&self.counts).map(|((low, &high), &count)| Bucket {
            low,
            high,
            count,
        })
    }
}

/// The requests that took between `low` and `high` seconds.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Bucket {
    pub low: f64,
    pub high: f64,
    pub count: f64,
}

#[cfg(test)]
mod tests {
    use super::*;

    fn histogram(bounds: &[f64], counts: &[f64]) -> Histogram {
        Histogram { bounds: bounds.into(), counts: counts.into() }
    }

    #[test]
    fn quantiles_and_tail_shares_interpolate_within_a_bucket() {
        let times = histogram(&[1.0, 2.0, 4.0], &[50.0, 0.0, 40.0, 10.0]);
        assert_eq!([0.25, 0.7, 0.99].map(|q| times.quantile(q)), [Some(0.5), Some(3.0), Some(4.0)]);
        assert_eq!([0.0, 0.5, 1.5].map(|t| times.share_above(t)), [Some(1.0), Some(0.75), Some(0.5)]);
    }

    #[test]
    fn an_empty_histogram_has_no_quantile() {
        assert_eq!(Histogram::default().quantile(0.5), None);
        assert_eq!(histogram(&[1.0], &[0.0, 0.0]).share_above(0.5), None);
        assert_eq!(histogram(&[], &[3.0]).quantile(0.5), None);
    }

    #[test]
    fn adding_unlike_bounds_loses_no_request() {
        let mut sum = histogram(&[1.0, 3.0], &[10.0, 20.0, 1.0]);
        sum.add(&histogram(&[2.0], &[8.0, 2.0]));
        assert_eq!(sum, histogram(&[1.0, 2.0, 3.0], &[14.0, 14.0, 10.0, 3.0]));
    }

    #[test]
    fn ever_changing_bounds_stay_few() {
        let mut sum = Histogram::default();
        (1..1000).for_each(|step| sum.add(&histogram(&[f64::from(step)], &[1.0, 0.0])));
        assert!(sum.bounds.len() <= MAX_BOUNDS && sum.is_valid());
        assert!((sum.total() - 999.0).abs() < 1e-6);
    }
}
