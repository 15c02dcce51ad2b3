//! When a forecast load reaches a limit, and how likely that is within the horizon.
//!
//! The chance comes from how far the peaks of past forecasts were off. The range of the time takes the load at each
//! time to be log-normal, which is only rough.
//!
//! The path, the time and the chance tell one story: the path reaches the limit within the horizon, and there is a time,
//! exactly when the chance is at least a half. Where past errors say otherwise than the path, the path is bent.

use statrs::function::erf::erfc;

use crate::calibrate::Estimate;
use crate::predict::forecast::{Forecast, LoadPath, TimeGrid};

/// The range of a time runs from the 10th to the 90th percentile.
pub const RANGE: f64 = 1.2816;
/// A mean of forecasters understates a rise, and a load that only hovers near a limit makes most false alerts. So the
/// urgency gains this much for the logarithm of the expected rise beyond the scatter, up to that of a fifth.
const RISE_CREDIT: f64 = 2.0;
const FULL_RISE: f64 = 0.2;
/// Halvings in the search for the median peak.
const BISECTIONS: usize = 12;

#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Crossing {
    /// Seconds from now. Infinite where it is not expected within the horizon. Its range reaches to twice that.
    pub time: Estimate,
    /// The chance of reaching the limit within the horizon, as a normal score.
    pub score: f64,
    /// What alerts are decided on: the score within the near part of the horizon, and more where a rise is expected.
    pub urgency: f64,
}

impl Crossing {
    /// A limit that is reached already.
    pub const NOW: Self = Self {
        time: Estimate { value: 0.0, low: 0.0, high: 0.0 },
        score: f64::INFINITY,
        urgency: f64::INFINITY,
    };

    /// Also gives the path that agrees with it.
    pub fn of(forecast: &Forecast, load: &LoadPath, limit: f64) -> (Self, LoadPath) {
        let grid = &*forecast.grid;
        let scores = |limit: f64| {
            [(&forecast.near_errors, grid.near()), (&forecast.far_errors, grid.horizon)].map(
                |(errors, lead)| {
                    errors.score(grid.peak(&load.sustained, lead), limit + load.allowance, load.error)
                },
            )
        };
        let [near, far] = scores(limit);
        let (score, is_likely) = (near.max(far), near.max(far) >= 0.0);
        let rise = (grid.peak(&load.sustained, grid.near()).max(1e-9)
            / (load.values[0] + 0.5 * load.scatter).max(1e-9))
        .ln();
        let urgency = near + RISE_CREDIT * rise.clamp(-FULL_RISE, FULL_RISE);

        let mut load = load.clone();
        if is_likely != (grid.peak(&load.sustained, grid.horizon) >= limit) {
            let (mut low, mut high) = if is_likely { (limit, 2.0 * limit) } else { (0.0, limit) };
            for _ in 0..BISECTIONS {
                let middle = low.midpoint(high);
                *if scores(middle).iter().any(|&score| score >= 0.0) { &mut low } else { &mut high } = middle;
            }
            bend(&mut load, grid, low * (1.0 + 1e-9));
        }
        let normal =
            |(value, deviation): (&f64, &f64)| (value.max(1e-9) / limit).ln() / deviation.hypot(load.error);
        let normals: Vec<f64> = load.sustained.iter().zip(&forecast.deviations).map(normal).collect();
        let [low, high] = [-RANGE, RANGE].map(|score| first_time(&grid.ahead, &normals, score));
        let value = if is_likely { first_time(&grid.ahead, &load.sustained, limit) } else { f64::INFINITY };
        let time = Estimate { value, low: low.min(value), high: high.max(value) };
        (Self { time, score, urgency }, load)
    }

    /// The chance of reaching the limit within the horizon.
    pub fn probability(&self) -> f64 {
        0.5 * erfc(-self.score / std::f64::consts::SQRT_2)
    }
}

/// Adds `c √t` to a path, as the errors of a random walk grow, with the c that makes `peak` its highest within the horizon.
fn bend(load: &mut LoadPath, grid: &TimeGrid, peak: f64) {
    let factors =
        grid.within(grid.horizon).map(|point| (peak - load.sustained[point]) / grid.ahead[point].sqrt());
    let factor = factors.fold(f64::INFINITY, f64::min);
    for path in [&mut load.values, &mut load.sustained] {
        let points = path.iter_mut().zip(&grid.ahead);
        points
            .for_each(|(value, ahead)| *value = (*value + factor * ahead.min(grid.horizon).sqrt()).max(0.0));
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
        with_allowance(load, error, 0.0).0
    }

    fn with_allowance(load: impl Fn(f64) -> f64, error: f64, allowance: f64) -> (Crossing, LoadPath) {
        let forecast = Forecast::with_normal_errors(error);
        let values: Vec<f64> = forecast.grid.ahead.iter().map(|&time| load(time)).collect();
        let path = LoadPath {
            sustained: forecast.grid.sustained(&values),
            values,
            error: 0.01,
            allowance,
            scatter: 0.0,
        };
        Crossing::of(&forecast, &path, 1.0)
    }

    #[test]
    fn a_ramp_crosses_where_its_line_does_and_the_range_holds_that_time() {
        let ramp = crossing(|time| 0.6 + time / 4000.0, 0.05);
        assert!((ramp.time.value - 1600.0).abs() < 1e-6);
        assert!(
            (1250.0..1500.0).contains(&ramp.time.low) && (1700.0..2000.0).contains(&ramp.time.high),
            "{ramp:?}"
        );
        assert!(ramp.probability() > 0.99);
    }

    #[test]
    fn a_flat_load_has_no_time_however_close_it_is() {
        let (far, near) = (crossing(|_| 0.5, 0.1), crossing(|_| 0.97, 0.1));
        assert!(far.time.low.is_infinite() && far.probability() < 1e-4);
        assert!(near.time.value.is_infinite() && (0.3..0.5).contains(&near.probability()));
    }

    #[test]
    fn the_path_the_time_and_the_chance_agree_whatever_past_errors_say() {
        for (end, allowance) in (90..110).flat_map(|end| [-0.05, 0.0, 0.05].map(|it| (f64::from(end), it))) {
            let ramp = |time: f64| 0.6 + (end / 100.0 + 0.003 - 0.6) * time / 3600.0;
            let (crossing, path) = with_allowance(ramp, 0.05, allowance);
            let is_likely = crossing.probability() >= 0.5;
            assert_eq!(path.sustained[..=60].iter().any(|&load| load >= 1.0), is_likely, "{end} {allowance}");
            assert_eq!(crossing.time.value <= 3600.0, is_likely, "{end} {allowance}");
            assert_eq!((crossing.time.value.is_finite(), path.values[0]), (is_likely, 0.6));
        }
    }

    #[test]
    fn a_spike_of_two_steps_is_no_crossing_and_one_of_three_is() {
        let spike = |steps: f64| {
            crossing(|time| if (600.0..600.0 + 60.0 * steps).contains(&time) { 1.5 } else { 0.5 }, 0.05)
        };
        assert!(spike(2.0).time.value.is_infinite() && (540.0..600.0).contains(&spike(3.0).time.value));
    }
}
