//! The request counters of one process.
//!
//! Each series is differenced on its own. What a process served in the interval in which it restarted is
//! unknown, and is never guessed from the new value. A restart that leaves every counter above its last
//! reading cannot be seen.

use std::collections::VecDeque;
use std::sync::Arc;

use super::point::{Growth, Point};
use super::timing::{Cadence, Falls, Span};
use crate::telemetry::classes::Membership;
use crate::telemetry::identity::{ByHash, Identity};

/// A series that has been absent for this many readings is forgotten.
const REMEMBERED_READINGS: u32 = 240;
/// Series that appear may bring this many requests, plus ten times those of the other series. More means
/// that they are old series that were out of sight.
const PLAUSIBLE_NEWCOMERS: f64 = 1000.0;

#[derive(Debug, Default)]
pub struct Target {
    counters: ByHash<Counter>,
    /// The times of readings that are not in a sample yet, ascending.
    times: VecDeque<f64>,
    /// The time of the last reading that is.
    pub consumed: Option<f64>,
    /// Whether `consumed` is recent enough to difference from.
    pub live: bool,
    pub cadence: Cadence,
    sawtooth: Sawtooth,
    falls: Falls,
}

#[derive(Debug)]
struct Counter {
    identity: Arc<Identity>,
    last: Option<Point>,
    points: VecDeque<Point>,
    /// Readings of the target since this series was last in one.
    absences: u32,
}

/// What a live target did between two readings.
pub struct Served {
    pub span: Span,
    /// `None` if its counters went back, or jumped.
    pub growth: Option<Vec<(Arc<Identity>, Growth)>>,
}

impl Target {
    /// The point of a series at `time`, unless that time is already in a sample.
    pub fn point(&mut self, identity: &Arc<Identity>, time: f64) -> Option<&mut Point> {
        let counter = self.counters.entry(identity.key).or_insert_with(|| Counter {
            identity: identity.clone(),
            last: None,
            points: VecDeque::with_capacity(1),
            absences: 0,
        });
        if counter.last.as_ref().is_some_and(|last| time <= last.time) {
            return None;
        }
        let at = counter.points.partition_point(|point| point.time < time);
        if counter.points.get(at).is_none_or(|point| point.time != time) {
            let like = counter.points.back().or(counter.last.as_ref());
            counter.points.insert(at, Point::empty(time, like.map_or(0, |point| point.buckets.len())));
            let place = self.times.partition_point(|&known| known < time);
            if self.times.get(place) != Some(&time) && self.consumed.is_none_or(|consumed| time > consumed) {
                self.times.insert(place, time);
            }
        }
        counter.points.get_mut(at)
    }

    /// The time of the first reading that is not in a sample yet.
    pub fn next_time(&self) -> Option<f64> {
        self.times.front().copied()
    }

    pub fn series(&self) -> usize {
        self.counters.len()
    }

    pub fn classes(&self) -> impl Iterator<Item = &Membership> {
        self.counters.values().map(|counter| &counter.identity.class)
    }

    /// Any of its series.
    pub fn identity(&self) -> Option<&Identity> {
        self.counters.values().next().map(|counter| counter.identity.as_ref())
    }

    /// Each series with its last reading that is in a sample.
    pub fn totals(&self) -> impl Iterator<Item = (&Identity, &Point)> {
        self.counters.values().filter_map(|counter| Some((counter.identity.as_ref(), counter.last.as_ref()?)))
    }

    /// Whether its counters fall more often than a process restarts.
    pub fn keeps_falling(&self) -> bool {
        self.falls.are_frequent()
    }

    /// Whether its counters keep falling and coming back.
    pub fn is_sawtooth(&self) -> bool {
        self.sawtooth.rebounds.count_ones() >= 2
    }

    /// Whether its counters went back at the last reading.
    pub fn has_fallen(&self) -> bool {
        self.sawtooth.fall.is_some_and(|fall| fall.readings_since == 0)
    }

    /// Consumes the readings up to `until`. A target that was not live only starts from the last of them.
    ///
    /// With `are_rates`, the values are requests a second rather than counts.
    pub fn take(&mut self, until: f64, are_rates: bool) -> Option<Served> {
        let start = self.consumed.filter(|_| self.live);
        self.next_time().filter(|&time| time <= until)?;
        while let Some(time) = self.times.pop_front_if(|time| *time <= until) {
            if let Some(previous) = self.consumed.replace(time) {
                self.cadence.observe(time - previous);
            }
        }
        self.live = true;
        let end = self.consumed?;
        let span = Span { start: start.unwrap_or(end), end };
        let mut differences = Differences { span, are_rates, ..Differences::new(span) };
        self.counters.values_mut().for_each(|counter| differences.add(counter));
        // After a restart, a series that has not come back yet starts from zero when it does.
        let remembered = if differences.fell || start.is_none() { 0 } else { REMEMBERED_READINGS };
        self.counters.retain(|_, counter| counter.absences <= remembered || !counter.points.is_empty());

        self.falls.observe(differences.fell);
        let rebounded = !are_rates && self.sawtooth.observe(differences.total, differences.fell);
        let jumped = differences.appeared > PLAUSIBLE_NEWCOMERS + 10.0 * differences.grown;
        let known = !(differences.fell || rebounded || jumped || self.is_sawtooth());
        start.map(|_| Served { span, growth: known.then_some(differences.growth) })
    }
}

/// The differencing of one target's series over one span.
struct Differences {
    span: Span,
    are_rates: bool,
    growth: Vec<(Arc<Identity>, Growth)>,
    fell: bool,
    /// Requests in series that were there at the start, and in those that were not.
    grown: f64,
    appeared: f64,
    /// The sum of the counters at the end.
    total: f64,
}

impl Differences {
    fn new(span: Span) -> Self {
        Self {
            span,
            are_rates: false,
            growth: Vec::new(),
            fell: false,
            grown: 0.0,
            appeared: 0.0,
            total: 0.0,
        }
    }

    fn add(&mut self, counter: &mut Counter) {
        let mut was_absent = counter.absences > 0;
        counter.absences += 1;
        while let Some(point) = counter.points.pop_front_if(|point| point.time <= self.span.end) {
            if point.count.is_nan() || point.count < 0.0 {
                continue;
            }
            let growth =
                (self.span.length() > 0.0).then(|| self.step(counter.last.as_ref(), &point, was_absent));
            if let Some(growth) = growth.flatten() {
                self.growth.push((counter.identity.clone(), growth));
            }
            (counter.last, counter.absences, was_absent) = (Some(point), 0, false);
        }
        if counter.points.is_empty() && counter.points.capacity() > 8 {
            counter.points.shrink_to(1);
        }
        self.total +=
            counter.last.as_ref().filter(|_| counter.absences == 0).map_or(0.0, |point| point.count);
    }

    fn step(&mut self, last: Option<&Point>, point: &Point, was_absent: bool) -> Option<Growth> {
        if self.are_rates {
            let since = last.map_or(self.span.start, |last| last.time.max(self.span.start));
            let rate = point.count * (point.time - since) / self.span.length();
            return (rate > 0.0).then(|| Growth { rate, ..Growth::default() });
        }
        let before = match last {
            // This is the series' first reading, from before the span, so it is only the baseline.
            None if point.time <= self.span.start => return None,
            Some(last) if point.count >= last.count => Some(last),
            // Rounding in a sum of counters is no restart.
            Some(last) if last.count - point.count < 1e-3 => return None,
            Some(_) if !was_absent => {
                self.fell = true;
                return None;
            }
            _ => None,
        };
        let count = point.count - before.map_or(0.0, |before| before.count);
        *(if before.is_some() && !was_absent { &mut self.grown } else { &mut self.appeared }) += count;
        (count > 0.0).then(|| Growth::between(before, point, self.span.length()))
    }
}

/// Tells workers that take turns behind one port from a restart: their total falls, and is soon back.
#[derive(Debug, Default)]
struct Sawtooth {
    total: f64,
    fall: Option<Fall>,
    /// One bit for each recent reading, set where the total came back.
    rebounds: u32,
}

#[derive(Debug, Clone, Copy)]
struct Fall {
    from: f64,
    depth: f64,
    readings_since: u32,
}

impl Sawtooth {
    /// Whether this reading undoes a fall, sooner or more suddenly than a restarted process would.
    fn observe(&mut self, total: f64, fell: bool) -> bool {
        let before = std::mem::replace(&mut self.total, total);
        let rebounded = self.fall.is_some_and(|fall| {
            total >= fall.from && (fall.readings_since < 2 || total - before > fall.depth / 2.0)
        });
        self.fall = match self.fall {
            _ if fell && total < before => {
                Some(Fall { from: before, depth: before - total, readings_since: 0 })
            }
            Some(fall) if total < fall.from && fall.readings_since < u32::BITS => {
                Some(Fall { readings_since: fall.readings_since + 1, ..fall })
            }
            _ => None,
        };
        self.rebounds = self.rebounds << 1 | u32::from(rebounded);
        rebounded
    }
}
