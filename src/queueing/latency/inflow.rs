//! The bursts that reach a station.
//!
//! A station that a burst overloads passes it on lower and longer, so a request does not pay for one burst twice.
//! Stations are put in one order for this, the one in which most of the load passes them.

use crate::queueing::matrix::{Matrix, dot};
use crate::queueing::network::Network;

/// How many earlier stations are looked at: the busiest.
const MOST_SMOOTHERS: usize = 4;
/// The time over which a station scatters requests, in mean residual services. Fitted to simulations.
const SCATTER: f64 = 1.7;

/// The open traffic that reaches one replica of a station.
#[derive(Debug, Clone)]
pub struct Inflow {
    /// By state, the servers that it would keep busy.
    pub loads: Vec<f64>,
    pub switching: Matrix,
    /// The rate at which its bursts are forgotten.
    pub decay: f64,
}

/// The stations in the order of how late in their routes requests reach them, on average by load.
pub fn order(network: &Network) -> Vec<usize> {
    let mut lateness = vec![0.0; network.centers.len()];
    for stream in &network.streams {
        for (place, visit) in stream
            .visits
            .iter()
            .enumerate()
            .filter(|(_, visit)| network.centers[visit.station].open_load > 0.0)
        {
            let center = &network.centers[visit.station];
            lateness[visit.station] += place as f64 * stream.rate * visit.count * visit.service_time
                / (center.open_load * center.replicas);
        }
    }
    let mut order: Vec<usize> = (0..lateness.len())
        .filter(|&k| network.centers[k].queues() && !network.centers[k].saturated())
        .collect();
    order.sort_by(|&a, &b| lateness[a].total_cmp(&lateness[b]));
    order
}

/// The earlier stations that a station's traffic passes, each with the share of its load that does.
pub fn smoothers(network: &Network, order: &[usize], station: usize) -> Vec<(usize, f64)> {
    let load = network.centers[station].open_load * network.centers[station].replicas;
    let shared = |&other: &usize| {
        let both = network
            .streams
            .iter()
            .map(|s| s.rate * s.works[station].demand() * s.works[other].visits.min(1.0));
        (other, both.sum::<f64>() / load)
    };
    let mut found: Vec<_> =
        order.iter().take_while(|&&k| k != station).map(shared).filter(|&(_, share)| share > 0.0).collect();
    found.sort_by(|a, b| {
        network.centers[b.0].open_utilization.total_cmp(&network.centers[a.0].open_utilization)
    });
    found.truncate(MOST_SMOOTHERS);
    found
}

impl Inflow {
    /// `held_up` is, by state, the mean time for which the traffic has been delayed on its way.
    ///
    /// Each state keeps its requests, and lasts longer by as much as that delay grows during it.
    pub fn new(network: &Network, station: usize, held_up: &[f64]) -> Self {
        let (states, shares, switching) =
            (0..network.states(), network.bursts.stationary(), network.bursts.switching());
        let growth = |to: usize| {
            states
                .clone()
                .map(|from| shares[from] * switching[(from, to)] * (held_up[to] - held_up[from]))
                .sum::<f64>()
        };
        let mut stretches: Vec<f64> =
            states.clone().map(|state| (1.0 + growth(state) / shares[state].max(1e-300)).max(0.05)).collect();
        let total = dot(&stretches, shares);
        stretches.iter_mut().for_each(|stretch| *stretch /= total);
        let load = |state: usize| {
            let busy: f64 =
                network.streams.iter().map(|s| network.rate_in(s, state) * s.works[station].demand()).sum();
            busy / (network.centers[station].replicas * stretches[state])
        };
        let loads: Vec<f64> = states.clone().map(load).collect();
        let (mut variance, mut turnover) = (0.0, 0.0);
        for from in states.clone() {
            variance +=
                shares[from] * stretches[from] * (loads[from] - network.centers[station].open_load).powi(2);
            turnover += shares[from]
                * states
                    .clone()
                    .map(|to| switching[(from, to)] * (loads[to] - loads[from]).powi(2))
                    .sum::<f64>();
        }
        Self {
            loads,
            switching: Matrix::from_fn(stretches.len(), |from, to| switching[(from, to)] / stretches[from]),
            decay: if variance > 0.0 { 0.5 * turnover / variance } else { 0.0 },
        }
    }

    /// The same bursts after the `earlier` stations have kept requests for random times, as long as their services.
    ///
    /// That averages out the fast part of a burst. It becomes lower and longer, with the same effect in the long run.
    pub fn scattered(mut self, network: &Network, station: usize, earlier: &[(usize, f64)]) -> Self {
        let center = &network.centers[station];
        let stay = |&(other, _): &(usize, f64)| {
            let each = network.streams.iter().map(|s| {
                s.rate * s.works[station].demand() * s.works[other].visits * s.works[other].residual
            });
            SCATTER * each.sum::<f64>() / (center.open_load * center.replicas)
        };
        let slower = 1.0 + self.decay * earlier.iter().map(stay).sum::<f64>();
        self.loads
            .iter_mut()
            .for_each(|load| *load = center.open_load + (*load - center.open_load) / slower.sqrt());
        Self {
            switching: Matrix::from_fn(self.loads.len(), |from, to| self.switching[(from, to)] / slower),
            decay: self.decay / slower,
            ..self
        }
    }
}
