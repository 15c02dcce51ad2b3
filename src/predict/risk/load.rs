//! Each resource's load over the horizon: when it saturates, and which class takes it there.

use std::sync::Arc;

use super::bursts::Burst;
use super::crossing::Crossing;
use super::present::OtherWork;
use super::rise;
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
    pub other: OtherWork,
    /// Whether the path follows a steady rise, of traffic or of other work. That rests on measurement more than on the model.
    pub is_climbing: bool,
    /// Whether the measured utilization has gone up lately, in any way.
    pub is_going_up: bool,
    /// The forecast's point within the horizon at which the load is highest.
    pub peak: usize,
    /// The class whose work grows most, or else the one with the most work, unless other work is the cause.
    pub driver: Option<usize>,
    /// Whether the driver is named for its growth.
    pub growing: bool,
    /// When the driver has risen like this before.
    pub precedent: Option<Precedent>,
    pub burst: Option<Burst>,
}

impl LoadForecast {
    /// `follows_traffic` says that the forecast was set to a steady rise of this resource's traffic.
    pub fn of(
        now: &OperatingPoint,
        forecast: &Forecast,
        trail: &[Arc<MergedStep>],
        resource: usize,
        (other, follows_traffic): (OtherWork, bool),
    ) -> Self {
        let grid = &*forecast.grid;
        let mut values = forecast.path(|rates| now.load_at(resource, rates));
        if let Some(rise) = other.rise {
            values.iter_mut().zip(&grid.ahead).for_each(|(value, &ahead)| *value += rise.after(ahead));
        }
        let sustained = grid.sustained(&values);
        let highest = |sustained: &[f64]| {
            argmax(sustained[..grid.within(grid.horizon).end].iter().copied()).unwrap_or(0)
        };
        let (load, at_peak) = (now.load(resource), now.at(forecast.rates(highest(&sustained)).to_vec()));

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

        let (saturation, path) = Crossing::of(forecast, &path, 1.0);

        let (work, earlier) =
            (at_peak.class_loads(resource), now.at(forecast.earlier.clone()).class_loads(resource));
        let growth: Vec<f64> = work.iter().zip(earlier).map(|(work, earlier)| work - earlier).collect();
        let grower = argmax(growth.iter().copied()).filter(|&class| growth[class] >= LEAST_GROWTH);
        let is_other =
            other.rise.is_some() || now.calibration.resources[resource].unexplained_load() >= LEAST_GROWTH;
        let heaviest = argmax(work.iter().copied()).filter(|&class| work[class] > 0.0 && !is_other);
        Self {
            load,
            peak: highest(&path.sustained),
            path,
            saturation,
            other,
            is_climbing: follows_traffic || other.rise.is_some(),
            is_going_up: rise::is_going_up(trail, resource, grid),
            driver: grower.or(heaviest),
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
