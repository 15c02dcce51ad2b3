//! How the scrapes of a system's own pages went, as [`Sample::scrape`].
//!
//! While no replica answers and some time out, there are no requests to count. A sample that says only so is made
//! for each such round of scrapes, so that a server which is too busy to answer is still assessed.

use std::collections::{BTreeMap, BTreeSet, VecDeque};

use crate::window::{Replica, ReplicaState, Sample, Scrape};

/// A replica counts until it has missed two of its scrapes, with room for jitter.
const PATIENCE: f64 = 3.5;
/// Outcomes wait this many intervals for the sample that they belong to.
const KEPT_INTERVALS: f64 = 60.0;

/// How one scrape of one replica went.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Outcome {
    /// After this many seconds.
    Answered(f64),
    TimedOut,
    /// In any other way, which says nothing about a queue.
    Failed,
}

/// The recent scrapes of one system.
#[derive(Debug, Default)]
pub struct Probes {
    /// By replica, in time order. Each has the time of the sample that it belongs to.
    by_replica: BTreeMap<u64, VecDeque<(f64, Outcome)>>,
    /// Those that have ever answered.
    answered: BTreeSet<u64>,
    /// The time of the last sample that was passed on.
    last: Option<f64>,
    timing_out: bool,
}

impl Probes {
    /// Takes in an outcome. Of several for one time, the last holds.
    pub fn record(&mut self, replica: u64, time: f64, outcome: Outcome) {
        if matches!(outcome, Outcome::Answered(_)) {
            self.answered.insert(replica);
        }
        let outcomes = self.by_replica.entry(replica).or_default();
        let at = outcomes.partition_point(|(known, _)| *known < time);
        match outcomes.get_mut(at) {
            Some((known, old)) if *known == time => *old = outcome,
            _ => outcomes.insert(at, (time, outcome)),
        }
    }

    /// Whether the scrapes were timing out at the last [`Self::merge`].
    pub fn is_timing_out(&self) -> bool {
        self.timing_out
    }

    /// Gives `samples` their scrapes, and adds those of the time-outs up to `now`, all in time order.
    pub fn merge(&mut self, mut samples: Vec<Sample>, now: f64, interval: f64) -> Vec<Sample> {
        let outcomes = self.by_replica.values().flatten();
        let time_outs = outcomes.filter(|(time, outcome)| *outcome == Outcome::TimedOut && *time <= now);
        samples.extend(time_outs.map(|&(time, _)| Sample { time, ..Sample::default() }));
        // The sort is stable, so a sample with requests comes before a time-out at the same time, and displaces it.
        samples.sort_by(|a, b| a.time.total_cmp(&b.time));
        samples.retain_mut(|sample| {
            sample.scrape = self.at(sample.time, interval);
            let gap = self.last.map_or(f64::INFINITY, |last| sample.time - last);
            let is_assembled = sample.classes.is_some() || sample.replicas.is_some();
            if let Some(replicas) = &mut sample.replicas {
                // Nothing else knows of a replica that has never been read.
                let unknown = self.failing(sample.time, interval).filter(|id| !self.answered.contains(id));
                replicas.extend(unknown.map(|id| Replica {
                    id,
                    state: ReplicaState::Unread,
                    ..Replica::default()
                }));
            }
            if !is_assembled {
                sample.duration = if gap < PATIENCE * interval { gap } else { interval };
            }
            let is_kept = gap > 0.0 && (is_assembled || sample.scrape == Some(Scrape::TimedOut));
            self.last = is_kept.then_some(sample.time).or(self.last);
            is_kept
        });
        self.timing_out = self.at(now, interval) == Some(Scrape::TimedOut);
        self.forget(now - KEPT_INTERVALS * interval);
        samples
    }

    /// The replicas whose scrapes fail or time out at a time.
    pub fn failing(&self, time: f64, interval: f64) -> impl Iterator<Item = u64> {
        let current = self.current(time, interval);
        current.filter(|(_, outcome)| !matches!(outcome, Outcome::Answered(_))).map(|(replica, _)| replica)
    }

    /// Each replica's latest outcome, unless it has stopped being scraped.
    fn current(&self, time: f64, interval: f64) -> impl Iterator<Item = (u64, Outcome)> {
        self.by_replica.iter().filter_map(move |(&replica, outcomes)| {
            let mut earlier = outcomes.range(..outcomes.partition_point(|(known, _)| *known <= time)).rev();
            let &(latest, outcome) = earlier.next()?;
            let period = earlier.next().map_or(interval, |(before, _)| (latest - before).max(interval));
            (time - latest <= PATIENCE * period).then_some((replica, outcome))
        })
    }

    fn at(&self, time: f64, interval: f64) -> Option<Scrape> {
        let (mut slowest, mut timed_out) = (None::<f64>, false);
        for (_, outcome) in self.current(time, interval) {
            match outcome {
                Outcome::Answered(seconds) => slowest = Some(slowest.unwrap_or(0.0).max(seconds)),
                Outcome::TimedOut => timed_out = true,
                Outcome::Failed => {}
            }
        }
        slowest.map(Scrape::Answered).or(timed_out.then_some(Scrape::TimedOut))
    }

    /// Keeps what later samples need: each replica's last two outcomes give its pace.
    fn forget(&mut self, oldest: f64) {
        let used = self.last.map_or(oldest, |last| last.max(oldest));
        self.by_replica.retain(|_, outcomes| {
            outcomes.drain(..outcomes.partition_point(|(time, _)| *time <= used).saturating_sub(2));
            outcomes.shrink_to(16);
            outcomes.back().is_some_and(|(time, _)| *time > oldest)
        });
        self.answered.retain(|replica| self.by_replica.contains_key(replica));
    }
}

#[cfg(test)]
mod tests {
    use super::Outcome::{Answered, Failed, TimedOut};
    use super::*;

    /// Each round has an outcome for each of two replicas, and gives a sample if one of them answered.
    fn scrapes(rounds: &[[Outcome; 2]]) -> Vec<(f64, Option<Scrape>)> {
        let mut probes = Probes::default();
        let round = |(index, outcomes): (usize, &[Outcome; 2])| {
            let time = index as f64;
            (0..).zip(outcomes).for_each(|(replica, &outcome)| probes.record(replica, time, outcome));
            let sample = Sample { time, duration: 1.0, classes: Some(Vec::new()), ..Sample::default() };
            let answered = outcomes.iter().any(|outcome| matches!(outcome, Answered(_)));
            probes.merge(answered.then_some(sample).into_iter().collect(), time, 1.0)
        };
        rounds.iter().enumerate().flat_map(round).map(|sample| (sample.time, sample.scrape)).collect()
    }

    #[test]
    fn the_slowest_answer_counts_and_a_time_out_only_when_none_answers() {
        let rounds = [
            [Answered(0.1), Answered(0.3)],
            [TimedOut, Answered(0.2)],
            [TimedOut, TimedOut],
            [Failed, Failed],
            [Failed, TimedOut],
        ];
        let (answered, timed_out) = (|seconds| Some(Scrape::Answered(seconds)), Some(Scrape::TimedOut));
        assert_eq!(
            scrapes(&rounds),
            [(0.0, answered(0.3)), (1.0, answered(0.2)), (2.0, timed_out), (4.0, timed_out)]
        );
    }

    #[test]
    fn a_replica_that_has_gone_stops_counting() {
        let mut probes = Probes::default();
        probes.record(0, 0.0, Answered(0.1));
        (0..6).for_each(|time| probes.record(1, time.into(), TimedOut));
        let times: Vec<f64> = probes.merge(Vec::new(), 5.0, 1.0).iter().map(|sample| sample.time).collect();
        assert!(times == [4.0, 5.0] && probes.is_timing_out());
        assert_eq!(probes.merge(Vec::new(), 20.0, 1.0), []);
        assert!(!probes.is_timing_out());
    }
}
