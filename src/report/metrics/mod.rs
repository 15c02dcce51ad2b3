//! Assessments as Prometheus metrics. A value that is unknown or stale is absent, never 0.

mod families;
mod releases;
mod series;
mod text;

use std::collections::HashSet;

use crate::predict::{Alert, Assessment, Findings, Room, arrival_states};
use families as is;
#[cfg(test)]
pub use families::ALL;
use series::Recorder;
pub use series::Series;
pub use text::{Exported, render};

/// All the series of one assessment.
pub fn of_assessment(assessment: &Assessment) -> Series {
    let mut out = Recorder::new();
    alerts(&mut out, &assessment.alerts);
    out.set(is::DESIRED_REPLICAS, &[], assessment.desired_replicas.map(|count| count as f64));
    condition(&mut out, assessment);
    match &assessment.findings {
        Ok(findings) => {
            model(&mut out, findings);
            classes(&mut out, findings);
            if let Some(latest) = findings.now.calibration.releases.last() {
                releases::record(&mut out, &latest.comparison);
            }
            latencies(&mut out, findings);
            objectives(&mut out, findings);
            if findings.has_outlook() {
                outlook(&mut out, findings);
            }
        }
        Err(_) => out.set(is::MODEL_TRUSTED, &[], 0.0),
    }
    out.finish()
}

/// The series of some alerts alone, and the one that an autoscaler must not lose in an overload.
pub fn of_alerts(some: &[Alert], desired_replicas: Option<usize>) -> Series {
    let mut out = Recorder::new();
    out.set(is::DESIRED_REPLICAS, &[], desired_replicas.map(|count| count as f64));
    alerts(&mut out, some);
    out.finish()
}

fn alerts(out: &mut Recorder, alerts: &[Alert]) {
    for alert in alerts {
        let [resource, class] =
            [&alert.resource, &alert.class].map(|name| name.as_deref().unwrap_or_default());
        out.set(is::ALERT, &[alert.kind.name(), resource, class], f64::from(alert.firing));
    }
}

fn condition(out: &mut Recorder, Assessment { condition, ceiling, .. }: &Assessment) {
    let replicas = condition.replicas.as_ref();
    out.set(is::UNREAD_REPLICAS, &[], replicas.map(|replicas| replicas.unread as f64));
    out.set(is::STARTING_REPLICAS, &[], replicas.map(|replicas| replicas.starting as f64));
    out.set(is::UNSERVED, &[], condition.requests.map(|all| all.share()));
    out.set(is::REFUSAL_LIMIT, &[], ceiling.as_ref().map(|ceiling| ceiling.rate));
    for class in &condition.classes {
        for (outcome, part) in [("failed", class.requests.failed), ("refused", class.requests.refused)] {
            out.set(is::UNSERVED_RATE, &[&class.name, outcome], (part.rate > 0.0).then_some(part.rate));
        }
    }
}

fn model(out: &mut Recorder, findings: &Findings) {
    let calibration = &findings.now.calibration;
    out.set(is::MODEL_TRUSTED, &[], f64::from(calibration.trust.trusted));
    out.set(is::UTILIZATION_ERROR, &[], calibration.trust.utilization_error);
    out.set(is::LATENCY_ERROR, &[], calibration.trust.latency_error);
    out.set(is::HEADROOM, &[], findings.headroom().map(|headroom| headroom.value));
    for (index, (fit, outlook)) in calibration.resources.iter().zip(&findings.loads).enumerate() {
        let resource = &*fit.name;
        out.range(is::LOAD, &[resource], outlook.load);
        out.set(is::UTILIZATION, &[resource], fit.utilization);
        out.set(is::BACKGROUND, &[resource], fit.background);
        out.set(is::UNEXPLAINED, &[resource], fit.unexplained_load());
        out.set(is::SERVERS, &[resource], fit.servers);
        out.set(is::SLOTS, &[resource], fit.kind.is_pool().then_some(fit.servers));
        out.set(is::REPLICAS, &[resource], fit.replicas as f64);
        let shares = findings.now.class_loads(index);
        for ((class, &demand), load) in calibration.classes.iter().zip(&fit.demands).zip(shares) {
            let labels = [&*class.name, resource];
            out.range(is::DEMAND, &labels, demand);
            out.set(is::CLASS_LOAD, &labels, load);
        }
        if let Some(class) = outlook.driver {
            out.set(is::DRIVING_CLASS, &[&calibration.classes[class].name, resource], 1.0);
        }
    }
    for (index, state) in arrival_states(&findings.now).iter().enumerate() {
        let labels = [&*index.to_string()];
        out.set(is::STATE_RATE, &labels, state.rate);
        out.set(is::STATE_PROBABILITY, &labels, state.probability);
    }
}

fn classes(out: &mut Recorder, findings: &Findings) {
    for class in &findings.capacity.classes {
        let (labels, limits) = ([&*class.name], &class.traffic.capacity);
        out.set(is::ARRIVAL_RATE, &labels, class.traffic.rate);
        for (family, rate) in
            [(is::SATURATION_RATE, limits.saturation_rate), (is::USABLE_RATE, limits.usable_rate)]
        {
            if let Some(rate) = rate {
                out.range(family, &labels, rate);
            }
        }
    }
}

/// The latency of an overloaded system does not exist, and is left out.
fn latencies(out: &mut Recorder, findings: &Findings) {
    for (fit, class) in findings.now.calibration.classes.iter().zip(&findings.capacity.classes) {
        for &(quantile, latency) in &class.traffic.percentiles.0 {
            let labels = [&*class.name, &*quantile.to_string()];
            if latency.value.is_finite() {
                out.range(is::LATENCY, &labels, latency);
            }
            out.set(
                is::OBSERVED_LATENCY,
                &labels,
                fit.observed.as_ref().and_then(|seen| seen.quantile(quantile)),
            );
        }
    }
    for (method, row) in &findings.capacity.mmpp {
        for &(quantile, latency) in &row.0 {
            out.set(is::MMPP_LATENCY, &[method, &quantile.to_string()], latency);
        }
    }
}

/// Of two objectives on one percentile of one class, the stricter is exported.
fn objectives(out: &mut Recorder, findings: &Findings) {
    let mut slos: Vec<_> = findings.slos.iter().collect();
    slos.sort_by(|a, b| a.slo.threshold.total_cmp(&b.slo.threshold));
    let mut seen = HashSet::new();
    for outlook in
        slos.into_iter().filter(|outlook| seen.insert((&outlook.slo.class, outlook.slo.percentile.to_bits())))
    {
        let slo = &outlook.slo;
        let class = slo.class.as_deref().unwrap_or_default();
        let labels = [class, &*slo.percentile.to_string()];
        out.set(is::SLO_THRESHOLD, &labels, slo.threshold);
        out.set(is::SLO_VIOLATION, &labels, outlook.late);
        if slo.class.is_none() {
            if outlook.latency.value.is_finite() {
                out.range(is::LATENCY, &labels, outlook.latency);
            }
            out.set(is::OBSERVED_LATENCY, &labels, outlook.observed);
        }
        if findings.has_outlook() {
            out.range(is::TIME_TO_BREACH, &labels, outlook.breach.time);
            out.set(is::BREACH_PROBABILITY, &labels, outlook.breach.probability());
        }
    }
}

fn outlook(out: &mut Recorder, findings: &Findings) {
    let room = Room::of(findings).filter(|_| findings.is_trusted());
    out.set(is::ROOM, &[], room.map(|room| room.now.value));
    out.set(is::PEAK_ROOM, &[], room.and_then(|room| Some(room.daily_peak?.value)));
    for (resource, outlook) in findings.capacity.resources.iter().zip(&findings.loads) {
        let labels = [&*resource.name];
        out.range(is::TIME_TO_SATURATION, &labels, outlook.saturation.time);
        out.set(is::SATURATION_PROBABILITY, &labels, outlook.saturation.probability());
        out.set(is::PEAK_LOAD, &labels, outlook.peak_load());
        let days = resource.days_until_saturation;
        out.set(is::TIME_TO_PEAK_SATURATION, &labels, days.map(|days| days.value * 86_400.0));
        out.set(is::RECOMMENDED_REPLICAS, &labels, resource.recommended_replicas.map(|count| count as f64));
    }
    if let Some(money) = &findings.capacity.money {
        out.set(is::PENALTY, &[], money.present.penalty);
        out.set(is::CHEAPEST_REPLICAS, &[&money.resource], money.cheapest.map(|bill| bill.replicas as f64));
    }
}
