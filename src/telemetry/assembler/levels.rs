//! Series that are read over the requests' intervals: counters of a resource, and gauges.
//!
//! A counter from the same process as the requests has readings at the interval's very edges. Any other is
//! interpolated between its own timestamps, which assumes steady work between two of its readings.

use std::collections::{BTreeMap, VecDeque};
use std::sync::Arc;

use super::timing::{Cadence, Span, Timing};
use crate::telemetry::identity::{ByHash, Identity};

/// The share of an interval that a series' readings may leave uncovered.
const SLACK: f64 = 0.1;

/// An interval, as each target saw it.
#[derive(Debug)]
pub struct Stretch {
    pub mean: Span,
    pub by_target: BTreeMap<u64, Span>,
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

    /// Takes in a reading. Reading it twice changes nothing.
    pub fn record(&mut self, identity: &Arc<Identity>, time: f64, value: f64) {
        self.newest = self.newest.max(time);
        let series = self.series.entry(identity.key).or_insert_with(|| Series {
            identity: identity.clone(),
            readings: VecDeque::new(),
            cadence: Cadence::default(),
        });
        if let Some(last) = series.readings.back().filter(|last| last.time < time) {
            series.cadence.observe(time - last.time);
            self.cadence = series.cadence;
        }
        let at = series.readings.partition_point(|reading| reading.time < time);
        if series.readings.get(at).is_none_or(|reading| reading.time != time) {
            series.readings.insert(at, Level { time, value });
        }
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
    pub fn rates<'a>(&'a self, stretch: &'a Stretch) -> impl Iterator<Item = Measured<'a>> {
        self.series.values().filter_map(|series| {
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
    pub fn means<'a>(&'a self, stretch: &'a Stretch) -> impl Iterator<Item = Measured<'a>> {
        self.series.values().filter_map(|series| {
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
        self.series.values().filter_map(|series| {
            let span = stretch.of(series);
            let after =
                series.readings.partition_point(|reading| reading.time <= span.end + SLACK * span.length());
            let reading = series.readings.get(after.checked_sub(1)?)?;
            // A series that its own process no longer shows has gone.
            let same_process = stretch.by_target.contains_key(&series.identity.target);
            let age = if same_process { span.length() * (1.0 - SLACK) } else { self.patience(series) };
            (span.end - reading.time <= age).then_some((series.identity.as_ref(), reading.value))
        })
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
            // It is kept well past its patience, so that a slower pace can be learned.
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
