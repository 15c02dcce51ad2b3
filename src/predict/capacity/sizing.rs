//! What replicas cost, and how other ways to add capacity compare with them.

use serde::Serialize;

use super::operating_point::{OperatingPoint, argmax};
use super::replicas::{Goal, MOST_FOR_LATENCY, MOST_REPLICAS, TARGET_LOAD, least};
use crate::calibrate::{Assume, Calibration, Estimate, ResourceFit, Sharing};
use crate::predict::settings::Settings;
use crate::queueing;
use crate::window::Name;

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

/// The system with one more replica of a resource's tier, or one more server where it has a single replica.
pub fn with_one_more(point: &OperatingPoint, resource: usize) -> OperatingPoint {
    match point.tier(resource).filter(|tier| tier.replicas > 1) {
        Some(tier) => point.with_replicas(tier, tier.replicas + 1),
        None => point.edited(|calibration| {
            let fit = &mut calibration.resources[resource];
            resize(fit, fit.servers + 1.0);
        }),
    }
}

/// Money an hour at one number of replicas.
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
    /// The tier whose replicas are counted: the bottleneck's, unless that is shared.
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
        let fullest = point.tier(point.bottleneck().filter(|_| !priced.is_empty())?);
        let tier = fullest.filter(|tier| tier.sharing != Sharing::Shared);
        let tier = tier.or(point.calibration.tiers.own()).or(fullest)?;
        let bill = |replicas: usize| {
            let sized = point.with_replicas(tier, replicas);
            let responses = sized.responses(Assume::Best);
            let late =
                |goal: &queueing::Slo| point.rate_of(goal.class) * responses.late(goal.class, goal.threshold);
            let penalty = priced.iter().map(|(goal, each)| 3600.0 * late(goal) * each).sum();
            let cost = settings.replica_cost.unwrap_or(0.0) * replicas as f64;
            Bill { replicas, penalty, cost, total: penalty + cost }
        };
        // Among stable counts the total falls and then rises, so the cheapest is the first that one more does not beat.
        let cheapest = settings.replica_cost.map(|_| {
            let stable = point.fewest_replicas(tier, &Goal::load(point, 1.0)).unwrap_or(1);
            let most = (MOST_FOR_LATENCY * stable).min(MOST_REPLICAS);
            let is_cheapest = |count: usize| count == most || bill(count + 1).total >= bill(count).total;
            bill(least(stable, most, is_cheapest).unwrap_or(most))
        });
        Some(Self { resource: tier.name.clone(), present: bill(tier.replicas), cheapest })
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
    let factor = (point.load(resource).value / TARGET_LOAD).ceil().clamp(2.0, 1000.0);
    let ways = [
        ("none", 1.0, 1.0, 1.0),
        ("replicas", factor, 1.0, 1.0),
        ("servers", 1.0, factor, 1.0),
        ("speed", 1.0, 1.0, factor),
    ];
    let upgrade = |(more, replicas, servers, speed): (&'static str, f64, f64, f64)| {
        let upgraded = point.edited(|calibration| {
            if let Some(tier) = point.tier(resource) {
                calibration.set_replicas(&tier.name, tier.replicas.saturating_mul(replicas as usize));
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
    let is_shared = point.tier(resource).is_none_or(|tier| tier.sharing == Sharing::Shared);
    ways.into_iter().filter(|way| !(is_shared && way.0 == "replicas")).map(upgrade).collect()
}
