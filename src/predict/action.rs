//! What to do about trouble: the least capacity to add, or the rate to hold one class to.
//!
//! Each remedy is found by bisection on the model at the forecast peak, and is enough by itself. It solves the model
//! some tens of times, so it is worked out when someone looks.

use serde::Serialize;

use super::alerts::AlertKind;
use super::assessment::Assessment;
use super::capacity::{OperatingPoint, WhatIf, argmax};
use super::risk::Findings;
use super::room::misses_an_slo;
use super::scaling::{ResourceRole, ResourceRoles};
use crate::calibrate::Assume;
use crate::queueing::Growth;
use crate::window::{Name, ResourceKind};
use crate::words::{number, rate, span};

/// The load to come down to. An SLO says what is fast enough, and then only a margin is needed.
const TARGET: f64 = 0.8;
const TARGET_WITH_SLOS: f64 = 0.9;
/// No remedy multiplies a resource by more.
const MOST_GROWTH: usize = 20;
/// A CPU limit that is a fraction of a core is raised by this much at a time.
const FRACTION_STEP: f64 = 0.1;
/// A class is held to a whole number of these parts of its rate.
const RATE_PARTS: usize = 100;
/// The peak is worth a mention if its load is this much higher than the present one.
const RISE: f64 = 1.05;

#[derive(Debug, Clone, Serialize)]
pub struct Action {
    pub sentence: String,
    /// Each is an alternative to the others, and to `hold`.
    pub additions: Vec<Addition>,
    pub hold: Option<Hold>,
}

#[derive(Debug, Clone, PartialEq, Serialize)]
pub struct Addition {
    pub resource: Name,
    /// `replicas`, or in each replica `cores`, `slots` or `servers`.
    pub more: &'static str,
    pub from: f64,
    pub to: f64,
}

#[derive(Debug, Clone, Serialize)]
pub struct Hold {
    pub class: Name,
    pub rate: f64,
}

/// The resource that is short, when it is shortest.
struct Shortage<'a> {
    peak: &'a OperatingPoint,
    resource: usize,
    roles: &'a ResourceRoles,
    /// What an autoscaler is told, which has a margin for the forecast's errors.
    desired_replicas: Option<usize>,
    is_enough: &'a dyn Fn(&OperatingPoint) -> bool,
}

impl Action {
    /// `None` without trouble, without a trusted model, or where nothing that the model knows would help.
    pub fn of(assessment: &Assessment) -> Option<Self> {
        let findings = assessment.findings.as_ref().ok().filter(|findings| findings.is_trusted())?;
        let fires = |kind| assessment.firing().any(|alert| alert.kind == kind);
        let kinds = [AlertKind::Saturated, AlertKind::SaturationPredicted, AlertKind::SloAtRisk];
        let is_full = findings.headroom().is_some_and(|room| room.value <= 0.0);
        (kinds.into_iter().any(fires) || is_full || misses_an_slo(findings)).then_some(())?;

        let peak = findings.peak();
        // An SLO that is missed even when idle is beyond these remedies.
        let slos = findings.slos.iter().filter(|risk| !risk.too_quiet && risk.limit > 0.0);
        let goals: Vec<_> = slos.filter_map(|risk| Some((peak.goal(&risk.slo)?, risk.resource))).collect();
        let target = if goals.is_empty() { TARGET } else { TARGET_WITH_SLOS };
        let is_over = |point: &OperatingPoint, resource| point.load_at(resource, &point.rates) > target;
        let missed_at = |point: &OperatingPoint| {
            let responses = point.responses(Assume::Best);
            goals.iter().find(|(goal, _)| !responses.meet(goal)).map(|&(_, resource)| resource)
        };
        let resource =
            peak.bottleneck().filter(|&fullest| is_over(&peak, fullest)).or_else(|| missed_at(&peak))?;
        let remedies = |is_enough: &dyn Fn(&OperatingPoint) -> bool| {
            let shortage = Shortage {
                peak: &peak,
                resource,
                roles: &assessment.roles,
                desired_replicas: assessment.desired_replicas,
                is_enough,
            };
            let additions = Vec::from_iter(shortage.replicas().into_iter().chain(shortage.servers()));
            let hold = shortage.hold(findings);
            (!additions.is_empty() || hold.is_some()).then_some((additions, hold))
        };
        let whole = remedies(&|point| {
            !point.resources().any(|one| is_over(point, one)) && missed_at(point).is_none()
        });
        let is_whole = whole.is_some();
        let (additions, hold) = whole
            .or_else(|| is_over(&peak, resource).then(|| remedies(&|point| !is_over(point, resource)))?)?;

        let name = &peak.calibration.resources[resource].name;
        let mut sentence = remedy_text(&additions, hold.as_ref(), &assessment.roles);
        if !is_whole {
            sentence += &format!(" That relieves {name}, but something else is short too.");
        } else if fires(AlertKind::Saturated) {
            sentence += " More may be needed, since a full server hides how much it is offered.";
        } else if peak.load(resource).value > RISE * findings.loads[resource].load.value {
            sentence +=
                &format!(" That covers the peak expected within {}.", span(assessment.settings.horizon));
        }
        Some(Self { sentence, additions, hold })
    }
}

impl Shortage<'_> {
    fn suffices(&self, change: &WhatIf) -> bool {
        change.apply(self.peak).is_ok_and(|changed| (self.is_enough)(&changed))
    }

    /// More replicas of the system bring more of every resource that each has.
    fn replicas(&self) -> Option<Addition> {
        let resources = &self.peak.calibration.resources;
        let (short, role) = (&resources[self.resource], self.roles.of(&resources[self.resource].name));
        let grown = resources.iter().filter(|fit| {
            fit.name == short.name || role == ResourceRole::Grows && self.roles.of(&fit.name) == role
        });
        let is_enough = |count: usize| {
            let replicas = grown
                .clone()
                .map(|fit| (fit.name.to_string(), (fit.replicas * count).div_ceil(short.replicas) as f64));
            self.suffices(&WhatIf { replicas: replicas.collect(), ..WhatIf::default() })
        };
        (role != ResourceRole::Shared).then_some(())?;
        let is_own = role == ResourceRole::Grows && self.roles.replicas() == Some(short.replicas);
        let to = first(short.replicas + 1, MOST_GROWTH * short.replicas, is_enough)?;
        let to = to.max(self.desired_replicas.filter(|_| is_own).unwrap_or(0));
        Some(Addition {
            resource: short.name.clone(),
            more: "replicas",
            from: short.replicas as f64,
            to: to as f64,
        })
    }

    fn servers(&self) -> Option<Addition> {
        let fit = &self.peak.calibration.resources[self.resource];
        let more = match fit.kind {
            ResourceKind::Unseen => return None,
            kind if kind.is_pool() => "slots",
            kind if kind == ResourceKind::Quota || fit.name.to_lowercase().contains("cpu") => "cores",
            _ => "servers",
        };
        let step = if fit.servers.fract() == 0.0 { 1.0 } else { FRACTION_STEP };
        let servers = |steps: usize| fit.servers + steps as f64 * step;
        let is_enough = |steps| {
            self.suffices(&WhatIf {
                servers: [(fit.name.to_string(), servers(steps))].into(),
                ..WhatIf::default()
            })
        };
        let steps =
            first(1, (MOST_GROWTH - 1).saturating_mul((fit.servers / step).ceil() as usize), is_enough)?;
        Some(Addition { resource: fit.name.clone(), more, from: fit.servers, to: servers(steps) })
    }

    /// Of the class that drives the load or the one with the most work, whichever gives up the smaller share.
    fn hold(&self, findings: &Findings) -> Option<Hold> {
        let rate =
            |class: usize, cut: usize| self.peak.rates[class] * (RATE_PARTS - cut) as f64 / RATE_PARTS as f64;
        let least_cut = |class: usize| {
            // Classes that were folded together cannot be held as one.
            let fit = &self.peak.calibration.classes[class];
            (fit.members.is_empty() && fit.closed.is_none()).then_some(())?;
            let is_enough = |cut| (self.is_enough)(&self.peak.grown(Growth::Class(class), rate(class, cut)));
            Some((first(1, RATE_PARTS - 1, is_enough)?, class))
        };
        let (driver, heaviest) =
            (findings.loads[self.resource].driver, argmax(self.peak.class_loads(self.resource)));
        let (cut, class) =
            driver.into_iter().chain(heaviest.filter(|_| heaviest != driver)).filter_map(least_cut).min()?;
        Some(Hold { class: self.peak.calibration.classes[class].name.clone(), rate: rate(class, cut) })
    }
}

/// The least number from `low` to `high` that `holds`, which then holds for all above it.
fn first(mut low: usize, mut high: usize, holds: impl Fn(usize) -> bool) -> Option<usize> {
    holds(high).then_some(())?;
    while low < high {
        let middle = low.midpoint(high);
        if holds(middle) { high = middle } else { low = middle + 1 }
    }
    Some(high)
}

/// "Add 2 replicas (3 to 5), or 1 core to each replica (2 to 3), or hold /download to 4.1 req/s."
fn remedy_text(additions: &[Addition], hold: Option<&Hold>, roles: &ResourceRoles) -> String {
    let addition = |Addition { resource, more, from, to }: &Addition| {
        let count = number(to - from);
        let unit = if count == "1" { more.trim_end_matches('s') } else { more };
        let place = match (*more, roles.of(resource) == ResourceRole::Grows) {
            ("replicas", true) => String::new(),
            ("replicas", false) => format!(" of {resource}"),
            ("cores", true) if roles.replicas() > Some(1) => " to each replica".into(),
            ("cores", true) => String::new(),
            (_, true) if roles.replicas() > Some(1) => format!(" to {resource} in each replica"),
            _ => format!(" to {resource}"),
        };
        format!("{count} {unit}{place} (from {} to {})", number(*from), number(*to))
    };
    let added = additions.iter().map(addition).collect::<Vec<_>>().join(", or ");
    match hold.map(|hold| format!("{} to {}", hold.class, rate(hold.rate))) {
        None => format!("Add {added}."),
        Some(held) if added.is_empty() => format!("Limit {held}."),
        Some(held) => format!("Add {added}, or limit {held}."),
    }
}
