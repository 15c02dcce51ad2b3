//! The scrape targets that serve the requests, and what `up` and `scrape_duration_seconds` say of them.
//!
//! Prometheus does not record why a scrape failed. One that failed slowly is taken to have timed out, since a
//! refused connection or an error page comes at once.

use std::collections::{BTreeMap, BTreeSet, HashSet};

use super::api::{Series, number};
use super::promql::list;
use super::stretch::{Stretch, end_of_step};
use crate::software::labels::NAME_LABEL;
use crate::software::labels::{Labels, stable_hash};
use crate::telemetry::fleet::Fleet;
use crate::telemetry::identity::Identity;
use crate::telemetry::probe::Outcome;
use crate::window::Name;

pub const METRICS: [&str; 2] = ["scrape_duration_seconds", "up"];
/// A failure is slow from this many seconds on, or half an interval if that is less. No `scrape_timeout` is shorter.
const SHORTEST_TIMEOUT: f64 = 0.9;
/// A scrape's outcome is written when it ends, under the time at which it began: up to this much earlier by default.
const USUAL_TIMEOUT: f64 = 10.0;
/// A target that has had no `up` for this many seconds is forgotten.
const FORGOTTEN_AFTER: f64 = 900.0;

/// A job and an instance.
type Key = (String, String);

#[derive(Default)]
pub struct Targets {
    known: BTreeMap<Key, Target>,
    /// The processes and systems whose labels have been looked at.
    noted: HashSet<(u64, Name), foldhash::fast::FixedState>,
}

struct Target {
    systems: BTreeSet<Name>,
    /// The end of the last stretch that had anything of it.
    heard: f64,
}

/// By target, and by time in milliseconds: the duration and `up`.
#[derive(Default)]
pub struct Scrapes(BTreeMap<Key, BTreeMap<i64, [Option<f64>; 2]>>);

impl Scrapes {
    pub fn add(&mut self, series: &Series<'_>) {
        let Some(labels) = series.labels() else { return };
        let metric = METRICS.iter().position(|name| labels.value(NAME_LABEL) == *name);
        let Some((metric, key)) = metric.zip(key(&labels)) else { return };
        let scrapes = self.0.entry(key).or_default();
        for (time, value) in &series.values {
            scrapes.entry((time * 1e3).round() as i64).or_default()[metric] = Some(number(value));
        }
    }
}

impl Targets {
    /// Notes where a series of requests comes from.
    pub fn note(&mut self, identity: &Identity, series: &Series<'_>, stretch: &Stretch) {
        if self.noted.insert((identity.target, identity.system.clone()))
            && let Some(key) = series.labels().as_ref().and_then(key)
        {
            let target =
                self.known.entry(key).or_insert(Target { systems: BTreeSet::new(), heard: stretch.to });
            target.systems.insert(identity.system.clone());
        }
    }

    /// The conditions that select the targets' [`METRICS`], and where to start. `None` if no target is known.
    ///
    /// A list of more than `room` bytes is left out.
    pub fn query(&self, stretch: &Stretch, room: usize) -> Option<(Vec<String>, f64)> {
        let jobs: BTreeSet<&str> = self.known.keys().map(|(job, _)| job.as_str()).collect();
        let instances: BTreeSet<&str> = self.known.keys().map(|(_, instance)| instance.as_str()).collect();
        let lists = [list("job", "=~", jobs), list("instance", "=~", instances)];
        let conditions = lists.into_iter().filter(|list| list.len() <= room).collect();
        (!self.known.is_empty()).then_some((conditions, stretch.from - stretch.step.max(USUAL_TIMEOUT)))
    }

    /// The condition that selects the targets of `systems`. `None` if that would save little, or miss a system.
    pub fn serving(&self, systems: &BTreeSet<Name>, room: usize) -> Option<String> {
        let chosen: Vec<_> =
            self.known.iter().filter(|(_, target)| !target.systems.is_disjoint(systems)).collect();
        let served: BTreeSet<&Name> = chosen.iter().flat_map(|(_, target)| &target.systems).collect();
        let condition = list("instance", "=~", chosen.iter().map(|((_, instance), _)| instance.as_str()));
        let is_of_use = 2 * chosen.len() <= self.known.len() && condition.len() <= room;
        (is_of_use && systems.iter().all(|system| served.contains(system))).then_some(condition)
    }

    /// Hands each scrape to the systems that its target serves.
    pub fn record(&mut self, scrapes: Scrapes, fleet: &mut Fleet, stretch: &Stretch) {
        let slow = SHORTEST_TIMEOUT.min(stretch.step / 2.0);
        for (key, scrapes) in scrapes.0 {
            let Some(target) = self.known.get_mut(&key) else { continue };
            target.heard = stretch.to;
            let replica = stable_hash([&key.0, &key.1]);
            for (time, values) in scrapes {
                let outcome = match values {
                    [Some(seconds), Some(1.0)] if (0.0..1e9).contains(&seconds) => Outcome::Answered(seconds),
                    [Some(seconds), Some(0.0)] if seconds >= slow => Outcome::TimedOut,
                    [Some(_), Some(0.0)] => Outcome::Failed,
                    _ => continue,
                };
                let time = end_of_step(time as f64 / 1e3, stretch.step);
                target.systems.iter().for_each(|system| fleet.probe(system, replica, time, outcome));
            }
        }
        let count = self.known.len();
        self.known.retain(|_, target| (stretch.to - target.heard).abs() < FORGOTTEN_AFTER);
        if self.known.len() < count || self.noted.len() > crate::telemetry::limits::ANSWER_SERIES {
            self.noted.clear();
        }
    }
}

fn key(labels: &impl Labels) -> Option<Key> {
    let [job, instance] = ["job", "instance"].map(|name| labels.value(name).into_owned());
    (!job.is_empty() && !instance.is_empty()).then_some((job, instance))
}
