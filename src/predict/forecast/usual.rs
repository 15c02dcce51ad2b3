//! What a class's rate usually is around now, by earlier hours, days and weeks: seasonal naive forecasts.
//!
//! With `q(d)` the rate in the same quarter hour `d` days ago, and `s` the shape of that quarter's minutes:
//!
//! ```text
//! smooth    = Σ 2^(−d/4) q(d) / Σ 2^(−d/4), drawn straight from one quarter's middle to the next
//! minutes   = the same mean × s
//! yesterday = q(1) × s
//! weekly    = the mean of q(7), q(14), … × s
//! hourly    = the mean of this minute in recent hours
//! ```
//!
//! Holidays are not known, and a job that runs on some days only is smeared over its quarter hour on the others.

use std::ops::Range;

use super::minutes::MINUTES_A_SLOT;
use super::seasons::{DAYS, RateHistory, SLOT, SLOTS_A_DAY, slot_before, slot_of_day};
use crate::predict::clock::LocalClock;
use crate::stats::{mean, median, weighted_mean};

/// The patterns, in the order of the equations above. NaN where one is not known.
pub type ByPattern = [f64; PATTERNS];
pub const PATTERNS: usize = 5;
pub const SMOOTH: usize = 0;

/// Days after which a day counts half: long enough to average out one odd day, short enough to follow a new habit.
const DAILY_HALF_LIFE: f64 = 4.0;
const WEEKLY_HALF_LIFE: f64 = 14.0;
/// Today's size beside earlier days is a median over this many slots, which an outage of two hours does not move.
const COMPARED_SLOTS: i64 = 17;
/// Ratios of rates are taken with this share of the mean rate added, so that they are finite at zero.
const FLOOR_SHARE: f64 = 0.05;
/// How far ahead patterns reach at most, which bounds their memory.
const MOST_SLOTS: i64 = 2 * SLOTS_A_DAY;

/// The slots around now, and those at the same local time on earlier days. All classes share it.
pub struct Calendar {
    slots: Range<i64>,
    /// By slot: its place in the day, and its earlier days.
    days: Vec<(usize, [i64; DAYS as usize])>,
}

impl Calendar {
    /// From a few hours before the slot `now` until `seconds` after it.
    pub fn new(now: i64, seconds: f64, clock: &LocalClock) -> Self {
        let slots = now - COMPARED_SLOTS..now + ((seconds / SLOT) as i64).min(MOST_SLOTS) + 3;
        let days = |slot| {
            (slot_of_day(slot, clock), std::array::from_fn(|day| slot_before(slot, day as i64 + 1, clock)))
        };
        Self { days: slots.clone().map(days).collect(), slots }
    }
}

/// One class's patterns over the slots of a calendar. The default knows none.
#[derive(Debug, Clone, Default)]
pub struct UsualRates {
    first_slot: i64,
    /// The rate of recent days, of yesterday and of the same weekday.
    slots: Vec<[f32; 3]>,
    /// The shape and the hourly rate, from the slot before the one in progress. Earlier minutes are left out: the
    /// profiles already hold what came then, so they would foretell it too well.
    minutes: Vec<[f32; 2]>,
    /// The rate of the last hours over each pattern's.
    pub sizes: ByPattern,
    pub floor: f64,
}

impl UsualRates {
    /// `share` is the class's part of the history's rate: 1, unless it borrows that of all requests.
    pub fn of(history: RateHistory<'_>, share: f64, calendar: &Calendar) -> Self {
        let slots = calendar.days.iter().map(|(_, earlier)| {
            let faded = |every: usize, half_life: f64| {
                let days = earlier.iter().zip(1..).skip(every - 1).step_by(every);
                weighted_mean(days.filter_map(|(&slot, day)| {
                    Some((history.rate(slot)?, (-f64::from(day) / half_life).exp2()))
                }))
            };
            [faded(1, DAILY_HALF_LIFE), history.rate(earlier[0]), faded(7, WEEKLY_HALF_LIFE)]
                .map(|rate| rate.unwrap_or(f64::NAN) as f32)
        });
        let slots: Vec<[f32; 3]> = slots.collect();
        let minutes = calendar.days.iter().skip(COMPARED_SLOTS as usize - 1).flat_map(|&(slot, _)| {
            let hourly = history.hourly(slot).unwrap_or([f64::NAN; MINUTES_A_SLOT]);
            history.shape(slot).into_iter().zip(hourly).map(|(shape, hourly)| [shape as f32, hourly as f32])
        });
        let today = || {
            calendar.slots.clone().zip(&slots).filter_map(|(slot, then)| Some((history.rate(slot)?, then)))
        };
        let floor = FLOOR_SHARE * mean(today().map(|(rate, _)| rate)).unwrap_or(0.0) + 1.0 / SLOT;
        let [daily, yesterday, weekly] = [0, 1, 2].map(|kind| {
            let ratios = today().map(|(rate, then)| (rate + floor) / (f64::from(then[kind]) + floor));
            median(ratios.filter(|ratio| ratio.is_finite())).unwrap_or(1.0)
        });
        Self {
            first_slot: calendar.slots.start,
            minutes: minutes.collect(),
            sizes: [daily, daily, yesterday, weekly, 1.0].map(|size| share * size),
            floor,
            slots,
        }
    }

    /// At a Unix time.
    pub fn at(&self, time: f64) -> ByPattern {
        fn entry<const N: usize>(list: &[[f32; N]], position: f64) -> [f64; N] {
            let found = list.get(position as usize).filter(|_| position >= 0.0);
            found.map_or([f64::NAN; N], |values| values.map(f64::from))
        }
        let position = time / SLOT - self.first_slot as f64;
        let [daily, yesterday, weekly] = entry(&self.slots, position);
        let [shape, hourly] =
            entry(&self.minutes, (position - (COMPARED_SLOTS - 1) as f64) * MINUTES_A_SLOT as f64);
        let ([before, ..], [after, ..]) =
            (entry(&self.slots, position - 0.5), entry(&self.slots, position + 0.5));
        let smooth = before + (after - before) * (position + 0.5 - (position + 0.5) as usize as f64);
        [smooth, daily * shape, yesterday * shape, weekly * shape, hourly]
    }
}
