//! When a forecast load reaches a limit, and how likely that is within the horizon.
//!
//! The chance comes from how far the peaks of past forecasts were off. The range of the time takes the load at each
//! time to be log-normal, which is only rough.

use statrs::function::erf::erfc;

use crate::calibrate::Estimate;
use crate::predict::forecast::{Forecast, LoadPath};

/// The range of a time runs from the 10th to the 90th percentile.
pub const RANGE: f64 = 1.2816;
/// A mean of forecasters understates a rise, and a load that only hovers near a limit makes most false alerts. So the
/// urgency gains this much for the logarithm of the expected rise beyond the scatter, up to that of a fifth.
const RISE_CREDIT: f64 = 2.0;
const FULL_RISE: f64 = 0.2;
/// Half of the chance within the horizon has come by the time that the score is this near its highest.
const HALF_THE_CHANCE: f64 = 0.5;

#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Crossing {
    /// Seconds from now. Infinite where it is not foreseen within twice the horizon.
    pub time: Estimate,
    /// The chance of reaching the limit within the horizon, as a normal score.
    pub score: f64,
    /// What alerts are decided on: the score within the near part of the horizon, and more where a rise is expected.
    pub urgency: f64,
    /// Whether the most likely path gets there. If not, `time` is for the case that the load does.
    pub expected: bool,
}

impl Crossing {
    /// A limit that is reached already.
    pub const NOW: Self = Self {
        time: Estimate { value: 0.0, low: 0.0, high: 0.0 },
        score: f64::INFINITY,
        urgency: f64::INFINITY,
        expected: true,
    };

    /// `worrying` is the urgency from which the time is given even if the most likely path stays below the limit.
    pub fn of(forecast: &Forecast, load: &LoadPath, limit: f64, worrying: f64) -> Self {
        let grid = &*forecast.grid;
        let [near, far] = [(&forecast.near_errors, grid.near()), (&forecast.far_errors, grid.horizon)].map(
            |(errors, lead)| {
                errors.score(grid.peak(&load.sustained, lead), limit + load.allowance, load.error)
            },
        );
        let rise = (grid.peak(&load.sustained, grid.near()).max(1e-9)
            / (load.values[0] + 0.5 * load.scatter).max(1e-9))
        .ln();
        let urgency = near + RISE_CREDIT * rise.clamp(-FULL_RISE, FULL_RISE);
        let score =
            |(value, deviation): (&f64, &f64)| (value.max(1e-9) / limit).ln() / deviation.hypot(load.error);
        let scores: Vec<f64> = load.sustained.iter().zip(&forecast.deviations).map(score).collect();
        let mut value = first_time(&grid.ahead, &load.sustained, limit);
        let expected = value.is_finite();
        if !expected && urgency >= worrying {
            let highest = scores[grid.within(grid.horizon)].iter().copied().fold(f64::NEG_INFINITY, f64::max);
            value = first_time(&grid.ahead, &scores, highest - HALF_THE_CHANCE).max(grid.step);
        }
        let [low, high] = [-RANGE, RANGE].map(|score| first_time(&grid.ahead, &scores, score));
        let time = Estimate { value, low: low.min(value), high: high.max(value) };
        Self { time, score: near.max(far), urgency, expected }
    }

    /// The same, for a load that gets there in `seconds` at its present pace. That is urgent at any sensitivity.
    pub fn hastened(self, seconds: f64) -> Self {
        let time =
            Estimate { value: self.time.value.min(seconds), low: self.time.low.min(seconds), ..self.time };
        Self { time, urgency: f64::INFINITY, ..self }
    }

    /// The chance of reaching the limit within the horizon.
    pub fn probability(&self) -> f64 {
        0.5 * erfc(-self.score / std::f64::consts::SQRT_2)
    }
}

/// The time at which `values` reach `limit`. A value that is there now but not next is a burst, and does not count.
fn first_time(times: &[f64], values: &[f64], limit: f64) -> f64 {
    let Some(before) = values.iter().skip(1).position(|&value| value >= limit) else { return f64::INFINITY };
    let part = (limit - values[before]) / (values[before + 1] - values[before]);
    let is_there = values[before] >= limit || !part.is_finite();
    times[before] + if is_there { 0.0 } else { part * (times[before + 1] - times[before]) }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn crossing(load: impl Fn(f64) -> f64, error: f64) -> Crossing {
        let forecast = Forecast::with_normal_errors(error);
        let values: Vec<f64> = forecast.grid.ahead.iter().map(|&time| load(time)).collect();
        let path = LoadPath {
            sustained: forecast.grid.sustained(&values),
            values,
            error: 0.01,
            allowance: 0.0,
            scatter: 0.0,
        };
        Crossing::of(&forecast, &path, 1.0, -0.5)
    }

    #[test]
    fn a_ramp_crosses_where_its_line_does_and_the_range_holds_that_time() {
        let ramp = crossing(|time| 0.6 + time / 4000.0, 0.05);
        assert!((ramp.time.value - 1600.0).abs() < 1e-6);
        assert!(
            (1250.0..1500.0).contains(&ramp.time.low) && (1700.0..2000.0).contains(&ramp.time.high),
            "{ramp:?}"
        );
        assert!(ramp.expected && ramp.probability() > 0.99);
    }

    #[test]
    fn a_flat_load_has_no_time_unless_it_is_close_enough_to_worry() {
        let (far, near) = (crossing(|_| 0.5, 0.1), crossing(|_| 0.97, 0.1));
        assert!(far.time.low.is_infinite() && far.probability() < 1e-4);
        assert!(!near.expected && near.time.value.is_finite() && (0.3..0.5).contains(&near.probability()));
    }

    #[test]
    fn a_spike_of_two_steps_is_no_crossing_and_one_of_three_is() {
        let spike = |steps: f64| {
            crossing(|time| if (600.0..600.0 + 60.0 * steps).contains(&time) { 1.5 } else { 0.5 }, 0.05)
        };
        assert!(spike(2.0).time.value.is_infinite() && (540.0..600.0).contains(&spike(3.0).time.value));
    }
}
