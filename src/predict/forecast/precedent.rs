//! The earlier days, weeks or hours on which a class rose as it is now expected to.

use super::minutes::MINUTES_A_SLOT;
use super::seasons::{DAYS, RateHistory, SLOT, slot_before, slot_of_day};
use crate::predict::clock::LocalClock;

/// An earlier rise counts if it was at least this share of the expected one.
const ALIKE: f64 = 0.5;
/// Any day has a rise of less than this share by chance.
const LEAST_RISE: f64 = 0.1;

/// `time` is in the minute of the expected rise, in Unix seconds.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Precedent {
    /// At this time on each of the last so many days.
    Days { time: i64, count: usize },
    /// At this time on the same weekday of each of the last so many weeks.
    Weeks { time: i64, count: usize },
    /// At this minute of recent hours.
    Hours { time: i64 },
}

impl Precedent {
    /// For a class whose rate is expected to go from `present` to `expected` between two Unix times.
    pub fn of(
        history: RateHistory<'_>,
        clock: &LocalClock,
        [from, to]: [f64; 2],
        [present, expected]: [f64; 2],
    ) -> Option<Self> {
        let rise = Some(expected - present).filter(|&rise| rise > LEAST_RISE * present)?;
        let place = |time: f64| {
            ((time / SLOT).floor() as i64, (time.rem_euclid(SLOT) / 60.0) as usize % MINUTES_A_SLOT)
        };
        let rose = |rate: &dyn Fn(i64, usize) -> Option<f64>| {
            let [before, after] = [from, to].map(place).map(|(slot, minute)| rate(slot, minute));
            before.zip(after).is_some_and(|(before, after)| after - before >= ALIKE * rise)
        };
        let rose_on = |&days: &i64| {
            rose(&|slot, minute| {
                Some(
                    history.rate(slot_before(slot, days, clock))?
                        * history.shape(slot_of_day(slot, clock))[minute],
                )
            })
        };
        let time = to as i64;
        let [days, weeks] =
            [1, 7].map(|apart| (apart..=DAYS).step_by(apart as usize).take_while(rose_on).count());
        // On a ramp each hour rises too, but the last ones lie below the present.
        let (slot, minute) = place(to);
        let hourly = history
            .hourly(slot_of_day(slot, clock))
            .is_some_and(|rates| rates[minute] - present >= ALIKE * rise);
        if hourly && days == 0 {
            Some(Self::Hours { time })
        } else if days > 0 && days >= weeks {
            Some(Self::Days { time, count: days })
        } else {
            (weeks > 0).then_some(Self::Weeks { time, count: weeks })
        }
    }
}
