//! The long view: days until the daily peak saturates a resource.
//!
//! Each of the last four weeks' days is replayed through today's demands, and a line is put through the
//! peaks by the median of their pairwise slopes, which one odd day does not move. Growth is taken to be
//! straight, so growth by a fixed percentage arrives sooner than this says.

use super::Situation;
use super::forecast::{DAYS, SLOTS_A_DAY, Seasons};
use crate::calibrate::Estimate;

const LEAST_DAYS: usize = 7;
/// Beyond this the answer is "not foreseen".
const FURTHEST: f64 = 365.0;

/// `None` with less than a week of history. The range is that of the middle half of the slopes.
pub fn days_until_saturation(seasons: &Seasons, now: &Situation, resource: usize) -> Option<Estimate> {
    let peaks = daily_peaks(seasons, now, resource);
    if peaks.len() < LEAST_DAYS {
        return None;
    }
    // Once there are two weeks, only the same weekdays are compared.
    let apart = if peaks.len() >= 2 * LEAST_DAYS { 7 } else { 1 };
    let pairs =
        peaks.iter().flat_map(|newer| peaks.iter().map(move |older| (newer, older, older.0 - newer.0)));
    let mut slopes: Vec<f64> = pairs
        .filter(|&(.., days)| days > 0 && days % apart == 0)
        .map(|(newer, older, days)| (newer.1 - older.1) / days as f64)
        .collect();
    slopes.sort_by(f64::total_cmp);
    let days = |quantile: f64| {
        let slope = slopes.get((slopes.len() as f64 * quantile) as usize)?.max(0.0);
        let last_week = peaks.iter().take(LEAST_DAYS).map(|&(age, peak)| peak + slope * (age as f64 + 0.5));
        let room = 1.0 - last_week.fold(0.0, f64::max);
        Some(if room <= 0.0 {
            0.0
        } else {
            Some(room / slope).filter(|&days| days <= FURTHEST).unwrap_or(f64::INFINITY)
        })
    };
    Some(Estimate { value: days(0.5)?, low: days(0.75)?, high: days(0.25)? })
}

/// Each well-covered day's age and highest load in a quarter of an hour, newest first.
fn daily_peaks(seasons: &Seasons, now: &Situation, resource: usize) -> Vec<(i64, f64)> {
    let (total, total_now) = (seasons.total(), now.rate_of(None).max(1e-12));
    let classes = now.calibration.classes.iter().zip(&now.rates).zip(now.weights(resource));
    let classes: Vec<_> = classes
        .map(|((class, rate), weight)| (seasons.class(&class.name), rate / total_now, weight))
        .collect();
    // Where a class has no record, it is taken to have had its present share of the requests.
    let load = |slot: i64| {
        let all = total.rate(slot)?;
        let work = classes.iter().map(|(past, share, weight)| {
            weight * past.and_then(|past| past.rate(slot)).unwrap_or(share * all)
        });
        Some(now.calibration.resources[resource].background + work.sum::<f64>())
    };
    let peak = |age: i64| {
        let end = total.now - age * SLOTS_A_DAY;
        let loads: Vec<f64> = (end - SLOTS_A_DAY..end).filter_map(load).collect();
        (loads.len() as i64 * 10 >= SLOTS_A_DAY * 9).then(|| (age, loads.into_iter().fold(0.0, f64::max)))
    };
    (0..DAYS).filter_map(peak).collect()
}
