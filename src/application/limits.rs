//! The rate at which traffic from outside saturates some system, and which system that is.

use super::member::Model;
use super::network::Network;
use super::plan::{Limit, TrafficPlan};
use crate::calibrate::Estimate;
use crate::predict::OperatingPoint;
use crate::stats::{TINY, Z95};

/// One system in a scenario.
pub struct Placed<'a> {
    pub model: &'a Model,
    /// By flow.
    pub rates: &'a [f64],
    /// With the scenario's replicas, which is `None` if it is down, and with the most that it may have.
    pub point: Option<OperatingPoint>,
    pub at_most: OperatingPoint,
    /// Of its fullest resource.
    pub load: f64,
    /// The system and all that call it.
    pub upstream: Vec<usize>,
    /// The deviation that the errors of the calls give its fullest resource's load, for each unit of that.
    pub error: f64,
}

impl Placed<'_> {
    /// The factor on all its traffic at which a resource reaches `load`, with the most replicas.
    pub fn factor_at(&self, load: f64) -> Option<Estimate> {
        let none = vec![0.0; self.at_most.rates.len()];
        Some(widened(self.at_most.limit_along(&none, &self.at_most.rates, load)?, self.error))
    }
}

/// The deviation that the errors of the calls give a resource's load at `rates`.
pub fn load_error(
    network: &Network,
    model: &Model,
    upstream: &[usize],
    point: &OperatingPoint,
    rates: &[f64],
) -> f64 {
    let Some(resource) = point.bottleneck() else { return 0.0 };
    let gains =
        network.with_calls(upstream, model.by_flow(&point.load_gradient(resource), network.flows.len()));
    network.deviation(upstream, &gains, rates)
}

/// With a further, independent relative error of the load.
fn widened(limit: Estimate, error: f64) -> Estimate {
    if !limit.value.is_normal() {
        return limit;
    }
    let [above, below] =
        [limit.value / limit.low - 1.0, 1.0 - limit.value / limit.high].map(|own| own.hypot(Z95 * error));
    Estimate {
        value: limit.value,
        low: limit.value / (1.0 + above),
        high: limit.value / (1.0 - below).max(0.0),
    }
}

/// The limit of `fixed + t × direction` at one system, which is no higher than the evidence proves.
fn limit_of(
    point: Option<&OperatingPoint>,
    fixed: &[f64],
    direction: &[f64],
    now: f64,
    error: impl Fn(&OperatingPoint, f64) -> f64,
) -> Option<Estimate> {
    let Some(point) = point else { return Some(Estimate::default()) };
    let limit = point.limit_along(fixed, direction, 1.0)?;
    let limit = if limit.value.is_normal() { widened(limit, error(point, limit.value)) } else { limit };
    let proven =
        point.proven_along(fixed, direction, now, limit.value).map_or(f64::INFINITY, |(rate, _)| rate);
    Some(Estimate { low: limit.low.min(proven), ..limit })
}

/// The least of the limits of some systems, each of which is `None` if it is not known.
fn least(network: &Network, limits: impl Iterator<Item = (usize, Option<Estimate>)>) -> Limit {
    let (mut least, mut answer) = (None::<Estimate>, Limit::default());
    for (system, limit) in limits {
        let name = network.systems[system].name.clone();
        let Some(limit) = limit else {
            answer.unknown.push(name);
            continue;
        };
        let other = least.unwrap_or(limit);
        if limit.value <= other.value && limit.value.is_finite() {
            answer.limited_by = Some(name);
        }
        least = Some(Estimate {
            value: limit.value.min(other.value),
            low: limit.low.min(other.low),
            high: limit.high.min(other.high),
        });
    }
    match answer.unknown.is_empty() {
        true => Limit { saturation_rate: least, ..answer },
        false => Limit { at_most: least.map(|limit| limit.value), limited_by: None, ..answer },
    }
}

/// Of all traffic growing in proportion, from `rate` at the entries.
pub fn of_mix(network: &Network, placed: &[Option<Placed>], rate: f64, base_rate: f64) -> TrafficPlan {
    let limit = |at_most: bool| {
        let of = |placed: &Placed| {
            let (point, rates) =
                (if at_most { Some(&placed.at_most) } else { placed.point.as_ref() }, &placed.at_most.rates);
            let factor = limit_of(point, &vec![0.0; rates.len()], rates, 1.0, |_, _| placed.error)?;
            Some(if rate > 0.0 { factor.scaled(rate) } else { factor })
        };
        least(
            network,
            placed.iter().enumerate().map(|(system, placed)| (system, placed.as_ref().and_then(of))),
        )
    };
    TrafficPlan { rate, base_rate, limit: limit(false), at_max_replicas: limit(true) }
}

/// Of some flows of one system growing in the given shares, with all other traffic unchanged.
pub fn of_flows(
    network: &Network,
    placed: &[Option<Placed>],
    downstream: &[usize],
    shares: &[(usize, f64)],
) -> [Limit; 2] {
    let own = |flow: usize| shares.iter().find(|&&(grown, _)| grown == flow).map_or(0.0, |&(_, share)| share);
    let direction = network.propagate(downstream, |flow, called| called + own(flow));
    let is_reached = |&system: &usize| {
        let system = &network.systems[system];
        let callers = system.groups.iter().filter(|_| system.flows.is_empty() || system.is_unlearned);
        let callers = callers.flat_map(|group| group.flows.iter().copied());
        system.flows.clone().chain(callers).any(|flow| direction[flow] > 0.0)
    };
    let mut reached: Vec<usize> = downstream.iter().copied().filter(is_reached).collect();
    // Of several that are full already, the last is named.
    let load = |system: usize| placed[system].as_ref().map_or(0.0, |placed| placed.load);
    reached.sort_by(|&a, &b| load(a).total_cmp(&load(b)));
    [false, true].map(|at_most| {
        let of = |placed: &Placed| {
            let now: f64 = shares.iter().map(|&(flow, _)| placed.rates[flow]).sum();
            let parts = placed.model.rates(&direction);
            let fixed: Vec<f64> = placed
                .at_most
                .rates
                .iter()
                .zip(&parts)
                .map(|(rate, part)| (rate - now * part).max(0.0))
                .collect();
            let error = |point: &OperatingPoint, limit: f64| {
                let rates: Vec<f64> = placed
                    .rates
                    .iter()
                    .zip(&direction)
                    .map(|(rate, part)| (rate + (limit - now) * part).max(0.0))
                    .collect();
                let (full, rest) = (point.at(placed.model.rates(&rates)), point.at(fixed.clone()));
                let room =
                    1.0 - full.bottleneck().map_or(0.0, |resource| rest.load_at(resource, &rest.rates));
                load_error(network, placed.model, &placed.upstream, &full, &rates) / room.max(TINY)
            };
            limit_of(
                if at_most { Some(&placed.at_most) } else { placed.point.as_ref() },
                &fixed,
                &parts,
                now,
                error,
            )
        };
        let known = |system: usize| placed[system].as_ref().filter(|_| !network.systems[system].is_unlearned);
        least(network, reached.iter().map(|&system| (system, known(system).and_then(of))))
    })
}
