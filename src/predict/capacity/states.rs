//! The arrival states at an operating point, and the load in each.

use serde::Serialize;

use super::operating_point::OperatingPoint;
use crate::queueing::Growth;

/// One arrival state.
#[derive(Debug, Clone, Serialize)]
pub struct ArrivalState {
    pub rate: f64,
    pub probability: f64,
    pub mean_stay: f64,
    /// The bottleneck's, in this state.
    pub load: f64,
}

/// The arrival states, scaled to the operating point's mean rate.
pub fn arrival_states(now: &OperatingPoint) -> Vec<ArrivalState> {
    let mmpp = &now.calibration.arrivals.mmpp;
    let loads = now.bottleneck().map(|resource| state_loads(now, resource)).unwrap_or_default();
    let states = state_rates(now).into_iter().zip(mmpp.stationary()).zip(loads).enumerate();
    states
        .map(|(state, ((rate, &probability), load))| ArrivalState {
            rate,
            probability,
            mean_stay: mmpp.mean_stay(state),
            load,
        })
        .collect()
}

/// The rate of all open classes in each arrival state, scaled to the operating point's mean.
fn state_rates(now: &OperatingPoint) -> Vec<f64> {
    now.calibration
        .rates_by_state(&now.rates)
        .into_iter()
        .map(|rates| now.at(rates).rate(Growth::Mix))
        .collect()
}

/// A resource's load in each arrival state.
pub fn state_loads(now: &OperatingPoint, resource: usize) -> Vec<f64> {
    now.calibration.rates_by_state(&now.rates).iter().map(|rates| now.load_at(resource, rates)).collect()
}
