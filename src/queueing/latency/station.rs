//! One station's delays, for any visit and in each state of the arrivals.

use super::backlog::{Backlog, Chain};
use super::mixture::{Mixture, Part};
use super::sharing::Sharing;
use super::tandem::Inflow;
use super::{tune, waiting};
use crate::queueing::matrix::{Matrix, dot};
use crate::queueing::network::{Network, crowding};
use crate::queueing::search::{Probe, crossing};
use crate::queueing::{Discipline, Visit};

/// The most servers or users that a chain has. A larger station is scaled down, which keeps its fluid behaviour.
const LARGEST_CHAIN: f64 = 2048.0;

#[derive(Debug, Clone)]
pub struct Congestion {
    pub chain: Chain,
    pub backlog: Backlog,
    kind: Kind,
    /// The chain's [`Backlog::excess`] by state, and under Poisson arrivals.
    pub excess: Vec<f64>,
    pub steady_excess: f64,
    /// The utilization by all classes.
    pub utilization: f64,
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
    /// The mean [`Backlog::excess`] that mean value analysis found.
    pub excess: f64,
}

impl Congestion {
    /// `None` when no request is ever held up.
    pub fn new(network: &Network, station: usize, throughputs: &[f64], inflow: &Inflow, company: Company) -> Option<Self> {
        let center = &network.centers[station];
        let residuals = residuals(network, station, throughputs);
        let load = residuals.whole().weight / center.replicas;
        let busiest = inflow.loads.iter().copied().fold(0.0, f64::max) + company.users.min(4.0 * (load - center.open_load) + 1.0);
        if !center.queues() || residuals.parts().is_empty() || (company.excess < 1e-9 && busiest + 7.0 * busiest.sqrt() + 1.0 < center.servers) {
            return None;
        }
        let total = residuals.whole().weight;
        let residuals: Mixture = residuals.parts().iter().map(|part| part.weighted(1.0 / total)).collect();
        let residuals = residuals.by_octave();
        let servers = if inflow.loads.len() > 1 { center.servers.min(LARGEST_CHAIN) } else { center.servers };
        let (shrunk, utilization) = (servers / center.servers, (load / center.servers).min(1.0));
        let mut steady = Chain {
            servers,
            service: residuals.whole().mean,
            loads: vec![center.open_load * shrunk],
            switching: Matrix::zeros(1),
            users: (company.users * shrunk / (1.0 - center.open_load / center.servers)).min(servers + LARGEST_CHAIN),
            pull: 0.0,
        };
        let steady_excess = match_company(&mut steady, company.excess * shrunk);
        let loads = inflow.loads.iter().map(|load| load * shrunk).collect();
        let mut chain = Chain { loads, switching: inflow.switching.clone(), ..steady };
        let terms = (center.discipline == Discipline::Fcfs).then(|| waiting::Terms::new(&residuals, servers, utilization));
        if let Some(terms) = &terms {
            chain.service = terms.later.whole().mean * servers;
        } else if chain.states() > 1 {
            let s = inflow.decay * tune("E", 1.0) / ((1.0 - utilization).powf(tune("G", 1.0)) * servers.powf(tune("H",0.0)));
            let t: f64 = residuals.parts().iter().map(|p| p.weight / (1.0 + s * p.mean)).sum();
            let u: f64 = residuals.parts().iter().map(|p| p.weight * p.mean / (1.0 + s * p.mean)).sum();
            chain.service *= (u / t / chain.service).powf(tune("F", 1.0));
        }
        let backlog = Backlog::new(&chain);
        let kind = match center.discipline {
            Discipline::Fcfs => Kind::Waiting(waiting::waits(&chain, &backlog, terms.as_ref().unwrap())),
            Discipline::LcfsPr => Kind::Interrupting { residuals },
            _ => Kind::Sharing(Sharing::new(&chain, &backlog)),
        };
        let excess = (0..chain.states()).map(|state| backlog.excess(state, servers)).collect();
        Some(Self { chain, backlog, kind, excess, steady_excess, utilization })
    }

    /// The mean delay of a visit in the chain under Poisson arrivals, by the formula that gives the exact means.
    pub fn steady_delay(&self, service: f64) -> f64 {
        let ahead = if matches!(self.kind, Kind::Waiting(_)) { self.chain.service } else { service };
        ahead * self.steady_excess / self.chain.servers
    }

    /// The mean wait of a visit to a FCFS station that finds the states with these probabilities.
    pub fn mean_wait(&self, states: &[f64]) -> Option<f64> {
        let Kind::Waiting(waits) = &self.kind else { return None };
        Some(dot(states, &waits.iter().map(|wait| wait.whole().mean).collect::<Vec<_>>()))
    }

    /// By state, the time of `count` such visits, at least 1, with their delays multiplied by `stretch`.
    pub fn times(&self, visit: &Visit, count: f64, stretch: f64) -> Vec<Mixture> {
        let service = Mixture::service(visit, count);
        match &self.kind {
            Kind::Waiting(waits) => {
                // A queue remembers for about 1 / (1 − utilization) turns.
                let forgetting = count * (1.0 - self.utilization).max(1e-3);
                let correlation = 2.0 * (forgetting + (-forgetting).exp_m1()) / (forgetting * forgetting);
                waits.iter().map(|wait| wait.repeated(count, correlation).scaled(stretch).plus(&service, 0.0)).collect()
            }
            Kind::Interrupting { residuals } => {
                let slowdown = |excess: &f64| 1.0 + stretch * excess / self.chain.servers;
                self.excess.iter().map(|excess| waiting::interrupted(&service, residuals, self.chain.servers, slowdown(excess))).collect()
            }
            Kind::Sharing(sharing) => {
                let mut times = vec![Mixture::default(); self.chain.states()];
                for part in service.parts().iter().filter(|part| part.mean > 0.0) {
                    let scv = part.variance / (part.mean * part.mean);
                    let branches = Visit::new(0, part.mean).with_scv(if scv < 1.0 + 1e-9 { scv.min(1.0) } else { scv }).branches();
                    for mut branch in branches {
                        branch.weight *= part.weight;
                        sharing.add_times(&self.chain, &self.backlog, branch, &mut times);
                    }
                }
                let stretched = |time: Mixture| {
                    let (mean, alone) = (time.whole().mean, count * visit.service_time);
                    time.compact().scaled((alone + stretch * (mean - alone).max(0.0)) / mean)
                };
                times.into_iter().map(stretched).collect()
            }
        }
    }
}

/// What is left of a service that is found going on, weighted by the servers that each kind keeps busy.
fn residuals(network: &Network, station: usize, throughputs: &[f64]) -> Mixture {
    let mut residuals = Mixture::default();
    // Under sharing, a request that comes straight back is one long service.
    let joined = network.centers[station].discipline != Discipline::Fcfs;
    for (stream, throughput) in network.streams.iter().zip(throughputs) {
        for visit in stream.visits.iter().filter(|visit| visit.station == station && visit.service_time > 0.0) {
            let repeats = if joined { visit.count.max(1.0) } else { 1.0 };
            let scv = if stream.routing.is_some() { 1.0 + (visit.scv - 1.0) / repeats } else { visit.scv / repeats };
            for branch in Visit::new(station, visit.service_time * repeats).with_scv(scv).branches() {
                let rise = |order: f64| (1.0 + order * branch.scv) * branch.mean;
                let moments = [rise(1.0) / 2.0, rise(1.0) * rise(2.0) / 3.0, rise(1.0) * rise(2.0) * rise(3.0) / 4.0];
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
    let open_excess = crowding(servers, open_load) * servers / (servers - open_load);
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
