//! How many replicas one assessment says are needed by the time that new ones could be ready.
//!
//! With a trusted model, it is the fewest at which the forecast peak leaves room for what past forecasts missed by.
//! Without one, it is Kubernetes's own rule: replicas × measured utilization ÷ a fixed target.
//!
//! A limit that no metric shows may lie in each replica, so the count falls no further than the proven room allows.

use crate::calibrate::{Ceiling, Sharing, Tier, Tiers};
use crate::predict::capacity::{Goal, OperatingPoint, argmax};
use crate::predict::risk::{Condition, Findings, MeasuredUtilization};
use crate::stats::Z95;

/// The share of past peaks that the room would have covered without overload, and within the objectives.
const COVERED: f64 = 0.995;
const COVERED_BY_OBJECTIVES: f64 = 0.9;
/// One surge spoils up to this many forecasts, and alone must not set the room.
const ONE_SURGE: f64 = 5.0;
/// However steady the traffic, waits grow too fast above this load.
pub const HIGHEST_LOAD: f64 = 0.9;
/// A replica is given up only if the rest stay under this load, or the next swing would ask for it again.
const HIGHEST_AFTER_FALL: f64 = 0.85;
/// The utilization to aim for without a model, and the one for a full resource, which hides how much it is offered.
const FALLBACK_TARGET: f64 = 0.7;
const OVERLOAD_TARGET: f64 = 0.6;
/// An objective that holds only this close to idle is not worth the replicas that it would take.
const LEAST_ROOM: f64 = 0.05;
/// A background beyond this is taken for work that more replicas would share, as an HPA takes it.
const MOST_IDLE: f64 = 0.2;
/// No assessment asks for more than this many times the present replicas, whatever a model extrapolates.
const MOST_GROWTH: usize = 10;
/// Refusals include retries, so they add at most this factor at a time. A ceiling that has been suspected for this many
/// rows is tested with the smaller factor.
const MOST_FOR_REFUSALS: f64 = 1.6;
const PROBE: (usize, f64) = (48, 1.2);
/// With a larger share of the replicas starting, the count does not fall.
const MOST_STARTING: f64 = 0.1;

/// What one assessment knows.
#[derive(Clone, Copy)]
pub struct Evidence<'a> {
    pub tiers: &'a Tiers,
    pub measured: &'a [MeasuredUtilization],
    pub condition: &'a Condition,
    pub ceiling: Option<&'a Ceiling>,
    /// Of requests that are still being counted.
    pub findings: Option<&'a Findings>,
    /// The seconds ahead that are planned for.
    pub lead: f64,
}

#[derive(Debug, Clone, Copy, Default, PartialEq)]
pub struct ReplicaNeed {
    /// Those that there are.
    pub present: usize,
    pub needed: usize,
    /// Whether the evidence is whole enough to lower the count on.
    pub may_fall: bool,
    /// The mean utilization of the fullest resource.
    pub utilization: f64,
    /// The busy servers that the served requests account for, where there is a model.
    pub served: Option<f64>,
    /// The requests a second, with any outcome.
    pub rate: Option<f64>,
}

impl Evidence<'_> {
    /// Whether the replicas that there are decide how much is served, so that its course says nothing of the traffic's.
    pub fn is_constrained(&self) -> bool {
        self.measured.iter().any(MeasuredUtilization::is_overloaded) || self.condition.is_unusual
    }
}

impl ReplicaNeed {
    /// `None` if no resource comes with the replicas.
    pub fn of(evidence: Evidence<'_>) -> Option<Self> {
        let Evidence { tiers, measured, condition, findings, .. } = evidence;
        let own = tiers.own()?;
        let (present, usages) = (own.replicas, || measured.iter().filter(|usage| own.has(&usage.resource)));
        let times = |factor: f64| (present as f64 * factor - 1e-9).ceil() as usize;
        let load = |usage: &MeasuredUtilization| usage.mean;
        let is_full = |usage: &&MeasuredUtilization| {
            MeasuredUtilization { utilization: load(usage), ..(*usage).clone() }.is_overloaded()
        };
        let most = |usages: &mut dyn Iterator<Item = &MeasuredUtilization>| {
            usages.map(load).fold(0.0, f64::max).min(1.0)
        };

        let trusted = findings.filter(|findings| findings.is_trusted());
        let peak = trusted.map(|findings| (findings, peak(findings, own, evidence)));
        let planned = peak.as_ref().map(|(findings, peak)| by_model(findings, peak, own));
        let mut needed = (planned.unwrap_or_else(|| times(most(&mut usages()) / FALLBACK_TARGET)))
            .max(times(most(&mut usages().filter(is_full)) / OVERLOAD_TARGET))
            .max(evidence.ceiling.and_then(|ceiling| for_refusals(ceiling, own)).map_or(0, times));

        let is_shared = |name: &str| tiers.sharing(name) == Sharing::Shared;
        let is_blocked = measured.iter().any(|usage| is_shared(&usage.resource) && usage.is_overloaded())
            || peak.is_some_and(|(_, peak)| {
                peak.bottleneck().is_some_and(|resource| {
                    is_shared(&peak.calibration.resources[resource].name)
                        && peak.load_at(resource, &peak.rates) >= HIGHEST_LOAD
                })
            });
        let replicas = condition.replicas.clone().unwrap_or_default();
        let warm = replicas.present - replicas.unread - replicas.starting;
        if is_blocked {
            needed = needed.min(present);
        } else if needed > present
            && (warm == 0 && replicas.starting > 0 || 2 * replicas.unread > replicas.present)
        {
            // Too few are known to stand for the rest. As in an HPA, those then count as idle when the count would rise.
            needed = (needed * warm).div_ceil(replicas.present).max(present);
        }
        let may_fall = usages().count() == own.members.len()
            && replicas.unread == 0
            && replicas.starting as f64 <= MOST_STARTING * replicas.present as f64
            && !condition.is_unusual
            && condition.requests.is_none_or(|all| all.share() < 0.5)
            && !findings.is_some_and(|findings| findings.slos.iter().any(|risk| risk.breached));
        let served = findings.and_then(|Findings { now, .. }| {
            let resource = now.calibration.resources.iter().position(|fit| fit.name == own.name)?;
            Some(now.mean_demand(None, resource) * now.rate_of(None)).filter(|work| work.is_normal())
        });
        let (utilization, rate) = (most(&mut usages()), condition.requests.map(|all| all.total()));
        Some(Self { present, needed: needed.max(1), may_fall, utilization, served, rate })
    }
}

/// The factor of the present replicas that requests which they shed ask for.
fn for_refusals(ceiling: &Ceiling, own: &Tier) -> Option<f64> {
    ceiling.load.as_ref().filter(|(resource, _)| own.has(resource) && ceiling.is_reached())?;
    let most =
        if ceiling.is_certain { MOST_FOR_REFUSALS } else { (ceiling.rows >= PROBE.0).then_some(PROBE.1)? };
    Some((ceiling.excess / HIGHEST_LOAD).min(most))
}

/// The system when a resource that grows is fullest, within the lead. A hot replica is no reason to multiply the rest.
fn peak(findings: &Findings, own: &Tier, evidence: Evidence<'_>) -> OperatingPoint {
    let growing: Vec<usize> = findings.now.calibration.resources_of(own).collect();
    let fullest =
        |point: usize| growing.iter().map(|&at| findings.loads[at].path.values[point]).fold(0.0, f64::max);
    // The present counts too: replicas are not given up for a fall that is only foreseen.
    let end = if evidence.lead > 0.0 { findings.forecast.grid.within(evidence.lead).end } else { 1 };
    let peak = findings.at(argmax((0..end).map(fullest)).unwrap_or(0));
    peak.edited(|calibration| {
        for &resource in &growing {
            let fit = &mut calibration.resources[resource];
            let usage = evidence.measured.iter().find(|usage| usage.resource == fit.name);
            fit.imbalance = usage.map_or(fit.imbalance, |usage| usage.imbalance_of_rest);
            let beyond = (fit.background - MOST_IDLE).max(0.0);
            fit.background -= beyond;
            calibration.add_unexplained(resource, beyond, &peak.rates);
        }
    })
}

fn by_model(findings: &Findings, peak: &OperatingPoint, own: &Tier) -> usize {
    let errors = &findings.forecast.scaling_errors;
    let error_of = |covered: f64| errors.quantile(covered.min(1.0 - ONE_SURGE / errors.total())).max(0.0);
    let ceiling = |resource: usize| {
        let (idle, error) =
            (peak.calibration.resources[resource].background, findings.loads[resource].path.error);
        let with_room = |limit: f64, margin: f64| idle + (limit - idle) * (-margin).exp();
        let limits = findings
            .slos
            .iter()
            .filter(|risk| risk.resource == resource && !risk.too_quiet)
            .map(|risk| risk.limit);
        let objectives = limits.filter(|&limit| limit >= idle + LEAST_ROOM);
        let objectives = objectives.map(|limit| with_room(limit, error_of(COVERED_BY_OBJECTIVES)));
        let full = peak.calibration.full_load(resource);
        let stable = with_room(full, error_of(COVERED).hypot(Z95 * error));
        objectives.fold(stable.min(HIGHEST_LOAD * full), f64::min).max(idle + LEAST_ROOM)
    };
    let goal = Goal { ceilings: peak.resources().map(ceiling).collect(), ..Goal::load(peak, HIGHEST_LOAD) };
    let (present, most) = (own.replicas, MOST_GROWTH.saturating_mul(own.replicas));
    let low = peak.fewest_replicas(own, &goal).map_or(most, |count| count.min(most));
    if low >= present {
        return low;
    }
    let with_margin = peak.fewest_replicas(own, &Goal::load(peak, HIGHEST_AFTER_FALL)).unwrap_or(present);
    let is_detached =
        peak.calibration.resources_of(own).all(|resource| peak.calibration.resources[resource].is_detached);
    let proven = peak.headroom().map_or(0, |room| (present as f64 / (1.0 + room.low.max(0.0))) as usize);
    if is_detached { present } else { low.max(proven).max(with_margin.min(present)) }
}
