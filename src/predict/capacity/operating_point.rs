//! A calibrated system at one set of rates: today's, a forecast's or a what-if's.
//!
//! Rates become load only here. [`OperatingPoint::load_at`] gives a resource's load,
//! [`OperatingPoint::rate_at_load`] its inverse, [`OperatingPoint::load_gradient`] its derivative in the
//! rates, and [`OperatingPoint::class_loads`] each class's share.

use std::sync::Arc;

use crate::calibrate::{Assume, Calibration, Estimate};
use crate::predict::settings::Slo;
use crate::queueing::{self, Growth, Model};

#[derive(Debug, Clone)]
pub struct OperatingPoint {
    pub calibration: Arc<Calibration>,
    /// Requests a second, by class.
    pub rates: Vec<f64>,
}

impl OperatingPoint {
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

    /// The best estimate of that load at other rates. It skips the range, so it is cheap.
    pub fn load_at(&self, resource: usize, rates: &[f64]) -> f64 {
        let fit = &self.calibration.resources[resource];
        let work: f64 = fit.demands.iter().zip(rates).map(|(demand, rate)| demand.value * rate).sum();
        fit.background + work * fit.load_per_work()
    }

    /// The load that one more request a second of each class adds to a resource's hottest replica.
    pub fn load_gradient(&self, resource: usize) -> Vec<f64> {
        let resource = &self.calibration.resources[resource];
        resource.demands.iter().map(|demand| demand.value * resource.load_per_work()).collect()
    }

    /// Each class's part of a resource's load.
    pub fn class_loads(&self, resource: usize) -> Vec<f64> {
        self.load_gradient(resource).iter().zip(&self.rates).map(|(weight, rate)| weight * rate).collect()
    }

    /// The most loaded resource.
    pub fn bottleneck(&self) -> Option<usize> {
        argmax(self.resources().map(|resource| self.load(resource).value))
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
        let slope: f64 =
            parts.iter().zip(self.load_gradient(resource)).map(|(part, weight)| part * weight).sum();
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

    /// How much more traffic of this mix saturates a resource, as a share of the present traffic.
    pub fn headroom(&self) -> Option<Estimate> {
        let limit = self.saturation_rate(Growth::Mix)?.scaled(1.0 / self.rate(Growth::Mix));
        Some(Estimate { value: limit.value - 1.0, low: limit.low - 1.0, high: limit.high - 1.0 })
    }

    /// The best estimate of the rate at which one class saturates a resource, where it has one.
    pub fn class_limit(&self, class: usize) -> Option<f64> {
        Some(self.saturation_rate(Growth::Class(class))?.value)
            .filter(|limit| limit.is_finite() && *limit > 0.0)
    }

    /// The mean demand of one class, or of all requests.
    pub fn mean_demand(&self, class: Option<usize>, resource: usize) -> f64 {
        let demands = &self.calibration.resources[resource].demands;
        let work = || demands.iter().zip(&self.rates).map(|(demand, rate)| demand.value * rate).sum::<f64>();
        class.map_or_else(|| work() / self.rate_of(None), |class| demands[class].value)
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
}

/// The position of the highest value; the first of equals.
pub fn argmax(values: impl IntoIterator<Item = f64>) -> Option<usize> {
    values
        .into_iter()
        .enumerate()
        .reduce(|best, next| if next.1 > best.1 { next } else { best })
        .map(|(index, _)| index)
}
