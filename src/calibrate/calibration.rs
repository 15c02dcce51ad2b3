//! What is known about a system at one moment, and the queueing model that follows from it.

use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::Trust;
use super::arrivals::ArrivalFit;
use super::stats::{Z95, dot};
use crate::queueing::{Class, Discipline, Load, Model, Station, Visit};
use crate::window::{Histogram, Name};

/// How far a demand may be off, relative to the load that lies beyond any that was observed. Garbage
/// collection, batching and shared caches all make cost depend on load.
const EXTRAPOLATION_ERROR: f64 = 0.05;

/// A value with its 95% interval.
#[derive(Debug, Clone, Copy, Default, PartialEq, Serialize, Deserialize)]
pub struct Estimate {
    pub value: f64,
    pub low: f64,
    pub high: f64,
}

impl Estimate {
    /// For a quantity that cannot be negative. An interval that would be is moved up, not cut.
    pub fn around(value: f64, deviation: f64) -> Self {
        let value = value.max(0.0);
        let low = (value - Z95 * deviation).max(0.0);
        Self { value, low, high: low + 2.0 * Z95 * deviation }
    }

    /// The standard deviation that the interval stands for.
    pub fn deviation(&self) -> f64 {
        (self.high - self.low) / (2.0 * Z95)
    }

    pub fn scaled(self, factor: f64) -> Self {
        Self { value: self.value * factor, low: self.low * factor, high: self.high * factor }
    }
}

/// A system's classes, resources and arrivals as its telemetry shows them.
///
/// A copy may be edited for a what-if, as long as the classes keep their places: to remove one, give
/// it a rate of zero.
#[derive(Debug, Clone)]
pub struct Calibration {
    pub classes: Vec<ClassFit>,
    pub resources: Vec<ResourceFit>,
    /// Bursts in the arrivals of all open classes together, without the slow trend.
    pub arrivals: ArrivalFit,
    /// Groups of classes whose total work is known, but not how it divides among them.
    pub inseparable: Vec<Vec<Name>>,
    /// Changes of demand within the window, oldest first.
    pub changes: Vec<DemandChange>,
    pub trust: Trust,
}

#[derive(Debug, Clone, Default)]
pub struct ClassFit {
    pub name: Name,
    /// The classes folded into this one. Empty except for `other`.
    pub members: Vec<Name>,
    /// Requests offered a second, lately.
    pub rate: f64,
    pub closed: Option<Closed>,
    /// Mean time that a request spends outside the modelled resources.
    pub delay: f64,
    /// Squared coefficient of variation of that time.
    pub delay_scv: f64,
    /// Squared coefficient of variation of service.
    pub scv: f64,
    /// Mean response time, as measured lately.
    pub observed_mean: Option<f64>,
    /// Response times, as measured lately.
    pub observed: Option<Histogram>,
}

/// A fixed number of users or workers, each of which pauses between a response and its next request.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Closed {
    pub population: f64,
    pub think_time: f64,
}

#[derive(Debug, Clone)]
pub struct ResourceFit {
    pub name: Name,
    /// In each replica.
    pub servers: f64,
    pub replicas: usize,
    /// The hottest replica's share of the requests' work over the mean share. At least 1.
    pub imbalance: f64,
    pub discipline: Discipline,
    /// The share of each replica's capacity that goes to work other than requests.
    pub background: f64,
    /// Seconds of one server that a request takes, by class.
    pub demands: Vec<Estimate>,
    /// Operations a request, by class, where the resource counts its operations.
    pub visits: Option<Vec<f64>>,
    /// As measured lately, across all replicas.
    pub utilization: Option<f64>,
    /// The relative standard deviation with which the cost of the same requests moves over minutes.
    pub wander: f64,
    /// What the demands rest on, in words.
    pub evidence: String,
    pub uncertainty: Arc<Uncertainty>,
}

/// What [`Calibration::load`] needs beyond each demand's own interval.
#[derive(Debug, Clone, Default)]
pub struct Uncertainty {
    /// Between the demands and, last, the background; row by row. Errors mostly cancel at the usual mix.
    pub(super) correlation: Vec<f64>,
    /// The background's standard deviation, in busy servers a replica.
    pub(super) background: f64,
    /// The highest utilization at which the demands were observed.
    pub(super) observed_up_to: f64,
}

/// A lasting change in what a class costs.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct DemandChange {
    /// When the demand changed.
    pub time: f64,
    /// When the data first showed it beyond doubt.
    pub noticed: f64,
    pub class: Name,
    pub resource: Name,
    pub old: f64,
    pub new: f64,
}

/// Which end of the calibration's range a model takes.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Assume {
    Best,
    Low,
    High,
}

impl ResourceFit {
    /// The utilization that one second of work a second adds to the hottest replica.
    pub fn load_per_work(&self) -> f64 {
        1.0 / (self.servers * self.even_replicas())
    }

    /// The number of evenly loaded replicas that would each be as busy as the hottest is.
    fn even_replicas(&self) -> f64 {
        (self.replicas as f64 / self.imbalance).max(1.0)
    }

    fn load(&self, rates: &[f64]) -> Estimate {
        let share = self.load_per_work();
        let work: f64 = self.demands.iter().zip(rates).map(|(demand, rate)| demand.value * rate).sum();
        let value = self.background + work * share;

        let rates = rates.iter().chain(std::iter::repeat(&0.0));
        let spreads: Vec<f64> = (self.demands.iter().zip(rates))
            .map(|(demand, rate)| demand.deviation() * rate * share)
            .chain([self.uncertainty.background / self.servers])
            .collect();
        let rows = self.uncertainty.correlation.chunks(spreads.len());
        let of_demands: f64 = rows.zip(&spreads).map(|(row, spread)| spread * dot(row, &spreads)).sum();
        let beyond = (value - self.uncertainty.observed_up_to).max(0.0) * EXTRAPOLATION_ERROR;
        let margin = Z95 * (of_demands.max(0.0) + (self.wander * value).powi(2) + beyond.powi(2)).sqrt();
        Estimate { value, low: (value - margin).max(0.0), high: value + margin }
    }

    /// Each demand moved the same part of the way to the end of its range, so far that the load is at
    /// the end of its own. Moving all of them the whole way would ignore that their errors cancel.
    fn assumed_demands(&self, rates: &[f64], assume: Assume) -> Vec<f64> {
        let best = self.demands.iter().map(|demand| demand.value);
        let load = self.load(rates);
        let load_margin = match assume {
            Assume::Best => return best.collect(),
            Assume::Low => load.low - load.value,
            Assume::High => load.high - load.value,
        };
        let margins: Vec<f64> = self
            .demands
            .iter()
            .map(|demand| Z95 * demand.deviation().hypot(self.wander * demand.value))
            .collect();
        let whole_way = dot(&margins, rates) * self.load_per_work();
        let part = if whole_way > 0.0 { (load_margin.abs() / whole_way).min(2.0) } else { 1.0 };
        let moved =
            best.zip(margins).map(|(value, margin)| (value, value + margin * part.copysign(load_margin)));
        moved.map(|(value, moved)| moved.max(0.05 * value)).collect()
    }
}

impl Calibration {
    /// The offered load of a resource's hottest replica, at the given rate of each class. It may exceed 1.
    ///
    /// The range covers the uncertainty of the demands, their wander, and extrapolation to unseen loads.
    pub fn load(&self, resource: usize, rates: &[f64]) -> Estimate {
        self.resources.get(resource).map(|resource| resource.load(rates)).unwrap_or_default()
    }

    /// Each class's recent offered rate.
    #[cfg(test)]
    pub fn rates(&self) -> Vec<f64> {
        self.classes.iter().map(|class| class.rate).collect()
    }

    /// The place of a class, or of the class that it was folded into.
    pub fn class_of(&self, name: &str) -> Option<usize> {
        let folded = |class: &ClassFit| class.members.iter().any(|member| &**member == name);
        (self.classes.iter().position(|class| &*class.name == name))
            .or_else(|| self.classes.iter().position(folded))
    }

    /// The queueing model at the given rates, which closed classes ignore.
    ///
    /// Classes and stations keep their order here; one more station, the last, holds the delays.
    pub fn model(&self, rates: &[f64], assume: Assume) -> Model {
        let rates: Vec<f64> =
            (0..self.classes.len()).map(|class| rates.get(class).map_or(0.0, |rate| rate.max(0.0))).collect();
        let open = self.classes.iter().zip(&rates).filter(|(class, _)| class.closed.is_none());
        let open_rate: f64 = open.map(|(_, rate)| rate).sum();
        let bursty = self.arrivals.mmpp.rates().len() > 1 && open_rate > 0.0;
        let demands: Vec<Vec<f64>> =
            self.resources.iter().map(|resource| resource.assumed_demands(&rates, assume)).collect();

        let classes = self.classes.iter().zip(&rates).enumerate().map(|(index, (class, &rate))| {
            let load = match class.closed {
                Some(Closed { population, think_time }) => Load::Closed { population, think_time },
                None if bursty => Load::Share { share: rate / open_rate },
                None => Load::Open { rate },
            };
            Class::new(&*class.name, load, self.visits(index, &demands))
        });
        let mut model = Model::new(self.stations(), classes.collect());
        model.mmpp = bursty.then(|| self.arrivals.mmpp.with_mean_rate(open_rate));
        model
    }

    fn stations(&self) -> Vec<Station> {
        let queues = self.resources.iter().map(|resource| {
            let whole = resource.servers.fract() == 0.0;
            Station::new(&*resource.name, if whole { resource.discipline } else { Discipline::Ps })
                .with_servers(resource.servers)
                .with_replicas(resource.even_replicas())
                .with_background(resource.background.min(0.999))
        });
        let mut elsewhere = String::from("elsewhere");
        while self.resources.iter().any(|resource| *resource.name == elsewhere) {
            elsewhere.push('_');
        }
        queues.chain([Station::new(elsewhere, Discipline::Delay)]).collect()
    }

    fn visits(&self, class: usize, demands: &[Vec<f64>]) -> Vec<Visit> {
        let fit = &self.classes[class];
        let visit = |station, count: f64, demand: f64, scv| {
            Visit::new(station, demand / count).with_count(count).with_scv(scv)
        };
        let served =
            self.resources.iter().zip(demands).enumerate().filter_map(|(station, (resource, demands))| {
                let demand = demands.get(class).copied().filter(|&demand| demand > 0.0)?;
                // `scv` describes a request's whole service, so it already covers a visit that only some make.
                let count = resource
                    .visits
                    .as_ref()
                    .and_then(|visits| visits.get(class))
                    .map_or(1.0, |count| count.max(1.0));
                Some(visit(station, count, demand, (fit.scv * count).min(fit.scv.max(1.0))))
            });
        let delayed = (fit.delay > 0.0).then(|| visit(self.resources.len(), 1.0, fit.delay, fit.delay_scv));
        served.chain(delayed).collect()
    }
}
