//! The search for enough replicas. Every count that loadline advises or asks for comes from it.
//!
//! Replicas are separate queues behind a random balancer, as unevenly loaded as today's are. A balancer
//! that picks the least busy does better than this says.

use std::sync::Arc;

use super::operating_point::OperatingPoint;
use crate::calibrate::{Assume, Tier};
use crate::queueing;
use crate::queueing::search::first;

/// The highest load that is recommended. An SLO says what is fast enough, and then only a margin is needed.
pub const TARGET_LOAD: f64 = 0.8;
const TARGET_LOAD_WITH_SLOS: f64 = 0.9;
/// More than any fleet has.
pub const MOST_REPLICAS: usize = 100_000;
/// An SLO that is missed with this many times the replicas that the load needs is beyond their help.
pub const MOST_FOR_LATENCY: usize = 100;
/// The shares of their target loads at which several tiers are tried together, until the SLOs are met.
const BALANCED_SHARES: [f64; 7] = [1.0, 0.85, 0.7, 0.5, 0.3, 0.1, 0.01];

/// What counts as enough capacity.
#[derive(Debug, Clone, PartialEq)]
pub struct Goal {
    /// The highest load, by resource.
    pub ceilings: Vec<f64>,
    pub slos: Vec<queueing::Slo>,
    /// Whether the high end of each load's range must stay under 100% too.
    pub covers_range: bool,
}

impl Goal {
    /// What loadline advises people to keep to.
    pub fn advised(point: &OperatingPoint, slos: &[queueing::Slo]) -> Self {
        Self {
            slos: slos.to_vec(),
            // Closed classes give way, and cannot overload anything.
            covers_range: point.calibration.classes.iter().any(|class| class.closed.is_none()),
            ..Self::load(point, if slos.is_empty() { TARGET_LOAD } else { TARGET_LOAD_WITH_SLOS })
        }
    }

    /// The best estimate of every load is within `ceiling`, as a share of the load at which it is full.
    pub fn load(point: &OperatingPoint, ceiling: f64) -> Self {
        let ceilings =
            point.resources().map(|resource| ceiling * point.calibration.full_load(resource)).collect();
        Self { ceilings, slos: Vec::new(), covers_range: false }
    }

    pub fn has_room(&self, point: &OperatingPoint, resource: usize) -> bool {
        point.load_at(resource, &point.rates) <= self.ceilings[resource]
            && (!self.covers_range || point.load(resource).high < 1.0)
    }

    pub fn is_fast_enough(&self, point: &OperatingPoint) -> bool {
        self.slos.is_empty() || point.rate_of(None) <= 0.0 || {
            let responses = point.responses(Assume::Best);
            self.slos.iter().all(|slo| responses.meet(slo))
        }
    }

    pub fn is_met(&self, point: &OperatingPoint) -> bool {
        point.resources().all(|resource| self.has_room(point, resource)) && self.is_fast_enough(point)
    }
}

impl OperatingPoint {
    /// The tier of a resource. An inferred limit has none.
    pub fn tier(&self, resource: usize) -> Option<&Tier> {
        self.calibration.tiers.of(&self.calibration.resources[resource].name)
    }

    pub fn with_replicas(&self, tier: &Tier, count: usize) -> Self {
        self.edited(|calibration| calibration.set_replicas(&tier.name, count))
    }

    /// The fewest replicas of a tier at which its own resources have room and the SLOs are met, with the other tiers
    /// as they are. It may exceed [`Tier::most`]. `None` when no number is enough.
    pub fn fewest_replicas(&self, tier: &Tier, goal: &Goal) -> Option<usize> {
        let mut sized = self.clone();
        let mut holds = |count: usize, test: &dyn Fn(&Self) -> bool| {
            Arc::make_mut(&mut sized.calibration).set_replicas(&tier.name, count);
            test(&sized)
        };
        let has_room =
            |sized: &Self| self.calibration.resources_of(tier).all(|resource| goal.has_room(sized, resource));
        // Loads cost little to work out, so they narrow the search before any model is solved.
        let for_load = least(1, MOST_REPLICAS, |count| holds(count, &has_room))?;
        let most = (MOST_FOR_LATENCY * for_load).min(MOST_REPLICAS);
        least(for_load, most, |count| holds(count, &|sized| goal.is_fast_enough(sized)))
    }

    /// By resource, its replicas once every tier has the fewest that together meet the goal.
    pub fn recommended_replicas(&self, goal: &Goal) -> Vec<Option<usize>> {
        let tiers = self.calibration.tiers.all();
        // From the last tier to the own one, whose pools are held while the others work.
        let each_sized = |from: &Self, goal: &Goal| {
            tiers.iter().rev().fold(from.clone(), |sized, tier| match sized.fewest_replicas(tier, goal) {
                Some(count) => sized.with_replicas(tier, count),
                None => sized,
            })
        };
        // Several tiers start equally busy, so that none takes all the time that an SLO allows.
        let balanced = |&share: &f64| {
            let ceiling = |(fit, ceiling): (&crate::calibrate::ResourceFit, &f64)| {
                fit.background + share * (ceiling - fit.background)
            };
            let ceilings = self.calibration.resources.iter().zip(&goal.ceilings).map(ceiling).collect();
            each_sized(self, &Goal { ceilings, slos: Vec::new(), ..*goal })
        };
        let start = (tiers.len() > 1 && !goal.slos.is_empty())
            .then(|| BALANCED_SHARES.iter().map(balanced).find(|sized| goal.is_fast_enough(sized)));
        let sized = each_sized(start.flatten().as_ref().unwrap_or(self), goal);
        let is_fast_enough = goal.is_fast_enough(&sized);
        let count = |resource: usize| {
            (is_fast_enough && goal.has_room(&sized, resource))
                .then_some(sized.calibration.resources[resource].replicas)
        };
        self.resources().map(count).collect()
    }
}

/// The least number from `low` to `high` that `holds`, which then holds for all above it. It is an exponential
/// search, so an answer near `low` takes few tries.
pub fn least(low: usize, high: usize, mut holds: impl FnMut(usize) -> bool) -> Option<usize> {
    if holds(low) {
        return Some(low);
    }
    (low < high && holds(high)).then_some(())?;
    let (mut below, mut step) = (low, 1);
    while below + step < high && !holds(below + step) {
        (below, step) = (below + step, 2 * step);
    }
    let above = high.min(below + step);
    first(below + 1, above, |count| count == above || holds(count))
}
