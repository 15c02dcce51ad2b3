//! The curves that the page draws, worked out when someone looks. What is unknown serializes as `null`.

use serde::Serialize;

use super::crossing::{RANGE, log_deviation};
use super::{Findings, Settings, Situation, bursts};
use crate::calibrate::{Assume, Estimate};
use crate::queueing::{self, Growth, MmppView, Superposition};
use crate::window::Name;

/// Shares of the mix's saturation rate at which latency is worked out.
const CURVE: [f64; 18] =
    [0.01, 0.1, 0.2, 0.3, 0.4, 0.5, 0.575, 0.65, 0.7, 0.75, 0.8, 0.84, 0.87, 0.9, 0.925, 0.95, 0.965, 0.98];
const DISTRIBUTION_POINTS: usize = 60;

/// Lists by class or resource are in the order of the system's classes and resources.
#[derive(Debug, Clone, Serialize)]
pub struct Charts {
    pub history: History,
    pub forecast: Future,
    pub latency: Option<LatencyCurves>,
    pub states: Vec<State>,
    pub distribution: Option<Distribution>,
}

#[derive(Debug, Clone, Default, Serialize)]
pub struct History {
    pub times: Vec<f64>,
    /// By class, then by time; as are `latencies`, the measured means.
    pub rates: Vec<Vec<f32>>,
    pub latencies: Vec<Vec<f32>>,
    /// As measured: by resource, then by time.
    pub utilizations: Vec<Vec<f32>>,
}

#[derive(Debug, Clone, Serialize)]
pub struct Future {
    pub times: Vec<f64>,
    /// By class, then by time.
    pub rates: Vec<Vec<f64>>,
    /// By resource, then by time.
    pub loads: Vec<Vec<Estimate>>,
}

/// Response times as today's mix grows.
#[derive(Debug, Clone, Serialize)]
pub struct LatencyCurves {
    /// The resource that the mix saturates first, whose load the curves are drawn against.
    pub resource: Name,
    pub loads: Vec<f64>,
    pub knee: Option<f64>,
    pub curves: Vec<Curve>,
}

#[derive(Debug, Clone, Serialize)]
pub struct Curve {
    /// `None` for all requests.
    pub class: Option<Name>,
    /// That of its objective, or else 0.95.
    pub percentile: f64,
    pub threshold: Option<f64>,
    pub means: Vec<f64>,
    pub latencies: Vec<Estimate>,
}

/// One arrival state.
#[derive(Debug, Clone, Serialize)]
pub struct State {
    pub rate: f64,
    pub probability: f64,
    pub mean_stay: f64,
    /// The bottleneck's, in this state.
    pub load: f64,
}

/// The bottleneck as MMPP/M/1.
#[derive(Debug, Clone, Serialize)]
pub struct Distribution {
    pub times: Vec<f64>,
    pub methods: Vec<Tail>,
}

#[derive(Debug, Clone, Serialize)]
pub struct Tail {
    pub method: &'static str,
    /// The share of requests that take longer than each time.
    pub exceeds: Vec<f64>,
}

impl Charts {
    pub fn of(findings: &Findings, settings: &Settings, time: f64) -> Self {
        let Findings { now, forecast, trail, outlooks, .. } = findings;
        let columns = |count: usize, of: fn(&super::forecast::Step) -> &[f32]| {
            (0..count).map(|column| trail.iter().map(|step| of(step)[column]).collect()).collect()
        };
        let history = History {
            times: trail.iter().map(|step| step.time).collect(),
            rates: columns(now.rates.len(), |step| &step.rates),
            latencies: columns(now.rates.len(), |step| &step.latencies),
            utilizations: columns(outlooks.len(), |step| &step.utilizations),
        };
        let shown = ..forecast.within_horizon;
        let band = |(&value, deviation): (&f64, &f64)| {
            let spread = (RANGE * log_deviation(value, *deviation)).exp();
            Estimate { value, low: value / spread, high: value * spread }
        };
        let loads = outlooks.iter().map(|outlook| {
            outlook.path.values[shown].iter().zip(&outlook.path.deviations).map(band).collect()
        });
        let forecast = Future {
            times: forecast.ahead[shown].iter().map(|ahead| time + ahead).collect(),
            rates: forecast.classes.iter().map(|path| path.values[shown].to_vec()).collect(),
            loads: loads.collect(),
        };
        Self {
            history,
            forecast,
            latency: LatencyCurves::of(now, settings),
            states: states(now),
            distribution: Distribution::of(now),
        }
    }
}

impl LatencyCurves {
    fn of(now: &Situation, settings: &Settings) -> Option<Self> {
        let limits: Option<Vec<f64>> =
            now.resources().map(|resource| now.rate_at_load(Growth::Mix, resource, 1.0)).collect();
        let limits = limits?;
        let resource = super::situation::highest(limits.iter().map(|limit| -limit))
            .filter(|&r| limits[r].is_normal())?;
        let points = CURVE.map(|share| now.grown(Growth::Mix, share * limits[resource]));
        let ranges = points.each_ref().map(Situation::response_ranges);
        let curve = |class: Option<usize>| {
            let name = class.map(|class| now.calibration.classes[class].name.clone());
            let slo = settings.slos.iter().find(|slo| slo.class == name);
            let percentile = slo.map_or(0.95, |slo| slo.percentile);
            Curve {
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

/// The arrival states, scaled to the situation's mean rate.
pub fn states(now: &Situation) -> Vec<State> {
    let mmpp = &now.calibration.arrivals.mmpp;
    let loads = now.bottleneck().map(|resource| bursts::state_loads(now, resource)).unwrap_or_default();
    let states = bursts::state_rates(now).into_iter().zip(mmpp.stationary()).zip(loads).enumerate();
    states
        .map(|(state, ((rate, &probability), load))| State {
            rate,
            probability,
            mean_stay: mmpp.mean_stay(state),
            load,
        })
        .collect()
}

/// The superpositions that apply, by name.
pub fn superpositions(view: &MmppView) -> impl Iterator<Item = (&'static str, &Superposition)> {
    let methods =
        [("unbiased", &view.unbiased), ("pessimistic", &view.pessimistic), ("optimistic", &view.optimistic)];
    methods.into_iter().filter_map(|(name, queue)| Some((name, queue.as_ref()?)))
}

impl Distribution {
    fn of(now: &Situation) -> Option<Self> {
        let view = queueing::bottleneck_view(&now.model(Assume::Best))?;
        let step = view.exact.percentile(0.999) / DISTRIBUTION_POINTS as f64;
        let times: Vec<f64> = (0..=DISTRIBUTION_POINTS).map(|point| point as f64 * step).collect();
        let tail = |method, exceeds: &dyn Fn(f64) -> f64| Tail {
            method,
            exceeds: times.iter().copied().map(exceeds).collect(),
        };
        let others = superpositions(&view).map(|(method, queue)| tail(method, &|time| queue.exceeds(time)));
        let methods = [tail("exact", &|time| view.exact.exceeds(time))].into_iter().chain(others).collect();
        Some(Self { times, methods })
    }
}
