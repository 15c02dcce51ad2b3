//! Gives samples their histograms from buckets that a server has summed over several intervals.
//!
//! Only the shape of such a sum is used. It is scaled to the requests that the samples themselves have counted, so
//! neither copies of a series nor the server's extrapolation add a request. It goes to the busiest of its samples, so
//! that a busy spell never passes for a calm one.

use std::collections::{BTreeMap, VecDeque};

use super::audit::{Audit, Times, Totals, Unit};
use super::point::Growth;
use crate::window::{ClassSample, Histogram, Name, Sample};

/// A mean response time has moved if it changed by this factor, and by more than [`DEVIATIONS`] of its chance error.
const MOVED: f64 = 1.3;
/// Some thousand classes are tested each minute.
const DEVIATIONS: f64 = 4.0;
/// From this utilization on, percentiles change quickly.
const BUSY: f64 = 0.75;
/// Samples wait for their buckets for at most this many of them.
const MOST_UNCOVERED: usize = 4096;

/// By class, the timed requests and their total time.
type Timed = BTreeMap<Name, (f64, f64)>;

/// The state of one system between sums.
#[derive(Debug, Default)]
pub struct SummedBuckets {
    /// The time and the requests of each sample that no sum has covered yet.
    uncovered: VecDeque<(f64, Timed)>,
    /// The time of the newest sample that was noted.
    noted: Option<f64>,
    /// The requests that the last sum covered.
    usual: Timed,
    unsettled: bool,
    totals: Totals,
    audit: Audit,
}

impl SummedBuckets {
    /// Notes those of `samples` that are new.
    ///
    /// With `may_unsettle`, a system that is busy or whose response times have moved becomes unsettled. Until
    /// [`Self::settle`], it needs sums of its newest samples alone.
    pub fn note(&mut self, samples: &mut [Sample], may_unsettle: bool) {
        let first_new = samples.partition_point(|sample| Some(sample.time) <= self.noted);
        let new = &mut samples[first_new..];
        self.noted = new.last().map(|sample| sample.time).or(self.noted);
        if self.audit.times == Times::Nothing {
            new.iter_mut()
                .flat_map(|sample| sample.classes.iter_mut().flatten())
                .for_each(|class| class.latency = None);
        }
        let rows: Vec<(f64, Timed)> = new.iter().map(|sample| (sample.time, timed(sample))).collect();
        let is_busy = new.iter().any(|sample| busiest(sample) >= BUSY);
        self.unsettled = may_unsettle && (self.unsettled || is_busy || self.has_moved(&total(&rows)));
        let kept = if self.unsettled { 0 } else { MOST_UNCOVERED };
        self.uncovered.drain(..self.uncovered.len().saturating_sub(kept));
        self.uncovered.extend(rows);
    }

    fn has_moved(&self, recent: &Timed) -> bool {
        recent.iter().any(|(name, &(count, time))| {
            let Some(&(usual_count, usual_time)) = self.usual.get(name) else { return false };
            let change = ((time / count) / (usual_time / usual_count)).ln().abs();
            change > MOVED.ln().max(DEVIATIONS * (1.0 / count + 1.0 / usual_count).sqrt())
        })
    }

    pub fn is_unsettled(&self) -> bool {
        self.unsettled
    }

    pub fn settle(&mut self) {
        self.unsettled = false;
    }

    /// Takes in the sums of each class, with bounds in seconds, for the samples up to `time`.
    pub fn cover(&mut self, samples: &mut [Sample], time: f64, sums: BTreeMap<Name, Growth>) {
        let covered: Vec<_> =
            self.uncovered.drain(..self.uncovered.partition_point(|row| row.0 <= time)).collect();
        let Some(&(first, _)) = covered.first() else { return };
        self.usual = total(&covered);
        let scaled = sums.into_iter().filter_map(|(name, mut sum)| {
            let &(count, time_taken) = self.usual.get(&name).filter(|_| sum.bucketed > 0.0)?;
            sum.buckets.iter_mut().for_each(|bucket| bucket.below *= count / sum.bucketed);
            Some((
                name,
                Growth { rate: count, timed: count, time_taken, bucketed: count, buckets: sum.buckets },
            ))
        });
        let scaled: Totals = scaled.collect();
        scaled.iter().for_each(|(name, sum)| self.totals.entry(name.clone()).or_default().add(sum.clone()));
        self.totals.retain(|name, _| self.usual.contains_key(name));
        self.audit = Audit::default();
        self.audit.of_times(&self.totals, Unit { scale: 1.0, is_stated: true }, 0.0);
        let is_usable = match self.audit.times {
            Times::All => true,
            Times::BeyondFirstBucket => !scaled.values().all(Growth::is_in_first_bucket),
            Times::Means | Times::Nothing => false,
        };

        let own = samples.iter_mut().filter(|sample| is_usable && (first..=time).contains(&sample.time));
        let chosen =
            own.filter(|sample| sample.classes.is_some()).max_by(|a, b| busiest(a).total_cmp(&busiest(b)));
        let Some(classes) = chosen.and_then(|sample| sample.classes.as_mut()) else { return };
        for (name, sum) in scaled.into_iter().filter(|(_, sum)| !sum.buckets.is_empty()) {
            let place = classes.binary_search_by(|class| class.name.cmp(&name)).unwrap_or_else(|place| {
                classes.insert(place, ClassSample { name, throughput: Some(0.0), ..ClassSample::default() });
                place
            });
            let bounds = sum.buckets.iter().map(|bucket| bucket.bound).collect();
            classes[place].histogram = Some(Histogram { bounds, counts: sum.counts() });
        }
    }

    /// What is wrong with the buckets.
    pub fn warnings(&self) -> &[String] {
        &self.audit.warnings
    }
}

fn timed(sample: &Sample) -> Timed {
    let class = |class: &ClassSample| {
        let count = class.throughput.filter(|&rate| rate > 0.0)? * sample.duration;
        Some((class.name.clone(), (count, count * class.latency?)))
    };
    sample.classes.iter().flatten().filter_map(class).collect()
}

fn total(rows: &[(f64, Timed)]) -> Timed {
    let mut total = Timed::new();
    for (name, (count, time)) in rows.iter().flat_map(|(_, timed)| timed) {
        let sum = total.entry(name.clone()).or_default();
        *sum = (sum.0 + count, sum.1 + time);
    }
    total
}

fn busiest(sample: &Sample) -> f64 {
    sample.resources.iter().filter_map(|resource| resource.utilization).fold(0.0, f64::max)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::telemetry::assembler::Bucket;
    use crate::window::ResourceSample;

    /// 100 requests in each.
    fn samples(first: u32, rows: &[(f64, f64)]) -> Vec<Sample> {
        let sample = |(time, &(latency, utilization)): (u32, &(f64, f64))| {
            let class = ClassSample {
                name: "a".into(),
                throughput: Some(100.0),
                latency: Some(latency),
                ..Default::default()
            };
            let cpu = ResourceSample { utilization: Some(utilization), ..ResourceSample::default() };
            Sample {
                time: time.into(),
                duration: 1.0,
                classes: Some(vec![class]),
                resources: vec![cpu],
                scrape: None,
                replicas: None,
            }
        };
        (first..).zip(rows).map(sample).collect()
    }

    fn sums(below: [f64; 2], all: f64) -> BTreeMap<Name, Growth> {
        let buckets =
            [0.1, 1.0].into_iter().zip(below).map(|(bound, below)| Bucket { bound, below }).collect();
        BTreeMap::from([("a".into(), Growth { bucketed: all, buckets, ..Growth::default() })])
    }

    fn counts(samples: &[Sample]) -> Vec<Option<Vec<f64>>> {
        let counts = |sample: &Sample| Some(sample.classes.as_ref()?[0].histogram.clone()?.counts);
        samples.iter().map(counts).collect()
    }

    #[test]
    fn a_sum_is_scaled_to_the_counted_requests_and_goes_to_the_busiest_sample() {
        let mut summed = SummedBuckets::default();
        summed.note(&mut samples(0, &[(0.1, 0.3); 2]), true);
        let mut in_hand = samples(2, &[(0.1, 0.4), (0.1, 0.3)]);
        summed.note(&mut in_hand, true);
        summed.cover(&mut in_hand, 3.0, sums([600.0, 800.0], 800.0));
        assert_eq!(counts(&in_hand), [Some(vec![300.0, 100.0, 0.0]), None]);
    }

    #[test]
    fn a_system_is_unsettled_by_load_or_by_a_change_in_latency_but_not_by_chance() {
        for (latency, utilization, expected) in
            [(0.12, 0.3, false), (0.2, 0.3, true), (0.05, 0.3, true), (0.1, 0.8, true)]
        {
            let (mut summed, mut usual) = (SummedBuckets::default(), samples(0, &[(0.1, 0.3); 16]));
            summed.note(&mut usual, false);
            summed.cover(&mut usual, 15.0, sums([6.0, 8.0], 8.0));
            summed.note(&mut samples(16, &[(latency, utilization); 4]), true);
            assert_eq!(summed.is_unsettled(), expected, "{latency} {utilization}");
        }
    }

    #[test]
    fn buckets_that_are_not_cumulative_are_named_and_not_used() {
        let (mut summed, mut samples) = (SummedBuckets::default(), samples(0, &[(0.1, 0.3); 2]));
        summed.note(&mut samples, false);
        summed.cover(&mut samples, 1.0, sums([6.0, 2.0], 8.0));
        assert!(counts(&samples) == [None, None] && summed.warnings()[0].contains("not cumulative"));
    }
}
