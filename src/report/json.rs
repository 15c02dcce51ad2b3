//! The JSON API's answers, as `docs/openapi.yaml` describes them. What is unknown or unbounded is `null`.

use serde_json::{Map, Value, json};

use super::digest::State;
use super::names::shortened;
use super::status::SystemStatus;
use crate::calibrate::ClassFit;
use crate::predict::charts::{Charts, PastChart};
use crate::predict::{
    Action, Assessment, CapacityReport, Comparison, Findings, SloRisk, WhatIf, WhatIfError,
};

/// Every system in brief, worst first.
pub fn fleet(systems: &[SystemStatus]) -> Value {
    let mut ranked: Vec<_> =
        systems.iter().map(|status| (rank(status), soonest(status), load(status), status)).collect();
    ranked.sort_by(|a, b| {
        a.0.cmp(&b.0).then(a.1.total_cmp(&b.1)).then(b.2.total_cmp(&a.2)).then(a.3.name.cmp(&b.3.name))
    });
    json!({ "systems": ranked.iter().map(|(.., status)| brief(status)).collect::<Vec<_>>() })
}

/// The load of its fullest resource, or the last that was seen.
fn load(status: &SystemStatus) -> f64 {
    let present = status.brief().and_then(|brief| brief.bottleneck.as_ref()).map(|(_, load)| load.value);
    let last = status.last_seen.as_ref().map(|seen| seen.load.value);
    if status.state() == State::Down { last.or(present) } else { present }.unwrap_or(0.0)
}

/// An SLO that is missed already is worse than any risk, and so is falling silent while overloaded.
fn rank(status: &SystemStatus) -> (State, bool) {
    match (status.state(), status.brief().is_some_and(|brief| brief.slo_missed)) {
        (State::Down, _) if load(status) >= 1.0 => (State::Saturated, true),
        (state @ (State::Saturated | State::Down), _) | (state, false) => (state, true),
        (_, true) => (State::AtRisk, false),
    }
}

fn soonest(status: &SystemStatus) -> f64 {
    status.brief().and_then(|brief| brief.time_to_saturation).unwrap_or(f64::INFINITY)
}

fn brief(status: &SystemStatus) -> Value {
    let (brief, outage, state) = (status.brief(), status.outage.as_ref(), status.state());
    let bottleneck = brief.and_then(|brief| brief.bottleneck.as_ref());
    let last_seen = status.last_seen.as_ref();
    json!({
        "name": status.name,
        "labels": status.labels.iter().map(|(name, value)| (name.clone(), json!(value))).collect::<Map<_, _>>(),
        "state": state,
        "summary": status.summary(),
        "cause": status.cause,
        "up": outage.is_none(),
        "error": outage.map(|outage| &outage.error),
        "failing_since": outage.map(|outage| outage.since),
        "last_seen": last_seen.map(|seen| json!({ "time": seen.time, "bottleneck": seen.bottleneck, "load": seen.load })),
        "time": brief.map(|brief| brief.time),
        "from_storage": status.from_storage,
        "trusted": brief.and_then(|brief| brief.trusted),
        "bottleneck": bottleneck.map(|(name, _)| name),
        "load": bottleneck.map(|(_, load)| load),
        "headroom": brief.and_then(|brief| brief.headroom).filter(|_| state != State::Down),
        "room": brief.and_then(|brief| brief.room).filter(|_| state != State::Down),
        "slo_missed": brief.is_some_and(|brief| brief.slo_missed),
        "desired_replicas": brief.and_then(|brief| brief.desired_replicas),
        "time_to_saturation": soonest(status),
        "alerts": brief.map_or(&[][..], |brief| &brief.alerts),
    })
}

/// All that is known of one system. This solves its model many times.
pub fn system(status: &SystemStatus) -> Value {
    let assessment = status.assessment.as_deref();
    let mut answer = brief(status);
    answer["settings"] = json!(assessment.map(|assessment| {
        let settings = &assessment.settings;
        json!({ "interval": settings.interval, "assess_every": settings.assess_every, "window": settings.window,
                "horizon": settings.horizon, "sensitivity": settings.sensitivity, "slos": settings.slos })
    }));
    let learning = assessment.and_then(|assessment| assessment.findings.as_ref().err());
    answer["learning"] =
        json!(learning.map(|learning| json!({ "samples": learning.samples, "needed": learning.needed, "reason": learning.reason })));
    answer["releases"] = super::releases::list(status);
    answer["model"] = json!(status.findings().map(model));
    answer["outlook"] = json!(status.findings().filter(|findings| findings.has_outlook()).map(outlook));
    answer["condition"] = json!(assessment.map(|assessment| &assessment.condition));
    let known = assessment.zip(status.findings());
    answer["now"] =
        json!(known.map(|(assessment, findings)| CapacityReport::of(&findings.now, &assessment.settings)));
    answer["charts"] = json!(known.map(|(assessment, findings)| Charts::of(
        findings,
        &assessment.settings,
        assessment.time
    )));
    answer["action"] = json!(assessment.filter(|_| status.state() != State::Down).and_then(Action::of));
    let last = status
        .last_seen
        .as_ref()
        .filter(|_| status.outage.is_some())
        .and_then(|seen| seen.assessment.as_ref());
    answer["before_outage"] = json!(
        last.and_then(|last| last.findings.as_ref().ok())
            .map(|findings| { json!({ "model": model(findings), "history": PastChart::of(findings) }) })
    );
    answer
}

pub fn what_if(assessment: &Assessment, question: &WhatIf) -> Result<Value, WhatIfError> {
    let Comparison { before, after } = assessment.what_if(question)?;
    Ok(
        json!({ "trusted": assessment.findings.as_ref().is_ok_and(Findings::is_trusted), "before": before, "after": after }),
    )
}

/// What was learned.
pub fn model(findings: &Findings) -> Value {
    let calibration = &findings.now.calibration;
    let trust = &calibration.trust;
    let short_names = shortened(&Vec::from_iter(calibration.classes.iter().map(|class| &*class.name)));
    let classes = calibration.classes.iter().zip(&short_names).zip(&findings.now.rates);
    json!({
        "trust": { "trusted": trust.trusted, "reason": trust.reason, "advice": trust.advice,
                   "utilization_error": trust.utilization_error, "latency_error": trust.latency_error },
        "classes": classes.map(|((fit, short_name), &rate)| class(fit, short_name, rate)).collect::<Vec<_>>(),
        "resources": findings.now.resources().map(|index| resource(findings, index)).collect::<Vec<_>>(),
        "arrivals": arrivals(findings),
        "inseparable": calibration.inseparable,
        "changes": calibration.changes,
        "refusal_limit": calibration.ceiling.as_ref().map(|ceiling| json!({
            "rate": ceiling.rate, "certain": ceiling.is_certain, "reached": ceiling.is_reached(), "time": ceiling.time,
        })),
    })
}

pub fn arrivals(findings: &Findings) -> Value {
    let fit = &findings.now.calibration.arrivals;
    json!({ "rates": fit.mmpp.rates(), "generator": fit.mmpp.generator(), "resolution": fit.resolution })
}

fn class(fit: &ClassFit, short_name: &str, rate: f64) -> Value {
    json!({
        "name": fit.name,
        "short_name": short_name,
        "members": fit.members,
        "rate": rate,
        "population": fit.closed.map(|closed| closed.population),
        "think_time": fit.closed.map(|closed| closed.think_time),
        "delay": fit.delay,
        "scv": fit.scv,
        "observed_response_time": fit.observed_mean,
    })
}

fn resource(Findings { now, loads, .. }: &Findings, index: usize) -> Value {
    let other = loads[index].other;
    let fit = &now.calibration.resources[index];
    let loads = now.class_loads(index).into_iter().zip(&now.rates).zip(now.load_gradient(index));
    let load_per_request =
        loads.map(|((load, &rate), of_first)| if rate > 0.0 { load / rate } else { of_first });
    json!({
        "name": fit.name,
        "kind": fit.kind,
        "servers": fit.servers,
        "servers_range": fit.slots_range,
        "waiting": fit.waiting,
        "steal": fit.steal,
        "cost_slope": fit.cost.slope(),
        "replicas": fit.replicas,
        "tier": now.tier(index).map(|tier| &tier.name),
        "sharing": now.calibration.tiers.sharing(&fit.name),
        "imbalance": fit.imbalance,
        "discipline": fit.discipline,
        "background": fit.background,
        "unexplained": fit.unexplained_load(),
        "unexplained_growth": other.rise.map(|rise| rise.slope),
        "failed_demand": other.failure_costs.map(|costs| costs[0]),
        "refused_demand": other.failure_costs.map(|costs| costs[1]),
        "utilization": fit.utilization,
        "wander": fit.drift,
        "evidence": fit.evidence,
        "demands": fit.demands,
        "load_per_request": load_per_request.collect::<Vec<_>>(),
        "visits": fit.visits,
    })
}

/// What is foreseen.
pub fn outlook(findings: &Findings) -> Value {
    let (calibration, capacity) = (&findings.now.calibration, &findings.capacity);
    let resources =
        calibration.resources.iter().zip(&findings.loads).enumerate().map(|(index, (fit, outlook))| {
            json!({
                "name": fit.name,
                "peak_load": outlook.peak_load(),
                "time_to_saturation": outlook.saturation.time,
                "saturation_probability": outlook.saturation.probability(),
                "driving_class": outlook.driver.map(|class| &calibration.classes[class].name),
                "days_until_peak_saturates": capacity.resources.get(index).and_then(|it| it.days_until_saturation),
                "recommended_replicas": capacity.resources.get(index).and_then(|it| it.recommended_replicas),
            })
        });
    json!({
        "resources": resources.collect::<Vec<_>>(),
        "slos": findings.slos.iter().map(slo).collect::<Vec<_>>(),
        "money": capacity.money,
    })
}

fn slo(outlook: &SloRisk) -> Value {
    json!({
        "class": outlook.slo.class,
        "percentile": outlook.slo.percentile,
        "threshold": outlook.slo.threshold,
        "latency": outlook.latency,
        "observed": outlook.observed,
        "violation_probability": outlook.late,
        "time_to_breach": outlook.breach.time,
        "breach_probability": outlook.breach.probability(),
        "too_quiet": outlook.too_quiet,
    })
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::calibrate::Estimate;
    use crate::report::status::{LastSeen, Outage};

    #[test]
    fn silent_systems_are_listed_by_their_last_load() {
        let silent = |(name, load): (&str, Option<f64>)| SystemStatus {
            name: name.into(),
            outage: Some(Outage { error: "timed out".into(), since: 0.0, reads: 9 }),
            last_seen: load.map(|value| LastSeen {
                time: 0.0,
                bottleneck: "cpu".into(),
                load: Estimate { value, low: value, high: value },
                assessment: None,
            }),
            ..SystemStatus::default()
        };
        let systems = [("a", None), ("b", Some(0.02)), ("c", Some(0.7)), ("d", Some(1.32))].map(silent);
        let listed = fleet(&systems);
        assert_eq!([0, 1, 2, 3].map(|place| &listed["systems"][place]["name"]), ["d", "c", "b", "a"]);
    }
}
