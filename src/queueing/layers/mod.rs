//! Turns pools, CPU quotas and time slices into a flat [`Network`], which the other methods can solve.
//!
//! A pool or a quota becomes a *gate*: one more FCFS center, of which only the wait counts towards a response time.
//! The delays at the stations behind it are scaled down to what is left of them. See [`pool`] and [`scheduler`].
//!
//! Beside a pool that can fill, a closed class is solved as an open one, at the rate that satisfies the response-time
//! law `N = X (Z + R)`. By the arrival theorem a request meets the load of the other `N − 1` users. That is exact for
//! one full server, and overstates the waits of a few users at a lightly loaded pool.

mod occupancy;
mod pool;
mod scheduler;

use super::network::Network;
use super::search::{Probe, crossing};
use super::{Load, Model};

/// Rounds in which the closed classes' shares of the delay are worked out anew.
const ROUNDS: usize = 4;
const TOLERANCE: f64 = 1e-5;

pub struct Layered {
    pub network: Network,
    /// By pool, the index of its gate. Empty if no pool can fill.
    pub pool_gates: Vec<usize>,
    /// By class, where closed classes have been made open.
    pub throughputs: Option<Vec<f64>>,
}

/// The model must be valid.
pub fn flatten(model: &Model) -> Layered {
    let closed = (0..model.classes.len()).any(|class| model.arrival_rate(class).is_none());
    if !closed {
        return open(model);
    }
    let users = |class: &super::Class| match class.load {
        Load::Closed { population, .. } => population,
        _ => f64::INFINITY,
    };
    let users: f64 = model.classes.iter().map(users).sum();
    if model.pools.iter().all(|pool| users <= pool.slots) {
        return Layered { network: Network::new(model), pool_gates: Vec::new(), throughputs: None };
    }
    with_closed_classes(model)
}

/// The highest load that the open classes put on a pool: the rate offered over the most that it can pass.
pub fn highest_pool_load(model: &Model) -> f64 {
    let Layered { network, pool_gates, .. } = open(&at_rates(model, &|_| 0.0));
    pool_gates.iter().map(|&gate| network.centers[gate].open_utilization).fold(0.0, f64::max)
}

fn open(model: &Model) -> Layered {
    let mut network = scheduler::network(model);
    let mut nested = Vec::new();
    for pool in model.pools_inside_out() {
        nested.push(pool::add(&mut network, model, pool, &nested));
    }
    nested.sort_by_key(|added| added.pool);
    Layered { network, pool_gates: nested.iter().map(|added| added.gate).collect(), throughputs: None }
}

/// The model with each closed class open, at its rate.
fn at_rates(model: &Model, rate: &dyn Fn(usize) -> f64) -> Model {
    let mut model = model.clone();
    for (index, class) in model.classes.iter_mut().enumerate() {
        if matches!(class.load, Load::Closed { .. }) {
            class.load = Load::Open { rate: rate(index) };
        }
    }
    model
}

fn with_closed_classes(model: &Model) -> Layered {
    let plain = Network::new(model);
    let users: f64 = plain.streams.iter().map(|stream| stream.population()).sum();
    let others = ((users - 1.0) / users).max(0.0);
    let throughput = |class: usize, delay: f64| {
        let stream = &plain.streams[class];
        let service: f64 = stream.works.iter().map(|work| work.demand()).sum();
        if stream.is_closed() {
            stream.population() / (stream.think_time() + service + delay)
        } else {
            stream.rate
        }
    };
    let solved = |delays: &[f64]| open(&at_rates(model, &|class| others * throughput(class, delays[class])));
    let closed = || (0..plain.streams.len()).filter(|&class| plain.streams[class].is_closed());

    // Each round keeps the proportions of the classes' delays, and finds the size at which they cause themselves.
    let mut delays: Vec<f64> =
        plain.streams.iter().map(|s| s.works.iter().map(|work| work.demand()).sum()).collect();
    for _ in 0..ROUNDS {
        let scaled = |inverse: f64| delays.iter().map(|delay| delay / inverse).collect::<Vec<f64>>();
        let excess = |inverse: f64| {
            let (assumed, network) = (scaled(inverse), solved(&scaled(inverse)).network);
            let waiting =
                |of: &dyn Fn(usize) -> f64| closed().map(|c| throughput(c, assumed[c]) * of(c)).sum::<f64>();
            (waiting(&|class| mean_delay(&network, class)) / waiting(&|class| assumed[class])).ln()
        };
        let [below, above] = [1e-9, 1e9].map(|at| Probe { at, value: excess(at) });
        // Open classes alone may fill a pool, or nobody may ever wait.
        let bracketed = below.value <= 0.0 && above.value > 0.0;
        let inverse = match bracketed {
            true => crossing(below, above, TOLERANCE, excess),
            false if below.value > 0.0 => below.at,
            false => above.at,
        };
        let network = solved(&scaled(inverse)).network;
        let assumed = scaled(inverse);
        let caused = |(class, assumed): (usize, &f64)| (assumed * mean_delay(&network, class)).sqrt();
        let next: Vec<f64> = assumed.iter().enumerate().map(caused).collect();
        delays = if bracketed && next.iter().all(|delay| delay.is_finite()) { next } else { assumed };
        if !bracketed || closed().count() == 1 {
            break;
        }
    }
    let throughputs = (0..delays.len()).map(|class| throughput(class, delays[class])).collect();
    Layered { throughputs: Some(throughputs), ..solved(&delays) }
}

/// The mean time of a request beyond its service, without bursts.
fn mean_delay(network: &Network, class: usize) -> f64 {
    let stream = &network.streams[class];
    if network.blocked(stream) {
        return f64::INFINITY;
    }
    let visited = stream.works.iter().enumerate().filter(|(_, work)| work.demand() > 0.0);
    visited
        .map(|(center, work)| {
            work.visits * (1.0 + work.extra_delay) * network.open_delay(center, work.service)
        })
        .sum()
}
