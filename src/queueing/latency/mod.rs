//! The distribution of each class's response time.

mod backlog;
mod gamma;
mod mixture;
mod routes;
mod sharing;
mod station;
mod tandem;
mod waiting;

use std::sync::OnceLock;

use super::closed::{self, Means};
use super::matrix::dot;
use super::network::Network;
use super::search::quantile_of;
use super::{Discipline, Error, Load, Method, Model, Visit};
use gamma::Distribution;
use mixture::{Mixture, Part};
use station::{Company, Congestion};
use tandem::Inflow;

fn tune(name: &str, default: f64) -> f64 {
    std::env::var(format!("T_{name}")).ok().and_then(|v| v.parse().ok()).unwrap_or(default)
}

/// The response times of a model's classes. `None` means that the class is unstable or does not exist.
#[derive(Debug, Clone)]
pub struct Latencies {
    pub(super) network: Network,
    means: Option<Means>,
    throughputs: Vec<f64>,
    congestion: Vec<OnceLock<Option<Congestion>>>,
    distributions: Vec<OnceLock<Distribution>>,
}

impl Latencies {
    /// Prepares a model.
    pub fn of(model: &Model) -> Result<Self, Error> {
        model.validate()?;
        let network = Network::new(model);
        let closed = network.streams.iter().any(|stream| stream.is_closed());
        let means = closed.then(|| closed::solve(&network, Method::Auto, 1e8)).transpose()?;
        let throughputs = network.streams.iter().enumerate().map(|(c, s)| s.rate + means.as_ref().map_or(0.0, |m| m.throughput[c])).collect();
        Ok(Self { congestion: vec![OnceLock::new(); network.centers.len()], distributions: vec![OnceLock::new(); network.streams.len()], throughputs, means, network })
    }

    /// A class's requests a second.
    pub fn throughput(&self, class: usize) -> Option<f64> {
        self.throughputs.get(class).copied()
    }

    fn congestion(&self, station: usize) -> Option<&Congestion> {
        let network = &self.network;
        self.congestion[station].get_or_init(|| {
            let key = |k: usize| (network.centers[k].open_utilization, std::cmp::Reverse(k));
            let up = if tune("O", 0.0) == 0.0 { (0..network.centers.len()).filter(|&k| key(k) > key(station)).min_by(|&a, &b| key(a).partial_cmp(&key(b)).unwrap()) } else { station.checked_sub(1) };
            let up = if tune("O", 0.0) == 0.0 { up.and((0..network.centers.len()).max_by(|&a, &b| key(a).partial_cmp(&key(b)).unwrap())) } else { up };
            let inflow = Inflow::new(network, station, up.and_then(|k| self.congestion(k)).map(|c| (c, 1.0)));
            Congestion::new(network, station, &self.throughputs, &inflow, Company::default())
        }).as_ref()
    }

    fn states(&self, class: usize) -> Vec<f64> {
        let b = &self.network.bursts;
        let shared = matches!(self.network.streams[class].load, Load::Share { .. }) && b.mean_rate() > 0.0;
        b.stationary().iter().zip(b.rates()).map(|(p, r)| if shared { p * r / b.mean_rate() } else { *p }).collect()
    }

    fn times(&self, visit: &Visit, count: f64) -> Vec<Mixture> {
        match self.congestion(visit.station) {
            Some(congestion) => congestion.times(visit, count, 1.0),
            None => vec![Mixture::service(visit, count); self.network.states()],
        }
    }

    pub(super) fn residence(&self, class: usize, station: usize) -> Option<f64> {
        let states = self.states(class);
        let visits = self.network.streams[class].visits.iter().filter(|v| v.station == station);
        Some(visits.map(|v| dot(&states, &self.times(v, v.count).iter().map(|t| t.whole().mean).collect::<Vec<_>>())).sum())
    }

    fn distribution(&self, class: usize) -> &Distribution {
        self.distributions[class].get_or_init(|| {
            let mut all = Mixture::default();
            let times: Vec<_> = self.network.streams[class].visits.iter().map(|v| self.times(v, v.count)).collect();
            for (state, weight) in self.states(class).into_iter().enumerate() {
                let sum = times.iter().map(|t| t[state].clone()).reduce(|a, b| a.plus(&b, 0.0)).unwrap();
                all.include(weight, &sum);
            }
            Distribution::new(&all.compact())
        })
    }

    /// A class's mean response time.
    pub fn mean(&self, class: usize) -> Option<f64> {
        (0..self.network.centers.len()).map(|station| self.residence(class, station)).sum()
    }

    /// A percentile of a class's response time.
    pub fn percentile(&self, class: usize, quantile: f64) -> Option<f64> {
        Some(self.distribution(class).percentile(quantile))
    }

    /// The probability that a class's response takes longer than `time`.
    pub fn exceeds(&self, class: usize, time: f64) -> Option<f64> {
        Some(self.distribution(class).exceeds(time))
    }

    /// A percentile over all requests.
    pub fn overall_percentile(&self, quantile: f64) -> Option<f64> {
        self.overall_exceeds(0.0)?;
        Some(quantile_of(quantile, 1.0, 1e-6, |time| self.overall_exceeds(time).unwrap_or(0.0)))
    }

    /// The probability that any request takes longer than `time`.
    pub fn overall_exceeds(&self, time: f64) -> Option<f64> {
        let classes = 0..self.network.streams.len();
        let total: f64 = classes.clone().filter_map(|class| self.throughput(class)).sum();
        let late: Option<f64> = classes.map(|c| Some(self.throughput(c)? * self.exceeds(c, time)?)).sum();
        late.filter(|_| total > 0.0).map(|late| late / total)
    }
}
