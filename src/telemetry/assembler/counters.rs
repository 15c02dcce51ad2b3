//! One metric of requests, over all the processes that export it.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use super::point::{Growth, Point};
use super::target::Target;
use super::timing::{Cadence, Span, Timing};
use crate::telemetry::classes::{Membership, UNLABELLED};
use crate::telemetry::identity::Identity;
use crate::window::Name;

/// If at least this share of the replicas is known, the rest are taken to be like them.
pub const ENOUGH_REPLICAS: f64 = 0.75;

#[derive(Debug)]
pub struct RequestCounters {
    targets: BTreeMap<u64, Target>,
    /// The values are requests a second rather than counts.
    are_rates: bool,
    /// The cadence of the target that was read last.
    cadence: Cadence,
    pub newest: f64,
}

/// The requests of one interval.
#[derive(Debug, Default)]
pub struct Counted {
    /// What the interval was for each target.
    pub spans: BTreeMap<u64, Span>,
    pub classes: BTreeMap<Name, Growth>,
    pub ignored_rate: f64,
}

impl RequestCounters {
    pub fn new(are_rates: bool) -> Self {
        Self { targets: BTreeMap::new(), are_rates, cadence: Cadence::default(), newest: f64::NEG_INFINITY }
    }

    /// The point of a series at `time`, unless that time is already in a sample.
    pub fn point(&mut self, identity: &Arc<Identity>, time: f64) -> Option<&mut Point> {
        self.newest = self.newest.max(time);
        self.targets.entry(identity.target).or_default().point(identity, time)
    }

    /// The time by which every live target has a new reading. `None` while one is still awaited.
    ///
    /// A target that has been silent for too long is given up here.
    pub fn due(&mut self, timing: &Timing) -> Option<f64> {
        let (mut due, mut waiting) = (None::<f64>, false);
        for target in self.targets.values_mut().filter(|target| target.live) {
            let deadline =
                target.consumed.unwrap_or(self.newest) + timing.patience(target.cadence.or(self.cadence));
            match target.next_time() {
                Some(time) if time <= deadline => due = Some(due.map_or(time, |due| due.max(time))),
                None if self.newest <= deadline + timing.lateness => waiting = true,
                _ => target.live = false,
            }
        }
        self.targets.retain(|_, target| target.live || target.next_time().is_some());
        let first = || self.targets.values().filter_map(Target::next_time).min_by(f64::total_cmp);
        if waiting { None } else { due.or_else(first) }
    }

    /// Consumes the readings up to `until`. `None` if too little is known of the interval.
    pub fn take(&mut self, until: f64) -> Option<Counted> {
        let mut counted = Counted::default();
        let (mut live, mut known, mut present) = (0.0, 0.0, 0.0);
        for (&id, target) in &mut self.targets {
            live += f64::from(target.live);
            let served = target.take(until, self.are_rates);
            // One that has just joined has served an unknown part of the load.
            present += f64::from(target.live);
            let Some(served) = served else { continue };
            self.cadence = target.cadence;
            counted.spans.insert(id, served.span);
            known += f64::from(served.growth.is_some());
            for (class, growth) in served.growth.into_iter().flatten() {
                match class {
                    Membership::Class(name) => counted.classes.entry(name).or_default().add(growth),
                    Membership::Unlabelled => {
                        counted.classes.entry(UNLABELLED.into()).or_default().add(growth)
                    }
                    Membership::Ignored => counted.ignored_rate += growth.rate,
                }
            }
        }
        counted.classes.values_mut().for_each(|growth| growth.rate *= live / known);
        let finite = counted.classes.values().all(|growth| (growth.rate + growth.time_taken).is_finite());
        (known > 0.0 && known >= ENOUGH_REPLICAS * present && finite).then_some(counted)
    }

    /// The earliest time after which readings are still of use.
    pub fn needs_from(&self) -> Option<f64> {
        self.targets.values().filter_map(|target| target.consumed).min_by(f64::total_cmp)
    }

    pub fn cadence(&self) -> Cadence {
        self.cadence
    }

    pub fn series(&self) -> usize {
        self.targets.values().map(Target::series).sum()
    }

    /// The classes that have a series, whether or not they had requests lately.
    pub fn classes(&self) -> BTreeSet<&str> {
        let names = self.targets.values().flat_map(Target::classes).filter_map(|class| match class {
            Membership::Class(name) => Some(name.as_ref()),
            Membership::Unlabelled => Some(UNLABELLED),
            Membership::Ignored => None,
        });
        names.collect()
    }

    pub fn any_target(&self, test: impl Fn(&Target) -> bool) -> bool {
        self.targets.values().any(test)
    }
}

impl Counted {
    /// The interval, averaged over the targets.
    pub fn span(&self) -> Span {
        let mean =
            |edge: fn(&Span) -> f64| self.spans.values().map(edge).sum::<f64>() / self.spans.len() as f64;
        Span { start: mean(|span| span.start), end: mean(|span| span.end) }
    }
}
