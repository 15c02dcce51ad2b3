//! The long view: days until the daily peak saturates a resource.
//!
//! Each of the last four weeks' days is replayed through today's demands, and a line is put through the
//! peaks by the Theil–Sen estimator: the median of their pairwise slopes, which one odd day does not move.
//! Growth is taken to be straight, so growth by a fixed percentage arrives sooner than this says.
//!
//! A peak gets the replicas that it had, since an autoscaler will bring them again. A system that now has fewer than at
//! any time of that day has been scaled down for good, and gets today's.

use std::sync::Arc;

use super::operating_point::OperatingPoint;
use crate::calibrate::{Estimate, Tier};
use crate::predict::forecast::{DAYS, RateHistory, ReplicaCounts, SLOTS_A_DAY, Seasons};
use crate::window::Name;

/// A week, so that each weekday has been seen.
const LEAST_DAYS: usize = 7;
/// A day with less than this share of its history may be missing its peak.
const COVERED: f64 = 0.9;
/// Beyond this the answer is "not foreseen".
const FURTHEST: f64 = 365.0;

/// `None` with less than a week of history. The range covers the demands' and the middle half of the slopes.
pub fn days_until_saturation(seasons: &Seasons, now: &OperatingPoint, resource: usize) -> Option<Estimate> {
    let history = LongHistory::of(seasons, now);
    let last_week = || seasons.slot() - LEAST_DAYS as i64 * SLOTS_A_DAY..seasons.slot();
    let most =
        |tier: &Tier| Some((tier.name.clone(), last_week().map(|slot| history.replicas(tier, slot)).max()?));
    let most = now.calibration.tiers.all().iter().filter_map(most).collect();
    let now = &DailyPeak { rates: now.rates.clone(), replicas: most }.on(now);
    let peaks = history.daily_peaks(DAYS, |_, rates| now.load_at(resource, rates));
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

/// The traffic and the replicas of the last week's highest load.
#[derive(Debug, Clone)]
pub struct DailyPeak {
    rates: Vec<f64>,
    /// By tier.
    replicas: Vec<(Name, usize)>,
}

impl DailyPeak {
    /// `None` without a whole day of history.
    pub fn find(seasons: &Seasons, now: &OperatingPoint) -> Option<Self> {
        let history = LongHistory::of(seasons, now);
        let replicas = |slot: i64| -> Vec<(Name, usize)> {
            let tiers = now.calibration.tiers.all().iter();
            tiers.map(|tier| (tier.name.clone(), history.replicas(tier, slot))).collect()
        };
        let mut sized = now.clone();
        let fullest = |slot: i64, rates: &[f64]| {
            let calibration = Arc::make_mut(&mut sized.calibration);
            replicas(slot).iter().for_each(|(tier, count)| calibration.set_replicas(tier, *count));
            sized.resources().map(|resource| sized.load_at(resource, rates)).fold(0.0, f64::max)
        };
        let peaks = history.daily_peaks(LEAST_DAYS as i64, fullest);
        let slot = peaks.iter().max_by(|a, b| a.load.total_cmp(&b.load))?.slot;
        Some(Self { rates: history.rates(slot)?.collect(), replicas: replicas(slot) })
    }

    /// That peak at today's costs, without the work that is unexplained at this moment. Replicas that have been added since count too.
    pub fn on(&self, now: &OperatingPoint) -> OperatingPoint {
        let usual = now
            .at(self.rates.clone())
            .edited(|calibration| calibration.resources.iter_mut().for_each(|fit| fit.unexplained = 0.0));
        self.replicas.iter().fold(usual, |point, (name, count)| {
            match now.calibration.tiers.of(name).filter(|tier| tier.replicas < *count) {
                Some(tier) => point.with_replicas(tier, *count),
                None => point,
            }
        })
    }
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
    /// By tier: its record, and the fewest replicas that it had on each day, newest first.
    tiers: Vec<(Name, &'a ReplicaCounts, Vec<Option<usize>>)>,
}

impl<'a> LongHistory<'a> {
    fn of(seasons: &'a Seasons, now: &OperatingPoint) -> Self {
        let all = now.rate_of(None).max(1e-12);
        let classes = now.calibration.classes.iter().zip(&now.rates);
        let recorded = |tier: &Tier| {
            let counts = seasons.replicas(&tier.name)?;
            let fewest = |age| day(seasons.slot(), age).filter_map(|slot| counts.at(slot)).min();
            Some((tier.name.clone(), counts, (0..LEAST_DAYS as i64).map(fewest).collect()))
        };
        Self {
            tiers: now.calibration.tiers.all().iter().filter_map(recorded).collect(),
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

    /// The replicas that a tier would have for the traffic of a slot in the last week.
    fn replicas(&self, tier: &Tier, slot: i64) -> usize {
        let then = self.tiers.iter().find(|(name, ..)| *name == tier.name).and_then(|(_, counts, fewest)| {
            let fewest = (*fewest.get(((self.total.now - 1 - slot) / SLOTS_A_DAY) as usize)?)?;
            counts.at(slot).filter(|_| fewest <= tier.replicas)
        });
        then.unwrap_or(0).max(tier.replicas)
    }

    /// Of each well-covered day among the last `days`, newest first. `load` takes a slot and its rates.
    fn daily_peaks(&self, days: i64, mut load: impl FnMut(i64, &[f64]) -> f64) -> Vec<Peak> {
        let peak = |age: i64| {
            let of_slot =
                |slot| Some(Peak { age, slot, load: load(slot, &Vec::from_iter(self.rates(slot)?)) });
            let loads: Vec<Peak> = day(self.total.now, age).filter_map(of_slot).collect();
            let covered = loads.len() as f64 >= COVERED * SLOTS_A_DAY as f64;
            loads.into_iter().max_by(|a, b| a.load.total_cmp(&b.load)).filter(|_| covered)
        };
        (0..days).filter_map(peak).collect()
    }
}

/// The slots of the 24 hours that end `age` days before the slot `now`.
fn day(now: i64, age: i64) -> std::ops::Range<i64> {
    now - (age + 1) * SLOTS_A_DAY..now - age * SLOTS_A_DAY
}
