//! What one station does to the traffic of another.

use super::station::Congestion;
use super::tune;
use crate::queueing::matrix::{Matrix, dot};
use crate::queueing::network::Network;

/// The open traffic that reaches one replica of a station.
#[derive(Debug, Clone)]
pub struct Inflow {
    /// By state, the servers that it would keep busy.
    pub loads: Vec<f64>,
    pub switching: Matrix,
    /// The rate at which its bursts are forgotten.
    pub decay: f64,
}

impl Inflow {
    pub fn new(network: &Network, station: usize, upstream: Option<(&Congestion, f64)>) -> Self {
        let load = |state| network.streams.iter().map(|s| network.rate_in(s, state) * s.works[station].demand()).sum::<f64>();
        let mut loads: Vec<f64> = (0..network.states()).map(|state| load(state) / network.centers[station].replicas).collect();
        let mut switching = network.bursts.switching();
        let p = network.bursts.stationary();
        let n = loads.len();
        if let Some((up, share)) = upstream.filter(|_| n > 1) {
            let delay: Vec<f64> = up.excess.iter().map(|e| e * up.chain.service / up.chain.servers).collect();
            let q = switching.clone();
            for j in 0..n {
                let growth: f64 = (0..n).map(|i| p[i] * q[(i, j)] * (delay[j] - delay[i])).sum::<f64>() / p[j];
                let stretch = (1.0 + tune("S", 1.0) * share * growth).max(0.05);
                loads[j] /= stretch;
                (0..n).for_each(|l| switching[(j, l)] /= stretch);
            }
        }
        let p = switching.clone().stationary();
        let mean = dot(&p, &loads);
        let var: f64 = (0..n).map(|j| p[j] * (loads[j] - mean).powi(2)).sum();
        let flux: f64 = (0..n).flat_map(|i| (0..n).map(move |j| (i, j))).map(|(i, j)| p[i] * switching[(i, j)] * (loads[i] - loads[j]).powi(2)).sum();
        Self { loads, switching, decay: if var > 0.0 { 0.5 * flux / var } else { 0.0 } }
    }
}
