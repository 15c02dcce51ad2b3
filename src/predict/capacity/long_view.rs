//! The long view: days until the daily peak saturates a resource.
//!
//! Each of the last four weeks' days is replayed through today's demands, and a line is put through the
//! peaks by the Theil–Sen estimator: the median of their pairwise slopes, which one odd day does not move.
//! Growth is taken to be straight, so growth by a fixed percentage arrives sooner than this says.

use super::operating_point::OperatingPoint;
use crate::calibrate::Estimate;
use crate::predict::forecast::{DAYS, RateHistory, SLOTS_A_DAY, Seasons};

/// A week, so that each weekday has been seen.
const LEAST_DAYS: usize = 7;
/// A day with less than this share of its history may be missing its peak.
const COVERED: f64 = 0.9;
/// Beyond this the answer is "not foreseen".
const FURTHEST: f64 = 365.0;

/// `None` with less than a week of history. The range covers the demands' and the middle half of the slopes.
pub fn days_until_saturation(seasons: &Seasons, now: &OperatingPoint, resource: usize) -> Option<Estimate> {
    let history = LongHistory::of(seasons, now);
    let peaks = history.daily_peaks(now, resource);
    if peaks.len() < LEAST_DAYS {
        return None;
    }
    // Once there are two weeks, only the same weekdays are compared.
    let apart = if peaks.len() >= 2 * LEAST_DAYS { 7 } else { 1 };
    let pairs =
        peaks.iter().flat_map(|newer| peaks.iter().map(move |older| (newer, older, older.age - newer.age)));
    let mut slopes: Vec<f64> = pairs
        .filter(|&(.., days)| days > 0 && days % apart == 0)
        .map(|(newer, older, days)| (newer.load - older.load) / days as f64)
        .collect();
    slopes.sort_by(f64::total_cmp);
    // The demands' own range, as it bears on the mix of the highest recent peak.
    let highest = peaks.iter().take(LEAST_DAYS).max_by(|a, b| a.load.total_cmp(&b.load))?;
    let known = now.at(history.rates(highest.slot)?.collect()).load(resource);
    let days = |quantile: f64, end: f64| {
        let slope = slopes.get((slopes.len() as f64 * quantile) as usize)?.max(0.0);
        let last_week = peaks.iter().take(LEAST_DAYS).map(|peak| peak.load + slope * (peak.age as f64 + 0.5));
        let room = if end > 0.0 { known.value / end } else { f64::INFINITY } - last_week.fold(0.0, f64::max);
        Some(if room <= 0.0 {
            0.0
        } else {
            Some(room / slope).filter(|&days| days <= FURTHEST).unwrap_or(f64::INFINITY)
        })
    };
    Some(Estimate {
        value: days(0.5, known.value)?,
        low: days(0.75, known.high)?,
        high: days(0.25, known.low)?,
    })
}

/// The rates at which some resource was fullest in the last week. `None` without a whole day of history.
pub fn daily_peak(seasons: &Seasons, now: &OperatingPoint) -> Option<Vec<f64>> {
    let history = LongHistory::of(seasons, now);
    let peaks = now.resources().flat_map(|resource| history.daily_peaks(now, resource));
    let highest =
        peaks.filter(|peak| peak.age < LEAST_DAYS as i64).max_by(|a, b| a.load.total_cmp(&b.load))?;
    Some(history.rates(highest.slot)?.collect())
}

/// A day's highest load in a quarter of an hour.
struct Peak {
    /// In days.
    age: i64,
    slot: i64,
    load: f64,
}

/// The long history in the calibration's classes.
struct LongHistory<'a> {
    total: RateHistory<'a>,
    /// Each class's record, and its present share of the requests, which stands in where that has a gap.
    classes: Vec<(Option<RateHistory<'a>>, f64)>,
}

impl<'a> LongHistory<'a> {
    fn of(seasons: &'a Seasons, now: &OperatingPoint) -> Self {
        let all = now.rate_of(None).max(1e-12);
        let classes = now.calibration.classes.iter().zip(&now.rates);
        Self {
            total: seasons.total(),
            classes: classes.map(|(class, rate)| (seasons.class(&class.name), rate / all)).collect(),
        }
    }

    fn rates(&self, slot: i64) -> Option<impl Iterator<Item = f64>> {
        let all = self.total.rate(slot)?;
        Some(
            self.classes
                .iter()
                .map(move |(own, share)| own.and_then(|own| own.rate(slot)).unwrap_or(share * all)),
        )
    }

    /// Of each well-covered day, newest first.
    fn daily_peaks(&self, now: &OperatingPoint, resource: usize) -> Vec<Peak> {
        let load = |slot| Some(now.load_at(resource, &self.rates(slot)?.collect::<Vec<_>>()));
        let peak = |age: i64| {
            let end = self.total.now - age * SLOTS_A_DAY;
            let loads: Vec<Peak> = (end - SLOTS_A_DAY..end)
                .filter_map(|slot| Some(Peak { age, slot, load: load(slot)? }))
                .collect();
            let covered = loads.len() as f64 >= COVERED * SLOTS_A_DAY as f64;
            loads.into_iter().max_by(|a, b| a.load.total_cmp(&b.load)).filter(|_| covered)
        };
        (0..DAYS).filter_map(peak).collect()
    }
}
