//! How many replicas one assessment says are needed by the time that new ones could be ready.
//!
//! With a trusted model, it is the fewest at which the forecast peak leaves room for what past forecasts missed by.
//! Without one, it is Kubernetes's own rule: replicas × measured utilization ÷ a fixed target.
//!
//! A limit that no metric shows may lie in each replica, so the count falls no further than the proven room allows.

use crate::calibrate::{Sharing, Tier, Tiers};
use crate::predict::capacity::{Goal, OperatingPoint, argmax};
use crate::predict::risk::{Findings, MeasuredUtilization};
use crate::stats::Z95;

/// The share of past peaks that the room would have covered without overload, and within the objectives.
const COVERED: f64 = 0.995;
const COVERED_BY_OBJECTIVES: f64 = 0.9;
/// However steady the traffic, waits grow too fast above this load.
const HIGHEST_LOAD: f64 = 0.9;
/// The utilization to aim for without a model. An overloaded system grows by two fifths in each round.
const FALLBACK_TARGET: f64 = 0.7;
/// An objective that holds only this close to idle is not worth the replicas that it would take.
const LEAST_ROOM: f64 = 0.05;
/// No assessment asks for more than this many times the present replicas, whatever a model extrapolates.
const MOST_GROWTH: usize = 10;

#[derive(Debug, Clone, Copy, PartialEq)]
pub struct ReplicaNeed {
    /// Those that there are.
    pub present: usize,
    /// `None` without the data to lower the count on, and no reason to raise it.
    pub needed: Option<usize>,
}

impl ReplicaNeed {
    /// `findings` are of requests that are still being counted. `lead` is in seconds. `None` if no resource grows.
    pub fn of(
        tiers: &Tiers,
        measured: &[MeasuredUtilization],
        findings: Option<&Findings>,
        lead: f64,
    ) -> Option<Self> {
        let own = tiers.own()?;
        let present = own.replicas;
        let usage = |name: &str| measured.iter().find(|usage| *usage.resource == *name);
        let by_utilization = |counts: fn(&MeasuredUtilization) -> bool| {
            let usages =
                own.members.iter().filter_map(|member| usage(&member.name)).filter(|usage| counts(usage));
            let needed = usages
                .map(|usage| (present as f64 * usage.utilization.min(1.0) / FALLBACK_TARGET).ceil() as usize);
            needed.max().unwrap_or(0)
        };
        let trusted = findings.filter(|findings| findings.is_trusted());
        let peak = trusted.map(|findings| (findings, peak(findings, own, lead)));
        // A full resource completes fewer requests than it is offered, so the model's figure is then too low.
        let mut needed = match &peak {
            Some((findings, peak)) => {
                by_model(findings, peak, own).max(by_utilization(MeasuredUtilization::is_overloaded))
            }
            None => by_utilization(|_| true),
        };

        let is_shared = |name: &str| tiers.sharing(name) == Sharing::Shared;
        let is_blocked = measured.iter().any(|usage| is_shared(&usage.resource) && usage.is_overloaded())
            || peak.is_some_and(|(_, peak)| {
                peak.bottleneck().is_some_and(|resource| {
                    is_shared(&peak.calibration.resources[resource].name)
                        && peak.load_at(resource, &peak.rates) >= HIGHEST_LOAD
                })
            });
        if is_blocked {
            needed = needed.min(present);
        }
        if findings.is_some_and(|findings| findings.slos.iter().any(|risk| risk.breached)) {
            needed = needed.max(present);
        }
        let is_complete = own.members.iter().all(|member| usage(&member.name).is_some());
        Some(Self { present, needed: (is_complete || needed > present).then_some(needed.max(1)) })
    }
}

/// The system when a resource that grows is fullest, within the lead.
fn peak(findings: &Findings, own: &Tier, lead: f64) -> OperatingPoint {
    let resources = || findings.now.calibration.resources.iter().zip(&findings.loads);
    let growing: Vec<_> = resources().filter(|(fit, _)| own.has(&fit.name)).collect();
    let points = findings.forecast.grid.within(lead);
    let fullest = |point: usize| growing.iter().map(|(_, load)| load.path.values[point]).fold(0.0, f64::max);
    let point = points.start + argmax(points.map(fullest)).unwrap_or(0);
    findings.now.at(findings.forecast.rates(point).to_vec())
}

fn by_model(findings: &Findings, peak: &OperatingPoint, own: &Tier) -> usize {
    let errors = &findings.forecast.scaling_errors;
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
        let objectives =
            objectives.map(|limit| with_room(limit, errors.quantile(COVERED_BY_OBJECTIVES).max(0.0)));
        let stable = with_room(1.0, errors.quantile(COVERED).max(0.0).hypot(Z95 * error));
        objectives.fold(stable.min(HIGHEST_LOAD), f64::min).max(idle + LEAST_ROOM)
    };
    let goal = Goal { ceilings: peak.resources().map(ceiling).collect(), ..Goal::load(peak, HIGHEST_LOAD) };
    let (present, most) = (own.replicas, MOST_GROWTH.saturating_mul(own.replicas));
    let low = peak.fewest_replicas(own, &goal).map_or(most, |count| count.min(most));
    if low >= present {
        return low;
    }
    let is_detached =
        peak.calibration.resources_of(own).all(|resource| peak.calibration.resources[resource].is_detached);
    let proven = peak.headroom().map_or(0, |room| (present as f64 / (1.0 + room.low.max(0.0))) as usize);
    if is_detached { present } else { low.max(proven) }
}
