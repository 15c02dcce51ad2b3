//! A resource's load from the rates. Nothing else multiplies a rate by a demand.

use super::calibration::{Calibration, ResourceFit};
use super::estimate::Estimate;
use crate::stats::{Z95, dot};

/// How far a demand may be off, relative to the load that lies beyond any that was observed. Garbage
/// collection, batching and shared caches all make cost depend on load.
const EXTRAPOLATION_ERROR: f64 = 0.05;

impl ResourceFit {
    /// The utilization that one second of work a second adds to the hottest replica.
    pub fn load_per_work(&self) -> f64 {
        1.0 / (self.servers * self.even_replicas())
    }

    /// The number of evenly loaded replicas that would each be as busy as the hottest is.
    pub(super) fn even_replicas(&self) -> f64 {
        (self.replicas as f64 / self.imbalance).max(1.0)
    }

    pub(super) fn load(&self, rates: &[f64]) -> Estimate {
        let share = self.load_per_work();
        let work: f64 = self.demands.iter().zip(rates).map(|(demand, rate)| demand.value * rate).sum();
        let value = self.background + work * share;

        let rates = rates.iter().chain(std::iter::repeat(&0.0));
        let spreads: Vec<f64> = (self.demands.iter().zip(rates))
            .map(|(demand, rate)| demand.deviation() * rate * share)
            .chain([self.uncertainty.background / self.servers])
            .collect();
        let rows = self.uncertainty.correlation.chunks(spreads.len());
        let of_demands: f64 = rows.zip(&spreads).map(|(row, spread)| spread * dot(row, &spreads)).sum();
        let beyond = (value - self.uncertainty.observed_up_to).max(0.0) * EXTRAPOLATION_ERROR;
        let margin = Z95 * (of_demands.max(0.0) + (self.drift * value).powi(2) + beyond.powi(2)).sqrt();
        Estimate { value, low: (value - margin).max(0.0), high: value + margin }
    }
}

impl Calibration {
    /// The offered load of a resource's hottest replica, at the given rate of each class. It may exceed 1.
    ///
    /// The range covers the uncertainty of the demands, their drift, and extrapolation to unseen loads.
    pub fn load(&self, resource: usize, rates: &[f64]) -> Estimate {
        self.resources.get(resource).map(|resource| resource.load(rates)).unwrap_or_default()
    }
}
