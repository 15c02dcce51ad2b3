//! A resource's load from the rates, and its inverse. Nothing outside the fit itself multiplies a rate by a demand.
//!
//! ```text
//! servers:  load = background + unexplained + x × cost(x),    x = Σ_c λ_c D_c / capacity
//! a pool:   the same, with D_c = H_c + Σ_r D_cr (slowdown_r − 1)    over the resources r inside it
//! ```
//!
//! A pool is nested around its resources (the method of layers: Rolia and Sevcik, 1995), so a slot is held longer as they
//! fill. Only the holders of its other slots can be ahead of a request there, which caps the slowdown as in the
//! Bard–Schweitzer approximation. That puts a pool's limit up to 5% low where a resource inside is nearly as full.

use super::calibration::{Calibration, ResourceFit};
use super::estimate::Estimate;
use crate::queueing::erlang::slowdown;
use crate::queueing::search::{Probe, crossing};
use crate::stats::{TINY, Z95, dot};

/// Beyond this load, a resource inside a pool is itself the limit, and must not make the pool seem to be.
const FULLEST_INSIDE: f64 = 0.9;
/// The relative error of the time that waiting inside a pool adds.
const WAIT_ERROR: f64 = 0.3;
/// A class uses a pool if it holds a slot for this share of its time at the resources inside.
const USES_POOL: f64 = 0.5;
/// The relative step of a numerical derivative, and the tolerance of the inverse.
const STEP: f64 = 1e-6;
/// A rate is doubled at most this often in the search for one that reaches a load.
const MOST_DOUBLINGS: usize = 16;

impl ResourceFit {
    /// The servers of all replicas.
    pub fn capacity(&self) -> f64 {
        self.servers * self.replicas as f64
    }

    /// The part of the load that was measured and that the fit does not explain. More capacity shares it.
    pub fn unexplained_load(&self) -> f64 {
        self.unexplained / self.capacity()
    }

    /// All the load that is not put down to served requests.
    pub fn other_load(&self) -> f64 {
        self.background + self.unexplained_load()
    }

    /// The utilization that one second of work a second adds to the hottest replica.
    pub fn load_per_work(&self) -> f64 {
        (1.0 + self.steal) / (self.servers * self.even_replicas())
    }

    /// The number of evenly loaded replicas that would each be as busy as the hottest is.
    pub(super) fn even_replicas(&self) -> f64 {
        (self.replicas as f64 / self.imbalance).max(1.0)
    }

    /// x, before the cost curve and any waits inside a pool.
    pub(super) fn linear_load(&self, rates: &[f64]) -> f64 {
        self.demands.iter().zip(rates).map(|(demand, rate)| demand.value * rate).sum::<f64>()
            * self.load_per_work()
    }

    /// The standard deviation of the load that the demands, the background and the cost curve leave.
    fn load_error(&self, rates: &[f64]) -> f64 {
        let x = self.linear_load(rates);
        let per_demand = self.load_per_work() * self.cost.marginal(x);
        let rates = rates.iter().chain(std::iter::repeat(&0.0));
        let spreads: Vec<f64> = (self.demands.iter().zip(rates))
            .map(|(demand, rate)| demand.deviation() * rate * per_demand)
            .chain([
                self.uncertainty.background / self.servers,
                self.uncertainty.cost_slope * x * self.cost.distance(x),
            ])
            .collect();
        let rows = self.uncertainty.correlation.chunks(spreads.len());
        rows.zip(&spreads).map(|(row, spread)| spread * dot(row, &spreads)).sum::<f64>().max(0.0).sqrt()
    }
}

impl Calibration {
    /// The offered load of a resource's hottest replica, at the given rate of each class. It may exceed 1.
    ///
    /// The range covers the uncertainty of the demands, their drift, and how they may vary with load.
    pub fn load(&self, resource: usize, rates: &[f64]) -> Estimate {
        let Some(fit) = self.resources.get(resource) else { return Estimate::default() };
        let value = self.load_value(resource, rates);
        let of_waits = WAIT_ERROR * self.load_of_waits(resource, rates);
        let margin = Z95 * fit.load_error(rates).hypot(fit.drift * value).hypot(of_waits);
        // Unexplained work may be the requests' own, and grow with them.
        let growth = fit.linear_load(rates) / fit.load_per_work() / fit.explained.max(TINY) - 1.0;
        let in_proportion = if fit.explained > 0.0 { fit.unexplained_load() * growth } else { 0.0 };
        Estimate {
            value,
            low: (value - margin + in_proportion.min(0.0)).max(0.0),
            high: value + margin + in_proportion.max(0.0),
        }
    }

    /// Adds a load that was measured, or is expected, beyond what the fit gives for `rates`.
    pub fn add_unexplained(&mut self, resource: usize, load: f64, rates: &[f64]) {
        let fit = &mut self.resources[resource];
        fit.unexplained += load * fit.capacity();
        fit.explained = fit.linear_load(rates) / fit.load_per_work();
    }

    /// The best estimate of that load. It skips the range, so it is cheap.
    pub fn load_value(&self, resource: usize, rates: &[f64]) -> f64 {
        let fit = &self.resources[resource];
        let x = fit.linear_load(rates);
        (fit.other_load() + x * fit.cost.factor(x) + self.load_of_waits(resource, rates)).max(0.0)
    }

    /// The inverse: the least t at which the rates `fixed + t × direction` reach a load. Infinite if they never do.
    pub fn rate_at_load(&self, resource: usize, fixed: &[f64], direction: &[f64], load: f64) -> f64 {
        let excess = |t: f64| {
            let rates: Vec<f64> = fixed.iter().zip(direction).map(|(fixed, part)| fixed + t * part).collect();
            self.load_value(resource, &rates) - load
        };
        let (fit, none) = (&self.resources[resource], Probe { at: 0.0, value: excess(0.0) });
        let slope = fit.linear_load(direction);
        if slope <= 0.0 {
            return f64::INFINITY;
        }
        let straight = (-none.value).max(0.0) / slope;
        if none.value >= 0.0 || (fit.cost.slope() == 0.0 && fit.inside.is_empty() && fit.unexplained >= 0.0) {
            return straight;
        }
        let rates = std::iter::successors(Some(straight), |rate| Some(2.0 * rate)).take(MOST_DOUBLINGS);
        let above = rates.map(|at| Probe { at, value: excess(at) }).find(|probe| probe.value >= 0.0);
        above.map_or(f64::INFINITY, |above| crossing(none, above, STEP, excess))
    }

    /// Each class's part of the load.
    pub fn class_loads(&self, resource: usize, rates: &[f64]) -> Vec<f64> {
        let fit = &self.resources[resource];
        let (factor, waits) = (fit.cost.factor(fit.linear_load(rates)), self.waits_inside(resource, rates));
        let time = |class: usize| fit.demands[class].value * factor + waits.get(class).unwrap_or(&0.0);
        rates.iter().enumerate().map(|(class, rate)| rate * time(class) * fit.load_per_work()).collect()
    }

    /// The load that one more request a second of each class adds.
    pub fn load_gradient(&self, resource: usize, rates: &[f64]) -> Vec<f64> {
        let fit = &self.resources[resource];
        let (per_demand, of_waits) = (
            fit.load_per_work() * fit.cost.marginal(fit.linear_load(rates)),
            self.load_of_waits(resource, rates),
        );
        let step = STEP * (1.0 + rates.iter().sum::<f64>());
        let through_waits = |class: usize| {
            let mut more = rates.to_vec();
            more[class] += step;
            (self.load_of_waits(resource, &more) - of_waits) / step
        };
        let each = |(class, demand): (usize, &Estimate)| {
            demand.value * per_demand + if fit.inside.is_empty() { 0.0 } else { through_waits(class) }
        };
        fit.demands.iter().enumerate().map(each).collect()
    }

    /// A class's demand at the resources inside a pool that are no pools themselves.
    pub(super) fn service_inside(&self, pool: usize, class: usize) -> f64 {
        let inside = self.resources[pool].inside.iter().map(|&index| &self.resources[index]);
        inside.filter(|fit| !fit.kind.is_pool()).map(|fit| fit.demands[class].value).sum()
    }

    pub(super) fn uses_pool(&self, pool: usize, class: usize) -> bool {
        let fit = &self.resources[pool];
        fit.whole_request || fit.demands[class].value > USES_POOL * self.service_inside(pool, class)
    }

    fn load_of_waits(&self, resource: usize, rates: &[f64]) -> f64 {
        dot(&self.waits_inside(resource, rates), rates) * self.resources[resource].load_per_work()
    }

    /// By class, the time that a slot is held for waiting at the resources inside. Empty where there are none.
    fn waits_inside(&self, pool: usize, rates: &[f64]) -> Vec<f64> {
        let fit = &self.resources[pool];
        let mut waits = vec![0.0; if fit.inside.is_empty() { 0 } else { fit.demands.len() }];
        for inner in fit.inside.iter().map(|&index| &self.resources[index]) {
            // A pool inside counts at its own linear load, which keeps this from recursing.
            let x = inner.linear_load(rates);
            let load = (inner.other_load() + x * inner.cost.factor(x)).clamp(0.0, FULLEST_INSIDE);
            let others = (fit.servers * fit.even_replicas() / inner.even_replicas().max(TINY)
                - inner.servers.max(1.0))
            .max(0.0);
            let extra = slowdown(inner.servers, load * others / (others + 1.0)) - 1.0;
            waits.iter_mut().zip(&inner.demands).for_each(|(wait, demand)| *wait += demand.value * extra);
        }
        waits
            .iter_mut()
            .enumerate()
            .for_each(|(class, wait)| *wait *= f64::from(self.uses_pool(pool, class)));
        waits
    }

    /// Changes what a class costs of a resource, and with it the time for which every pool around that is held. At a pool
    /// the change is in the delay, which is the only part of the holding time that is the pool's own.
    pub fn set_demand(&mut self, resource: usize, class: usize, demand: Estimate) {
        let change =
            demand.value - std::mem::replace(&mut self.resources[resource].demands[class], demand).value;
        if self.resources[resource].kind.is_pool() {
            self.classes[class].delay = (self.classes[class].delay + change).max(0.0);
        }
        for pool in self.resources.iter_mut().filter(|pool| pool.inside.contains(&resource)) {
            let held = &mut pool.demands[class];
            *held = Estimate::around(held.value + change, held.deviation());
        }
    }
}
