//! One station's delays, for any visit and in each state of the arrivals.

use super::backlog::{Backlog, Chain};
use super::inflow::Inflow;
use super::mixture::{Mixture, Part};
use super::sharing::Sharing;
use super::waiting::{self, Terms};
use crate::queueing::erlang::erlang_c;
use crate::queueing::matrix::{Matrix, dot};
use crate::queueing::network::Network;
use crate::queueing::search::{Probe, crossing};
use crate::queueing::{Discipline, Visit};

/// The most servers or users that a chain has. A larger station is scaled down, which keeps its fluid behaviour.
const LARGEST_CHAIN: f64 = 2048.0;

#[derive(Debug, Clone)]
pub struct Congestion {
    chain: Chain,
    backlog: Backlog,
    kind: Kind,
    /// The utilization by all classes.
    utilization: f64,
    /// The chain's [`Backlog::excess`] by state, and under Poisson arrivals.
    excess: Vec<f64>,
    steady_excess: f64,
    /// The share of the mean delay that there would be without bursts.
    pub steady_share: f64,
    /// How far the queue is from where each state would take it in the end: 0 for slow bursts, 1 for an overload.
    pub unsettled: f64,
}

#[derive(Debug, Clone)]
enum Kind {
    Sharing(Sharing),
    Waiting(Vec<Mixture>),
    Interrupting { residuals: Mixture },
}

/// The closed classes at a station.
#[derive(Debug, Clone, Copy, Default)]
pub struct Company {
    /// How many of their users a newcomer may find.
    pub users: f64,
    /// The visits a second of all classes, and their mean delay by mean value analysis.
    pub visits: f64,
    pub delay: f64,
}

impl Congestion {
    /// `None` when no request is ever held up.
    pub fn new(
        network: &Network,
        station: usize,
        throughputs: &[f64],
        inflow: &Inflow,
        company: Company,
    ) -> Option<Self> {
        let center = &network.centers[station];
        let residuals = residuals(network, station, throughputs);
        let (busy, peak) = (residuals.whole().weight, inflow.loads.iter().copied().fold(0.0, f64::max));
        if residuals.parts().is_empty()
            || (company.delay == 0.0 && peak + 7.0 * peak.sqrt() + 1.0 < center.servers)
        {
            return None;
        }
        let residuals =
            residuals.parts().iter().map(|part| part.weighted(1.0 / busy)).collect::<Mixture>().by_octave();
        let utilization = (busy / (center.servers * center.replicas)).min(1.0);
        let servers = if inflow.loads.len() > 1 { center.servers.min(LARGEST_CHAIN) } else { center.servers };
        let shrunk = servers / center.servers;
        let mut chain = Chain {
            servers,
            service: residuals.whole().mean,
            loads: vec![center.open_load * shrunk],
            switching: Matrix::zeros(1),
            users: (company.users * shrunk / (1.0 - center.open_load / center.servers))
                .min(servers + LARGEST_CHAIN),
            pull: 0.0,
        };
        let in_line = center.discipline == Discipline::Fcfs;
        let ahead = if in_line { chain.service } else { busy / company.visits };
        let steady_excess = match_company(&mut chain, company.delay / ahead * servers);
        chain.loads = inflow.loads.iter().map(|load| load * shrunk).collect();
        chain.switching = inflow.switching.clone();
        if !in_line {
            chain.service = responsive_mean(&residuals, inflow.decay / servers);
        }
        let backlog = Backlog::new(&chain);
        let kind = match center.discipline {
            Discipline::Fcfs => {
                Kind::Waiting(waiting::waits(&chain, &backlog, &Terms::new(&residuals, servers, utilization)))
            }
            Discipline::LcfsPr => Kind::Interrupting { residuals },
            _ => Kind::Sharing(Sharing::new(&chain, &backlog)),
        };
        let excess: Vec<f64> = (0..chain.states()).map(|state| backlog.excess(state, servers)).collect();
        let mean_excess = dot(&excess, network.bursts.stationary()).max(1e-300);
        let gap = |(&load, &excess): (&f64, &f64)| {
            let settled = erlang_c(servers, load) * servers / (servers - load).max(1e-300);
            excess * (settled - excess).abs() / settled.max(excess).max(1e-300)
        };
        let gaps: Vec<f64> = chain
            .loads
            .iter()
            .zip(&excess)
            .map(gap)
            .map(|gap| if gap.is_nan() { 1.0 } else { gap })
            .collect();
        let unsettled = (dot(&gaps, network.bursts.stationary()) / mean_excess).min(1.0);
        let steady_share =
            if chain.states() > 1 { (steady_excess / mean_excess).clamp(1e-12, 1.0) } else { 1.0 };
        Some(Self { chain, backlog, kind, utilization, excess, steady_excess, steady_share, unsettled })
    }

    /// By state, the mean delay by which the station holds up bursts.
    ///
    /// Chance also moves a queue, so it smooths less than a fluid would, unless bursts are most of it.
    pub fn held_up(&self) -> impl Iterator<Item = f64> {
        let smoothing = 0.3 + 0.5 * (1.0 - self.steady_share);
        self.excess.iter().map(move |excess| smoothing * excess * self.chain.service / self.chain.servers)
    }

    /// The mean delay of a visit in the chain under Poisson arrivals, by the formula that gives the exact means.
    pub fn steady_delay(&self, service: f64) -> f64 {
        let ahead = if matches!(self.kind, Kind::Waiting(_)) { self.chain.service } else { service };
        ahead * self.steady_excess / self.chain.servers
    }

    /// By state, the time of `count` such visits, at least 1, with their delays multiplied by `stretch`.
    pub fn times(&self, visit: &Visit, count: f64, stretch: f64) -> Vec<Mixture> {
        let service = Mixture::service(visit, count);
        match &self.kind {
            Kind::Waiting(waits) => {
                // A queue remembers for about 1 / (1 − utilization) turns.
                let forgetting = count * (1.0 - self.utilization).max(1e-3);
                let correlation = 2.0 * (forgetting + (-forgetting).exp_m1()) / (forgetting * forgetting);
                let time =
                    |wait: &Mixture| wait.repeated(count, correlation).scaled(stretch).plus(&service, 0.0);
                waits.iter().map(time).collect()
            }
            Kind::Interrupting { residuals } => {
                let slowdown = |excess: f64| 1.0 + stretch * excess / self.chain.servers;
                let time = |&excess: &f64| {
                    waiting::interrupted(&service, residuals, self.chain.servers, slowdown(excess))
                };
                self.excess.iter().map(time).collect()
            }
            Kind::Sharing(sharing) => {
                let mut times = vec![Mixture::default(); self.chain.states()];
                for part in service.parts().iter().filter(|part| part.mean > 0.0) {
                    let scv = part.variance / (part.mean * part.mean);
                    let shape =
                        Visit::new(0, part.mean).with_scv(if scv < 1.0 + 1e-9 { scv.min(1.0) } else { scv });
                    for mut branch in shape.branches() {
                        branch.weight *= part.weight;
                        sharing.add_times(&self.chain, &self.backlog, branch, &mut times);
                    }
                }
                let adjusted = |time: Mixture| {
                    let (mean, alone) = (time.whole().mean, count * visit.service_time);
                    time.compact().with_mean(alone + stretch * (mean - alone).max(0.0))
                };
                times.into_iter().map(adjusted).collect()
            }
        }
    }
}

/// The mean of the exponential that follows a change at this rate as closely as `residuals` do.
///
/// Under sharing, the number of short requests keeps up with a fast burst while that of long ones does not.
fn responsive_mean(residuals: &Mixture, rate: f64) -> f64 {
    let responsive = residuals.parts().iter().map(|part| part.weighted(1.0 / (1.0 + rate * part.mean)));
    responsive.reduce(Part::or).map_or(0.0, |whole| whole.mean)
}

/// What is left of a service that is found going on, weighted by the servers that each kind keeps busy.
fn residuals(network: &Network, station: usize, throughputs: &[f64]) -> Mixture {
    let mut residuals = Mixture::default();
    // Under sharing, a request that comes straight back is one long service.
    let joined = network.centers[station].discipline != Discipline::Fcfs;
    for (stream, throughput) in network.streams.iter().zip(throughputs) {
        for visit in stream.visits.iter().filter(|visit| visit.station == station && visit.service_time > 0.0)
        {
            let repeats = if joined { visit.count.max(1.0) } else { 1.0 };
            let scv = if stream.routing.is_some() {
                1.0 + (visit.scv - 1.0) / repeats
            } else {
                visit.scv / repeats
            };
            for branch in Visit::new(station, visit.service_time * repeats).with_scv(scv).branches() {
                let rise = |order: f64| (1.0 + order * branch.scv) * branch.mean;
                let moments =
                    [rise(1.0) / 2.0, rise(1.0) * rise(2.0) / 3.0, rise(1.0) * rise(2.0) * rise(3.0) / 4.0];
                let busy = throughput * visit.count / repeats * branch.weight * branch.mean;
                residuals.push(Part::from_moments(moments).weighted(busy));
            }
        }
    }
    residuals
}

/// Sets the pull of the closed classes that gives this mean excess, or comes closest. Returns the excess.
fn match_company(chain: &mut Chain, excess: f64) -> f64 {
    let (servers, open_load) = (chain.servers, chain.loads[0]);
    let open_excess = erlang_c(servers, open_load) * servers / (servers - open_load);
    if chain.users == 0.0 || excess <= open_excess * (1.0 + 1e-9) {
        chain.users = 0.0;
        return open_excess;
    }
    // The search runs over the logarithm of the pull, shifted to be positive.
    let unit = servers / chain.users * (-25.0_f64).exp();
    let mut excess_at = |at: f64| {
        chain.pull = unit * at.exp();
        Backlog::new(chain).excess(0, servers)
    };
    let mut probe = |at: f64| Probe { at, value: (excess_at(at) / excess).ln() };
    let (low, middle, high) = (0.0, probe(25.0), 40.0);
    let (below, above) = if middle.value > 0.0 { (probe(low), middle) } else { (middle, probe(high)) };
    let found = if above.value <= 0.0 || below.value > 0.0 {
        if below.value > 0.0 { low } else { high }
    } else {
        crossing(below, above, 1e-4, |at| probe(at).value)
    };
    excess_at(found)
}
