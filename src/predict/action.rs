//! What to do about trouble: the least capacity to add, or the rate to hold one class to.
//!
//! Every warning has an action. Each remedy is the least that meets one [`Goal`] at the forecast peak, so they are worth
//! the same. Without a forecast, capacity is added in proportion to the measured load.
//!
//! It solves the model some tens of times, so it is worked out when someone looks.

use serde::Serialize;

use super::alerts::AlertKind;
use super::assessment::Assessment;
use super::capacity::{Goal, OperatingPoint, TARGET_LOAD, WhatIf, argmax, least};
use super::risk::Findings;
use super::room::misses_an_slo;
use crate::calibrate::{Assume, Ceiling, Member, Sharing, Tiers};
use crate::queueing::Growth;
use crate::window::{Name, ResourceKind};
use crate::words::{number, percent, rate, span};

/// No remedy multiplies a resource's servers by more.
const MOST_GROWTH: usize = 20;
/// A CPU limit that is a fraction of a core is raised by this much at a time.
const FRACTION_STEP: f64 = 0.1;
/// A class is held to a whole number of these parts of its rate.
const RATE_PARTS: usize = 100;
/// The peak is worth a mention if its load is this much higher than the present one.
const RISE: f64 = 1.05;
/// From this load, other work is the first thing to look at.
const MUCH_OTHER_WORK: f64 = 0.25;
const HIDDEN_DEMAND: &str = " More may be needed, since a full server hides how much it is offered.";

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
    goal: &'a Goal,
    /// Whether a remedy must meet the whole goal, or only give this resource room.
    is_whole: bool,
}

impl Action {
    /// `None` without a warning.
    pub fn of(assessment: &Assessment) -> Option<Self> {
        let findings = assessment.findings.as_ref().ok();
        let is_full = findings.is_some_and(|findings| {
            findings.expects_saturation()
                || findings.is_trusted() && findings.headroom().is_some_and(|room| room.value <= 0.0)
        });
        let warns = assessment.firing().any(|alert| is_warning(alert.kind));
        let refusing = assessment.ceiling.as_ref().filter(|ceiling| ceiling.is_reached());
        let has_capacity_alert =
            assessment.firing().any(|alert| alert.kind <= AlertKind::SaturationPredicted);
        if let Some(ceiling) = refusing {
            return Some(Self::for_refusals(assessment, ceiling));
        }
        let for_fault = Self::for_fault(assessment).filter(|_| !has_capacity_alert);
        for_fault.or_else(|| {
            (warns || is_full || findings.is_some_and(misses_an_slo)).then(|| {
                let foreseen = findings.filter(|findings| findings.has_outlook());
                let modelled = foreseen.and_then(|findings| Self::by_model(assessment, findings));
                modelled.unwrap_or_else(|| Self::by_measurement(assessment))
            })
        })
    }

    fn advice(sentence: impl Into<String>) -> Self {
        Self { sentence: sentence.into(), additions: Vec::new(), hold: None }
    }

    /// For trouble that is no lack of capacity.
    fn for_fault(assessment: &Assessment) -> Option<Self> {
        let is_stuck = assessment.condition.hot.iter().any(|hot| hot.replica.is_stuck);
        let sentence = assessment.firing().find_map(|alert| match alert.kind {
            AlertKind::RequestsFailing => {
                Some("Look at the errors, the last deploy and the services that it calls. Nothing shows that more replicas would help.")
            }
            AlertKind::ReplicaHot if is_stuck => Some("Restart that replica. More replicas would not help it."),
            AlertKind::ReplicaHot => Some("Look for sticky sessions, long-lived connections or a hot key, and spread that replica's traffic."),
            _ => None,
        });
        sentence.map(Self::advice)
    }

    fn for_refusals(assessment: &Assessment, ceiling: &Ceiling) -> Self {
        let offered = rate(ceiling.rate * ceiling.excess);
        let shedding = ceiling.load.as_ref().and_then(|(name, _)| Some((name, assessment.tiers.of(name)?)));
        let Some((resource, tier)) = shedding.filter(|(_, tier)| tier.sharing != Sharing::Shared) else {
            return Self::advice(format!(
                "Raise the limit that refuses them, or slow the clients: {offered} are offered, retries included."
            ));
        };
        let from = tier.replicas as f64;
        let to = (from * ceiling.excess / TARGET_LOAD).ceil().min(MOST_GROWTH as f64 * from);
        let additions = vec![Addition { resource: resource.clone(), more: "replicas", from, to }];
        let remedy = remedy_text(&additions, None, &assessment.tiers);
        let sentence = format!(
            "{remedy} That serves the {offered} that are offered. Fewer will do if many are retries."
        );
        Self { sentence, additions, hold: None }
    }

    /// `None` where nothing that the model knows would help.
    fn by_model(assessment: &Assessment, findings: &Findings) -> Option<Self> {
        let peak = findings.peak();
        // An SLO that is missed even when idle is beyond these remedies.
        let risks = findings.slos.iter().filter(|risk| !risk.too_quiet && risk.limit > 0.0);
        let (slos, slowest): (Vec<_>, Vec<_>) =
            risks.filter_map(|risk| Some((peak.goal(&risk.slo)?, risk.resource))).unzip();
        let mut goal = Goal::advised(&peak, &slos);
        let load = |resource: usize| peak.load_at(resource, &peak.rates);
        let over = peak.resources().filter(|&resource| !goal.has_room(&peak, resource));
        let short = over.max_by(|&a, &b| load(a).total_cmp(&load(b))).or_else(|| {
            let responses = peak.responses(Assume::Best);
            Some(slowest[slos.iter().position(|slo| !responses.meet(slo))?])
        });
        let resource = short.or_else(|| {
            // The expected peak meets the goal, so the warning is of a burst or a chance. Make room for that.
            let (resource, feared) = feared_load(assessment, findings)?;
            goal.ceilings[resource] = load(resource) * TARGET_LOAD / feared;
            Some(resource)
        })?;
        let remedies = |is_whole: bool| {
            let shortage = Shortage { peak: &peak, resource, goal: &goal, is_whole };
            let additions = Vec::from_iter(shortage.replicas().into_iter().chain(shortage.servers()));
            // No rate is offered that misses an SLO, or that rests on costs in doubt.
            let hold = (findings.is_trusted() && (is_whole || slos.is_empty()))
                .then(|| shortage.hold(findings))
                .flatten();
            (!additions.is_empty() || hold.is_some()).then_some((additions, hold, is_whole))
        };
        let (additions, hold, is_whole) =
            remedies(true).or_else(|| (!goal.has_room(&peak, resource)).then(|| remedies(false))?)?;

        let name = &peak.calibration.resources[resource].name;
        let mut sentence = remedy_text(&additions, hold.as_ref(), &assessment.tiers);
        if !is_whole {
            sentence += &format!(" That relieves {name}, but something else is short too.");
        } else if assessment.firing().any(|alert| alert.kind == AlertKind::Saturated) {
            sentence += HIDDEN_DEMAND;
        } else if peak.load(resource).value > RISE * findings.loads[resource].load.value {
            sentence +=
                &format!(" That covers the peak expected within {}.", span(assessment.settings.horizon));
        }
        let other = peak.calibration.resources[resource].other_load();
        if other >= MUCH_OTHER_WORK {
            sentence += &format!(
                " Or stop the work that no request explains, which comes to {} of {name}.",
                percent(other)
            );
        }
        Some(Self { sentence, additions, hold })
    }

    fn by_measurement(assessment: &Assessment) -> Self {
        let tiers = &assessment.tiers;
        let is_warned_of = |name: &Name| {
            assessment.firing().any(|alert| is_warning(alert.kind) && alert.resource.as_ref() == Some(name))
        };
        let short = assessment
            .measured
            .iter()
            .filter(|it| it.utilization > TARGET_LOAD || is_warned_of(&it.resource));
        let fullest = short.max_by(|a, b| a.utilization.total_cmp(&b.utilization));
        let known = fullest.and_then(|it| Some((it, tiers.of(&it.resource)?, tiers.member(&it.resource)?)));
        let Some((usage, tier, member)) = known else {
            let sentence = "More of what is measured would not help. Look at what the requests wait for, \
                            such as a lock or another service, or make them cheaper.";
            return Self::advice(sentence);
        };
        // What is warned of while it still has room is sized as if it were full.
        let factor =
            if usage.utilization > TARGET_LOAD { usage.utilization.min(1.0) } else { 1.0 } / TARGET_LOAD;
        let grown = |more, from: f64, step: f64| {
            let to = from + (from * (factor - 1.0) / step).ceil() * step;
            Addition { resource: member.name.clone(), more, from, to }
        };
        let replicas =
            (tier.sharing != Sharing::Shared).then(|| grown("replicas", tier.replicas as f64, 1.0));
        let servers = grown(server_word(member), member.servers, server_step(member.servers));
        let additions: Vec<_> = replicas.into_iter().chain([servers]).collect();
        let basis =
            if usage.is_overloaded() { HIDDEN_DEMAND } else { " That rests on the measured load alone." };
        Self { sentence: remedy_text(&additions, None, tiers) + basis, additions, hold: None }
    }
}

/// Whether it warns of a lack of capacity.
fn is_warning(kind: AlertKind) -> bool {
    use AlertKind::{BurstOverload, Saturated, SaturationPredicted, SloAtRisk};
    matches!(kind, Saturated | SaturationPredicted | SloAtRisk | BurstOverload)
}

/// The resource that a warning is about, and the load that it may reach.
fn feared_load(assessment: &Assessment, findings: &Findings) -> Option<(usize, f64)> {
    assessment.firing().filter(|alert| is_warning(alert.kind)).find_map(|alert| {
        let named = findings
            .now
            .calibration
            .resources
            .iter()
            .position(|fit| Some(&fit.name) == alert.resource.as_ref());
        let risk = findings.slos.iter().find(|risk| risk.slo.class == alert.class && risk.limit > 0.0);
        // A breach that the model does not explain is not one that more capacity is known to mend.
        let resource = named.or(risk.filter(|risk| !risk.breached).map(|risk| risk.resource))?;
        let burst = findings.loads[resource].burst.filter(|_| alert.kind == AlertKind::BurstOverload);
        Some((resource, burst.map_or(1.0, |burst| burst.load)))
    })
}

/// What a resource's servers are called.
pub fn server_word(resource: &Member) -> &'static str {
    match resource.kind {
        kind if kind.is_pool() => "slots",
        kind if kind == ResourceKind::Quota || resource.name.to_lowercase().contains("cpu") => "cores",
        _ => "servers",
    }
}

fn server_step(servers: f64) -> f64 {
    if servers.fract() == 0.0 { 1.0 } else { FRACTION_STEP }
}

impl Shortage<'_> {
    fn is_relieved(&self, point: &OperatingPoint) -> bool {
        if self.is_whole { self.goal.is_met(point) } else { self.goal.has_room(point, self.resource) }
    }

    fn replicas(&self) -> Option<Addition> {
        let tier = self.peak.tier(self.resource).filter(|tier| tier.sharing != Sharing::Shared)?;
        let slos = if self.is_whole { self.goal.slos.clone() } else { Vec::new() };
        let count = self.peak.fewest_replicas(tier, &Goal { slos, ..self.goal.clone() })?;
        (count > tier.replicas && self.is_relieved(&self.peak.with_replicas(tier, count))).then(|| Addition {
            resource: self.peak.calibration.resources[self.resource].name.clone(),
            more: "replicas",
            from: tier.replicas as f64,
            to: count as f64,
        })
    }

    fn servers(&self) -> Option<Addition> {
        let fit = &self.peak.calibration.resources[self.resource];
        let (more, step) =
            (server_word(self.peak.calibration.tiers.member(&fit.name)?), server_step(fit.servers));
        let servers = |steps: usize| fit.servers + steps as f64 * step;
        let is_enough = |steps| {
            let change =
                WhatIf { servers: [(fit.name.to_string(), servers(steps))].into(), ..WhatIf::default() };
            change.apply(self.peak).is_ok_and(|changed| self.is_relieved(&changed))
        };
        let steps =
            least(1, (MOST_GROWTH - 1).saturating_mul((fit.servers / step).ceil() as usize), is_enough)?;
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
            let is_enough = |cut| self.is_relieved(&self.peak.grown(Growth::Class(class), rate(class, cut)));
            Some((least(1, RATE_PARTS - 1, is_enough)?, class))
        };
        let (driver, heaviest) =
            (findings.loads[self.resource].driver, argmax(self.peak.class_loads(self.resource)));
        let (cut, class) =
            driver.into_iter().chain(heaviest.filter(|_| heaviest != driver)).filter_map(least_cut).min()?;
        Some(Hold { class: self.peak.calibration.classes[class].name.clone(), rate: rate(class, cut) })
    }
}

/// "Add 2 replicas (3 to 5), or 1 core to each replica (2 to 3), or hold /download to 4.1 req/s."
fn remedy_text(additions: &[Addition], hold: Option<&Hold>, tiers: &Tiers) -> String {
    let addition = |Addition { resource, more, from, to }: &Addition| {
        let count = number(to - from);
        let unit = if count == "1" { more.trim_end_matches('s') } else { more };
        let place = match (*more, tiers.sharing(resource) == Sharing::Own) {
            ("replicas", true) => String::new(),
            ("replicas", false) => format!(" of {resource}"),
            ("cores", true) if tiers.replicas() > Some(1) => " to each replica".into(),
            ("cores", true) => String::new(),
            (_, true) if tiers.replicas() > Some(1) => format!(" to {resource} in each replica"),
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
