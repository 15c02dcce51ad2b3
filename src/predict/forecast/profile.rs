//! What earlier days say about the hours ahead.
//!
//! A season is a shape, not a level: the growth from this time of day to a later one, averaged over
//! earlier days, and how much that growth differed among them. Recent days and the same weekday are
//! two ways to average, and each counts as far as it has been right over the last week.

use std::f64::consts::LN_2;

use super::seasons::{DAYS, RateHistory, SLOT, SLOTS_A_DAY};

/// Days after which a day counts half.
const DAILY_HALF_LIFE: f64 = 2.0;
const WEEKLY_HALF_LIFE: f64 = 14.0;
/// These make each way's weights add up to about 1.
const DAILY_SCALE: f64 = LN_2 / DAILY_HALF_LIFE;
const WEEKLY_SCALE: f64 = 0.55;
/// A shape seen on few days is shrunk, as if this many days had been flat.
const FLAT_DAYS: f64 = 0.45;
const DISAGREEMENT: f64 = 0.5;
/// Growth is taken on the rate plus this share of its mean, so that growth from zero is finite.
const FLOOR_SHARE: f64 = 0.09;
/// The season takes a rate no more than this many standard deviations above earlier days, scaled to today.
const CEILING: f64 = 2.0;
/// An earlier day counts less the more its last hours differ from today's. This difference in the logarithm of
/// their size, or of their growth, is one standard deviation.
const UNLIKE_SIZE: f64 = 0.9;
const UNLIKE_GROWTH: f64 = 0.3;
/// The spread among few days understates that of the next.
const SPREAD: f64 = 1.5;
/// How far ahead a profile reaches at most: three days.
const MOST_SLOTS: i64 = 3 * SLOTS_A_DAY;

/// The growth of the logarithm of a rate.
#[derive(Debug, Clone, Copy, Default)]
struct LogGrowth {
    mean: f64,
    variance: f64,
}

/// One class's season from the start of a slot. The default is no season.
#[derive(Debug, Clone, Default)]
pub struct SeasonalProfile {
    start: f64,
    floor: f64,
    /// From `start` to each later slot boundary.
    growths: Vec<LogGrowth>,
    /// The highest rate, floor included, that the season can explain in each slot. Empty if unknown.
    ceilings: Vec<f64>,
}

/// A rate that a season has moved.
#[derive(Debug, Clone, Copy)]
pub struct Projection {
    pub rate: f64,
    pub growth: f64,
    pub variance: f64,
}

/// A series with its floor added, for taking logarithms. A missing slot is NaN.
struct Logs {
    first: i64,
    values: Vec<f64>,
    floor: f64,
}

impl Logs {
    fn of(past: RateHistory<'_>) -> Option<Self> {
        let first = past.now - DAYS * SLOTS_A_DAY - 8;
        let rates: Vec<f64> = (first..past.now).map(|slot| past.rate(slot).unwrap_or(f64::NAN)).collect();
        let (sum, count) =
            rates.iter().filter(|rate| !rate.is_nan()).fold((0.0, 0.0), |(s, n), rate| (s + rate, n + 1.0));
        let floor = FLOOR_SHARE * sum / count + 1.0 / SLOT;
        floor.is_finite().then_some(Self { first, values: rates, floor })
    }

    fn rate(&self, slot: i64) -> f64 {
        let value = usize::try_from(slot - self.first).ok().and_then(|index| self.values.get(index));
        value.map_or(f64::NAN, |rate| rate + self.floor)
    }

    /// The logarithm at the start of a slot, smoothed over the four slots around it. NaN where one is missing.
    fn at(&self, boundary: i64) -> f64 {
        let [a, b, c, d] = [-2, -1, 0, 1].map(|offset| self.rate(boundary + offset));
        (a * (b * c).powi(3) * d).ln() / 8.0
    }
}

/// Each earlier day's weight, when the same weekday gets a share `weekly` of it all.
fn day_weights(weekly: f64) -> impl Iterator<Item = (i64, f64)> + Clone {
    (1..=DAYS)
        .map(move |day| {
            let fading = |half_life: f64| (-(day as f64) / half_life).exp2();
            let same_weekday = if day % 7 == 0 { fading(WEEKLY_HALF_LIFE) } else { 0.0 };
            (
                day,
                (1.0 - weekly) * fading(DAILY_HALF_LIFE) * DAILY_SCALE + weekly * same_weekday * WEEKLY_SCALE,
            )
        })
        .filter(|&(_, weight)| weight > 0.002)
}

/// The shrunken weighted mean of the values that are numbers, and their mean squared distance from it.
fn average(values: impl Iterator<Item = (f64, f64)>, flat_days: f64) -> Option<LogGrowth> {
    let (mut weights, mut squared_weights, mut sum, mut squares) = (0.0, 0.0, 0.0, 0.0);
    for (weight, value) in values.filter(|(_, value)| value.is_finite()) {
        weights += weight;
        squared_weights += weight * weight;
        sum += weight * value;
        squares += weight * value * value;
    }
    let days = weights * weights / squared_weights;
    let (plain, spread) = (sum / weights, (squares / weights - (sum / weights).powi(2)).max(0.0));
    // Growth that the days disagree on is more likely chance, and is shrunk further.
    let doubt = 1.0 + DISAGREEMENT * spread / (plain * plain).max(1e-12);
    let mean = plain * days / (days + flat_days * doubt);
    (weights > 0.0).then(|| LogGrowth {
        mean,
        variance: ((squares - 2.0 * mean * sum) / weights + mean * mean).max(0.0),
    })
}

/// How much the same weekday should count against recent days, by how well each foretold the last week's hours.
pub fn weekly_share(past: RateHistory<'_>) -> f64 {
    let Some(logs) = Logs::of(past) else { return 0.0 };
    let latest = past.now - 6;
    let hourly: Vec<f64> =
        (0..DAYS * 24).map(|hour| logs.at(latest - 4 * hour + 4) - logs.at(latest - 4 * hour)).collect();
    let ways = [0.0, 1.0].map(|weekly| day_weights(weekly).collect::<Vec<_>>());
    let mut errors = [1e-9, 1e-9];
    for (hour, came) in hourly.iter().enumerate().take(7 * 24).filter(|(_, came)| came.is_finite()) {
        let foretold = ways.each_ref().map(|days| {
            let earlier = days
                .iter()
                .filter_map(|&(day, weight)| Some((weight, *hourly.get(hour + 24 * day as usize)?)));
            average(earlier, 0.0)
        });
        if let [Some(daily), Some(weekly)] = foretold {
            errors = [errors[0] + (came - daily.mean).powi(2), errors[1] + (came - weekly.mean).powi(2)];
        }
    }
    // With nothing to compare, the errors are equal and the same weekday gets the benefit of some doubt.
    if errors[0] == errors[1] { 0.15 } else { 1.0 / (1.0 + (errors[1] / errors[0]).powi(3)) }
}

impl SeasonalProfile {
    /// The season for `seconds` from the slot in progress. `weekly` is the [`weekly_share`].
    pub fn of(past: RateHistory<'_>, seconds: f64, weekly: f64) -> Self {
        let Some(logs) = Logs::of(past) else { return Self::default() };
        let slots = ((seconds / SLOT) as i64).min(MOST_SLOTS) + 2;
        let last_hour = |slot: i64| (slot - 4..slot).map(|slot| logs.rate(slot)).sum::<f64>();
        let growth = |slot: i64| ((logs.rate(slot - 1) + logs.rate(slot - 2)) / last_hour(slot - 4)).ln();
        let likeness = |slot: i64| {
            let size = (last_hour(past.now) / last_hour(slot)).ln() / UNLIKE_SIZE;
            let distance = size.powi(2) + ((growth(past.now) - growth(slot)) / UNLIKE_GROWTH).powi(2);
            if distance.is_nan() { 1.0 } else { (1.0 + distance / 4.0).powi(-2) }
        };
        let days: Vec<(f64, i64, f64)> = day_weights(weekly)
            .map(|(day, weight)| (weight, past.now - day * SLOTS_A_DAY))
            .map(|(weight, slot)| (weight * likeness(slot), slot, logs.at(slot)))
            .collect();
        let growths = (0..=slots).map_while(|ahead| {
            average(
                days.iter().map(|&(weight, slot, base)| (weight, logs.at(slot + ahead) - base)),
                FLAT_DAYS,
            )
        });

        // Whole slots on both sides, so that a sharp daily step does not look like growth that is still to come.
        let size = |slot: i64| (last_hour(past.now) / last_hour(slot)).max(1.0);
        let ceilings = (0..=slots).map_while(|ahead| {
            let peak = |slot: i64| logs.rate(slot + ahead).max(logs.rate(slot + ahead + 1));
            let usual =
                average(days.iter().map(|&(weight, slot, _)| (weight, peak(slot) * size(slot))), 0.0)?;
            Some(usual.mean + CEILING * usual.variance.sqrt())
        });
        Self {
            start: past.now as f64 * SLOT,
            floor: logs.floor,
            growths: growths.collect(),
            ceilings: ceilings.collect(),
        }
    }

    /// The same shape for another series, of unknown size.
    pub fn shape(self) -> Self {
        Self { floor: 0.0, ceilings: Vec::new(), ..self }
    }

    fn growth_to(&self, time: f64) -> LogGrowth {
        let position = ((time - self.start) / SLOT).max(0.0);
        let at = |index: usize| self.growths.get(index).or(self.growths.last()).copied().unwrap_or_default();
        let (before, after) = (at(position as usize), at((position as usize).saturating_add(1)));
        let between = |a: f64, b: f64| a + (b - a) * position.fract();
        LogGrowth {
            mean: between(before.mean, after.mean),
            variance: between(before.variance, after.variance),
        }
    }

    /// The logarithm of the seasonal growth in the `seconds` after `time`.
    pub fn log_growth(&self, time: f64, seconds: f64) -> f64 {
        self.growth_to(time + seconds).mean - self.growth_to(time).mean
    }

    /// The rate `seconds` after `time`, which would be `rate` without a season and is `level` at `time`.
    pub fn project(&self, level: f64, rate: f64, time: f64, seconds: f64) -> Projection {
        let slot = ((time + seconds - self.start) / SLOT).max(0.0) as usize;
        let room = self
            .ceilings
            .get(slot)
            .map_or(f64::INFINITY, |ceiling| (ceiling / (level + self.floor)).max(1.0));
        let growth = self.log_growth(time, seconds).exp().min(room);
        let projected = ((rate + self.floor) * growth - self.floor).max(0.0);
        let variance = self.growth_to(self.start + seconds).variance * (SPREAD * projected).powi(2);
        Projection { rate: projected, growth, variance }
    }
}
