//! From the readings of one system's series to its samples. No I/O, and no clock.
//!
//! Requests are never interpolated, since that would smooth away their bursts. A sample ends at the first cut by
//! which every process has a new reading, and holds exactly what each counted between its own readings. Resources
//! are then measured over the same stretch, as soon as their readings reach its end. A failed scrape therefore
//! makes one longer sample, and a longer silence makes a gap.

mod audit;
mod counters;
mod health;
mod levels;
mod point;
mod replicas;
mod requests;
mod resource;
mod roster;
mod stores;
mod summed;
mod target;
#[cfg(test)]
mod tests;
mod timing;

use std::collections::{BTreeMap, VecDeque};
use std::sync::Arc;

pub use audit::long_polls;
pub use health::Health;
pub use point::{Bucket, Growth, Point};
pub use requests::requests_in_progress;
pub use summed::SummedBuckets;
pub use timing::{Cut, Timing};

use super::identity::{Binding, Identity};
use super::{Measure, Role, SourceSpec, Tag, limits};
use crate::window::Sample;
use audit::{Audit, ENOUGH_REQUESTS, Unit};
use counters::Counted;
use health::{Activity, Flaws};
use levels::Stretch;
use requests::{Classes, Layout};
use resource::{Load, ResourceReader};
use roster::{Attendance, Evidence, Roster};
use stores::{Store, Stores};

/// Larger values are refused, so that sums of them stay finite.
const LARGEST_VALUE: f64 = 1e30;
/// The totals change slowly, so one sample in this many audits them.
const SAMPLES_AN_AUDIT: u32 = 32;

/// The state of one system between readings.
#[derive(Debug)]
pub struct Assembler {
    stores: Stores,
    timing: Timing,
    last_cut: f64,
    /// Samples whose requests are counted, and whose resources are awaited.
    pending: VecDeque<Pending>,
    readers: Vec<ResourceReader>,
    roster: Roster,
    layout: Layout,
    activity: Activity,
    /// For each feed.
    flaws: Vec<Flaws>,
    audit: Audit,
    samples_to_audit: u32,
    /// The limit that the system is over, if any.
    excess: Option<String>,
}

#[derive(Debug)]
struct Pending {
    time: f64,
    stretch: Stretch,
    classes: Classes,
    /// The mean number of requests in progress, where a histogram gives it.
    in_progress: Option<f64>,
}

impl Assembler {
    pub fn new(spec: Arc<SourceSpec>, timing: Timing) -> Self {
        Self {
            readers: spec.resources.iter().map(|_| ResourceReader::default()).collect(),
            activity: Activity::new(spec.feeds.len()),
            flaws: vec![Flaws::default(); spec.feeds.len()],
            audit: Audit::default(),
            samples_to_audit: 0,
            stores: Stores::new(spec, timing),
            timing,
            last_cut: f64::NEG_INFINITY,
            pending: VecDeque::new(),
            roster: Roster::default(),
            layout: Layout::default(),
            excess: None,
        }
    }

    /// Forgets all readings, but not that the system exists.
    pub fn restart(&mut self, timing: Timing) {
        *self = Self { activity: self.activity.restarted(), ..Self::new(self.stores.spec.clone(), timing) };
    }

    /// Takes in one reading. Readings may come in any order, and more than once.
    pub fn record(&mut self, binding: &Binding, time: f64, value: f64) {
        let Binding { identity, part } = binding;
        let Some(flaws) = self.flaws.get_mut(identity.feed).filter(|_| time.is_finite()) else { return };
        let feed = self.stores.spec.feeds.get(identity.feed);
        let is_share = feed.is_some_and(|feed| matches!(feed.role, Role::Resource(_, Measure::Utilization)));
        if value.is_nan() || value.abs() >= LARGEST_VALUE || is_share && value == health::UNAVAILABLE {
            return flaws.note_unusable(time, value);
        }
        let scale = feed.map_or(1.0, |feed| feed.scale);
        let is_repeated = match self.stores.by_feed.get_mut(identity.feed) {
            Some(Store::Requests(counters)) => {
                counters.point(identity, time).is_some_and(|point| point.set(*part, value))
            }
            Some(Store::Levels(levels)) => levels.record(identity, time, value * scale),
            None => false,
        };
        if is_repeated {
            flaws.repeated_at = Some(time);
        }
    }

    /// Takes in one reading of a native histogram.
    pub fn record_native(&mut self, identity: &Arc<Identity>, reading: Point) {
        if let Some(Store::Requests(counters)) = self.stores.by_feed.get_mut(identity.feed)
            && let Some(point) = counters.point(identity, reading.time)
        {
            *point = reading;
        }
    }

    /// The samples that are now complete. `cut_from` gives the first cut at or after a time, if it has been reached,
    /// and `failing` the number of pages whose scrapes fail at a time.
    pub fn advance(
        &mut self,
        now: f64,
        cut_from: impl Fn(f64) -> Option<Cut>,
        failing: impl Fn(f64) -> usize,
    ) -> Vec<Sample> {
        self.activity.note(now, self.stores.by_feed.iter().map(Store::newest));
        self.enforce_limits();
        while let Some(cut) = self.next_due().and_then(&cut_from) {
            self.last_cut = cut.at;
            let counted = self.count(cut);
            self.pending.extend(counted);
        }
        let horizon = self.stores.by_feed.iter().map(Store::newest).fold(f64::NEG_INFINITY, f64::max);
        let mut samples = Vec::new();
        while let Some(pending) =
            self.pending.pop_front_if(|pending| !self.stores.await_more(&pending.stretch, horizon))
        {
            let failing = failing(pending.time);
            samples.push(self.measure(pending, failing));
        }
        self.forget(horizon);
        samples
    }

    /// The earliest time after which readings of a feed are still expected, if it has any series.
    pub fn needs_from(&self, feed: usize) -> Option<f64> {
        match self.stores.by_feed.get(feed)? {
            Store::Requests(counters) => counters.needs_from(),
            Store::Levels(levels) => levels.needs_from(),
        }
    }

    /// The earliest end of the next sample. A sample is at least about as long as the time between a resource's
    /// readings, since a shorter one would only interpolate them.
    fn next_due(&mut self) -> Option<f64> {
        let coarsest = self.stores.loads().filter_map(|levels| levels.cadence().period()).fold(0.0, f64::max);
        let shortest = if coarsest > 1.5 * self.timing.interval { 0.8 * coarsest } else { 1e-3 };
        let Some(Store::Requests(requests)) = self.stores.by_feed.first_mut() else { return None };
        Some(requests.due(&self.timing)?.max(self.last_cut + shortest))
    }

    fn count(&mut self, cut: Cut) -> Option<Pending> {
        let mut taken: Vec<_> = (self.stores.by_feed.iter_mut())
            .map(|store| {
                let Store::Requests(counters) = store else { return None };
                counters.due(&self.timing);
                counters.take(cut.at)
            })
            .collect();
        let mut serving = std::mem::take(&mut taken.first_mut()?.as_mut()?.serving);
        let completed = taken.first()?.as_ref()?;
        self.audit_totals(completed);
        let spec = &self.stores.spec;
        let with = |role| {
            spec.feed_with(role).and_then(|feed| Some((taken.get(feed)?.as_ref()?, spec.feeds.get(feed)?)))
        };
        let mut classes = Classes::of(completed);
        let mut in_progress = None;
        let timed = with(Role::Histogram).inspect(|(timed, feed)| {
            classes.add_times(timed, feed.scale, self.audit.times, &mut self.layout);
        });
        let summed = timed.filter(|_| self.audit.trusts_the_sum());
        for (id, replica) in &mut serving {
            replica.in_progress = summed.and_then(|(timed, feed)| {
                let own =
                    if feed.role == spec.feeds[0].role { Some(&*replica) } else { timed.serving.get(id) };
                Some(own?.in_progress? * feed.scale)
            });
        }
        if let Some((timed, feed)) = summed {
            in_progress = timed.in_progress.map(|time| time * feed.scale);
        }
        if let Some((started, _)) = with(Role::Arrivals) {
            classes.add_arrivals(started, &self.stores.requests()?.classes());
        }
        let stretch = Stretch { mean: completed.span(), by_target: completed.spans.clone(), serving };
        (stretch.mean.length() > 0.0).then_some(Pending { time: cut.stamp, stretch, classes, in_progress })
    }

    fn audit_totals(&mut self, completed: &Counted) {
        if let Some(left) = self.samples_to_audit.checked_sub(1) {
            self.samples_to_audit = left;
            return;
        }
        let (spec, Some(requests)) = (&self.stores.spec, self.stores.requests()) else { return };
        let (totals, ignored) = requests.totals();
        self.audit = Audit { long_lived: requests.long_lived(), ..Audit::default() };
        self.audit.of_classes(&totals, ignored);
        if let Some(index) = spec.feed_with(Role::Histogram)
            && let (Some(feed), Some(Store::Requests(timed))) =
                (spec.feeds.get(index), self.stores.by_feed.get(index))
        {
            let rate = completed.classes.values().map(|class| class.rate).sum();
            let unit = Unit { scale: feed.scale, is_stated: spec.unit_is_stated };
            self.audit.is_native = timed.any_target(|target| target.totals().any(|(_, point)| point.native));
            self.audit.of_times(&timed.totals().0, unit, rate);
        }
        if totals.values().map(|class| class.rate).sum::<f64>() >= ENOUGH_REQUESTS {
            self.samples_to_audit = SAMPLES_AN_AUDIT - 1;
        }
    }

    fn measure(
        &mut self,
        Pending { time, mut stretch, mut classes, in_progress }: Pending,
        failing: usize,
    ) -> Sample {
        classes.add_gauges(&self.stores, &stretch, &self.stores.spec.classes);
        classes.remove(&self.audit.repeats);
        let in_progress = in_progress.or_else(|| classes.in_progress());
        let loads: Vec<_> = (self.readers.iter_mut().enumerate())
            .map(|(index, reader)| reader.read(index, &self.stores, (&stretch, &self.roster), in_progress))
            .collect();
        let mut attendance = self.call_roster(&mut stretch, &loads, failing);
        for replica in &mut attendance.replicas {
            let Some(requests) = &mut replica.requests else { continue };
            requests.retain(|own| !self.audit.repeats.contains(&own.class));
            if let Some(&share) = attendance.thawed.get(&replica.id) {
                classes.discount(requests, 1.0 - share);
                let rates =
                    requests.iter_mut().flat_map(|own| [&mut own.served, &mut own.failed, &mut own.refused]);
                rates.for_each(|rate| *rate *= share);
            }
        }
        let resources =
            (self.readers.iter_mut().zip(loads).enumerate()).filter_map(|(index, (reader, loads))| {
                reader.sample(index, (&self.stores, &stretch), loads?, &attendance)
            });
        Sample {
            time,
            duration: stretch.mean.length(),
            classes: attendance.scale.map(|scale| {
                classes.scale(scale);
                classes.into_samples()
            }),
            resources: resources.collect(),
            scrape: None,
            replicas: Some(attendance.replicas),
        }
    }

    /// Takes the replicas out of `stretch`, and gives each its state, and the tags that other metrics have for it.
    fn call_roster(
        &mut self,
        stretch: &mut Stretch,
        loads: &[Option<Vec<Load>>],
        failing: usize,
    ) -> Attendance {
        let mut serving = std::mem::take(&mut stretch.serving);
        for tag in [Tag::Release, Tag::Zone] {
            for (identity, _) in
                self.stores.levels(Role::Tag(tag)).into_iter().flat_map(|tags| tags.latest(stretch))
            {
                let Some((replica, about)) = serving.get_mut(&identity.replica).zip(identity.about.as_ref())
                else {
                    continue;
                };
                match tag {
                    Tag::Release => replica.release.clone_from(&about.release),
                    Tag::Zone => replica.zone.clone_from(&about.zone),
                }
            }
        }
        let is_own_cpu = |(index, loads): &(usize, &Vec<Load>)| {
            let is_busy = self.stores.levels(Role::Resource(*index, Measure::Busy)).is_some();
            is_busy && loads.iter().any(|load| serving.contains_key(&load.id))
        };
        let read = loads.iter().enumerate().filter_map(|(index, loads)| Some((index, loads.as_ref()?)));
        // Of several, such as a sidecar's, the one that does the most work stands for the replica.
        let work = |loads: &[Load]| {
            loads.iter().filter_map(|load| Some(load.utilization? * load.servers)).sum::<f64>()
        };
        let own = read.filter(is_own_cpu).map(|(_, loads)| loads).max_by(|a, b| work(a).total_cmp(&work(b)));
        let cpu: BTreeMap<_, _> = own.into_iter().flatten().map(|load| (load.id, load.utilization)).collect();
        let (duration, interval) = (stretch.mean.length(), self.timing.interval);
        self.roster.call(Evidence { serving, cpu: &cpu, failing, duration, interval })
    }

    fn forget(&mut self, horizon: f64) {
        let awaited = self.pending.front().into_iter().flat_map(|pending| pending.stretch.by_target.values());
        let needed = awaited.map(|span| span.start).chain(self.needs_from(0)).min_by(f64::total_cmp);
        // Bounds the readings that are kept while no requests are counted.
        let oldest = horizon - (40.0 * self.timing.interval).max(600.0);
        let from = needed.map_or(oldest, |needed| needed.max(oldest));
        for store in self.stores.by_feed.iter_mut().skip(1) {
            match store {
                Store::Levels(levels) => levels.forget_before(from),
                Store::Requests(counters) if self.last_cut < oldest => drop(counters.take(oldest)),
                Store::Requests(_) => {}
            }
        }
    }

    /// A system over a limit is dropped whole, since a part of its requests would give wrong demands.
    fn enforce_limits(&mut self) {
        let series: usize = self.stores.by_feed.iter().map(Store::series).sum();
        let classes = || self.stores.requests().map_or(0, |counters| counters.classes().len());
        let excess = if series > limits::SYSTEM_SERIES {
            Some(format!("there are more than {} series\nNarrow the selectors.", limits::SYSTEM_SERIES))
        } else if series > limits::CLASSES && classes() > limits::CLASSES {
            Some(format!(
                "there are more than {} classes\nA class label holds IDs or raw paths. Choose another, or group its \
                 values under `classes`.",
                limits::CLASSES
            ))
        } else {
            None
        };
        if excess.is_some() {
            let activity = self.activity.clone();
            *self = Self {
                activity,
                last_cut: self.last_cut,
                ..Self::new(self.stores.spec.clone(), self.timing)
            };
        }
        self.excess = excess;
    }
}
