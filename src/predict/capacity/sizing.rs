//! How many replicas a load needs, what they cost, and how other ways to add capacity compare.
//!
//! Replicas are separate queues behind a random balancer, as unevenly loaded as today's are. A balancer
//! that picks the least busy does better than this says.

use serde::Serialize;

use super::operating_point::{OperatingPoint, argmax};
use crate::calibrate::{Assume, Calibration, Estimate, ResourceFit};
use crate::predict::settings::Settings;
use crate::queueing;
use crate::window::{Name, ResourceKind};

/// The highest load that is recommended where no objective sets one.
const LOAD_WITHOUT_SLO: f64 = 0.8;
/// An objective that is missed with every resource this idle is beyond the help of replicas.
const IDLE: f64 = 0.01;
/// The loads that the search for replicas tries first, before it bisects. They affect only its speed.
const FIRST_LOADS: [f64; 7] = [1.0, 0.85, 0.7, 0.5, 0.3, 0.1, IDLE];
/// More than any fleet has. It bounds the searches.
pub const MOST_REPLICAS: f64 = 100_000.0;

/// The background work stays, and so takes another share of the servers.
pub fn resize(resource: &mut ResourceFit, servers: f64) {
    resource.background *= resource.servers / servers;
    resource.servers = servers;
}

pub fn speed_up(calibration: &mut Calibration, resource: usize, speed: f64) {
    calibration.resources[resource].background /= speed;
    for class in 0..calibration.classes.len() {
        calibration.set_demand(
            resource,
            class,
            calibration.resources[resource].demands[class].scaled(1.0 / speed),
        );
    }
}

/// The resources that have as many replicas as this one because they are in the same processes: a pool, and the first
/// resource, which is the service's own. Of those, a pool that only one replica of many has is shared.
pub fn in_same_replicas(calibration: &Calibration, resource: usize) -> Vec<usize> {
    let fits = &calibration.resources;
    let is_own =
        |index: usize| (index == 0 || fits[index].kind.is_pool()) && fits[index].replicas == fits[0].replicas;
    (0..fits.len()).filter(|&index| index == resource || (is_own(index) && is_own(resource))).collect()
}

/// The system with one more replica of a resource, or one more server where it has a single replica.
pub fn with_one_more(point: &OperatingPoint, resource: usize) -> OperatingPoint {
    point.edited(|calibration| match &mut calibration.resources[resource] {
        fit if fit.replicas > 1 => fit.replicas += 1,
        fit => resize(fit, fit.servers + 1.0),
    })
}

fn with_replicas(point: &OperatingPoint, counts: &[usize]) -> OperatingPoint {
    point.edited(|calibration| {
        for (resource, &count) in calibration.resources.iter_mut().zip(counts) {
            resource.replicas = count;
        }
    })
}

/// The fewest replicas of each resource that keep its requests' part of the load within `share` of the room.
fn counts_for(point: &OperatingPoint, share: f64) -> Vec<usize> {
    let idle = vec![0.0; point.rates.len()];
    // One replica of everything, so that a pool is as full as the resources inside it will be.
    let single = with_replicas(point, &vec![1; point.resources().len()]);
    let count = |(index, resource): (usize, &ResourceFit)| {
        let load = resource.background + share * (1.0 - resource.background);
        let alone = single.calibration.rate_at_load(index, &idle, &point.rates, load).recip();
        (if alone <= 1.0 { 1.0 } else { (alone * resource.imbalance).ceil().min(MOST_REPLICAS) }) as usize
    };
    point.calibration.resources.iter().enumerate().map(count).collect()
}

/// The fewest replicas of each resource that meet every objective, and stay below saturation over the whole
/// range of the demands. `None` when no number does.
pub fn fewest_replicas(point: &OperatingPoint, goals: &[queueing::Slo]) -> Option<Vec<usize>> {
    let open = point.calibration.classes.iter().any(|class| class.closed.is_none());
    let enough = |counts: &[usize]| {
        let sized = with_replicas(point, counts);
        let holds = |load: Estimate| {
            (load.high < 1.0 || !open) && (load.value <= LOAD_WITHOUT_SLO || !goals.is_empty())
        };
        sized.resources().all(|resource| holds(sized.load(resource)))
            && (goals.is_empty() || point.rate_of(None) <= 0.0 || {
                let responses = sized.responses(Assume::Best);
                goals.iter().all(|goal| responses.meet(goal))
            })
    };
    // Start with every resource equally busy, then take from each what it can spare.
    let mut candidates: Vec<Vec<usize>> = FIRST_LOADS.iter().map(|&share| counts_for(point, share)).collect();
    candidates.dedup();
    let least = candidates.first()?.clone();
    let mut counts = candidates.into_iter().find(|counts| enough(counts))?;
    for (resource, mut low) in least.into_iter().enumerate() {
        while low < counts[resource] {
            let mut fewer = counts.clone();
            fewer[resource] = low.midpoint(counts[resource]);
            if enough(&fewer) { counts = fewer } else { low = fewer[resource] + 1 }
        }
    }
    Some(counts)
}

/// Money an hour at one number of the bottleneck's replicas.
#[derive(Debug, Clone, Copy, PartialEq, Serialize)]
pub struct Bill {
    pub replicas: usize,
    /// Expected, for late requests.
    pub penalty: f64,
    pub cost: f64,
    pub total: f64,
}

/// SLA risk in money.
#[derive(Debug, Clone, PartialEq, Serialize)]
pub struct Money {
    /// The resource whose replicas are counted.
    pub resource: Name,
    pub present: Bill,
    /// `None` without a cost for each replica.
    pub cheapest: Option<Bill>,
}

impl Money {
    /// `None` unless some objective has a penalty. Under overload every request is late.
    pub fn of(point: &OperatingPoint, settings: &Settings) -> Option<Self> {
        let priced = settings.slos.iter().filter_map(|slo| Some((point.goal(slo)?, slo.penalty?)));
        let priced: Vec<(queueing::Slo, f64)> = priced.collect();
        let resource = point.bottleneck().filter(|_| !priced.is_empty())?;
        let bill = |replicas: usize| {
            let sized = point.edited(|calibration| calibration.resources[resource].replicas = replicas);
            let responses = sized.responses(Assume::Best);
            let late =
                |goal: &queueing::Slo| point.rate_of(goal.class) * responses.late(goal.class, goal.threshold);
            let penalty = priced.iter().map(|(goal, each)| 3600.0 * late(goal) * each).sum();
            let cost = settings.replica_cost.unwrap_or(0.0) * replicas as f64;
            Bill { replicas, penalty, cost, total: penalty + cost }
        };
        // Among stable counts the total falls and then rises, so the cheapest is the first that one more does not beat.
        let cheapest = settings.replica_cost.map(|_| {
            let [mut low, mut high] = [1.0, IDLE].map(|share| counts_for(point, share)[resource]);
            while low < high {
                let middle = low.midpoint(high);
                if bill(middle + 1).total < bill(middle).total { low = middle + 1 } else { high = middle }
            }
            bill(low)
        });
        let fit = &point.calibration.resources[resource];
        Some(Self { resource: fit.name.clone(), present: bill(fit.replicas), cheapest })
    }
}

/// One way to multiply the bottleneck's capacity.
#[derive(Debug, Clone, PartialEq, Serialize)]
pub struct Upgrade {
    /// `none`, `replicas`, `servers` or `speed`.
    pub more: &'static str,
    pub resource: Name,
    pub replicas: usize,
    pub servers: f64,
    pub speed: f64,
    pub load: Estimate,
    /// Of the requests that do the most work there.
    pub class: Name,
    pub p95: Estimate,
    /// `None` without objectives.
    pub meets_slos: Option<bool>,
}

/// The bottleneck as it is, and with the same extra capacity in three forms: twice, or as much more as it needs.
pub fn upgrades(point: &OperatingPoint, goals: &[queueing::Slo]) -> Vec<Upgrade> {
    let Some(resource) = point.bottleneck() else { return Vec::new() };
    let Some(class) = argmax(point.class_loads(resource)) else { return Vec::new() };
    let factor = (point.load(resource).value / LOAD_WITHOUT_SLO).ceil().clamp(2.0, 1000.0);
    let ways = [
        ("none", 1.0, 1.0, 1.0),
        ("replicas", factor, 1.0, 1.0),
        ("servers", 1.0, factor, 1.0),
        ("speed", 1.0, 1.0, factor),
    ];
    let upgrade = |(more, replicas, servers, speed): (&'static str, f64, f64, f64)| {
        let upgraded = point.edited(|calibration| {
            for index in in_same_replicas(calibration, resource) {
                calibration.resources[index].replicas =
                    calibration.resources[index].replicas.saturating_mul(replicas as usize);
            }
            let fit = &mut calibration.resources[resource];
            resize(fit, fit.servers * servers);
            speed_up(calibration, resource, speed);
        });
        let (fit, ranges) = (&upgraded.calibration.resources[resource], upgraded.response_ranges());
        Upgrade {
            more,
            resource: fit.name.clone(),
            replicas: fit.replicas,
            servers: fit.servers,
            speed,
            load: upgraded.load(resource),
            class: point.calibration.classes[class].name.clone(),
            p95: ranges.percentile(Some(class), 0.95),
            meets_slos: (!goals.is_empty()).then(|| goals.iter().all(|goal| ranges.best().meet(goal))),
        }
    };
    let is_shared = point.calibration.resources[resource].kind == ResourceKind::Unseen;
    ways.into_iter().filter(|way| !(is_shared && way.0 == "replicas")).map(upgrade).collect()
}
