//! Series that are read over the requests' intervals: counters of a resource, and gauges.
//!
//! A counter from the same process as the requests has readings at the interval's very edges. Any other is
//! interpolated between its own timestamps, which assumes steady work between two of its readings.

use std::collections::{BTreeMap, BTreeSet, VecDeque};
use std::sync::Arc;

use super::counters::Serving;
use super::timing::{Cadence, Falls, Span, Timing};
use crate::telemetry::copies::Route;
use crate::telemetry::identity::{ByHash, Identity};

/// The share of an interval that a series' readings may leave uncovered.
const SLACK: f64 = 0.1;
/// The kernel's iowait often steps back by a tick of 10 ms.
const JITTER: f64 = 0.015;

/// One sample's interval. Its start and end differ between targets, which are scraped at different times.
#[derive(Debug)]
pub struct Stretch {
    pub mean: Span,
    pub by_target: BTreeMap<u64, Span>,
    /// The replicas that served the requests, with the requests in progress in each.
    pub serving: BTreeMap<u64, Serving>,
}

/// The series of one feed, in seconds, ratios or counts.
#[derive(Debug)]
pub struct Levels {
    series: ByHash<Series>,
    timing: Timing,
    /// The cadence of the series that was read last.
    cadence: Cadence,
    pub newest: f64,
}

#[derive(Debug)]
struct Series {
    identity: Arc<Identity>,
    readings: VecDeque<Level>,
    cadence: Cadence,
    falls: Falls,
}

#[derive(Debug, Clone, Copy)]
struct Level {
    time: f64,
    value: f64,
}

/// A series that was there throughout an interval.
pub struct Measured<'a> {
    pub identity: &'a Identity,
    /// `None` if its counter restarted.
    pub value: Option<f64>,
}

impl Stretch {
    fn of(&self, series: &Series) -> Span {
        self.by_target.get(&series.identity.target).copied().unwrap_or(self.mean)
    }
}

impl Levels {
    pub fn new(timing: Timing) -> Self {
        Self { series: ByHash::default(), timing, cadence: Cadence::default(), newest: f64::NEG_INFINITY }
    }

    /// Takes in a reading. Of a series that is repeated the largest value stands, and the result is true.
    pub fn record(&mut self, identity: &Arc<Identity>, time: f64, value: f64) -> bool {
        self.newest = self.newest.max(time);
        let series = self.series.entry(identity.key).or_insert_with(|| Series {
            identity: identity.clone(),
            readings: VecDeque::new(),
            cadence: Cadence::default(),
            falls: Falls::default(),
        });
        if let Some(last) = series.readings.back().filter(|last| last.time < time) {
            series.cadence.observe(time - last.time);
            series.falls.observe(last.value - value > JITTER);
            self.cadence = series.cadence;
        }
        let at = series.readings.partition_point(|reading| reading.time < time);
        match series.readings.get_mut(at).filter(|reading| reading.time == time) {
            Some(reading) => {
                let known = reading.value;
                reading.value = known.max(value);
                known != value
            }
            None => {
                series.readings.insert(at, Level { time, value });
                false
            }
        }
    }

    /// Whether a series falls more often than a process restarts.
    pub fn keeps_falling(&self) -> bool {
        self.series.values().any(|series| series.falls.are_frequent())
    }

    /// A label in which two live copies of a series differ.
    pub fn copies(&self) -> Option<&'static str> {
        let mut routes = self.series.values().map(|series| series.identity.provenance.route);
        routes.next().filter(|first| routes.any(|other| other != *first))?;
        let live = self.series.values().filter(|series| self.last_if_alive(series, self.newest).is_some());
        let provenances: BTreeSet<_> = live.map(|series| series.identity.provenance).collect();
        let mut pairs = provenances.iter().zip(provenances.iter().skip(1));
        pairs.find(|(a, b)| a.subject == b.subject).and_then(|(a, b)| a.route.difference(&b.route))
    }

    fn patience(&self, series: &Series) -> f64 {
        self.timing.patience(series.cadence.or(self.cadence))
    }

    /// The time of a series' last reading, if more are expected once the source has been read up to `horizon`.
    fn last_if_alive(&self, series: &Series, horizon: f64) -> Option<f64> {
        let last = series.readings.back()?.time;
        (horizon - last <= self.patience(series) + self.timing.lateness).then_some(last)
    }

    /// Whether a reading that reaches the end of the interval is still to come.
    pub fn awaits(&self, stretch: &Stretch, horizon: f64) -> bool {
        self.series.values().any(|series| {
            let span = stretch.of(series);
            self.last_if_alive(series, horizon)
                .is_some_and(|last| last < span.end - SLACK / 2.0 * span.length())
        })
    }

    /// Each counter's growth a second.
    pub fn rates<'a>(&'a self, stretch: &'a Stretch) -> Vec<Measured<'a>> {
        self.measure(|series| {
            let span = stretch.of(series);
            let (mut growth, mut covered, mut restarted) = (0.0, 0.0, 0.0);
            for (before, after, overlap) in series.steps(span, self.patience(series)) {
                let step = after.value - before.value;
                // A tiny step back, as the kernel's iowait takes, is undone by the next reading.
                if step >= 0.0 || -step < (0.01 * before.value).min(1.0) {
                    growth += step * overlap / (after.time - before.time);
                    covered += overlap;
                } else {
                    restarted += overlap;
                }
            }
            let enough = (1.0 - SLACK) * span.length();
            let value = (covered >= enough).then(|| (growth / covered).max(0.0));
            (covered + restarted >= enough).then_some(Measured { identity: &series.identity, value })
        })
    }

    /// Each gauge's mean, where a reading stands for the time since the one before.
    pub fn means<'a>(&'a self, stretch: &'a Stretch) -> Vec<Measured<'a>> {
        self.measure(|series| {
            let span = stretch.of(series);
            let steps = series.steps(span, self.patience(series));
            let (area, covered) = steps.fold((0.0, 0.0), |(area, covered), (_, after, overlap)| {
                (area + after.value * overlap, covered + overlap)
            });
            let value = Some(area / covered);
            (covered >= (1.0 - SLACK) * span.length())
                .then_some(Measured { identity: &series.identity, value })
        })
    }

    /// Each gauge's value at the end of the interval.
    pub fn latest<'a>(&'a self, stretch: &'a Stretch) -> impl Iterator<Item = (&'a Identity, f64)> {
        let measured = self.measure(|series| {
            let span = stretch.of(series);
            let after =
                series.readings.partition_point(|reading| reading.time <= span.end + SLACK * span.length());
            let reading = series.readings.get(after.checked_sub(1)?)?;
            // A series that its own process no longer shows has gone.
            let same_process = stretch.by_target.contains_key(&series.identity.target);
            let age = if same_process { span.length() * (1.0 - SLACK) } else { self.patience(series) };
            (span.end - reading.time <= age)
                .then_some(Measured { identity: &series.identity, value: Some(reading.value) })
        });
        measured.into_iter().filter_map(|one| Some((one.identity, one.value?)))
    }

    /// The series that `read` has a result for. Where a subject's came by several routes, only one route's are kept.
    fn measure<'a>(&'a self, read: impl Fn(&'a Series) -> Option<Measured<'a>>) -> Vec<Measured<'a>> {
        let mut measured: Vec<_> = self.series.values().filter_map(read).collect();
        let route = |one: &Measured<'_>| one.identity.provenance.route;
        if measured.windows(2).any(|pair| route(&pair[0]) != route(&pair[1])) {
            let mut first = ByHash::<Route>::default();
            for one in &measured {
                let known = first.entry(one.identity.provenance.subject).or_insert(route(one));
                *known = route(one).min(*known);
            }
            measured.retain(|one| first.get(&one.identity.provenance.subject) == Some(&route(one)));
        }
        measured
    }

    /// Drops what no interval that starts at `time` or later needs.
    pub fn forget_before(&mut self, time: f64) {
        let (timing, cadence) = (self.timing, self.cadence);
        self.series.retain(|_, series| {
            let needed = series.readings.partition_point(|reading| reading.time <= time).saturating_sub(1);
            series.readings.drain(..needed);
            if series.readings.capacity() > 4 * series.readings.len() + 8 {
                series.readings.shrink_to_fit();
            }
            // A silent series is kept four times as long as it is waited for, so that a slower scrape interval is learned.
            let kept = 4.0 * timing.patience(series.cadence.or(cadence));
            series.readings.back().is_some_and(|last| time - last.time <= kept)
        });
    }

    /// The earliest time after which readings are still expected.
    pub fn needs_from(&self) -> Option<f64> {
        self.series
            .values()
            .filter_map(|series| self.last_if_alive(series, self.newest))
            .min_by(f64::total_cmp)
    }

    pub fn cadence(&self) -> Cadence {
        self.cadence
    }

    pub fn series(&self) -> usize {
        self.series.len()
    }
}

impl Series {
    /// The pairs of readings that overlap `span` and are at most `longest` apart, with the overlap.
    fn steps(&self, span: Span, longest: f64) -> impl Iterator<Item = (Level, Level, f64)> {
        let first = self.readings.partition_point(|reading| reading.time <= span.start).saturating_sub(1);
        let readings = self.readings.range(first..).copied();
        readings
            .clone()
            .zip(readings.skip(1))
            .take_while(move |(before, _)| before.time < span.end)
            .filter(move |(before, after)| after.time - before.time <= longest)
            .map(move |(before, after)| {
                (before, after, after.time.min(span.end) - before.time.max(span.start))
            })
    }
}
