//! One reading of a counter or histogram of requests, and the growth between two.

use crate::telemetry::identity::Part;
use crate::telemetry::limits;

/// How many requests took at most `bound`.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Bucket {
    pub bound: f64,
    pub below: f64,
}

/// A counter or a whole histogram at one time. What has not been read is NaN.
#[derive(Debug, Clone)]
pub struct Point {
    pub time: f64,
    pub count: f64,
    pub sum: f64,
    /// The finite bounds, ascending.
    pub buckets: Vec<Bucket>,
    /// A native histogram, which a classic one exported beside it must not overwrite.
    pub native: bool,
    /// Whether `count` is from the series of the count, and not from the last bucket.
    pub is_counted: bool,
}

impl Point {
    pub fn empty(time: f64, buckets: usize) -> Self {
        Self {
            time,
            count: f64::NAN,
            sum: f64::NAN,
            buckets: Vec::with_capacity(buckets),
            native: false,
            is_counted: false,
        }
    }

    /// Takes in one series' value. Of a series that is repeated the largest value stands, and the result is true.
    pub fn set(&mut self, part: Part, value: f64) -> bool {
        let is_repeated = part == Part::Value && self.is_counted && !self.native && self.count != value;
        match part {
            _ if self.native => {}
            Part::Native => {}
            Part::Value if self.is_counted => self.count = self.count.max(value),
            Part::Value => (self.count, self.is_counted) = (value, true),
            Part::Sum => self.sum = self.sum.max(value),
            Part::Bucket(f64::INFINITY) if self.count.is_nan() => self.count = value,
            Part::Bucket(bound) if bound.is_infinite() || bound <= 0.0 => {}
            Part::Bucket(bound) => {
                let at = self.buckets.partition_point(|bucket| bucket.bound < bound);
                let has_room = self.buckets.len() < limits::BUCKETS;
                match self.buckets.get_mut(at) {
                    Some(bucket) if bucket.bound == bound => bucket.below = bucket.below.max(value),
                    _ if has_room => self.buckets.insert(at, Bucket { bound, below: value }),
                    _ => {}
                }
            }
        }
        is_repeated
    }
}

/// Requests over some time, of one series or of a whole class.
#[derive(Debug, Clone, Default)]
pub struct Growth {
    pub rate: f64,
    /// The requests whose total time is known, and that time.
    pub timed: f64,
    pub time_taken: f64,
    /// The requests that `buckets` covers.
    pub bucketed: f64,
    pub buckets: Vec<Bucket>,
}

impl Growth {
    /// From `before` to `after`, as part of an interval of `length` seconds. With no `before`, from zero.
    pub fn between(before: Option<&Point>, after: &Point, length: f64) -> Self {
        let count = after.count - before.map_or(0.0, |point| point.count);
        let time_taken = after.sum - before.map_or(0.0, |point| point.sum);
        let mut growth = Self { rate: count / length, ..Self::default() };
        if time_taken >= 0.0 {
            (growth.timed, growth.time_taken) = (count, time_taken);
        }
        growth.buckets = match before {
            Some(before) => in_common(&after.buckets, &before.buckets, |after, before| after - before),
            None => after.buckets.clone(),
        };
        if !growth.buckets.is_empty() {
            growth.bucketed = count;
        }
        growth
    }

    pub fn add(&mut self, other: Self) {
        self.rate += other.rate;
        self.timed += other.timed;
        self.time_taken += other.time_taken;
        if self.bucketed == 0.0 {
            self.buckets = other.buckets;
        } else if other.bucketed > 0.0 {
            self.buckets = in_common(&self.buckets, &other.buckets, |own, other| own + other);
        }
        self.bucketed += other.bucketed;
    }

    /// Whether no request, or next to none, lies beyond the first bucket.
    pub fn is_in_first_bucket(&self) -> bool {
        self.buckets.first().is_some_and(|first| first.below >= 0.999 * self.bucketed)
    }

    /// The requests in each bucket and above the last. Exporters do not read their buckets atomically,
    /// so the cumulative counts are first made to rise.
    pub fn counts(&self) -> Vec<f64> {
        let mut reached = 0.0;
        let cumulative =
            self.buckets.iter().map(|bucket| bucket.below.min(self.bucketed)).chain([self.bucketed]);
        cumulative
            .map(|below| {
                let count = (below - reached).max(0.0);
                reached += count;
                count
            })
            .collect()
    }
}

/// Combines two histograms at the bounds that both have, which is exact even while a deploy changes the buckets.
fn in_common(left: &[Bucket], right: &[Bucket], combine: impl Fn(f64, f64) -> f64) -> Vec<Bucket> {
    let mut right = right.iter().peekable();
    let mut both = Vec::with_capacity(left.len());
    for bucket in left {
        while right.next_if(|other| other.bound < bucket.bound).is_some() {}
        if let Some(other) = right.next_if(|other| other.bound == bucket.bound) {
            both.push(Bucket { bound: bucket.bound, below: combine(bucket.below, other.below) });
        }
    }
    both
}
