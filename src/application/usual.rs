//! The usual peak of a load: the highest that comes back at the same time of day.
//!
//! Each day is brought to today's level by the growth. The busy days are those near the second highest at some time of day,
//! so a weekly peak is usual once it has been seen twice, and a surge that came once is not. The peak is the highest
//! quarter of an hour of their median.

use super::trend::SLOTS_A_DAY;
use crate::stats;

/// Days within this share of each other are alike, and one that is this far above the usual peak had a surge.
const ALIKE: f64 = 0.1;
const SURGE: f64 = 0.2;
/// Growth never moves a day's level by more than this factor.
const MOST_CORRECTION: f64 = 2.0;

#[derive(Debug, Clone, PartialEq)]
pub struct UsualPeak {
    /// The place of the peak on each busy day, newest first, and the factor that brings it to today.
    pub slots: Vec<(usize, f64)>,
    /// Whether it has come back. If not, it is only the highest that was seen.
    pub is_repeated: bool,
    /// The highest slot of each day that was left out, and its load over the usual peak's.
    pub surges: Vec<(usize, f64)>,
}

/// `loads` are by slot, up to now, and NaN where not known. `times` has each slot's place in its local day.
pub fn usual_peak(loads: &[f64], times: &[usize], growth: f64) -> Option<UsualPeak> {
    let age = |slot: usize| (loads.len() - 1 - slot) as f64 / SLOTS_A_DAY as f64;
    let factor =
        |slot: usize| (1.0 - growth * age(slot)).clamp(MOST_CORRECTION.recip(), MOST_CORRECTION).recip();
    let level = |slot: usize| loads[slot] * factor(slot);
    let higher = |a: &usize, b: &usize| level(*a).total_cmp(&level(*b));
    let known = || (0..loads.len()).filter(|&slot| loads[slot].is_finite());
    let mut by_time = vec![Vec::new(); SLOTS_A_DAY];
    known().rev().for_each(|slot| by_time[times[slot] % SLOTS_A_DAY].push(slot));

    // With under two days, a time that has come twice need not be the busy one.
    let second = |slots: &Vec<usize>| {
        let mut ranked = slots.clone();
        ranked.sort_by(higher);
        ranked.into_iter().nth_back(1)
    };
    let has_two_days = 4 * by_time.iter().filter(|slots| slots.len() > 1).count() >= 3 * SLOTS_A_DAY;
    let Some(repeated) = by_time.iter().filter_map(second).max_by(higher).filter(|_| has_two_days) else {
        let highest = known().max_by(higher)?;
        return Some(UsualPeak {
            slots: vec![(highest, factor(highest))],
            is_repeated: false,
            surges: Vec::new(),
        });
    };
    // A day is counted from half a day before that time, so that a peak at midnight is not split.
    let day =
        |slot: usize| (slot as i64 - repeated as i64 + SLOTS_A_DAY as i64 / 2).div_euclid(SLOTS_A_DAY as i64);
    let is_near = |slot: usize, usual: f64| (level(slot) - usual).abs() <= ALIKE * usual;
    let then = &by_time[times[repeated] % SLOTS_A_DAY];
    let busy: Vec<i64> =
        then.iter().filter(|&&slot| is_near(slot, level(repeated))).map(|&slot| day(slot)).collect();
    let on_busy_days = |slots: &Vec<usize>| {
        let mut slots: Vec<usize> = slots.iter().copied().filter(|&slot| busy.contains(&day(slot))).collect();
        // The lower median, so that of two days the one with a surge does not count.
        let median = -stats::median(slots.iter().map(|&slot| -level(slot)))?;
        (2 * slots.len() > busy.len()).then_some(())?;
        slots.retain(|&slot| is_near(slot, median));
        Some((median, slots))
    };
    let (usual, slots) = by_time.iter().filter_map(on_busy_days).max_by(|a, b| a.0.total_cmp(&b.0))?;
    let high: Vec<usize> = known().filter(|&slot| level(slot) > (1.0 + SURGE) * usual).collect();
    let surges =
        high.chunk_by(|&a, &b| day(a) == day(b)).filter_map(|slots| slots.iter().copied().max_by(higher));
    Some(UsualPeak {
        slots: slots.into_iter().map(|slot| (slot, factor(slot))).collect(),
        is_repeated: true,
        surges: surges.map(|slot| (slot, level(slot) / usual)).collect(),
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    /// A tide that is highest in slot 60 of each day, and half as high again on the first day of each week.
    fn peak_of(days: usize, change: impl Fn(&mut [f64])) -> UsualPeak {
        let tide = |slot: usize| 2.0 + ((slot as f64 - 60.0) / 96.0 * std::f64::consts::TAU).cos();
        let mut loads: Vec<f64> =
            (0..days * 96).map(|slot| tide(slot) * if slot / 96 % 7 == 0 { 1.5 } else { 1.0 }).collect();
        change(&mut loads);
        usual_peak(&loads, &Vec::from_iter((0..loads.len()).map(|slot| slot % 96)), 0.0).unwrap()
    }

    #[test]
    fn a_weekly_peak_is_usual_once_it_has_come_twice() {
        assert_eq!(peak_of(14, |_| ()).slots, [(7 * 96 + 60, 1.0), (60, 1.0)]);
        let once = peak_of(6, |_| ());
        assert_eq!((once.slots.len(), once.surges), (5, vec![(60, 1.5)]));
    }

    #[test]
    fn surges_at_different_hours_are_left_out_and_named() {
        let peak = peak_of(14, |loads| [300, 500].into_iter().for_each(|slot| loads[slot] = 9.0));
        assert_eq!((peak.slots[0].0 % 96, peak.surges), (60, vec![(300, 2.0), (500, 2.0)]));
    }

    #[test]
    fn one_day_gives_its_highest_and_says_so() {
        let peak = peak_of(1, |loads| loads[..30].fill(f64::NAN));
        assert_eq!((peak.slots, peak.is_repeated), (vec![(60, 1.0)], false));
    }
}
