//! Mean response times along the calls.
//!
//! A class's measured response time already holds its callees' of that time. So only the change in each callee's time is
//! added, once for each visit. That takes the calls to be made one after another; made side by side, they add less.

use super::member::Model;
use super::network::Network;
use crate::calibrate::Estimate;
use crate::predict::OperatingPoint;
use crate::stats::{self, TINY};

/// By flow, the time that it has gained in the systems added so far: at the best estimate of their loads, and at both
/// ends. It is NaN where one of them is not known.
pub struct Waits(Vec<[f64; 3]>);

impl Waits {
    pub fn none(network: &Network) -> Self {
        Self(vec![[0.0; 3]; network.flows.len()])
    }

    /// Adds a system, after all that it calls. `load` is that of its fullest resource.
    pub fn add(
        &mut self,
        network: &Network,
        system: usize,
        known: Option<(&Model, &OperatingPoint, Estimate)>,
    ) {
        let own = &network.systems[system];
        let Some((model, point, load)) = known else {
            own.flows.clone().for_each(|flow| self.0[flow] = [f64::NAN; 3]);
            let callers = own.groups.iter().flat_map(|group| &group.flows).filter(|_| own.flows.is_empty());
            callers.for_each(|&flow| self.0[flow] = [f64::NAN; 3]);
            return self.pass_on(network, system);
        };
        let before = model.now.rough_means();
        for (end, level) in [load.value, load.low, load.high].into_iter().enumerate() {
            let then = point.at(point.rates.iter().map(|rate| rate * level / load.value.max(TINY)).collect());
            let full: Vec<usize> =
                then.resources().filter(|&resource| then.load_at(resource, &then.rates) >= 1.0).collect();
            for (column, (mean, flows)) in then.rough_means().into_iter().zip(&model.columns).enumerate() {
                let demands =
                    full.iter().map(|&resource| then.calibration.resources[resource].demands[column]);
                // A caller's class may not use a database at all.
                let is_stuck = demands.into_iter().any(|demand| demand.low > 0.0 || !model.is_borrowed);
                let gained = if is_stuck { f64::INFINITY } else { mean - before[column] };
                flows.iter().for_each(|&flow| self.0[flow][end] += gained);
            }
        }
        self.pass_on(network, system);
    }

    fn pass_on(&mut self, network: &Network, system: usize) {
        for flow in network.systems[system].flows.clone() {
            let gained = self.0[flow];
            for &(caller, visits) in &network.flows[flow].calls {
                self.0[caller].iter_mut().zip(gained).for_each(|(time, gained)| *time += visits * gained);
            }
        }
    }

    /// The system with its callees' changes in its delays, and in the time for which its threads are held.
    pub fn delayed(&self, model: &Model, point: &OperatingPoint, rates: &[f64]) -> OperatingPoint {
        point.edited(|calibration| {
            for (column, flows) in model.columns.iter().enumerate().filter(|_| !model.is_borrowed) {
                let each = flows
                    .iter()
                    .map(|&flow| (self.0[flow][0], rates[flow]))
                    .filter(|(time, _)| time.is_finite());
                let gained =
                    stats::weighted_mean(each).unwrap_or(0.0).max(-calibration.classes[column].delay);
                calibration.classes[column].delay += gained;
                for pool in calibration.resources.iter_mut().filter(|pool| pool.whole_request) {
                    pool.demands[column] = Estimate::around(
                        pool.demands[column].value + gained,
                        pool.demands[column].deviation(),
                    );
                }
            }
        })
    }

    /// Of a flow whose own system has been added. `None` where it is not timed, or not known.
    pub fn response_time(&self, model: &Model, flow: usize) -> Option<Estimate> {
        let column = model.columns.iter().position(|flows| flows.contains(&flow))?;
        let measured = model.now.calibration.classes[column].observed_mean?;
        let [value, low, high] = self.0[flow].map(|gained| measured + gained);
        (!value.is_nan()).then(|| Estimate {
            value: value.max(0.0),
            low: low.min(value).max(0.0),
            high: high.max(value),
        })
    }
}
