//! Each latency objective, now and over the horizon.
//!
//! Solving the model at every forecast time would cost too much. Instead one search finds the load at
//! which the objective is just met, with the mix of the forecast peak and the fitted bursts. The forecast
//! load is then held against that limit as it is against 100%. A request that fails or is refused counts as late.

use super::condition::Condition;
use super::crossing::Crossing;
use super::load::{LoadForecast, relative_error};
use crate::calibrate::Estimate;
use crate::predict::capacity::{OperatingPoint, SloSolution, SloSolver, slowest_resource};
use crate::predict::forecast::Forecast;
use crate::predict::settings::Slo;
use crate::window::Histogram;

/// With fewer requests in a horizon, a percentile is mostly chance, and no alert is raised on it.
const LEAST_REQUESTS: f64 = 300.0;
/// Nor with fewer than it takes to expect this many late ones.
const LEAST_EXPECTED_LATE: f64 = 3.0;
/// A measured breach needs this many late requests, and twice the share that the objective allows.
const LEAST_LATE: f64 = 10.0;
/// For a low percentile, twice the allowed share would be all requests, so this share is enough.
const MOST_LATE_SHARE: f64 = 0.75;

#[derive(Debug, Clone)]
pub struct SloRisk {
    pub slo: Slo,
    /// The percentile now. Infinite under overload.
    pub latency: Estimate,
    /// The share of requests now over the threshold, or not served.
    pub late: f64,
    /// The share that is not served, where that alone misses the objective.
    pub unserved: Option<f64>,
    /// The percentile in the recent histogram.
    pub observed: Option<f64>,
    /// The measured mean, times the model's ratio of the percentile to the mean.
    pub inferred: Option<f64>,
    /// Whether a breach is measured: by failures, or by the recent histogram, however coarse its buckets are.
    pub breached: bool,
    /// The resource that adds most to the latency at the peak.
    pub resource: usize,
    /// That resource's load at which the objective is just met. 0 if it is missed even when idle.
    pub limit: f64,
    pub breach: Crossing,
    /// The breach's urgency, with the demands one standard deviation higher.
    pub risk: f64,
    pub too_quiet: bool,
}

/// What an objective is judged against.
#[derive(Clone, Copy)]
pub struct RiskInputs<'a> {
    pub now: &'a OperatingPoint,
    pub forecast: &'a Forecast,
    pub loads: &'a [LoadForecast],
    pub horizon: f64,
    pub condition: &'a Condition,
}

impl SloRisk {
    /// `None` while the objective's class has not been seen, or there are no requests at all.
    pub fn of(slo: &Slo, solver: &mut SloSolver, inputs: RiskInputs<'_>) -> Option<Self> {
        let RiskInputs { now, forecast, loads, horizon, condition } = inputs;
        let goal = now.goal(slo).filter(|_| now.rate_of(None) > 0.0)?;
        let failures = condition.unserved(slo.class.as_ref()).unwrap_or_default();
        let unserved = Some(failures.share()).filter(|&share| share > 1.0 - slo.percentile);
        let resource = slowest_resource(now, goal.class, loads.iter().map(LoadForecast::peak_load))?;
        let LoadForecast { path, peak, load, .. } = &loads[resource];
        let at_peak = now.at(forecast.rates(*peak).to_vec());
        let SloSolution { limit, latency, mean, late } = solver.solve(now, &at_peak, &goal, resource);
        let histogram = histogram(now, goal.class);
        let breached =
            unserved.is_some() || histogram.as_ref().is_some_and(|histogram| shows_breach(histogram, slo));
        let against = |limit: f64| match breached || latency.value > slo.threshold {
            true => Crossing::NOW,
            false => Crossing::of(forecast, path, limit.max(1e-9)).0,
        };
        let tail_ratio = Some(latency.value / mean).filter(|ratio| ratio.is_finite());
        let requests =
            now.rate_of(goal.class).max(at_peak.rate_of(goal.class)).max(failures.total()) * horizon;
        Some(Self {
            slo: slo.clone(),
            latency,
            late: late + (1.0 - late) * failures.share(),
            unserved,
            observed: histogram.and_then(|histogram| histogram.quantile(slo.percentile)),
            inferred: observed_mean(now, goal.class)
                .map(|mean| mean * tail_ratio.unwrap_or(-(1.0 - slo.percentile).ln())),
            breached,
            resource,
            limit,
            breach: against(limit),
            risk: against(limit / (1.0 + relative_error(*load))).urgency,
            too_quiet: requests < LEAST_REQUESTS.max(LEAST_EXPECTED_LATE / (1.0 - slo.percentile)),
        })
    }
}

fn histogram(now: &OperatingPoint, class: Option<usize>) -> Option<Histogram> {
    let classes = now
        .calibration
        .classes
        .iter()
        .enumerate()
        .filter(|&(index, _)| class.is_none_or(|class| class == index));
    let mut histograms = classes.filter_map(|(_, class)| class.observed.as_ref());
    let mut sum = histograms.next()?.clone();
    histograms.for_each(|histogram| sum.add(histogram));
    Some(sum)
}

fn observed_mean(now: &OperatingPoint, class: Option<usize>) -> Option<f64> {
    let classes = &now.calibration.classes;
    let timed = || classes.iter().filter_map(|class| Some((class.rate, class.observed_mean?)));
    let overall =
        || timed().map(|(rate, mean)| rate * mean).sum::<f64>() / timed().map(|(rate, _)| rate).sum::<f64>();
    class
        .map_or_else(|| Some(overall()).filter(|mean| mean.is_finite()), |class| classes[class].observed_mean)
}

/// Only buckets that lie wholly above the threshold count.
fn shows_breach(histogram: &Histogram, slo: &Slo) -> bool {
    let first_late = histogram.bounds.partition_point(|&bound| bound < slo.threshold * (1.0 - 1e-9)) + 1;
    let late: f64 = histogram.counts.iter().skip(first_late).sum();
    late >= LEAST_LATE && late > (2.0 * (1.0 - slo.percentile)).min(MOST_LATE_SHARE) * histogram.total()
}
