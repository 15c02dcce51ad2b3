//! One latency objective against the model: its percentile now, and the load at which it is just met.

use super::cache::{self, Cached, LENIENT, STRICT};
use super::operating_point::{OperatingPoint, argmax};
use crate::calibrate::{Assume, Estimate};
use crate::queueing::{self, Growth};

/// Below this share of the limit, the present latency decides nothing and may lag.
const FAR_FROM_LIMIT: f64 = 0.8;
/// Resources that are full are ranked as if they had this much room.
const LEAST_ROOM: f64 = 0.01;

#[derive(Debug, Clone, Copy)]
pub struct SloSolution {
    /// The resource's load at which the objective is just met. 0 if it is missed even when idle.
    pub limit: f64,
    /// The percentile now. Infinite under overload.
    pub latency: Estimate,
    pub mean: f64,
    /// The share of requests now over the threshold.
    pub late: f64,
}

/// Solves for one objective, and keeps its results while they hold.
#[derive(Debug, Clone, Default)]
pub struct SloSolver {
    present: Cached<SloSolution>,
    limit: Cached<f64>,
}

impl SloSolver {
    /// The limit is that of `resource`, with the mix of `peak`.
    pub fn solve(
        &mut self,
        now: &OperatingPoint,
        peak: &OperatingPoint,
        goal: &queueing::Slo,
        resource: usize,
    ) -> SloSolution {
        let own_demand = now.mean_demand(goal.class, resource);
        let inputs = |of: Vec<f64>| of.into_iter().chain([resource as f64, own_demand]).collect();
        let limit =
            self.limit.get(STRICT, inputs(cache::shape(peak, [goal.class])), || limit(peak, goal, resource));
        let patience = if now.load(resource).high < FAR_FROM_LIMIT * limit { LENIENT } else { STRICT };
        let present = self.present.get(patience, inputs(cache::state(now, [goal.class])), || {
            let ranges = now.response_ranges();
            SloSolution {
                limit,
                latency: ranges.percentile(goal.class, goal.percentile),
                mean: ranges.best().mean(goal.class),
                late: ranges.best().late(goal.class, goal.threshold),
            }
        });
        SloSolution { limit, ..present }
    }
}

/// The resource that adds most to the response time of one class, or of all requests, at the given loads.
pub fn slowest_resource(
    point: &OperatingPoint,
    class: Option<usize>,
    loads: impl Iterator<Item = f64>,
) -> Option<usize> {
    let residence =
        |(resource, load): (usize, f64)| point.mean_demand(class, resource) / (1.0 - load).max(LEAST_ROOM);
    argmax(loads.enumerate().map(residence))
}

/// Closed classes alone cannot grow, so their objective is met at any load or at none.
fn limit(point: &OperatingPoint, goal: &queueing::Slo, resource: usize) -> f64 {
    match queueing::usable_rate(&point.model(Assume::Best), Growth::Mix, &[*goal]) {
        Some(rate) if rate > 0.0 => point.grown(Growth::Mix, rate).load(resource).value,
        Some(_) => 0.0,
        None if point.responses(Assume::Best).meet(goal) => f64::MAX,
        None => 0.0,
    }
}
