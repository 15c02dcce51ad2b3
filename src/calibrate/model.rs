//! The queueing model that follows from a calibration.

use super::calibration::{Calibration, Closed, ResourceFit};
use crate::queueing::{Class, Discipline, Load, Model, Station, Visit};
use crate::stats::{Z95, dot};

/// At the low end of the range, a demand keeps at least this share of its value.
const LEAST_SHARE: f64 = 0.05;
/// The solver needs some capacity left for the requests.
const MOST_BACKGROUND: f64 = 0.999;

/// Which end of the calibration's range a model takes.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Assume {
    Best,
    Low,
    High,
}

impl ResourceFit {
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
            .map(|demand| Z95 * demand.deviation().hypot(self.drift * demand.value))
            .collect();
        let whole_way = dot(&margins, rates) * self.load_per_work();
        let part = if whole_way > 0.0 { (load_margin.abs() / whole_way).min(2.0) } else { 1.0 };
        let moved =
            best.zip(margins).map(|(value, margin)| (value, value + margin * part.copysign(load_margin)));
        moved.map(|(value, moved)| moved.max(LEAST_SHARE * value)).collect()
    }
}

impl Calibration {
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
                .with_background(resource.background.min(MOST_BACKGROUND))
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
