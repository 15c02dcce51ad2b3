//! A calibrated system at one set of rates: today's, a forecast's or a what-if's.
//!
//! Loads and their inverse come from [`Calibration::load`] and [`Calibration::rate_at_load`] alone.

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
        self.calibration.load_value(resource, rates)
    }

    /// The load that one more request a second of each class adds to a resource's hottest replica.
    pub fn load_gradient(&self, resource: usize) -> Vec<f64> {
        self.calibration.load_gradient(resource, &self.rates)
    }

    /// Each class's part of a resource's load.
    pub fn class_loads(&self, resource: usize) -> Vec<f64> {
        self.calibration.class_loads(resource, &self.rates)
    }

    /// The most loaded resource.
    pub fn bottleneck(&self) -> Option<usize> {
        argmax(self.resources().map(|resource| self.load_at(resource, &self.rates)))
    }

    pub fn model(&self, assume: Assume) -> Model {
        self.calibration.model(&self.rates, assume)
    }

    /// Each class's part of the traffic that grows, and that traffic's present rate. `None` if there is none.
    pub(super) fn direction(&self, growth: Growth) -> Option<(Vec<f64>, f64)> {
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
        Some(self.calibration.rate_at_load(resource, &self.grown(growth, 0.0).rates, &parts, load))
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
