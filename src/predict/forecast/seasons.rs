//! Four weeks of each class's rate by the quarter hour, in a fixed amount of memory.
//!
//! Days are 86,400 s long, so a change to or from daylight saving blurs the season for a few days.

use serde::{Deserialize, Serialize};

use crate::window::{Name, Sample};

/// Seconds.
pub const SLOT: f64 = 900.0;
pub const SLOTS_A_DAY: i64 = 96;
pub const DAYS: i64 = 28;
/// A day more than is looked back over, since a look back starts a little before the present.
const SLOTS: i64 = (DAYS + 1) * SLOTS_A_DAY;
/// A slot is recorded when samples cover this much of it.
const LEAST_COVER: f64 = 0.25 * SLOT;
const MISSING: u16 = u16::MAX;

/// One rate over time. Each slot is the upper half of an `f32`, which is within 0.4% of it.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct SlotSeries {
    slots: Vec<u16>,
    /// Requests so far in the slot in progress.
    requests: f64,
}

impl Default for SlotSeries {
    fn default() -> Self {
        Self { slots: vec![MISSING; SLOTS as usize], requests: 0.0 }
    }
}

impl SlotSeries {
    fn get(&self, slot: i64) -> Option<f64> {
        let code = *self.slots.get(slot.rem_euclid(SLOTS) as usize)?;
        (code != MISSING).then(|| f64::from(f32::from_bits(u32::from(code) << 16)))
    }

    fn set(&mut self, slot: i64, rate: Option<f64>) {
        if let Some(code) = self.slots.get_mut(slot.rem_euclid(SLOTS) as usize) {
            *code =
                rate.map_or(MISSING, |rate| ((rate as f32).to_bits().saturating_add(0x8000) >> 16) as u16);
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
    /// Seconds of it that samples cover.
    covered: f64,
    total: SlotSeries,
    classes: Vec<(Name, SlotSeries)>,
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
        (self.now - SLOTS < slot && slot < self.now).then(|| self.series.get(slot)).flatten()
    }

    /// Whether it has this time of day on some earlier day.
    pub fn has_a_day(&self) -> bool {
        let mut older = (1..=DAYS).map(|day| self.now - day * SLOTS_A_DAY);
        older.any(|slot| self.rate(slot).is_some())
    }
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
    pub fn observe(&mut self, sample: &Sample, limit: usize) {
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
        while start < sample.time {
            self.advance_to((start / SLOT).floor() as i64);
            let end = ((self.slot + 1) as f64 * SLOT).min(sample.time);
            self.covered += end - start;
            for (class, rate) in classes.iter().zip(&rates) {
                self.total.requests += rate * (end - start);
                if let Some((_, series)) = self.classes.iter_mut().find(|(name, _)| *name == class.name) {
                    series.requests += rate * (end - start);
                }
            }
            start = end;
        }
    }

    fn advance_to(&mut self, slot: i64) {
        if slot <= self.slot {
            return;
        }
        for series in self.classes.iter_mut().map(|(_, series)| series).chain([&mut self.total]) {
            let rate = std::mem::take(&mut series.requests) / self.covered;
            series.set(self.slot, Some(rate).filter(|rate| self.covered >= LEAST_COVER && rate.is_finite()));
            for skipped in (self.slot + 1..slot).take(SLOTS as usize) {
                series.set(skipped, None);
            }
        }
        (self.slot, self.covered) = (slot, 0.0);
    }
}
