//! Response times as curves, for the page: against load, and as a distribution.

use serde::Serialize;

use super::operating_point::{OperatingPoint, argmax};
use crate::calibrate::{Assume, Estimate};
use crate::predict::settings::Settings;
use crate::queueing::{self, Growth, MmppView, Superposition};
use crate::window::Name;

/// Shares of the mix's saturation rate at which latency is worked out.
const CURVE: [f64; 18] =
    [0.01, 0.1, 0.2, 0.3, 0.4, 0.5, 0.575, 0.65, 0.7, 0.75, 0.8, 0.84, 0.87, 0.9, 0.925, 0.95, 0.965, 0.98];
const DISTRIBUTION_POINTS: usize = 60;

/// Response times as today's mix grows.
#[derive(Debug, Clone, Serialize)]
pub struct LatencyCurves {
    /// The resource that the mix saturates first, whose load the curves are drawn against.
    pub resource: Name,
    pub loads: Vec<f64>,
    pub knee: Option<f64>,
    pub curves: Vec<LatencyCurve>,
}

#[derive(Debug, Clone, Serialize)]
pub struct LatencyCurve {
    /// `None` for all requests.
    pub class: Option<Name>,
    /// That of its objective, or else 0.95.
    pub percentile: f64,
    pub threshold: Option<f64>,
    pub means: Vec<f64>,
    pub latencies: Vec<Estimate>,
}

/// The bottleneck as MMPP/M/1.
#[derive(Debug, Clone, Serialize)]
pub struct TailChart {
    pub times: Vec<f64>,
    pub methods: Vec<TailCurve>,
}

#[derive(Debug, Clone, Serialize)]
pub struct TailCurve {
    pub method: &'static str,
    /// The share of requests that take longer than each time.
    pub exceeds: Vec<f64>,
}

impl LatencyCurves {
    pub fn of(now: &OperatingPoint, settings: &Settings) -> Option<Self> {
        let limits: Option<Vec<f64>> =
            now.resources().map(|resource| now.rate_at_load(Growth::Mix, resource, 1.0)).collect();
        let limits = limits?;
        let resource = argmax(limits.iter().map(|limit| -limit)).filter(|&r| limits[r].is_normal())?;
        let points = CURVE.map(|share| now.grown(Growth::Mix, share * limits[resource]));
        let ranges = points.each_ref().map(OperatingPoint::response_ranges);
        let curve = |class: Option<usize>| {
            let name = class.map(|class| now.calibration.classes[class].name.clone());
            let slo = settings.slos.iter().find(|slo| slo.class == name);
            let percentile = slo.map_or(0.95, |slo| slo.percentile);
            LatencyCurve {
                class: name,
                percentile,
                threshold: slo.map(|slo| slo.threshold),
                means: ranges.iter().map(|ranges| ranges.best().mean(class)).collect(),
                latencies: ranges.iter().map(|ranges| ranges.percentile(class, percentile)).collect(),
            }
        };
        let knee = queueing::knee_rate(&now.model(Assume::Best), Growth::Mix);
        Some(Self {
            resource: now.calibration.resources[resource].name.clone(),
            loads: points.iter().map(|point| point.load(resource).value).collect(),
            knee: knee.map(|rate| now.grown(Growth::Mix, rate).load(resource).value),
            curves: [None].into_iter().chain((0..now.rates.len()).map(Some)).map(curve).collect(),
        })
    }
}

/// The superpositions that apply, by name.
pub fn superpositions(view: &MmppView) -> impl Iterator<Item = (&'static str, &Superposition)> {
    let methods =
        [("unbiased", &view.unbiased), ("pessimistic", &view.pessimistic), ("optimistic", &view.optimistic)];
    methods.into_iter().filter_map(|(name, queue)| Some((name, queue.as_ref()?)))
}

impl TailChart {
    pub fn of(now: &OperatingPoint) -> Option<Self> {
        let view = queueing::bottleneck_view(&now.model(Assume::Best))?;
        let step = view.exact.percentile(0.999) / DISTRIBUTION_POINTS as f64;
        let times: Vec<f64> = (0..=DISTRIBUTION_POINTS).map(|point| point as f64 * step).collect();
        let tail = |method, exceeds: &dyn Fn(f64) -> f64| TailCurve {
            method,
            exceeds: times.iter().copied().map(exceeds).collect(),
        };
        let others = superpositions(&view).map(|(method, queue)| tail(method, &|time| queue.exceeds(time)));
        let methods = [tail("exact", &|time| view.exact.exceeds(time))].into_iter().chain(others).collect();
        Some(Self { times, methods })
    }
}
