//! What is known about a system at one moment.

use std::sync::Arc;

use super::arrivals::ArrivalFit;
use super::ceiling::Ceiling;
use super::cost::CostCurve;
use super::demand::DemandChange;
use super::estimate::{Estimate, Uncertainty};
use super::limits::Proof;
use super::tiers::Tiers;
use super::trust::Trust;
use crate::queueing::Discipline;
use crate::window::{Histogram, Name, ResourceKind};

/// A system's classes, resources and arrivals as its telemetry shows them.
///
/// A copy may be edited for a what-if, as long as the classes keep their places: to remove one, give
/// it a rate of zero.
#[derive(Debug, Clone)]
pub struct Calibration {
    pub classes: Vec<ClassFit>,
    pub resources: Vec<ResourceFit>,
    pub tiers: Tiers,
    /// Bursts in the arrivals of all open classes together, without the slow trend.
    pub arrivals: ArrivalFit,
    /// Groups of classes whose total work is known, but not how it divides among them.
    pub inseparable: Vec<Vec<Name>>,
    /// Changes of demand within the window, oldest first.
    pub changes: Vec<DemandChange>,
    pub releases: super::releases::Releases,
    pub trust: Trust,
    pub proof: Proof,
    /// The limit that refusals have shown.
    pub ceiling: Option<Ceiling>,
    /// The share of the bursty stream's work, when it was fitted, of the classes that take part in its bursts.
    pub bursty_share: f64,
}

#[derive(Debug, Clone, Default)]
pub struct ClassFit {
    pub name: Name,
    /// The classes folded into this one. Empty except for `other`.
    pub members: Vec<Name>,
    /// Requests offered a second, lately.
    pub rate: f64,
    pub closed: Option<Closed>,
    /// Whether its rate stays as it is during the bursts of the others.
    pub steady: bool,
    /// Mean time that a request spends outside the modelled resources.
    pub delay: f64,
    /// Squared coefficient of variation of that time.
    pub delay_scv: f64,
    /// Squared coefficient of variation of service.
    pub scv: f64,
    /// The least and the most that it may be, where that is known.
    pub scv_range: Option<(f64, f64)>,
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
    pub kind: ResourceKind,
    /// Of a pool: the resources at which a slot is held, and whether it is held for the whole request.
    pub inside: Vec<usize>,
    pub whole_request: bool,
    /// Of the unseen limit: the fewest and the most slots that are plausible.
    pub slots_range: Option<(f64, f64)>,
    /// Of a pool: the requests that have lately been waiting for a slot, where a gauge says.
    pub waiting: Option<f64>,
    /// In each replica. Of a pool, its slots.
    pub servers: f64,
    /// Changed only by [`Calibration::set_replicas`].
    pub replicas: usize,
    /// The hottest replica's share of the requests' work over the mean share. At least 1.
    pub imbalance: f64,
    pub discipline: Discipline,
    /// The seconds for which a request runs before another gets its turn. 0 is ideal sharing.
    pub time_slice: f64,
    /// The longest that may be. It is infinite where nothing rules out that requests are served in order.
    pub longest_slice: f64,
    pub cost: CostCurve,
    /// The time that a hypervisor takes away for each second of work.
    pub steal: f64,
    /// Whether its utilization hardly moves with the requests, so that it proves nothing about their limit.
    pub is_detached: bool,
    /// The share of each replica's capacity that goes to work other than requests.
    pub background: f64,
    /// The busy servers, of all replicas together, that the latest measurement shows beyond the fit. It may be negative.
    pub unexplained: f64,
    /// The busy servers that the requests accounted for at that time.
    pub explained: f64,
    /// Seconds of one server that a request takes, by class. Of a pool, the time held when nothing inside is busy.
    pub demands: Vec<Estimate>,
    /// Operations a request, by class, where the resource counts its operations.
    pub visits: Option<Vec<f64>>,
    /// As measured lately, across all replicas.
    pub utilization: Option<f64>,
    /// The relative standard deviation with which the cost of the same requests moves over minutes.
    pub drift: f64,
    /// What the demands rest on, in words.
    pub evidence: String,
    pub uncertainty: Arc<Uncertainty>,
}

impl Calibration {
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
}
