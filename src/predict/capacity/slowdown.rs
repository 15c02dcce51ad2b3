//! How much queueing slows requests down, by closed forms that cost nothing to work out.

use super::operating_point::OperatingPoint;
use crate::calibrate::stretch;
use crate::queueing::erlang::slowdown;

/// No steady state describes a higher load, so the slowdown is taken at this one.
const HIGHEST_LOAD: f64 = 0.99;

impl OperatingPoint {
    /// Each class's mean response time under Poisson arrivals.
    pub fn rough_means(&self) -> Vec<f64> {
        let mut means: Vec<f64> = self.calibration.classes.iter().map(|class| class.delay).collect();
        for (index, resource) in self.calibration.resources.iter().enumerate() {
            // The time for which a pool is held is spent elsewhere, so only the wait for it counts.
            let stretch = slowdown(resource.servers, self.load_at(index, &self.rates).min(HIGHEST_LOAD))
                - f64::from(resource.kind.is_pool());
            means
                .iter_mut()
                .zip(&resource.demands)
                .for_each(|(mean, demand)| *mean += stretch * demand.value);
        }
        means
    }

    /// The measured time that requests spend at one resource, over their own work there.
    ///
    /// Only whole response times are measured. Each resource gets its steady-state residence time, and the
    /// busiest one that a class uses gets the rest, since a queue that grows without bound is there. At a pool, it
    /// comes from the gauge of waiting requests.
    pub fn measured_slowdown(&self, resource: usize) -> Option<f64> {
        let fits = &self.calibration.resources;
        if fits[resource].kind.is_pool() {
            let in_use =
                fits[resource].utilization? * fits[resource].servers * fits[resource].replicas as f64;
            return Some(1.0 + fits[resource].waiting? / in_use).filter(|slowdown| slowdown.is_finite());
        }
        let in_series = || self.resources().filter(|&index| !fits[index].kind.is_pool());
        let busy = |index: usize| fits[index].utilization.unwrap_or_else(|| self.load_at(index, &self.rates));
        let (mut time, mut work) = (0.0, 0.0);
        for (class, fit) in self.calibration.classes.iter().enumerate() {
            let Some(response) = fit.observed_mean else { continue };
            // On half a core, a request's own work takes twice as long.
            let own = |index: usize| fits[index].demands[class].value / fits[index].servers.min(1.0);
            let steady =
                |index: usize| fits[index].demands[class].value * stretch(fits[index].servers, busy(index));
            let surely_uses = |index: usize| fits[index].demands[class].low > 0.0;
            let busiest = in_series()
                .max_by(|&a, &b| surely_uses(a).cmp(&surely_uses(b)).then(busy(a).total_cmp(&busy(b))));
            let queued = (response - fit.delay).max(0.0);
            let elsewhere: f64 = in_series().filter(|&index| index != resource).map(steady).sum();
            let here =
                if busiest == Some(resource) { queued - elsewhere } else { queued.min(steady(resource)) };
            time += fit.rate * here.max(0.0);
            work += fit.rate * own(resource);
        }
        (work > 0.0).then(|| time / work)
    }
}
