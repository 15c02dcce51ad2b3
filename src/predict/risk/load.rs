//! Each resource's load over the horizon: when it saturates, and which class takes it there.

use std::sync::Arc;

use super::bursts::Burst;
use super::crossing::Crossing;
use super::rise::{self, WORTH_TESTING};
use crate::calibrate::Estimate;
use crate::predict::capacity::{OperatingPoint, argmax};
use crate::predict::forecast::{Forecast, LinearLoad, LoadPath, MergedStep, Precedent};
use crate::stats::dot;

/// Growth of less than this share of capacity names no class; the one with the most work is named instead.
const LEAST_GROWTH: f64 = 0.05;
/// Not knowing what requests cost is no reason to alert, so no more of it than this counts as risk.
const MOST_ERROR: f64 = 0.2;
/// No load is taken to be surer than this, relative to its value. It also smooths the histogram of past errors.
const LEAST_ERROR: f64 = 0.01;
/// The highest of a horizon's sustained loads lies about this many deviations of Poisson scatter above the level.
/// A queue absorbs such scatter, so it does not count towards a limit.
const CHANCE_PEAK: f64 = 0.35;
/// A rise is dated by when it has come this share of the way.
const RISEN: f64 = 0.5;

#[derive(Debug, Clone)]
pub struct LoadForecast {
    /// The hottest replica's, now.
    pub load: Estimate,
    pub path: LoadPath,
    pub saturation: Crossing,
    /// The seconds until saturation at the present pace, where a high load keeps rising.
    pub at_this_pace: Option<f64>,
    /// The forecast's point within the horizon at which the load is highest.
    pub peak: usize,
    /// The class whose work grows most, or else the one with the most work.
    pub driver: Option<usize>,
    /// Whether the driver is named for its growth.
    pub growing: bool,
    /// When the driver has risen like this before.
    pub precedent: Option<Precedent>,
    pub burst: Option<Burst>,
}

impl LoadForecast {
    /// See [`Crossing::of`] for `worrying`.
    pub fn of(
        now: &OperatingPoint,
        forecast: &Forecast,
        trail: &[Arc<MergedStep>],
        resource: usize,
        worrying: f64,
    ) -> Self {
        let grid = &*forecast.grid;
        let values = forecast.path(|rates| now.load_at(resource, rates));
        let sustained = grid.sustained(&values);
        let peak = argmax(sustained[..grid.within(grid.horizon).end].iter().copied()).unwrap_or(0);
        let (load, at_peak) = (now.load(resource), now.at(forecast.rates(peak).to_vec()));

        // The delta method: each class's scatter reaches the load through the gradient, independently of the others'.
        let linear = linearized(now, resource);
        let squares: Vec<f64> = linear.gradient.iter().map(|slope| slope * slope).collect();
        let scatter = squares
            .iter()
            .zip(&forecast.scatter)
            .map(|(square, scatter)| square * scatter * scatter)
            .sum::<f64>()
            .sqrt();
        let allowance = CHANCE_PEAK * (dot(&squares, &at_peak.rates) / grid.step).sqrt().min(MOST_ERROR);
        let path = LoadPath {
            values,
            sustained,
            error: relative_error(at_peak.load(resource)).hypot(LEAST_ERROR),
            allowance,
            scatter,
        };

        let is_high = load.value + scatter >= WORTH_TESTING;
        let at_this_pace = is_high.then(|| rise::time_at_this_pace(trail, &linear, grid)).flatten();
        let saturation = Crossing::of(forecast, &path, 1.0, worrying);

        let (work, earlier) =
            (at_peak.class_loads(resource), now.at(forecast.earlier.clone()).class_loads(resource));
        let growth: Vec<f64> = work.iter().zip(earlier).map(|(work, earlier)| work - earlier).collect();
        let grower = argmax(growth.iter().copied()).filter(|&class| growth[class] >= LEAST_GROWTH);
        Self {
            load,
            path,
            saturation: at_this_pace
                .map_or(saturation, |seconds| saturation.hastened(seconds.max(grid.step))),
            at_this_pace,
            peak,
            driver: grower.or_else(|| argmax(work.iter().copied()).filter(|&class| work[class] > 0.0)),
            growing: grower.is_some(),
            precedent: None,
            burst: Burst::of(now, resource),
        }
    }

    /// The highest load that is expected within the horizon.
    pub fn peak_load(&self) -> f64 {
        self.path.values[self.peak]
    }

    /// The point by which half of the rise to the peak has come, if one is expected.
    pub fn risen_by(&self) -> Option<usize> {
        let (now, peak) = (self.path.values[0], self.path.sustained[self.peak]);
        let risen = self.path.sustained.iter().position(|&load| load >= now + RISEN * (peak - now));
        risen.filter(|_| peak - now >= LEAST_GROWTH)
    }
}

/// A resource's load to first order around an operating point.
pub fn linearized(point: &OperatingPoint, resource: usize) -> LinearLoad {
    let gradient = point.load_gradient(resource);
    LinearLoad { intercept: point.load_at(resource, &point.rates) - dot(&gradient, &point.rates), gradient }
}

/// The standard deviation of a load over its value, up to [`MOST_ERROR`].
pub fn relative_error(load: Estimate) -> f64 {
    if load.value > 0.0 { (load.deviation() / load.value).min(MOST_ERROR) } else { 0.0 }
}
