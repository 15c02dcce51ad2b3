//! The wait at a FCFS station, and the interruptions at a LCFS one.
//!
//! A FCFS wait is a sum of residual service times, as many as the [`Backlog`] says. That is exact for one server
//! under Poisson arrivals, and for exponential servers under bursts. With several servers the first term is the
//! shortest of their residuals (Tijms, van Hoorn and Federgruen).

use super::backlog::{Backlog, Chain};
use super::gamma::Distribution;
use super::mixture::{Mixture, Part};
use super::tune;

/// By state, the wait of a visit. `residuals` is what is left of a service that is found going on.
pub fn waits(chain: &Chain, backlog: &Backlog, terms: &Terms) -> Vec<Mixture> {
    let (servers, Terms { first, later }) = (chain.servers, terms);
    let own = if first.is_some() { 0.0 } else { 1.0 };
    let in_state = |state: usize| {
        let (mut free, mut queued) = (0.0, Mixture::default());
        for (band, cell) in backlog.in_state(state) {
            match cell.length - servers + own {
                _ if band.first < servers => free += cell.probability,
                ahead if ahead < 0.5 => queued.push(Part::ZERO.weighted(cell.probability)),
                ahead if cell.probability > 1e-9 => queued.include(cell.probability, &later.random_sum(ahead, band.variance(cell))),
                _ => {}
            }
        }
        let queued = queued.compact();
        let mut wait = first.as_ref().map_or_else(|| queued.clone(), |first| queued.plus(first, 0.0));
        wait.push(Part::ZERO.weighted(free));
        wait
    };
    (0..chain.states()).map(in_state).collect()
}

#[derive(Debug, Clone)]
pub struct Terms { first: Option<Mixture>, pub later: Mixture }

impl Terms {
  pub fn new(residuals: &Mixture, servers: f64, utilization: f64) -> Self {
    let first = (servers > 1.0).then(|| shortest(residuals, servers));
    let later = residuals.clone().scaled(1.0 / servers);
    let Some(f) = first.as_ref().map(|f| f.whole().mean) else { return Self { first, later } };
    let ratio = f / later.whole().mean;
    let idle = (1.0 - utilization).powf(tune("B", 1.0)) * (1.0 - 1.0 / servers).powf(tune("C", 0.0));
    if ratio >= 1.0 { return Self { first, later: later.scaled(ratio.powf(tune("I", 0.0) * idle)) }; }
    let power = tune("A", 0.5) * idle * (1.0 - ratio).powf(tune("J", 0.0));
    let p2 = tune("D", 0.0) * idle * (1.0-ratio);
    let shaped: Mixture = later.parts().iter().map(|part| part.scaled((f / part.mean).powf(p2.min(1.0)))).collect();
    let factor = later.whole().mean / shaped.whole().mean * ratio.powf(power.min(1.0));
    Self { first, later: shaped.scaled(factor) }
  }
}

/// The shortest of `count` independent residuals.
fn shortest(residuals: &Mixture, count: f64) -> Mixture {
    if let [only] = residuals.parts()
        && (only.variance / (only.mean * only.mean) - 1.0).abs() < 1e-9
    {
        return residuals.clone().scaled(1.0 / count);
    }
    // The trapezoid rule over the logarithm of time, from far below the shortest part until nothing is left.
    const STEP: f64 = 0.7;
    let distribution = Distribution::new(residuals);
    let hazard: f64 = residuals.parts().iter().map(|part| part.weight / part.mean).sum();
    let mut time = 0.02 / (hazard * count);
    let mut moments = [time * STEP / STEP.exp_m1(), 0.0, 0.0];
    for _ in 0..60 {
        let left = distribution.exceeds(time).powf(count);
        let mass = left * time * STEP;
        moments = [moments[0] + mass, moments[1] + 2.0 * mass * time, moments[2] + 3.0 * mass * time * time];
        if left < 1e-5 {
            break;
        }
        time *= STEP.exp();
    }
    let mut mixture = Mixture::default();
    mixture.push_skewed(Part::from_moments(moments));
    mixture
}

/// The time of a request at a LCFS station that slows it by `slowdown` on average: its service, and a busy
/// period for each arrival that interrupts it. The moments are exact for one server under Poisson arrivals.
pub fn interrupted(service: &Mixture, residuals: &Mixture, servers: f64, slowdown: f64) -> Mixture {
    let (lost, [residual, square, _]) = ((slowdown - 1.0).max(0.0), residuals.whole().scaled(1.0 / servers).moments());
    // The cumulants of the time lost for each second of service, and how often an interruption begins.
    let second = 2.0 * lost * residual * slowdown.powi(2);
    let third = 3.0 * lost * square * slowdown.powi(3) + 3.0 * second * second / slowdown;
    let frequency: f64 = lost / slowdown * servers * residuals.parts().iter().map(|part| {
        part.weight * (1.0 + part.variance / (part.mean * part.mean)) / (2.0 * part.mean)
    }).sum::<f64>();
    let mut times = Mixture::default();
    for part in service.parts() {
        let whole = Part {
            weight: 1.0,
            mean: part.mean * slowdown,
            variance: part.variance * slowdown.powi(2) + part.mean * second,
            third: part.third * slowdown.powi(3) + 3.0 * part.variance * slowdown * second + part.mean * third,
        };
        let (scale, exposure) = (part.variance / part.mean, frequency * part.mean);
        let growth = frequency * scale;
        let spared = (-exposure * if growth > 1e-9 { growth.ln_1p() / growth } else { 1.0 }).exp().min(1.0 - 1e-9);
        let unbroken = Part { weight: spared, ..part.scaled(1.0 / (1.0 + growth)) };
        let broken = whole.or(unbroken.weighted(-1.0));
        times.push(unbroken.weighted(part.weight));
        times.push_skewed(Part { variance: broken.variance.max(0.0), ..broken }.weighted(part.weight));
    }
    times
}
