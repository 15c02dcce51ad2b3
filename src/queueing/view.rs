//! A bottleneck seen as one exponential server under bursts: exactly, and by three superpositions.
//!
//! The superpositions (Ciciani, Santoro and Romano, NCA 2007) treat each arrival state as an M/M/1 queue of its
//! own. Their two bounds are not proofs, so compare them with the exact value.

use super::network::Network;
use super::search::quantile_of;
use super::{Mmpp, MmppQueue, Model};

/// The MMPP/M/1 queue, solved exactly and by superposition.
///
/// A superposition is `None` when a state's rate reaches the service rate.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct MmppView {
    /// The arrivals at the server.
    pub arrivals: Mmpp,
    /// The rate at which it serves them.
    pub service_rate: f64,
    /// The exact solution.
    pub exact: MmppQueue,
    /// Each state's queue, weighted by the time spent in it.
    pub unbiased: Option<Superposition>,
    /// The same, with the queue staying long for a while after the rate drops.
    pub pessimistic: Option<Superposition>,
    /// The same, with the queue staying short for a while after the rate rises.
    pub optimistic: Option<Superposition>,
}

impl MmppView {
    /// Solves the queue. `None` unless the mean arrival rate is below the service rate.
    pub fn new(arrivals: Mmpp, service_rate: f64) -> Option<Self> {
        let exact = MmppQueue::new(&arrivals, service_rate)?;
        let length = |rate: f64| rate / (service_rate - rate);
        let drain = |from: f64, to: f64| (length(from) - length(to)).max(0.0) / (service_rate - to);
        let fill =
            |from: f64, to: f64| if to > from { (service_rate.sqrt() - to.sqrt()).powi(-2) } else { 0.0 };
        Some(Self {
            exact,
            unbiased: Superposition::new(&arrivals, service_rate, |_, _| 0.0),
            pessimistic: Superposition::new(&arrivals, service_rate, drain),
            optimistic: Superposition::new(&arrivals, service_rate, fill),
            arrivals,
            service_rate,
        })
    }
}

/// The station that open classes load most, as an MMPP/M/1 queue. Poisson arrivals are one state.
///
/// The view is of one replica, whose servers count as one fast server, and whose requests all have the mean
/// demand. Closed classes are left out. `None` when the model is invalid or unstable, or has no open load.
pub fn bottleneck_view(model: &Model) -> Option<MmppView> {
    model.validate().ok()?;
    let (_, arrivals, service_rate) = Network::new(model).busiest_server()?;
    MmppView::new(arrivals, service_rate)
}

impl Network {
    /// The stable station that open classes load most, and the arrivals and service rate of one replica of it.
    pub(super) fn busiest_server(&self) -> Option<(usize, Mmpp, f64)> {
        let loaded = self
            .centers
            .iter()
            .enumerate()
            .filter(|(_, center)| center.queues() && center.gate.is_none() && center.open_load > 0.0);
        let (station, center) =
            loaded.max_by(|a, b| a.1.open_utilization.total_cmp(&b.1.open_utilization))?;
        let visitors = || self.streams.iter().filter(|stream| stream.works[station].demand() > 0.0);
        let in_state =
            |state| visitors().map(|stream| self.rate_in(stream, state)).sum::<f64>() / center.replicas;
        let arrivals = self.bursts.with_rates((0..self.states()).map(in_state).collect());
        let service_rate = arrivals.mean_rate() * center.servers / center.open_load;
        (!center.saturated()).then_some((station, arrivals, service_rate))
    }
}

/// A mixture of M/M/1 queues, one for each arrival state.
#[derive(Debug, Clone)]
pub struct Superposition {
    states: Vec<State>,
}

#[derive(Debug, Clone)]
struct State {
    time_share: f64,
    arrival_share: f64,
    utilization: f64,
    response_time: f64,
}

impl Superposition {
    /// `lag` says how long the queue stays as it was, after a switch from one arrival rate to another.
    fn new(arrivals: &Mmpp, service_rate: f64, lag: impl Fn(f64, f64) -> f64) -> Option<Self> {
        let (rates, stationary, mean_rate) = (arrivals.rates(), arrivals.stationary(), arrivals.mean_rate());
        if rates.iter().any(|&rate| rate >= service_rate) {
            return None;
        }
        let relative = |rate: f64| if mean_rate > 0.0 { rate / mean_rate } else { 1.0 };
        let state = |(&rate, &time_share): (&f64, &f64)| State {
            time_share,
            arrival_share: time_share * relative(rate),
            utilization: rate / service_rate,
            response_time: 1.0 / (service_rate - rate),
        };
        let mut states: Vec<State> = rates.iter().zip(stationary).map(state).collect();
        for (from, row) in arrivals.generator().iter().enumerate() {
            for (to, switching) in row.iter().enumerate().filter(|&(to, _)| to != from) {
                let moved =
                    stationary[from] * switching * lag(rates[from], rates[to]).min(arrivals.mean_stay(to));
                for (state, sign) in [(from, 1.0), (to, -1.0)] {
                    states[state].time_share += sign * moved;
                    states[state].arrival_share += sign * moved * relative(rates[to]);
                }
            }
        }
        Some(Self { states })
    }

    /// The mean number of requests, with the one in service.
    pub fn queue_length(&self) -> f64 {
        self.states.iter().map(|state| state.time_share * state.utilization / (1.0 - state.utilization)).sum()
    }

    /// The mean response time.
    pub fn mean(&self) -> f64 {
        self.states.iter().map(|state| state.arrival_share * state.response_time).sum()
    }

    /// The response time that the share `quantile` of requests stay within.
    pub fn percentile(&self, quantile: f64) -> f64 {
        quantile_of(quantile, -self.mean() * (-quantile).ln_1p(), 1e-11, |time| self.exceeds(time))
    }

    /// The probability that a response takes longer than `time`.
    pub fn exceeds(&self, time: f64) -> f64 {
        let tails = self
            .states
            .iter()
            .map(|state| state.arrival_share * (-time.max(0.0) / state.response_time).exp());
        tails.sum::<f64>().clamp(0.0, 1.0)
    }

    /// The probabilities of 0, 1, 2, … requests at the server, without end.
    pub fn length_probabilities(&self) -> impl Iterator<Item = f64> + '_ {
        (0..=i32::MAX).cycle().map(|length| {
            let geometric = |state: &State| (1.0 - state.utilization) * state.utilization.powi(length);
            self.states.iter().map(|state| state.time_share * geometric(state)).sum::<f64>().max(0.0)
        })
    }
}
