//! The long history of a system's rates, in a fixed amount of memory: 8.7 KB a class.
//!
//! It holds four weeks by the quarter hour of UTC, and a mean day and a mean hour by the minute of local time.

use serde::{Deserialize, Serialize};

use super::counts::ReplicaCounts;
use super::minutes::{MINUTES_A_SLOT, MinuteProfile, PackedRate};
use crate::predict::clock::LocalClock;
use crate::window::{Name, Sample};

/// Seconds.
pub const SLOT: f64 = 900.0;
pub const SLOTS_A_DAY: i64 = 96;
const SLOTS_AN_HOUR: usize = 4;
pub const DAYS: i64 = 28;
/// A day more than is looked back over, since a look back starts a little before the present.
const SLOTS: i64 = (DAYS + 1) * SLOTS_A_DAY;
/// A slot is recorded when samples cover this much of it.
const LEAST_COVER: f64 = 0.25 * SLOT;
/// Longer samples say nothing of the minutes within a slot, and would flatten what is known of them.
const LONGEST_FINE_SAMPLE: f64 = 0.5 * SLOT;
/// An hourly pattern is one that has been seen in this many hours.
const LEAST_HOURS: u8 = 2;
const MOST_RESOURCES: usize = 64;

/// One rate over time.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[serde(default)]
struct SlotSeries {
    slots: Vec<PackedRate>,
    /// Requests so far in the slot in progress, and in each of its minutes.
    requests: f64,
    minutes: [f32; MINUTES_A_SLOT],
    day: MinuteProfile,
    hour: MinuteProfile,
}

impl Default for SlotSeries {
    fn default() -> Self {
        Self {
            slots: vec![PackedRate::MISSING; SLOTS as usize],
            requests: 0.0,
            minutes: Default::default(),
            day: MinuteProfile::default(),
            hour: MinuteProfile::default(),
        }
    }
}

impl SlotSeries {
    fn set(&mut self, slot: i64, rate: Option<f64>) {
        if let Some(packed) = self.slots.get_mut(slot.rem_euclid(SLOTS) as usize) {
            *packed = rate.map_or(PackedRate::MISSING, PackedRate::new);
        }
    }
}

/// The long history of one system. It is stored, so a field added to it needs a default.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct Seasons {
    /// The end of the newest sample.
    latest: Option<f64>,
    /// The slot in progress, counted from the Unix epoch.
    slot: i64,
    /// Seconds of it that samples cover, and of each of its minutes that short samples do.
    covered: f64,
    minutes_covered: [f32; MINUTES_A_SLOT],
    total: SlotSeries,
    classes: Vec<(Name, SlotSeries)>,
    /// By resource.
    replicas: Vec<(Name, ReplicaCounts)>,
}

/// One series, with the slots that lie outside the record missing.
#[derive(Debug, Clone, Copy)]
pub struct RateHistory<'a> {
    series: &'a SlotSeries,
    /// The slot in progress.
    pub now: i64,
}

impl RateHistory<'_> {
    pub fn rate(&self, slot: i64) -> Option<f64> {
        let packed = self.series.slots.get(slot.rem_euclid(SLOTS) as usize)?;
        packed.get().filter(|_| self.now - SLOTS < slot && slot < self.now)
    }

    /// Whether it has this time of day on some earlier day.
    pub fn has_a_day(&self) -> bool {
        let mut older = (1..=DAYS).map(|day| self.now - day * SLOTS_A_DAY);
        older.any(|slot| self.rate(slot).is_some())
    }

    /// Each minute's rate over the mean rate of its slot, on recent days. All are 1 where that is not known.
    pub fn shape(&self, slot_of_day: usize) -> [f64; MINUTES_A_SLOT] {
        let rates = self.series.day.slot(slot_of_day, 1).unwrap_or_default();
        let mean = rates.iter().sum::<f64>() / MINUTES_A_SLOT as f64;
        rates.map(|rate| if mean > 0.0 { rate / mean } else { 1.0 })
    }

    /// Each minute's rate in the same quarter of recent hours.
    pub fn hourly(&self, slot_of_day: usize) -> Option<[f64; MINUTES_A_SLOT]> {
        self.series.hour.slot(slot_of_day, LEAST_HOURS)
    }
}

/// The place of a slot in its local day.
pub fn slot_of_day(slot: i64, clock: &LocalClock) -> usize {
    (clock.time_of_day(slot.saturating_mul(SLOT as i64)) / SLOT as i64) as usize
}

/// The slot at the same local time, `days` earlier.
pub fn slot_before(slot: i64, days: i64, clock: &LocalClock) -> i64 {
    clock.days_before(slot.saturating_mul(SLOT as i64), days).div_euclid(SLOT as i64)
}

impl Seasons {
    pub fn slot(&self) -> i64 {
        self.slot
    }

    pub fn total(&self) -> RateHistory<'_> {
        RateHistory { series: &self.total, now: self.slot }
    }

    pub fn class(&self, name: &str) -> Option<RateHistory<'_>> {
        let (_, series) = self.classes.iter().find(|(known, _)| **known == *name)?;
        Some(RateHistory { series, now: self.slot })
    }

    pub fn replicas(&self, resource: &str) -> Option<&ReplicaCounts> {
        self.replicas.iter().find(|(known, _)| **known == *resource).map(|(_, counts)| counts)
    }

    /// Gives each of these classes a series, at the cost of others' once there are more than `limit`.
    pub fn keep(&mut self, names: &[Name], limit: usize) {
        for name in names {
            if self.class(name).is_some() {
                continue;
            }
            let unwanted = self.classes.iter().position(|(known, _)| !names.contains(known));
            if let Some(index) = unwanted.filter(|_| self.classes.len() >= limit) {
                self.classes.remove(index);
            }
            // The class was not counted in the slot in progress, which it must therefore leave out.
            self.classes.push((name.clone(), SlotSeries { requests: f64::NAN, ..SlotSeries::default() }));
        }
    }

    /// Adds a sample, unless it is no newer than the latest. New classes get a series while there are under `limit`.
    pub fn observe(&mut self, sample: &Sample, limit: usize, clock: &LocalClock) {
        let fresh = self.latest.is_none_or(|latest| sample.time > latest);
        let sane = sample.time.abs() < 1e12 && sample.duration > 0.0 && sample.duration <= 86_400.0;
        let Some(classes) = sample.classes.as_ref().filter(|_| fresh && sane) else { return };
        let rates: Option<Vec<f64>> = (classes.iter())
            .map(|class| class.arrivals.or(class.throughput).filter(|rate| (0.0..1e12).contains(rate)))
            .collect();
        let Some(rates) = rates else { return };
        let mut start = (sample.time - sample.duration).max(self.latest.unwrap_or(f64::NEG_INFINITY));
        if self.latest.is_none() {
            self.slot = (start / SLOT).floor() as i64;
        }
        self.latest = Some(sample.time);
        for (class, _) in classes.iter().zip(&rates).filter(|&(_, &rate)| rate > 0.0) {
            if self.classes.len() < limit && self.class(&class.name).is_none() {
                self.classes.push((class.name.clone(), SlotSeries::default()));
            }
        }
        let is_fine = sample.duration <= LONGEST_FINE_SAMPLE;
        let piece = if is_fine { 60.0 } else { SLOT };
        while start < sample.time {
            self.advance_to((start / SLOT).floor() as i64, clock);
            let end = (((start / piece).floor() + 1.0) * piece).min(sample.time);
            let minute = (start.rem_euclid(SLOT) / 60.0) as usize % MINUTES_A_SLOT;
            let fine_seconds = if is_fine { end - start } else { 0.0 };
            self.covered += end - start;
            self.minutes_covered[minute] += fine_seconds as f32;
            for (class, rate) in classes.iter().zip(&rates) {
                let own = self.classes.iter_mut().find(|(name, _)| *name == class.name);
                for series in own.map(|(_, series)| series).into_iter().chain([&mut self.total]) {
                    series.requests += rate * (end - start);
                    series.minutes[minute] += (rate * fine_seconds) as f32;
                }
            }
            start = end;
        }
        for resource in sample.resources.iter().filter(|resource| resource.utilization.is_some()) {
            if self.replicas(&resource.name).is_none() && self.replicas.len() < MOST_RESOURCES {
                self.replicas.push((resource.name.clone(), ReplicaCounts::default()));
            }
            if let Some((_, counts)) = self.replicas.iter_mut().find(|(name, _)| *name == resource.name) {
                counts.record(self.slot, resource.replica_count(), self.slot - SLOTS);
            }
        }
    }

    fn advance_to(&mut self, slot: i64, clock: &LocalClock) {
        if slot <= self.slot {
            return;
        }
        let (local, seconds) = (slot_of_day(self.slot, clock), std::mem::take(&mut self.minutes_covered));
        let has_minutes = f64::from(seconds.iter().sum::<f32>()) >= 0.5 * SLOT;
        for series in self.classes.iter_mut().map(|(_, series)| series).chain([&mut self.total]) {
            let rate = std::mem::take(&mut series.requests) / self.covered;
            let rate = Some(rate).filter(|rate| self.covered >= LEAST_COVER && rate.is_finite());
            let requests = std::mem::take(&mut series.minutes);
            if let Some(mean) = rate.filter(|_| has_minutes) {
                let rates = std::array::from_fn(|minute| match seconds[minute] > 0.0 {
                    true => f64::from(requests[minute] / seconds[minute]),
                    false => mean,
                });
                series.day.record(SLOTS_A_DAY as usize, local, rates);
                series.hour.record(SLOTS_AN_HOUR, local, rates);
            }
            series.set(self.slot, rate);
            for skipped in (self.slot + 1..slot).take(SLOTS as usize) {
                series.set(skipped, None);
            }
        }
        (self.slot, self.covered) = (slot, 0.0);
    }
}
