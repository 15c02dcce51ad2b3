//! Ties the model and the forecast to what was measured in the last minutes.
//!
//! A smoothed rate lags a jump, and a fit lags a change in the work. So the rates are moved to the latest ones (an
//! intercept correction: Clements and Hendry, 1998), and what is then left of the measured utilization is *unexplained*.
//! Both differences are shrunk by the non-negative garrote, `d × max(0, 1 − (τ/d)²)`, which drops noise and keeps a large
//! difference whole.

use std::sync::Arc;

use super::load::linearized;
use super::measured::NEARLY_FULL;
use super::rise::{self, Rise};
use crate::calibrate::ResourceFit;
use crate::predict::capacity::OperatingPoint;
use crate::predict::forecast::{Forecast, MergedStep};
use crate::queueing::erlang::slowdown;
use crate::stats::{self, dot};
use crate::window::ResourceKind;

/// τ for the rates, and for the utilization: at least this share of capacity, and this many deviations of the noise.
const RATES_DIFFER: (f64, f64) = (0.03, 3.0);
const WORK_DIFFERS: (f64, f64) = (0.04, 3.0);
/// Below the second figure's utilization, τ is also this many deviations of the drift that the fit's range already covers.
/// A slow moment on a noisy host then moves no limit.
const DRIFT: (f64, f64) = (2.0, 0.6);
/// The share of the rates' correction that each step keeps, as the forecast catches up. One that barely stands out from the
/// noise is more likely a spike, and is shrunk again at each step.
const KEPT: f64 = 0.9;
/// The cost of failures is taken from steps in which they are this share of the requests.
const MANY_FAILURES: f32 = 0.05;

/// What a resource does beyond the work of its served requests.
#[derive(Debug, Clone, Copy, Default, PartialEq)]
pub struct OtherWork {
    /// Where it keeps growing.
    pub rise: Option<Rise>,
    /// Seconds of one server that a failed and a refused request take, where there have been many.
    pub failure_costs: Option<[f64; 2]>,
    /// The load of those requests now.
    pub of_failures: f64,
}

fn garrote(difference: f64, threshold: f64) -> f64 {
    (1.0 - (threshold / difference).powi(2)).max(0.0)
}

/// Moves the forecast's rates to the `latest` ones, as far as those differ beyond noise in some resource's load.
pub fn anchor_rates(forecast: &mut Forecast, point: &OperatingPoint, latest: &MergedStep) {
    let smoothed = forecast.rates(0).iter().enumerate();
    let Some(gap) =
        smoothed.map(|(class, rate)| Some(latest.rate(class)? - rate)).collect::<Option<Vec<_>>>()
    else {
        return;
    };
    let weight = |resource: usize| {
        let gradient = point.load_gradient(resource);
        let scatter: Vec<f64> =
            gradient.iter().zip(&forecast.scatter).map(|(slope, each)| slope * each).collect();
        let noise = (dot(&scatter, &scatter) * forecast.grid.step / latest.seconds).sqrt();
        garrote(dot(&gradient, &gap), RATES_DIFFER.0.max(RATES_DIFFER.1 * noise))
    };
    let (weight, step) = (point.resources().map(weight).fold(0.0, f64::max), forecast.grid.step);
    if weight > 0.0 {
        forecast.adjust(|class, ahead, rate| rate + weight * gap[class] * (KEPT * weight).powf(ahead / step));
    }
}

/// Gives a resource of `now` the work that its measured utilization shows beyond the model's.
pub fn anchor_work(
    now: &mut OperatingPoint,
    resource: usize,
    (trail, latest): (&[Arc<MergedStep>], &MergedStep),
    forecast: &Forecast,
) -> OtherWork {
    let fit = &now.calibration.resources[resource];
    let linear = linearized(now, resource);
    let residuals = trail.iter().map(|step| {
        let modelled = linear.measured(&step.rates).unwrap_or(f64::NAN);
        (step.middle() - latest.time, residual(fit, step, resource, modelled))
    });
    let residuals: Vec<(f64, f64)> = residuals.collect();
    let changes = residuals.windows(2).map(|pair| pair[1].1 - pair[0].1).filter(|change| change.is_finite());
    let noise = stats::robust_deviation(changes).unwrap_or(0.0)
        * (0.5 * forecast.grid.step / latest.seconds.max(forecast.grid.step)).sqrt();

    let rates: Vec<f64> =
        now.rates.iter().enumerate().map(|(at, &rate)| latest.rate(at).unwrap_or(rate)).collect();
    let left = residual(fit, latest, resource, now.load_at(resource, &rates));
    let busy = f64::from(latest.utilizations[resource]);
    let drift = if busy < DRIFT.1 { DRIFT.0 * fit.drift * busy } else { 0.0 };
    let threshold = WORK_DIFFERS.0.max(WORK_DIFFERS.1 * noise).max(drift);
    let left = if left.is_finite() { left * garrote(left, threshold) } else { 0.0 };
    let failure_costs = failure_costs(trail.iter().zip(&residuals).map(|(step, &(_, left))| (&**step, left)))
        .map(|costs| costs.map(|cost| cost * fit.capacity()));
    let of_failures =
        failure_costs.map_or(0.0, |costs| dot(&costs, &latest.unserved.map(f64::from)) / fit.capacity());
    if left != 0.0 {
        Arc::make_mut(&mut now.calibration).add_unexplained(resource, left, &now.rates);
    }
    OtherWork { rise: rise::of_other_work(&residuals, &forecast.grid), failure_costs, of_failures }
}

/// A step's utilization less the `modelled` load of the hottest replica, both as means on the present capacity.
fn residual(fit: &ResourceFit, step: &MergedStep, resource: usize, modelled: f64) -> f64 {
    let [busy, capacity] = [step.utilizations[resource], step.capacities[resource]].map(f64::from);
    let of_requests = (modelled - fit.background) / fit.imbalance;
    let left = (busy.min(1.0) - fit.background) * capacity / fit.capacity() - of_requests;
    // A timer may count the requests that wait for a slot as using one.
    let waiting = match fit.kind {
        ResourceKind::RequestPool => of_requests * (slowdown(fit.servers, modelled.min(NEARLY_FULL)) - 1.0),
        _ => 0.0,
    };
    match left {
        0.0.. => (left - waiting).max(0.0),
        // A full resource shows its capacity, and not what it is offered.
        _ if busy >= NEARLY_FULL && left < 0.0 => 0.0,
        _ => left,
    }
}

/// The load of a failed and of a refused request a second, by non-negative least squares on the residuals.
fn failure_costs<'a>(steps: impl Iterator<Item = (&'a MergedStep, f64)>) -> Option<[f64; 2]> {
    let has_many = |step: &MergedStep| {
        let unserved: f32 = step.unserved.iter().sum();
        unserved > MANY_FAILURES * (unserved + step.rates.iter().sum::<f32>())
    };
    let (mut ff, mut fr, mut rr, mut fy, mut ry) = (0.0, 0.0, 0.0, 0.0, 0.0);
    for (step, left) in steps.filter(|(step, left)| left.is_finite() && has_many(step)) {
        let [failed, refused] = step.unserved.map(f64::from);
        (ff, fr, rr) = (ff + failed * failed, fr + failed * refused, rr + refused * refused);
        (fy, ry) = (fy + failed * left, ry + refused * left);
    }
    let determinant = ff * rr - fr * fr;
    let both = (determinant > 1e-6 * ff * rr)
        .then(|| [fy * rr - ry * fr, ry * ff - fy * fr].map(|it| it / determinant));
    let candidates = both.into_iter().chain([[fy / ff, 0.0], [0.0, ry / rr], [0.0; 2]]);
    let gain = |costs: &[f64; 2]| dot(costs, &[fy, ry]);
    let feasible = candidates.filter(|costs| costs.iter().all(|&cost| cost >= 0.0));
    feasible.max_by(|a, b| gain(a).total_cmp(&gain(b))).filter(|_| ff + rr > 0.0)
}
