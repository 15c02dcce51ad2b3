//! Whether a measured utilization is high for this system. It is what a look at the graph shows, and needs no model.
//!
//! Each resource's highest utilization is kept by the half hour, for a week. What most days had at this time, or a tenth
//! of all half hours had, is usual. Until there is such a record, the mean so far stands in.

use std::collections::VecDeque;

use serde::{Deserialize, Serialize};

use crate::predict::clock::LocalClock;
use crate::stats;
use crate::window::{Name, Window};

/// The threshold of the usual alerting rule.
const HIGH: f64 = 0.8;
/// A utilization must be this far above the usual one to be high, and falls this far before it no longer is.
const MARGIN: f64 = 0.05;
/// The margin is also at least this many deviations of the scatter: above a mean, and above past peaks.
const ABOVE_MEAN: f64 = 3.0;
const ABOVE_PEAKS: f64 = 2.0;
/// This utilization, held for this many of the spans that are averaged, is high on any system.
const NEAR_FULL: (f64, f64) = (0.93, 5.0);
const SLOT: f64 = 1800.0;
const DAYS: i64 = 7;
const SLOTS: usize = 48 * DAYS as usize + 2;
/// The latest slots hold the present rise, and are no guide to what is usual. At least as many older ones are needed.
const PRESENT_SLOTS: usize = 3;
const USUAL_QUANTILE: f64 = 0.9;
/// The mean fades over this many spans.
const MEAN_SPANS: f64 = 30.0;

/// It is stored, so a field added to it needs a default.
#[derive(Debug, Clone, Default, Serialize, Deserialize)]
#[serde(transparent)]
pub struct LoadRecords(Vec<LoadRecord>);

#[derive(Debug, Clone, Default, Serialize, Deserialize)]
#[serde(default)]
struct LoadRecord {
    resource: Name,
    /// Of the latest sample.
    time: f64,
    /// In percent, newest first. `None` where nothing was measured.
    peaks: VecDeque<Option<u8>>,
    /// The fading mean, and the number of spans that it rests on.
    mean: f64,
    spans: f64,
    spans_near_full: f64,
    /// The latest utilization, and the highest since the last assessment.
    latest: f64,
    highest: f64,
}

/// One resource's measured utilization beside its record.
#[derive(Debug, Clone, PartialEq)]
pub struct Height {
    pub resource: Name,
    pub utilization: f64,
    /// What it usually stays under.
    pub usual: f64,
    pub is_high: bool,
    /// Whether it is within [`MARGIN`] of that.
    pub is_nearly_high: bool,
    /// Whether most days were as high at this time, and lower for most of the rest.
    pub is_daily: bool,
}

impl LoadRecords {
    /// Takes in the window's latest row. Utilization is averaged over `span` seconds.
    pub fn observe(&mut self, window: &Window, span: f64) {
        let Some(latest) = window.latest() else { return };
        self.0.retain(|record| latest.time - record.time < SLOTS as f64 * SLOT);
        for resource in window.resources().iter().filter(|it| it.last_row() == Some(latest.number)) {
            let known = self.0.iter().position(|record| record.resource == *resource.name());
            let at = known.unwrap_or_else(|| {
                let time = latest.time - latest.duration;
                self.0.push(LoadRecord { resource: resource.name().clone(), time, ..LoadRecord::default() });
                self.0.len() - 1
            });
            if let Some(busy) = resource.mean_on_present_capacity(window.last(span)) {
                self.0[at].observe(latest.time, (latest.duration / span).min(1.0), busy.min(1.0));
            }
        }
    }

    /// Of each resource that was measured after `since`. `scatter` gives the standard deviation of a resource's load,
    /// without which only a utilization that stays near full is high.
    pub fn judge(
        &mut self,
        since: f64,
        clock: &LocalClock,
        scatter: impl Fn(&str) -> Option<f64>,
    ) -> Vec<Height> {
        let measured = self.0.iter_mut().filter(|record| record.time > since);
        measured.map(|record| record.judge(clock, scatter(&record.resource))).collect()
    }
}

fn slot(time: f64) -> i64 {
    (time / SLOT).floor() as i64
}

impl LoadRecord {
    fn observe(&mut self, time: f64, spans: f64, busy: f64) {
        if time <= self.time {
            return;
        }
        let passed =
            slot(time).saturating_sub(slot(self.time)).clamp(self.peaks.is_empty().into(), SLOTS as i64);
        (0..passed).for_each(|_| self.peaks.push_front(None));
        self.peaks.truncate(SLOTS);
        self.peaks[0] = self.peaks[0].max(Some((100.0 * busy).round() as u8));
        self.spans = (self.spans + spans).min(MEAN_SPANS);
        self.mean += (busy - self.mean) * spans / self.spans;
        self.spans_near_full = if busy >= NEAR_FULL.0 { self.spans_near_full + spans } else { 0.0 };
        (self.time, self.latest, self.highest) = (time, busy, self.highest.max(busy));
    }

    fn judge(&mut self, clock: &LocalClock, scatter: Option<f64>) -> Height {
        let highest = std::mem::take(&mut self.highest).max(self.latest);
        let (resource, utilization) = (self.resource.clone(), self.latest);
        let calm = Height {
            resource,
            utilization,
            usual: self.mean,
            is_high: false,
            is_nearly_high: false,
            is_daily: false,
        };
        if highest < HIGH - MARGIN {
            return calm;
        }
        let peak = |back: usize| Some(f64::from((*self.peaks.get(back)?)?) / 100.0);
        let older: Vec<f64> = (PRESENT_SLOTS..SLOTS).filter_map(peak).collect();
        let on_day = |days: i64| {
            let back =
                (slot(self.time) - slot(clock.days_before(self.time as i64, days) as f64)).max(1) as usize;
            (back - 1..=back + 1).filter_map(peak).reduce(f64::max)
        };
        // The lower median: of two days, both must have been that high.
        let at_this_time = stats::quantile((1..=DAYS).filter_map(on_day), 0.5 - 1e-9).unwrap_or(0.0);
        let often =
            stats::quantile(older.iter().copied(), USUAL_QUANTILE).filter(|_| older.len() >= PRESENT_SLOTS);
        let (usual, deviations) =
            often.map_or((self.mean, ABOVE_MEAN), |often| (often.max(at_this_time), ABOVE_PEAKS));
        let threshold =
            scatter.map_or(f64::INFINITY, |scatter| HIGH.max(usual + MARGIN.max(deviations * scatter)));
        let is_daily = highest < at_this_time + MARGIN && stats::median(older) < Some(HIGH);
        let stays_near_full = self.spans_near_full >= NEAR_FULL.1 && !is_daily;
        Height {
            usual,
            is_high: highest > threshold || stays_near_full,
            is_nearly_high: highest > threshold - MARGIN || highest >= NEAR_FULL.0 - MARGIN && !is_daily,
            is_daily,
            ..calm
        }
    }
}
