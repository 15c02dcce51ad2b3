//! The queueing model that follows from a calibration.

use super::calibration::{Calibration, Closed};
use super::data::queue::QUOTA_PERIOD;
use crate::queueing::{Class, Discipline, Load, Mmpp, Model, Pool, Station, Visit};
use crate::stats::{TINY, Z95, dot};

/// At the low end of the range, a demand keeps at least this share of its value.
const LEAST_SHARE: f64 = 0.05;
/// The solver needs some capacity left for the requests, and takes no more slots or seconds than these.
const MOST_BACKGROUND: f64 = 0.999;
const MOST_SLOTS: f64 = 10_000.0;
const LONGEST: f64 = 1e12;

/// Which end of the calibration's range a model takes: of the demands, of their spread, and of the order of service.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Assume {
    Best,
    Low,
    High,
}

impl Calibration {
    /// The queueing model at the given rates, which closed classes ignore.
    ///
    /// Classes keep their order, and each resource has the station in its place. A pool's station is the delay for which
    /// it is held beyond the resources inside. One more station, the last, holds the other delays.
    pub fn model(&self, rates: &[f64], assume: Assume) -> Model {
        let rates: Vec<f64> =
            (0..self.classes.len()).map(|class| rates.get(class).map_or(0.0, |rate| rate.max(0.0))).collect();
        let bursty_rate: f64 =
            (0..rates.len()).filter(|&class| self.is_bursty(class)).map(|class| rates[class]).sum();
        let mmpp = self.bursts(bursty_rate);
        let demands: Vec<Vec<f64>> =
            (0..self.resources.len()).map(|index| self.assumed_demands(index, &rates, assume)).collect();
        let route = self.route();
        let classes = self.classes.iter().zip(&rates).enumerate().map(|(index, (class, &rate))| {
            let load = match class.closed {
                Some(Closed { population, think_time }) => Load::Closed { population, think_time },
                None if mmpp.is_some() && !class.steady => Load::Share { share: rate / bursty_rate },
                None => Load::Open { rate },
            };
            Class::new(&*class.name, load, self.visits(index, &route, &demands, assume))
        });
        let mut model = Model::new(self.stations(assume), classes.collect()).with_pools(self.pools());
        model.mmpp = mmpp;
        model
    }

    /// The rates in each arrival state, where these are their means.
    pub fn rates_by_state(&self, rates: &[f64]) -> Vec<Vec<f64>> {
        let levels = self
            .bursts(1.0)
            .map_or_else(|| vec![1.0; self.arrivals.mmpp.rates().len()], |mmpp| mmpp.rates().to_vec());
        let at = |level: f64| {
            rates
                .iter()
                .enumerate()
                .map(|(class, rate)| rate * if self.is_bursty(class) { level } else { 1.0 })
                .collect()
        };
        levels.into_iter().map(at).collect()
    }

    fn is_bursty(&self, class: usize) -> bool {
        self.classes[class].closed.is_none() && !self.classes[class].steady
    }

    /// The stream of the classes that take part in the bursts. They carry all the variation that was seen in the total.
    fn bursts(&self, rate: f64) -> Option<Mmpp> {
        let mmpp = &self.arrivals.mmpp;
        let level = |rate: &f64| (1.0 + (rate / mmpp.mean_rate() - 1.0) / self.bursty_share).max(0.0);
        let is_bursty = mmpp.rates().len() > 1 && rate > 0.0 && mmpp.mean_rate() > 0.0;
        is_bursty.then(|| mmpp.with_rates(mmpp.rates().iter().map(level).collect()).with_mean_rate(rate))
    }

    /// Each demand at its cost for this load, and moved the same part of the way to the end of its range: so far that the
    /// load is at the end of its own. Moving all of them the whole way would ignore that their errors cancel.
    fn assumed_demands(&self, resource: usize, rates: &[f64], assume: Assume) -> Vec<f64> {
        let fit = &self.resources[resource];
        let (x, slowed) = (fit.linear_load(rates), 1.0 + fit.steal);
        // A station cannot have a negative background, so less work than the fit expects comes off the requests.
        let factor = (fit.cost.factor(x) + fit.other_load().min(0.0) / x.max(TINY)).max(LEAST_SHARE);
        let best = fit.demands.iter().map(|demand| demand.value * factor);
        let load_margin = match assume {
            Assume::Best => return best.map(|value| value * slowed).collect(),
            Assume::Low => self.load(resource, rates).low,
            Assume::High => self.load(resource, rates).high,
        } - self.load_value(resource, rates);
        let margins: Vec<f64> = fit
            .demands
            .iter()
            .map(|demand| Z95 * demand.deviation().hypot(fit.drift * demand.value))
            .collect();
        let whole_way = dot(&margins, rates) * fit.load_per_work();
        // What the demands' own errors leave of the margin is the cost curve's, and falls on all in proportion.
        let part = if whole_way > 0.0 { (load_margin.abs() / whole_way).min(1.0) } else { 1.0 };
        let work = fit.linear_load(rates) * factor;
        let rest = if work > 0.0 { ((load_margin.abs() - part * whole_way) / work).min(1.0) } else { 0.0 };
        let moved = |(value, margin): (f64, f64)| {
            (value + (margin * part + value * rest).copysign(load_margin)).max(LEAST_SHARE * value)
        };
        best.zip(margins).map(|pair| moved(pair) * slowed).collect()
    }

    fn stations(&self, assume: Assume) -> Vec<Station> {
        let unique = |mut name: String| {
            while self.resources.iter().any(|resource| *resource.name == name) {
                name.push('_');
            }
            name
        };
        let queues = self.resources.iter().enumerate().map(|(index, resource)| {
            if resource.kind.is_pool() {
                return Station::new(
                    unique(format!("held at pool {index}: {}", resource.name)),
                    Discipline::Delay,
                );
            }
            let is_quota = resource.servers.fract() != 0.0;
            let mut station =
                Station::new(&*resource.name, if is_quota { Discipline::Ps } else { resource.discipline })
                    .with_servers(resource.servers)
                    .with_replicas(resource.even_replicas())
                    .with_background(resource.other_load().clamp(0.0, MOST_BACKGROUND));
            // Sharing in slices that outlast every request is serving in order.
            station.time_slice = match assume {
                _ if resource.discipline == Discipline::Fcfs => f64::INFINITY,
                Assume::High => resource.longest_slice,
                Assume::Best | Assume::Low => resource.time_slice,
            };
            station.quota_period = if is_quota { QUOTA_PERIOD } else { 0.0 };
            station
        });
        queues.chain([Station::new(unique("elsewhere".into()), Discipline::Delay)]).collect()
    }

    fn pools(&self) -> Vec<Pool> {
        let pools = self.resources.iter().enumerate().filter(|(_, resource)| resource.kind.is_pool());
        let pool = |(index, resource): (usize, &super::calibration::ResourceFit)| {
            let slots =
                (resource.servers * (1.0 - resource.other_load().max(0.0))).round().clamp(1.0, MOST_SLOTS);
            Pool::new(&*resource.name, slots, resource.inside.iter().copied().chain([index]).collect())
                .with_replicas(resource.even_replicas())
                .with_classes((0..self.classes.len()).filter(|&class| self.uses_pool(index, class)).collect())
        };
        pools.map(pool).collect()
    }

    /// The resources in an order that keeps those of each pool together, and each pool after those inside it.
    fn route(&self) -> Vec<usize> {
        let mut route: Vec<usize> = (0..self.resources.len()).collect();
        route.sort_by_key(|&index| {
            let fit = &self.resources[index];
            let partial =
                self.resources.iter().position(|pool| !pool.whole_request && pool.inside.contains(&index));
            let group = if fit.kind.is_pool() { Some(index) } else { partial };
            (if fit.whole_request { fit.inside.len() + 1 } else { 0 }, group, fit.kind.is_pool())
        });
        route
    }

    fn visits(&self, class: usize, route: &[usize], demands: &[Vec<f64>], assume: Assume) -> Vec<Visit> {
        let fit = &self.classes[class];
        let scv = match (assume, fit.scv_range) {
            (Assume::Low, Some((low, _))) => low,
            (Assume::High, Some((_, high))) => high,
            _ => fit.scv,
        };
        // By station, what is not counted at another: of a pool, the time held beyond everything inside it.
        let (mut own, mut delay) = (vec![0.0; self.resources.len()], fit.delay);
        let mut visits = Vec::new();
        for &station in route {
            let resource = &self.resources[station];
            own[station] = (demands[station][class]
                - resource.inside.iter().map(|&inner| own[inner]).sum::<f64>())
            .clamp(0.0, LONGEST);
            if own[station] > 0.0 && resource.kind.is_pool() {
                delay -= own[station];
                visits.push(Visit::new(station, own[station]).with_scv(fit.delay_scv));
            } else if own[station] > 0.0 {
                // `scv` describes a request's whole service, so it already covers a visit that only some make.
                let count = resource
                    .visits
                    .as_ref()
                    .and_then(|visits| visits.get(class))
                    .map_or(1.0, |count| count.max(1.0));
                let scv = (scv * count).min(scv.max(1.0));
                visits.push(Visit::new(station, own[station] / count).with_count(count).with_scv(scv));
            }
        }
        let is_all_held = self.resources.iter().any(|resource| resource.whole_request);
        visits.extend(
            (delay > 0.0 && !is_all_held)
                .then(|| Visit::new(self.resources.len(), delay).with_scv(fit.delay_scv)),
        );
        visits
    }
}
