//! The wait at a FCFS station, and the interruptions at a LCFS one.
//!
//! A FCFS wait is a sum of residual service times, as many as the [`Backlog`] says. That is exact for one server
//! under Poisson arrivals, and for exponential servers under bursts. With several servers the first term is the
//! shortest of their residuals (Tijms, van Hoorn and Federgruen).

use super::backlog::{Backlog, Chain};
use super::gamma::Distribution;
use super::mixture::{Mixture, Part};

/// By state, the wait of a visit.
pub fn waits(chain: &Chain, backlog: &Backlog, terms: &Terms) -> Vec<Mixture> {
    let (servers, Terms { first, later }) = (chain.servers, terms);
    let own = if first.is_some() { 0.0 } else { 1.0 };
    let in_state = |state: usize| {
        let (mut free, mut queued) = (0.0, Mixture::default());
        for (band, cell) in backlog.in_state(state) {
            match cell.length - servers + own {
                _ if band.first < servers => free += cell.probability,
                ahead if ahead < 0.5 => queued.push(Part::ZERO.weighted(cell.probability)),
                ahead if cell.probability > 1e-9 => {
                    queued.include(cell.probability, &later.random_sum(ahead, band.variance(cell)))
                }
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

/// What a FCFS wait is made of.
#[derive(Debug, Clone)]
pub struct Terms {
    /// With several servers, the time until the first is free.
    first: Option<Mixture>,
    /// Each other term.
    later: Mixture,
}

impl Terms {
    /// `residuals` is what is left of a service that is found going on.
    pub fn new(residuals: &Mixture, servers: f64, utilization: f64) -> Self {
        let later = residuals.clone().scaled(1.0 / servers);
        if servers <= 1.0 {
            return Self { first: None, later };
        }
        // A very long service holds up only one server, so the later terms vary less than the residuals do.
        // They are drawn towards the first, by a degree that is fitted to simulations.
        let first = shortest(residuals, servers);
        let (soon, mean) = (first.whole().mean, later.whole().mean);
        let degree =
            2.0 * (1.0 - utilization).powf(0.25) * (1.0 - 1.0 / servers).powf(1.5) * (1.0 - soon / mean);
        let drawn = |part: &Part| part.scaled((soon / part.mean).powf(degree.clamp(0.0, 1.0)));
        let later: Mixture = later.parts().iter().map(drawn).collect();
        Self { first: Some(first), later: later.with_mean(mean) }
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
    let (lost, [residual, square, _]) =
        ((slowdown - 1.0).max(0.0), residuals.whole().scaled(1.0 / servers).moments());
    // The cumulants of the time lost for each second of service, and how often an interruption begins.
    let second = 2.0 * lost * residual * slowdown.powi(2);
    let third = 3.0 * lost * square * slowdown.powi(3) + 3.0 * second * second / slowdown;
    let frequency: f64 = lost / slowdown
        * servers
        * residuals
            .parts()
            .iter()
            .map(|part| part.weight * (1.0 + part.variance / (part.mean * part.mean)) / (2.0 * part.mean))
            .sum::<f64>();
    let mut times = Mixture::default();
    for part in service.parts() {
        let whole = Part {
            weight: 1.0,
            mean: part.mean * slowdown,
            variance: part.variance * slowdown.powi(2) + part.mean * second,
            third: part.third * slowdown.powi(3)
                + 3.0 * part.variance * slowdown * second
                + part.mean * third,
        };
        let (scale, exposure) = (part.variance / part.mean, frequency * part.mean);
        let growth = frequency * scale;
        let spared =
            (-exposure * if growth > 1e-9 { growth.ln_1p() / growth } else { 1.0 }).exp().min(1.0 - 1e-9);
        let unbroken = Part { weight: spared, ..part.scaled(1.0 / (1.0 + growth)) };
        times.push(unbroken.weighted(part.weight));
        times.push_skewed(whole.without(unbroken).weighted(part.weight));
    }
    times
}
