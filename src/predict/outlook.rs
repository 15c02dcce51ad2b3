//! Each resource's load over the horizon: when it saturates, and which class takes it there.

use super::Situation;
use super::bursts::Burst;
use super::crossing::Crossing;
use super::forecast::{Forecast, Path};
use super::situation::highest;
use crate::calibrate::Estimate;

/// Growth of less than this share of capacity names no class; the one with the most work is named instead.
const LEAST_GROWTH: f64 = 0.05;
/// Not knowing what requests cost is no reason to alert, so no more of it than this counts as risk.
const MOST_ERROR: f64 = 0.2;

#[derive(Debug, Clone)]
pub struct Outlook {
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

impl Outlook {
    /// See [`Crossing::of`] for `worrying`.
    pub fn of(now: &Situation, forecast: &Forecast, resource: usize, worrying: f64) -> Self {
        let weights = now.weights(resource);
        let mut path = forecast.weighted(&weights);
        let peak = highest(path.values.iter().copied().take(forecast.within_horizon)).unwrap_or(0);
        let (load, at_peak) = (now.load(resource), now.at(forecast.rates(peak)));
        let error = relative_error(at_peak.load(resource));
        for (value, deviation) in path.values.iter_mut().zip(&mut path.deviations) {
            *value += now.calibration.resources[resource].background;
            *deviation = deviation.hypot(error * *value);
        }

        let work = at_peak.class_loads(resource);
        let growth: Vec<f64> = (work.iter().zip(&weights).zip(&forecast.earlier))
            .map(|((work, weight), earlier)| work - weight * earlier)
            .collect();
        let grower = highest(growth.iter().copied()).filter(|&class| growth[class] >= LEAST_GROWTH);
        Self {
            load,
            saturation: Crossing::of(forecast, &path, 1.0, worrying),
            path,
            peak,
            driver: grower.or_else(|| highest(work.iter().copied()).filter(|&class| work[class] > 0.0)),
            growing: grower.is_some(),
            burst: Burst::of(now, resource),
        }
    }
}

/// The standard deviation of a load over its value, up to [`MOST_ERROR`].
pub fn relative_error(load: Estimate) -> f64 {
    if load.value > 0.0 { (load.deviation() / load.value).min(MOST_ERROR) } else { 0.0 }
}
