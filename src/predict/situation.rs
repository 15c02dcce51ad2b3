//! A calibrated system at one set of rates: today's, a forecast's or a what-if's.

use std::sync::Arc;

use super::Slo;
use crate::calibrate::{Assume, Calibration, Estimate};
use crate::queueing::{self, Growth, Latencies, Model};

#[derive(Debug, Clone)]
pub struct Situation {
    pub calibration: Arc<Calibration>,
    /// Requests a second, by class.
    pub rates: Vec<f64>,
}

impl Situation {
    /// The same system at other rates.
    pub fn at(&self, rates: Vec<f64>) -> Self {
        Self { calibration: self.calibration.clone(), rates }
    }

    /// The same rates on a changed system.
    pub fn edited(&self, edit: impl FnOnce(&mut Calibration)) -> Self {
        let mut edited = self.clone();
        edit(Arc::make_mut(&mut edited.calibration));
        edited
    }

    pub fn resources(&self) -> std::ops::Range<usize> {
        0..self.calibration.resources.len()
    }

    /// The offered load of a resource's hottest replica.
    pub fn load(&self, resource: usize) -> Estimate {
        self.calibration.load(resource, &self.rates)
    }

    /// The load that one request a second of each class puts on a resource's hottest replica.
    pub fn weights(&self, resource: usize) -> Vec<f64> {
        let resource = &self.calibration.resources[resource];
        resource.demands.iter().map(|demand| demand.value * resource.load_per_work()).collect()
    }

    /// Each class's part of a resource's load.
    pub fn class_loads(&self, resource: usize) -> Vec<f64> {
        self.weights(resource).iter().zip(&self.rates).map(|(weight, rate)| weight * rate).collect()
    }

    /// The most loaded resource.
    pub fn bottleneck(&self) -> Option<usize> {
        highest(self.resources().map(|resource| self.load(resource).value))
    }

    pub fn model(&self, assume: Assume) -> Model {
        self.calibration.model(&self.rates, assume)
    }

    /// Each class's part of the traffic that grows, and that traffic's present rate. `None` if there is none.
    fn direction(&self, growth: Growth) -> Option<(Vec<f64>, f64)> {
        let open =
            |class: usize| self.calibration.classes.get(class).is_some_and(|class| class.closed.is_none());
        let classes = 0..self.rates.len();
        if let Growth::Class(grown) = growth {
            return open(grown)
                .then(|| (classes.map(|class| f64::from(class == grown)).collect(), self.rates[grown]));
        }
        let total: f64 = classes.clone().filter(|&class| open(class)).map(|class| self.rates[class]).sum();
        let parts = classes.map(|class| if open(class) { self.rates[class] / total } else { 0.0 });
        (total > 0.0).then(|| (parts.collect(), total))
    }

    /// The present rate of the traffic that grows.
    pub fn rate(&self, growth: Growth) -> f64 {
        match growth {
            Growth::Class(class) => self.rates.get(class).copied().unwrap_or(0.0),
            _ => self.direction(growth).map_or(0.0, |(_, rate)| rate),
        }
    }

    /// The same system with the growing traffic at `rate`.
    pub fn grown(&self, growth: Growth, rate: f64) -> Self {
        let Some((parts, _)) = self.direction(growth) else { return self.clone() };
        self.at(parts
            .iter()
            .zip(&self.rates)
            .map(|(&part, &now)| if part > 0.0 { part * rate } else { now })
            .collect())
    }

    /// The rate at which the growing traffic takes one resource to `load`. Infinite if it does not use it.
    pub fn rate_at_load(&self, growth: Growth, resource: usize, load: f64) -> Option<f64> {
        let (parts, _) = self.direction(growth)?;
        let slope: f64 = parts.iter().zip(self.weights(resource)).map(|(part, weight)| part * weight).sum();
        let rest: f64 = self.grown(growth, 0.0).class_loads(resource).iter().sum();
        let room = load - self.calibration.resources[resource].background - rest;
        Some(if slope > 0.0 { room.max(0.0) / slope } else { f64::INFINITY })
    }

    /// The rate at which the growing traffic saturates some resource. `None` for a closed class.
    pub fn saturation_rate(&self, growth: Growth) -> Option<Estimate> {
        let (parts, _) = self.direction(growth)?;
        // Closed classes give way as open ones grow.
        let classes = self.calibration.classes.iter().zip(&self.rates);
        let open =
            self.at(classes.map(|(class, &rate)| if class.closed.is_some() { 0.0 } else { rate }).collect());
        let limits = self.resources().filter_map(|resource| {
            let value = open.rate_at_load(growth, resource, 1.0)?;
            let rest = open.grown(growth, 0.0).load(resource);
            let fit = &self.calibration.resources[resource];
            let slope = |end: fn(&Estimate) -> f64| {
                parts.iter().zip(&fit.demands).map(|(part, demand)| part * end(demand)).sum::<f64>()
                    * fit.load_per_work()
            };
            if !value.is_normal() {
                // It costs nothing here, or there is no room: only the demands' own ranges say anything.
                let rate =
                    |room: f64, slope: f64| if slope > 0.0 { room.max(0.0) / slope } else { f64::INFINITY };
                let (low, high) =
                    (rate(1.0 - rest.high, slope(|d| d.high)), rate(1.0 - rest.low, slope(|d| d.low)));
                return Some(Estimate { value, low, high });
            }
            let full = open.grown(growth, value).load(resource);
            let error = (full.high - full.value) / (1.0 - rest.value);
            Some(Estimate { value, low: value / (1.0 + error), high: value / (1.0 - error).max(0.0) })
        });
        limits.reduce(|a, b| Estimate {
            value: a.value.min(b.value),
            low: a.low.min(b.low),
            high: a.high.min(b.high),
        })
    }

    /// An objective in the model's terms. `None` while its class has not been seen.
    pub fn goal(&self, slo: &Slo) -> Option<queueing::Slo> {
        Some(match &slo.class {
            Some(name) => {
                queueing::Slo::class(self.calibration.class_of(name)?, slo.percentile, slo.threshold)
            }
            None => queueing::Slo::overall(slo.percentile, slo.threshold),
        })
    }

    pub fn goals(&self, slos: &[Slo]) -> Vec<queueing::Slo> {
        slos.iter().filter_map(|slo| self.goal(slo)).collect()
    }

    /// The requests a second of one class, or of all.
    pub fn rate_of(&self, class: Option<usize>) -> f64 {
        class.map_or_else(|| self.rates.iter().sum(), |class| self.rate(Growth::Class(class)))
    }

    pub fn responses(&self, assume: Assume) -> Responses {
        Responses { latencies: Latencies::of(&self.model(assume)).ok(), rates: self.rates.clone() }
    }

    pub fn response_ranges(&self) -> ResponseRanges {
        ResponseRanges([Assume::Best, Assume::Low, Assume::High].map(|assume| self.responses(assume)))
    }
}

/// Response times of one class, or of all requests. Those of an overloaded system are infinite.
pub struct Responses {
    latencies: Option<Latencies>,
    rates: Vec<f64>,
}

impl Responses {
    pub fn mean(&self, class: Option<usize>) -> f64 {
        let Some(class) = class else {
            let busy = self.rates.iter().enumerate().filter(|&(_, &rate)| rate > 0.0);
            return busy.map(|(class, rate)| rate * self.mean(Some(class))).sum::<f64>()
                / self.rates.iter().sum::<f64>();
        };
        self.latencies.as_ref().and_then(|latencies| latencies.mean(class)).unwrap_or(f64::INFINITY)
    }

    pub fn percentile(&self, class: Option<usize>, quantile: f64) -> f64 {
        let of = |latencies: &Latencies| match class {
            Some(class) => latencies.percentile(class, quantile),
            None => latencies.overall_percentile(quantile),
        };
        self.latencies.as_ref().and_then(of).unwrap_or(f64::INFINITY)
    }

    /// The share of requests that take longer than `time`.
    pub fn late(&self, class: Option<usize>, time: f64) -> f64 {
        let of = |latencies: &Latencies| match class {
            Some(class) => latencies.exceeds(class, time),
            None => latencies.overall_exceeds(time),
        };
        self.latencies.as_ref().and_then(of).unwrap_or(1.0)
    }

    pub fn meet(&self, goal: &queueing::Slo) -> bool {
        self.late(goal.class, goal.threshold) <= 1.0 - goal.percentile
    }

    pub fn throughput(&self, class: usize) -> Option<f64> {
        self.latencies.as_ref()?.throughput(class)
    }
}

/// Response times at the best estimate of the demands, and at both ends of their range.
pub struct ResponseRanges([Responses; 3]);

impl ResponseRanges {
    pub fn best(&self) -> &Responses {
        &self.0[0]
    }

    pub fn range(&self, figure: impl Fn(&Responses) -> f64) -> Estimate {
        let [value, low, high] = self.0.each_ref().map(figure);
        Estimate { value, low: low.min(value), high: high.max(value) }
    }

    pub fn percentile(&self, class: Option<usize>, quantile: f64) -> Estimate {
        self.range(|responses| responses.percentile(class, quantile))
    }
}

/// The position of the highest value; the first of equals.
pub fn highest(values: impl IntoIterator<Item = f64>) -> Option<usize> {
    values
        .into_iter()
        .enumerate()
        .reduce(|best, next| if next.1 > best.1 { next } else { best })
        .map(|(index, _)| index)
}
