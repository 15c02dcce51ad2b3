//! Each resource's load over the horizon: when it saturates, and which class takes it there.

use super::bursts::Burst;
use super::crossing::Crossing;
use crate::calibrate::Estimate;
use crate::predict::capacity::{OperatingPoint, argmax};
use crate::predict::forecast::{Forecast, Path};

/// Growth of less than this share of capacity names no class; the one with the most work is named instead.
const LEAST_GROWTH: f64 = 0.05;
/// Not knowing what requests cost is no reason to alert, so no more of it than this counts as risk.
const MOST_ERROR: f64 = 0.2;

#[derive(Debug, Clone)]
pub struct LoadForecast {
    /// The hottest replica's, now.
    pub load: Estimate,
    /// The same over time. Its deviations cover the forecast and the calibration.
    pub path: Path,
    pub saturation: Crossing,
    /// The forecast's point within the horizon at which the load is highest.
    pub peak: usize,
    /// The class whose work grows most, or else the one with the most work.
    pub driver: Option<usize>,
    /// Whether the driver is named for its growth.
    pub growing: bool,
    pub burst: Option<Burst>,
}

impl LoadForecast {
    /// See [`Crossing::of`] for `worrying`.
    pub fn of(now: &OperatingPoint, forecast: &Forecast, resource: usize, worrying: f64) -> Self {
        let points = 0..forecast.ahead.len();
        let values: Vec<f64> = points.map(|point| now.load_at(resource, &forecast.rates(point))).collect();
        let peak = argmax(values.iter().copied().take(forecast.within_horizon)).unwrap_or(0);
        let (load, at_peak) = (now.load(resource), now.at(forecast.rates(peak)));
        // The delta method: the rates' errors reach the load through its gradient at the peak.
        let mut path = Path { values, ..forecast.weighted(&at_peak.load_gradient(resource)) };
        let error = relative_error(at_peak.load(resource));
        for (value, deviation) in path.values.iter().zip(&mut path.deviations) {
            *deviation = deviation.hypot(error * value);
        }

        let (work, earlier) =
            (at_peak.class_loads(resource), now.at(forecast.earlier.clone()).class_loads(resource));
        let growth: Vec<f64> = work.iter().zip(earlier).map(|(work, earlier)| work - earlier).collect();
        let grower = argmax(growth.iter().copied()).filter(|&class| growth[class] >= LEAST_GROWTH);
        Self {
            load,
            saturation: Crossing::of(forecast, &path, 1.0, worrying),
            path,
            peak,
            driver: grower.or_else(|| argmax(work.iter().copied()).filter(|&class| work[class] > 0.0)),
            growing: grower.is_some(),
            burst: Burst::of(now, resource),
        }
    }

    /// The highest load that is expected within the horizon.
    pub fn peak_load(&self) -> f64 {
        self.path.values[self.peak]
    }
}

/// The standard deviation of a load over its value, up to [`MOST_ERROR`].
pub fn relative_error(load: Estimate) -> f64 {
    if load.value > 0.0 { (load.deviation() / load.value).min(MOST_ERROR) } else { 0.0 }
}
