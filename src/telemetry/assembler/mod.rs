//! From the readings of one system's series to its samples. No I/O, and no clock.
//!
//! Requests are never interpolated, since that would smooth away their bursts. A sample ends at the first cut by
//! which every process has a new reading, and holds exactly what each counted between its own readings. Resources
//! are then measured over the same stretch, as soon as their readings reach its end. A failed scrape therefore
//! makes one longer sample, and a longer silence makes a gap.

mod counters;
mod health;
mod levels;
mod point;
mod requests;
mod resource;
mod target;
#[cfg(test)]
mod tests;
mod timing;

use std::collections::VecDeque;
use std::sync::Arc;

pub use health::{Health, SEE_CHECK};
pub use point::{Bucket, Point};
pub use timing::{Cut, Timing};

use super::identity::{Binding, Identity};
use super::{Measure, Role, SourceSpec, limits};
use crate::window::Sample;
use counters::RequestCounters;
use health::Activity;
use levels::{Levels, Stretch};
use requests::{Classes, Layout};
use resource::ResourceReader;

/// No real count or time comes near this, and sums of such values stay finite.
const LARGEST_VALUE: f64 = 1e30;

/// The state of one system between readings.
#[derive(Debug)]
pub struct Assembler {
    stores: Stores,
    timing: Timing,
    last_cut: f64,
    /// Samples whose requests are counted, and whose resources are awaited.
    pending: VecDeque<Pending>,
    readers: Vec<ResourceReader>,
    layout: Layout,
    activity: Activity,
    /// The limit that the system is over, if any.
    excess: Option<String>,
}

/// The readings of each feed.
#[derive(Debug)]
struct Stores {
    spec: Arc<SourceSpec>,
    by_feed: Vec<Store>,
}

#[derive(Debug)]
enum Store {
    Requests(RequestCounters),
    Levels(Levels),
}

#[derive(Debug)]
struct Pending {
    time: f64,
    stretch: Stretch,
    classes: Classes,
}

impl Assembler {
    pub fn new(spec: Arc<SourceSpec>, timing: Timing) -> Self {
        let by_feed = spec.feeds.iter().map(|feed| match feed.role {
            Role::Counter | Role::Rate | Role::Histogram | Role::Arrivals => {
                Store::Requests(RequestCounters::new(feed.role == Role::Rate))
            }
            _ => Store::Levels(Levels::new(timing)),
        });
        Self {
            readers: spec.resources.iter().map(|_| ResourceReader::default()).collect(),
            activity: Activity::new(spec.feeds.len()),
            stores: Stores { by_feed: by_feed.collect(), spec },
            timing,
            last_cut: f64::NEG_INFINITY,
            pending: VecDeque::new(),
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
        if !(value.abs() < LARGEST_VALUE && time.is_finite()) {
            return;
        }
        let scale = self.stores.spec.feeds.get(identity.feed).map_or(1.0, |feed| feed.scale);
        match self.stores.by_feed.get_mut(identity.feed) {
            Some(Store::Requests(counters)) => {
                counters.point(identity, time).into_iter().for_each(|point| point.set(*part, value))
            }
            Some(Store::Levels(levels)) => levels.record(identity, time, value * scale),
            None => {}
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

    /// The samples that are now complete. `cut_from` gives the first cut at or after a time, if it has been reached.
    pub fn advance(&mut self, now: f64, cut_from: impl Fn(f64) -> Option<Cut>) -> Vec<Sample> {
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
            samples.push(self.measure(pending));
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

    /// A sample much shorter than a resource's own readings would only be an interpolation, so it is made longer.
    fn next_due(&mut self) -> Option<f64> {
        let coarsest = self.stores.loads().filter_map(|levels| levels.cadence().period()).fold(0.0, f64::max);
        let shortest = if coarsest > 1.5 * self.timing.interval { 0.8 * coarsest } else { 1e-3 };
        let Some(Store::Requests(requests)) = self.stores.by_feed.first_mut() else { return None };
        Some(requests.due(&self.timing)?.max(self.last_cut + shortest))
    }

    fn count(&mut self, cut: Cut) -> Option<Pending> {
        let taken: Vec<_> = (self.stores.by_feed.iter_mut())
            .map(|store| {
                let Store::Requests(counters) = store else { return None };
                counters.due(&self.timing);
                counters.take(cut.at)
            })
            .collect();
        let spec = &self.stores.spec;
        let with = |role| {
            spec.feed_with(role).and_then(|feed| Some((taken.get(feed)?.as_ref()?, spec.feeds.get(feed)?)))
        };
        let completed = taken.first()?.as_ref()?;
        let mut classes = Classes::of(completed);
        if let Some((timed, feed)) = with(Role::Histogram) {
            classes.add_times(timed, feed.scale, &mut self.layout);
        }
        if let Some((started, _)) = with(Role::Arrivals) {
            classes.add_arrivals(started, &self.stores.requests()?.classes());
        }
        let stretch = Stretch { mean: completed.span(), by_target: completed.spans.clone() };
        (stretch.mean.length() > 0.0).then_some(Pending { time: cut.stamp, stretch, classes })
    }

    fn measure(&mut self, Pending { time, stretch, mut classes }: Pending) -> Sample {
        let stores = &self.stores;
        classes.add_gauges(stores, &stretch, &stores.spec.classes);
        let resources = (self.readers.iter_mut().zip(&stores.spec.resources).enumerate())
            .filter_map(|(index, (reader, resource))| reader.read(index, resource, stores, &stretch));
        Sample {
            scrape: None,
            time,
            duration: stretch.mean.length(),
            classes: Some(classes.into_samples()),
            resources: resources.collect(),
        }
    }

    fn forget(&mut self, horizon: f64) {
        let awaited = self.pending.front().into_iter().flat_map(|pending| pending.stretch.by_target.values());
        let needed = awaited.map(|span| span.start).chain(self.needs_from(0)).min_by(f64::total_cmp);
        // While no requests are counted, nothing else would ever release the other readings.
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

impl Stores {
    fn requests(&self) -> Option<&RequestCounters> {
        match self.by_feed.first()? {
            Store::Requests(counters) => Some(counters),
            Store::Levels(_) => None,
        }
    }

    fn levels(&self, role: Role) -> Option<&Levels> {
        match self.by_feed.get(self.spec.feed_with(role)?)? {
            Store::Levels(levels) => Some(levels),
            Store::Requests(_) => None,
        }
    }

    /// The feeds that give a resource's utilization.
    fn loads(&self) -> impl Iterator<Item = &Levels> {
        self.spec.feeds.iter().filter(|feed| is_load(feed.role)).filter_map(|feed| self.levels(feed.role))
    }

    fn await_more(&self, stretch: &Stretch, horizon: f64) -> bool {
        self.loads().any(|levels| levels.awaits(stretch, horizon))
    }
}

fn is_load(role: Role) -> bool {
    matches!(role, Role::Resource(_, Measure::Busy | Measure::Idle | Measure::Utilization))
}

impl Store {
    fn newest(&self) -> f64 {
        match self {
            Self::Requests(counters) => counters.newest,
            Self::Levels(levels) => levels.newest,
        }
    }

    fn series(&self) -> usize {
        match self {
            Self::Requests(counters) => counters.series(),
            Self::Levels(levels) => levels.series(),
        }
    }

    fn cadence(&self) -> timing::Cadence {
        match self {
            Self::Requests(counters) => counters.cadence(),
            Self::Levels(levels) => levels.cadence(),
        }
    }
}
