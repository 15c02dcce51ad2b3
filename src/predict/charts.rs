//! The curves that the page draws, worked out when someone looks. What is unknown serializes as `null`.

use serde::Serialize;

use super::capacity::{ArrivalState, LatencyCurves, TailChart, arrival_states};
use super::forecast::MergedStep;
use super::risk::{Findings, RANGE, log_deviation};
use super::settings::Settings;
use crate::calibrate::Estimate;

/// Lists by class or resource are in the order of the system's classes and resources.
#[derive(Debug, Clone, Serialize)]
pub struct Charts {
    pub history: PastChart,
    pub forecast: ForecastChart,
    pub latency: Option<LatencyCurves>,
    pub states: Vec<ArrivalState>,
    pub distribution: Option<TailChart>,
}

#[derive(Debug, Clone, Default, Serialize)]
pub struct PastChart {
    pub times: Vec<f64>,
    /// By class, then by time; as are `latencies`, the measured means.
    pub rates: Vec<Vec<f32>>,
    pub latencies: Vec<Vec<f32>>,
    /// As measured: by resource, then by time.
    pub utilizations: Vec<Vec<f32>>,
}

#[derive(Debug, Clone, Serialize)]
pub struct ForecastChart {
    pub times: Vec<f64>,
    /// By class, then by time.
    pub rates: Vec<Vec<f64>>,
    /// By resource, then by time.
    pub loads: Vec<Vec<Estimate>>,
}

impl Charts {
    pub fn of(findings: &Findings, settings: &Settings, time: f64) -> Self {
        let Findings { now, forecast, trail, loads, .. } = findings;
        let columns = |count: usize, of: fn(&MergedStep) -> &[f32]| {
            (0..count).map(|column| trail.iter().map(|step| of(step)[column]).collect()).collect()
        };
        let history = PastChart {
            times: trail.iter().map(|step| step.time).collect(),
            rates: columns(now.rates.len(), |step| &step.rates),
            latencies: columns(now.rates.len(), |step| &step.latencies),
            utilizations: columns(loads.len(), |step| &step.utilizations),
        };
        let shown = ..forecast.within_horizon;
        let band = |(&value, deviation): (&f64, &f64)| {
            let spread = (RANGE * log_deviation(value, *deviation)).exp();
            Estimate { value, low: value / spread, high: value * spread }
        };
        let loads = loads
            .iter()
            .map(|load| load.path.values[shown].iter().zip(&load.path.deviations).map(band).collect());
        let forecast = ForecastChart {
            times: forecast.ahead[shown].iter().map(|ahead| time + ahead).collect(),
            rates: forecast.classes.iter().map(|path| path.values[shown].to_vec()).collect(),
            loads: loads.collect(),
        };
        Self {
            history,
            forecast,
            latency: LatencyCurves::of(now, settings),
            states: arrival_states(now),
            distribution: TailChart::of(now),
        }
    }
}
