//! One metric of requests, over all the processes that export it.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use super::audit::Totals;
use super::point::{Growth, Point};
use super::target::Target;
use super::timing::{Cadence, Span, Timing};
use crate::telemetry::classes::{Membership, UNLABELLED};
use crate::telemetry::copies::Provenance;
use crate::telemetry::identity::Identity;
use crate::window::{Name, Outcome, ReplicaRequests};

/// If at least this share of the replicas is known, the rest are taken to be like them.
pub const ENOUGH_REPLICAS: f64 = 0.75;

#[derive(Debug)]
pub struct RequestCounters {
    /// The copies of one process are neighbours.
    targets: BTreeMap<Provenance, Target>,
    /// The values are requests a second rather than counts.
    are_rates: bool,
    /// The cadence of the target that was read last.
    cadence: Cadence,
    pub newest: f64,
    /// A target that is not live is not taken up at a reading from before this time.
    too_late: f64,
    /// A label in which two live copies of a process differ.
    pub copies: Option<&'static str>,
}

/// The requests of one interval.
#[derive(Debug, Default)]
pub struct Counted {
    /// What the interval was for each target.
    pub spans: BTreeMap<u64, Span>,
    /// The served requests.
    pub classes: BTreeMap<Name, Growth>,
    /// The failed requests and the refused ones.
    pub unserved: BTreeMap<Name, [Growth; 2]>,
    pub ignored_rate: f64,
    /// The replicas that export the metric.
    pub serving: BTreeMap<u64, Serving>,
    /// The time that requests took, for each second of the interval and in the metric's unit. It counts ignored
    /// requests, but no long-lived connections.
    pub in_progress: Option<f64>,
}

/// One replica that serves requests.
#[derive(Debug, Clone, Default)]
pub struct Serving {
    /// Its workload, if it is a pod.
    pub workload: Option<Name>,
    /// Its own part of [`Counted::in_progress`].
    pub in_progress: Option<f64>,
    pub name: Name,
    pub release: Option<Name>,
    pub zone: Option<Name>,
    /// `None` if none of its processes could be differenced.
    pub requests: Option<Vec<ReplicaRequests>>,
    /// Whether any of its counters grew, ignored ones too.
    pub has_moved: bool,
    pub has_restarted: bool,
}

impl Serving {
    fn of(identity: &Identity) -> Self {
        let mut serving =
            Self { workload: identity.pod.as_ref().map(|pod| pod.workload.clone()), ..Self::default() };
        serving.describe(identity);
        serving
    }

    fn describe(&mut self, identity: &Identity) {
        if let Some(about) = &identity.about {
            (self.name, self.release, self.zone) =
                (about.name.clone(), about.release.clone(), about.zone.clone());
        }
    }

    /// Adds the growth of one process's series.
    fn count(&mut self, series: &[(Arc<Identity>, Growth)]) {
        // The series of an earlier release may linger, and do not grow.
        if let Some((identity, _)) = series.last() {
            self.describe(identity);
            self.has_moved = true;
        }
        let requests = self.requests.get_or_insert_default();
        for (identity, growth) in series {
            let Some(class) = identity.class.name() else { continue };
            let place = requests.binary_search_by(|known| known.class.cmp(&class)).unwrap_or_else(|place| {
                requests.insert(place, ReplicaRequests { class, ..ReplicaRequests::default() });
                place
            });
            let own = &mut requests[place];
            *match identity.outcome {
                Outcome::Served => &mut own.served,
                Outcome::Failed => &mut own.failed,
                Outcome::Refused => &mut own.refused,
            } += growth.rate;
        }
    }
}

/// One process during one interval, from whichever of its copies knows it.
struct Process {
    provenance: Provenance,
    was_live: bool,
    is_live: bool,
    is_known: bool,
}

impl RequestCounters {
    pub fn new(are_rates: bool) -> Self {
        Self {
            targets: BTreeMap::new(),
            are_rates,
            cadence: Cadence::default(),
            newest: f64::NEG_INFINITY,
            too_late: f64::NEG_INFINITY,
            copies: None,
        }
    }

    /// The point of a series at `time`, unless that time is already in a sample.
    pub fn point(&mut self, identity: &Arc<Identity>, time: f64) -> Option<&mut Point> {
        self.newest = self.newest.max(time);
        // A process that runs far behind the others cannot join their samples, and stays unread.
        if time < self.too_late && !self.targets.get(&identity.provenance).is_some_and(|target| target.live) {
            return None;
        }
        self.targets.entry(identity.provenance).or_default().point(identity, time)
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
        let consumed =
            self.targets.values().filter(|target| target.live).filter_map(|target| target.consumed);
        self.too_late = consumed.fold(f64::NEG_INFINITY, f64::max) - timing.patience(self.cadence);
        self.targets.retain(|_, target| target.live || target.next_time().is_some());
        let first = || self.targets.values().filter_map(Target::next_time).min_by(f64::total_cmp);
        if waiting { None } else { due.or_else(first) }
    }

    /// Consumes the readings up to `until`. `None` if too little is known of the interval.
    pub fn take(&mut self, until: f64) -> Option<Counted> {
        let mut counted = Counted::default();
        let mut processes: Vec<Process> = Vec::with_capacity(self.targets.len());
        let mut in_progress = Some(0.0);
        self.copies = None;
        for (&provenance, target) in &mut self.targets {
            if processes.last().is_none_or(|last| last.provenance.subject != provenance.subject) {
                processes.push(Process { provenance, was_live: false, is_live: false, is_known: false });
            }
            let Some(process) = processes.last_mut() else { continue };
            process.was_live |= target.live;
            let served = target.take(until, self.are_rates);
            if process.is_live && target.live {
                self.copies = process.provenance.route.difference(&provenance.route);
            }
            process.is_live |= target.live;
            let Some(identity) = target.identity().filter(|_| target.live) else { continue };
            let replica = counted.serving.entry(identity.replica).or_insert_with(|| Serving::of(identity));
            replica.has_restarted |= target.has_fallen();
            let Some(served) = served else { continue };
            self.cadence = target.cadence;
            counted.spans.insert(identity.target, served.span);
            let Some(series) = served.growth.filter(|_| !process.is_known) else { continue };
            process.is_known = true;
            let short = series.iter().filter(|(identity, _)| identity.long_lived.is_none());
            let own: Option<f64> = short
                .map(|(_, growth)| (growth.timed > 0.0).then(|| growth.time_taken / served.span.length()))
                .sum();
            replica.in_progress = own.map(|own| own + replica.in_progress.unwrap_or(0.0));
            in_progress = in_progress.zip(own).map(|(sum, own)| sum + own);
            replica.count(&series);
            series.into_iter().for_each(|(identity, growth)| counted.add(&identity, growth));
        }
        let count = |test: fn(&Process) -> bool| processes.iter().filter(|one| test(one)).count() as f64;
        // A process that has just joined is present, and has served an unknown part of the load.
        let (live, present, known) =
            (count(|one| one.was_live), count(|one| one.is_live), count(|one| one.is_known));
        counted.in_progress = in_progress.map(|sum| sum * live / known).filter(|sum| sum.is_finite());
        let mut finite = true;
        for growth in counted.classes.values_mut().chain(counted.unserved.values_mut().flatten()) {
            growth.rate *= live / known;
            finite &= (growth.rate + growth.time_taken).is_finite();
        }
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

    /// What each class has counted since its processes started, and the ignored requests.
    pub fn totals(&self) -> (Totals, f64) {
        let (mut totals, mut ignored) = (Totals::new(), 0.0);
        for (identity, point) in self.targets.values().flat_map(Target::totals) {
            match identity.class.name() {
                Some(name) => totals.entry(name).or_default().add(Growth::between(None, point, 1.0)),
                None => ignored += point.count,
            }
        }
        (totals, ignored)
    }

    /// The labels for which series that have had requests are left out as long-lived connections.
    pub fn long_lived(&self) -> BTreeSet<&'static str> {
        let used = self.targets.values().flat_map(Target::totals).filter(|(_, point)| point.count > 0.0);
        used.filter_map(|(identity, _)| identity.long_lived).collect()
    }

    pub fn any_target(&self, test: impl Fn(&Target) -> bool) -> bool {
        self.targets.values().any(test)
    }
}

impl Counted {
    fn add(&mut self, identity: &Identity, growth: Growth) {
        let Some(name) = identity.class.name() else { return self.ignored_rate += growth.rate };
        let sum = match identity.outcome {
            Outcome::Served => self.classes.entry(name).or_default(),
            Outcome::Failed => &mut self.unserved.entry(name).or_default()[0],
            Outcome::Refused => &mut self.unserved.entry(name).or_default()[1],
        };
        sum.add(growth);
    }

    /// The interval, averaged over the targets.
    pub fn span(&self) -> Span {
        let mean =
            |edge: fn(&Span) -> f64| self.spans.values().map(edge).sum::<f64>() / self.spans.len() as f64;
        Span { start: mean(|span| span.start), end: mean(|span| span.end) }
    }
}
