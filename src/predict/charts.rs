//! The curves that the page draws, worked out when someone looks. What is unknown serializes as `null`.

use serde::Serialize;

use super::capacity::{ArrivalState, LatencyCurves, ResponseTail, TailChart, arrival_states, response_tails};
use super::forecast::{LoadPath, MergedStep};
use super::risk::{Findings, RANGE};
use super::settings::Settings;
use crate::calibrate::Estimate;

/// Lists by class or resource are in the order of the system's classes and resources.
#[derive(Debug, Clone, Serialize)]
pub struct Charts {
    pub history: PastChart,
    pub forecast: ForecastChart,
    pub latency: Option<LatencyCurves>,
    pub states: Vec<ArrivalState>,
    /// All requests, then each class.
    pub tails: Vec<ResponseTail>,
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

impl PastChart {
    pub fn of(Findings { now, trail, loads, .. }: &Findings) -> Self {
        let columns = |count: usize, of: fn(&MergedStep) -> &[f32]| {
            (0..count).map(|column| trail.iter().map(|step| of(step)[column]).collect()).collect()
        };
        Self {
            times: trail.iter().map(|step| step.time).collect(),
            rates: columns(now.rates.len(), |step| &step.rates),
            latencies: columns(now.rates.len(), |step| &step.latencies),
            utilizations: columns(loads.len(), |step| &step.utilizations),
        }
    }
}

impl Charts {
    pub fn of(findings: &Findings, settings: &Settings, time: f64) -> Self {
        let Findings { now, forecast, loads, .. } = findings;
        let history = PastChart::of(findings);
        let shown = 0..forecast.grid.within(settings.horizon).end;
        let band = |path: &LoadPath, point: usize| {
            let (value, spread) =
                (path.values[point], (RANGE * forecast.deviations[point].hypot(path.error)).exp());
            Estimate { value, low: value / spread, high: value * spread }
        };
        let class_path = |class: usize| shown.clone().map(|point| forecast.rates(point)[class]).collect();
        let forecast = ForecastChart {
            times: shown.clone().map(|point| time + forecast.grid.ahead[point]).collect(),
            rates: (0..now.rates.len()).map(class_path).collect(),
            loads: loads
                .iter()
                .map(|load| shown.clone().map(|point| band(&load.path, point)).collect())
                .collect(),
        };
        Self {
            history,
            forecast,
            latency: LatencyCurves::of(now, settings),
            states: arrival_states(now),
            tails: response_tails(now),
            distribution: TailChart::of(now),
        }
    }
}
