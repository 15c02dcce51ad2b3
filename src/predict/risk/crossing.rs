//! When a forecast load reaches a limit, and how likely that is within the horizon.
//!
//! The load at each time is taken to be log-normal. Errors at different times mostly move together, so
//! the chance of ever reaching the limit is taken to be the highest chance at any one time.

use statrs::function::erf::erfc;

use crate::calibrate::Estimate;
use crate::predict::forecast::{Forecast, Path};

/// The range of a time runs from the 10th to the 90th percentile.
pub const RANGE: f64 = 1.2816;
/// Scatter takes a load over the limit for a while before its level gets there: by this many of its
/// standard deviations.
const SCATTER: f64 = 0.28;
/// No forecast is taken to be surer than this, relative to its value.
const LEAST_ERROR: f64 = 0.025;
/// At the default sensitivity, a limit that is more likely than not within the horizon is just urgent.
pub const FAR_DISCOUNT: f64 = 0.65;

#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Crossing {
    /// Seconds from now. Infinite where it is not foreseen within twice the horizon.
    pub time: Estimate,
    /// How far the load gets above the limit within the horizon, in standard deviations.
    pub score: f64,
    /// What alerts are decided on: the score within two thirds of the horizon, or the whole one's less a
    /// discount. The far end of a forecast is its least reliable part.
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
    pub fn of(forecast: &Forecast, load: &Path, limit: f64, worrying: f64) -> Self {
        let scores = |lift: f64| -> Vec<f64> {
            let score = |(&value, &deviation): (&f64, &f64)| {
                ((value.max(1e-9) + lift) / limit).ln() / log_deviation(value, deviation).hypot(LEAST_ERROR)
            };
            load.values.iter().zip(&load.deviations).map(score).collect()
        };
        let (plain, lifted) = (scores(0.0), scores(SCATTER * load.scatter));
        let highest = |end: usize| lifted[1..end].iter().copied().fold(f64::NEG_INFINITY, f64::max);
        let score = highest(forecast.within_horizon);
        let near = 0.67 * forecast.ahead[forecast.within_horizon - 1];
        let urgency =
            highest(forecast.ahead.partition_point(|&time| time <= near).max(1)).max(score - FAR_DISCOUNT);
        let mut value = first_time(&forecast.ahead, &load.values, limit);
        let expected = value.is_finite();
        if !expected && urgency >= worrying {
            // Half of the chance within the horizon has come by this score, near enough.
            value = first_time(&forecast.ahead, &lifted, score - 0.5);
        }
        let (low, high) =
            (first_time(&forecast.ahead, &plain, -RANGE), first_time(&forecast.ahead, &plain, RANGE));
        Self {
            time: Estimate { value, low: low.min(value), high: high.max(value) },
            score,
            urgency,
            expected,
        }
    }

    /// The chance of reaching the limit within the horizon.
    pub fn probability(&self) -> f64 {
        0.5 * erfc(-self.score / std::f64::consts::SQRT_2)
    }
}

/// The standard deviation of the logarithm of a log-normal value.
pub fn log_deviation(value: f64, deviation: f64) -> f64 {
    (deviation / value.max(1e-9)).powi(2).ln_1p().sqrt()
}

/// The time at which `values` reach `limit`. A value that is there now but not next is a burst, and does not count.
fn first_time(times: &[f64], values: &[f64], limit: f64) -> f64 {
    let Some(before) = values.iter().skip(1).position(|&value| value >= limit) else { return f64::INFINITY };
    let part = (limit - values[before]) / (values[before + 1] - values[before]);
    times[before]
        + if values[before] >= limit || !part.is_finite() {
            0.0
        } else {
            part * (times[before + 1] - times[before])
        }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn crossing(load: impl Fn(f64) -> f64, error: f64) -> Crossing {
        let ahead: Vec<f64> = (0..=24).map(|point| f64::from(point) * 300.0).collect();
        let values: Vec<f64> = ahead.iter().map(|&time| load(time)).collect();
        let path =
            Path { deviations: values.iter().map(|value| value * error).collect(), values, scatter: 0.0 };
        let forecast = Forecast {
            ahead,
            within_horizon: 13,
            classes: Vec::new(),
            earlier: Vec::new(),
            correlation: 0.0,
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
        assert!(far.time.low.is_infinite() && far.probability() < 1e-6);
        assert!(!near.expected && near.time.value.is_finite() && (0.3..0.5).contains(&near.probability()));
    }
}
