//! The metrics of requests, put together for each class.
//!
//! A total that has no class labels is shared among the classes: arrivals as their throughputs are, and requests
//! in progress as their throughputs times their latencies are. That is wrong while one class alone backs up.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use super::audit::Times;
use super::counters::Counted;
use super::levels::{Levels, Stretch};
use super::point::Growth;
use super::stores::Stores;
use crate::telemetry::classes::{Membership, UNLABELLED};
use crate::telemetry::{ClassRules, Role};
use crate::window::{ClassSample, Histogram, Name, ReplicaRequests};

/// Response times that cannot be told apart by outcome are dropped once this share of a class's requests is not served.
const MOSTLY_SERVED: f64 = 0.1;

/// The classes of one sample. One that is not listed had no requests.
#[derive(Debug, Default)]
pub struct Classes {
    by_name: BTreeMap<Name, ClassSample>,
    /// Requests a second that are counted but ignored.
    ignored_rate: f64,
}

/// The layout of buckets that was used last, which most samples then share.
#[derive(Debug, Default)]
pub struct Layout(Arc<[f64]>);

impl Layout {
    fn of(&mut self, growth: &Growth, scale: f64) -> Arc<[f64]> {
        let bounds = || growth.buckets.iter().map(|bucket| bucket.bound * scale);
        if !bounds().eq(self.0.iter().copied()) {
            self.0 = bounds().collect();
        }
        self.0.clone()
    }
}

impl Classes {
    pub fn of(completed: &Counted) -> Self {
        let mut classes = Self { ignored_rate: completed.ignored_rate, ..Self::default() };
        for (name, growth) in &completed.classes {
            classes.entry(name).throughput = Some(growth.rate);
        }
        for (name, [failed, refused]) in &completed.unserved {
            let class = classes.entry(name);
            (class.failed.rate, class.refused.rate) = (failed.rate, refused.rate);
        }
        classes
    }

    fn entry(&mut self, name: &Name) -> &mut ClassSample {
        let idle = || ClassSample { name: name.clone(), throughput: Some(0.0), ..ClassSample::default() };
        self.by_name.entry(name.clone()).or_insert_with(idle)
    }

    /// Adds as much of the response times as is `usable`. `scale` turns them into seconds.
    pub fn add_times(&mut self, timed: &Counted, scale: f64, usable: Times, layout: &mut Layout) {
        let with_buckets = match usable {
            Times::All => true,
            Times::BeyondFirstBucket => !timed.classes.values().all(Growth::is_in_first_bucket),
            Times::Means => false,
            Times::Nothing => return,
        };
        let mean = |growth: &Growth| (growth.timed > 0.0).then(|| growth.time_taken * scale / growth.timed);
        for (name, [failed, refused]) in &timed.unserved {
            if let Some(class) = self.by_name.get_mut(name) {
                (class.failed.latency, class.refused.latency) = (mean(failed), mean(refused));
            }
        }
        for (name, growth) in &timed.classes {
            let Some(class) = self.by_name.get_mut(name) else { continue };
            let unserved = class.failed.rate + class.refused.rate;
            if !timed.unserved.contains_key(name) && unserved > MOSTLY_SERVED * growth.rate {
                continue;
            }
            class.latency = mean(growth);
            class.histogram = (with_buckets && !growth.buckets.is_empty())
                .then(|| Histogram { bounds: layout.of(growth, scale), counts: growth.counts() });
        }
    }

    /// Takes away a share of one replica's requests.
    pub fn discount(&mut self, requests: &[ReplicaRequests], share: f64) {
        for own in requests {
            let Some(class) = self.by_name.get_mut(&own.class) else { continue };
            let rates =
                [class.throughput.get_or_insert(0.0), &mut class.failed.rate, &mut class.refused.rate];
            for (rate, part) in rates.into_iter().zip([own.served, own.failed, own.refused]) {
                *rate = (*rate - share * part).max(0.0);
            }
        }
    }

    /// Multiplies every rate and count, and leaves the response times.
    pub fn scale(&mut self, factor: f64) {
        for class in self.by_name.values_mut() {
            let amounts =
                [&mut class.throughput, &mut class.arrivals, &mut class.in_flight].into_iter().flatten();
            amounts
                .chain([&mut class.failed.rate, &mut class.refused.rate])
                .for_each(|amount| *amount *= factor);
        }
    }

    pub fn remove(&mut self, names: &[Name]) {
        self.by_name.retain(|name, _| !names.contains(name));
    }

    /// Adds the started requests. `known` are the classes that the count of completed requests has.
    pub fn add_arrivals(&mut self, started: &Counted, known: &BTreeSet<&str>) {
        let rates = started.classes.iter().map(|(name, growth)| (name.clone(), growth.rate)).collect();
        let elsewhere = (self.ignored_rate - started.ignored_rate).max(0.0);
        self.assign(rates, known, elsewhere, ClassSample::completed, |class| &mut class.arrivals);
    }

    /// Adds what gauges say of the interval.
    pub fn add_gauges(&mut self, stores: &Stores, stretch: &Stretch, rules: &ClassRules) {
        let read = |role| {
            stores.levels(role).map(|levels| by_class(levels, stretch)).filter(|found| !found.is_empty())
        };
        let sums = |found: BTreeMap<Name, Vec<f64>>| {
            found.into_iter().map(|(name, values)| (name, values.iter().sum::<f64>()))
        };
        if let Some(found) = read(Role::Latency) {
            for class in self.by_name.values_mut() {
                let values = found.get(&class.name).or(found.get(UNLABELLED).filter(|_| rules.is_single()));
                class.latency = values.map(|values| values.iter().sum::<f64>() / values.len() as f64);
            }
        }
        if let Some(found) = read(Role::InFlight) {
            let known = stores.requests().map(|counters| counters.classes()).unwrap_or_default();
            let present = |class: &ClassSample| Some(class.throughput? * class.latency.unwrap_or(1.0));
            self.assign(sums(found).collect(), &known, 0.0, present, |class| &mut class.in_flight);
        }
        let indices = (0..rules.rules.len()).map(Some);
        let gauges =
            [None].into_iter().chain(indices).filter_map(|rule| read(Role::Population(rule))).flat_map(sums);
        let numbers = rules.rules.iter().filter_map(|rule| Some((rule.name.clone(), rule.population?)));
        for (name, population) in gauges.filter(|(name, _)| name.as_ref() != UNLABELLED).chain(numbers) {
            self.entry(&name).population = Some(population);
        }
    }

    /// Sets a field from amounts by class. If none is of a known class, their total is shared out by `weight`,
    /// of which ignored requests have `elsewhere`.
    fn assign(
        &mut self,
        amounts: BTreeMap<Name, f64>,
        known: &BTreeSet<&str>,
        elsewhere: f64,
        weight: impl Fn(&ClassSample) -> Option<f64>,
        field: impl Fn(&mut ClassSample) -> &mut Option<f64>,
    ) {
        let is_known =
            |name: &Name| known.contains(name.as_ref()) && (name.as_ref() != UNLABELLED || known.len() == 1);
        if amounts.is_empty() || amounts.keys().any(is_known) {
            self.by_name.values_mut().for_each(|class| *field(class) = Some(0.0));
            for (name, amount) in amounts.into_iter().filter(|(_, amount)| *amount > 0.0) {
                *field(self.entry(&name)) = Some(amount);
            }
        } else {
            let each = amounts.values().sum::<f64>()
                / (self.by_name.values().filter_map(&weight).sum::<f64>() + elsewhere);
            for class in self.by_name.values_mut() {
                *field(class) = weight(class).map(|weight| weight * each).filter(|amount| amount.is_finite());
            }
        }
    }

    /// See [`requests_in_progress`].
    pub fn in_progress(&self) -> Option<f64> {
        requests_in_progress(self.by_name.values())
    }

    pub fn into_samples(self) -> Vec<ClassSample> {
        self.by_name.into_values().collect()
    }
}

fn by_class(levels: &Levels, stretch: &Stretch) -> BTreeMap<Name, Vec<f64>> {
    let mut found = BTreeMap::<Name, Vec<f64>>::new();
    for (identity, value) in levels.latest(stretch).filter(|(_, value)| *value >= 0.0) {
        match &identity.class {
            Membership::Class(name) => found.entry(name.clone()).or_default().push(value),
            Membership::Unlabelled => found.entry(UNLABELLED.into()).or_default().push(value),
            Membership::Ignored => {}
        }
    }
    found
}

/// Σ throughput × mean latency, which by Little's law is the mean number of requests in progress.
///
/// A few requests with no latency are taken to be like the rest. `None` if over a tenth have none.
pub fn requests_in_progress<'a>(classes: impl IntoIterator<Item = &'a ClassSample> + Clone) -> Option<f64> {
    let all: f64 = classes.clone().into_iter().map(|class| class.throughput).sum::<Option<f64>>()?;
    let timed = classes.into_iter().filter_map(|class| class.throughput.zip(class.latency));
    let (rate, in_progress) = timed.fold((0.0, 0.0), |sum, (rate, time)| (sum.0 + rate, sum.1 + rate * time));
    if all == 0.0 { Some(0.0) } else { (rate >= 0.9 * all).then(|| in_progress * all / rate) }
}
