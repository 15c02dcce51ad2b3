//! Alerts in words, for someone who knows no queueing theory.

use super::causes::Causes;
use crate::calibrate::{DemandChange, Tiers};
use crate::predict::capacity::sentences;
use crate::predict::risk::{Crossing, Findings, Height, MeasuredUtilization, SloRisk};
use crate::predict::settings::Settings;
use crate::words::{percent, percentile, rate, seconds, span};

/// From this load, the model says beyond doubt that more is offered than is done.
const OVER_OFFERED: f64 = 1.02;
/// A smaller chance is not worth stating.
const LEAST_CHANCE: f64 = 0.05;

/// Writes about one system at one time. An explanation is `None` when the danger has passed.
pub struct Messages<'a> {
    pub system: &'a str,
    pub settings: &'a Settings,
    pub tiers: &'a Tiers,
    pub time: f64,
}

impl Messages<'_> {
    pub(super) fn sentences(&self, sentences: impl IntoIterator<Item = Option<String>>) -> String {
        format!("{}: {}", self.system, sentences::joined(sentences))
    }

    fn causes(&self) -> Causes<'_> {
        Causes { system: self.system, tiers: self.tiers, clock: &self.settings.clock }
    }

    pub fn saturated(&self, usage: &MeasuredUtilization, model: Option<(&Findings, usize)>) -> String {
        let offered = model
            .filter(|(findings, _)| findings.is_trusted())
            .map(|(findings, resource)| findings.loads[resource].load.value)
            .filter(|&load| load > OVER_OFFERED);
        let detail = match (offered, usage.slowdown.filter(|_| usage.is_queueing())) {
            (Some(load), _) => format!(", and is offered {} of what it can do", percent(load)),
            (None, Some(slowdown)) => format!(", and queueing makes requests {slowdown:.0} times as slow"),
            (None, None) => String::new(),
        };
        let (name, busy) = (&usage.resource, percent(usage.utilization.min(1.0)));
        let state = match (usage.is_silent, self.tiers.is_pool(name)) {
            (true, _) => format!("scrapes have timed out since it was at {busy}"),
            // The alert is still held.
            (false, _) if usage.has_room() && detail.is_empty() => {
                format!("it was full moments ago, and has fallen to {busy}")
            }
            (false, true) => {
                format!("{busy} of its slots are in use{}", detail.replace("and is", "and it is"))
            }
            (false, false) => format!("it is {busy} busy{detail}"),
        };
        self.sentences([
            Some(format!("{} is saturated: {state}.", self.causes().subject(name))),
            model.and_then(|(findings, resource)| self.causes().cause_and_cure(findings, resource)),
            self.causes().is_shared(name),
        ])
    }

    /// For a utilization that stays near full while there is no model.
    pub fn high(&self, height: &Height) -> String {
        let subject = self.causes().subject(&height.resource);
        self.sentences([Some(format!(
            "{subject} is at {}, and has been close to full.",
            percent(height.utilization)
        ))])
    }

    pub fn saturation(&self, findings: &Findings, resource: usize, height: Option<&Height>) -> String {
        let (name, ahead) = (&findings.now.calibration.resources[resource].name, &findings.loads[resource]);
        let (subject, load) = (self.causes().subject(name), percent(ahead.load.value));
        let unusual =
            height.filter(|height| height.is_nearly_high).map(|height| match percent(height.usual) {
                usual if height.usual < ahead.load.value && usual != load => {
                    format!(", where up to {usual} is usual")
                }
                _ => ", which leaves little room".into(),
            });
        let warning = match (self.when(&ahead.saturation), unusual) {
            (When::Now, _) => format!("{subject} is at its limit, with a load of {load}."),
            (When::In(time), _) if ahead.is_climbing => {
                format!("{subject} is at {load} and keeps rising. At this pace it saturates in about {time}.")
            }
            (When::In(time), _) => format!("{subject} saturates in about {time}."),
            (When::Perhaps(chance), None) => format!("{subject} is at {load} and may saturate {chance}."),
            (When::Perhaps(chance), Some(unusual)) => {
                format!("{subject} is at {load}{unusual}. It may saturate {chance}.")
            }
            (When::Unlikely, Some(unusual)) => format!("{subject} is at {load}{unusual}."),
            (When::Unlikely, None) => {
                format!("{subject} is at {load}, and the risk that it saturates has passed for now.")
            }
        };
        self.sentences([
            Some(warning),
            self.causes().cause_and_cure(findings, resource),
            self.causes().is_shared(name),
        ])
    }

    pub fn objective(&self, findings: &Findings, risk: &SloRisk) -> String {
        let SloRisk { slo, latency, .. } = risk;
        let subject = format!(
            "the {} of {}",
            percentile(slo.percentile),
            slo.class.as_deref().unwrap_or("all requests")
        );
        let objective = seconds(slo.threshold);
        if let Some(share) = risk.unserved {
            let cause = format!("{} of the requests fail or are refused", percent(share));
            return self
                .sentences([Some(format!("{subject} misses its objective of {objective}: {cause}."))]);
        }
        let predicted = match latency.value.is_finite() {
            true => format!("it is about {}", seconds(latency.value)),
            false => "it keeps growing while the overload lasts".into(),
        };
        let measured =
            risk.observed.map(|time| format!(" (measured: {})", seconds(time))).unwrap_or_default();
        let warning = match self.when(&risk.breach) {
            When::Now if latency.value <= slo.threshold => {
                format!("{subject} misses its objective of {objective}{measured}.")
            }
            When::Now => format!("{subject} misses its objective of {objective}: {predicted}{measured}."),
            When::In(time) => format!(
                "{subject} will be slower than its objective of {objective} in about {time}; {predicted} now."
            ),
            When::Perhaps(chance) => format!(
                "{subject} may become slower than its objective of {objective} {chance}; {predicted} now."
            ),
            When::Unlikely => format!("{subject} meets its objective of {objective} for now; {predicted}."),
        };
        let name = &findings.now.calibration.resources[risk.resource].name;
        if risk.limit <= 0.0 {
            let cause = "It would be too slow with no queueing at all, so more capacity will not help.";
            return self.sentences([Some(warning), Some(cause.into())]);
        }
        let load = findings.loads[risk.resource].load.value;
        let limit = format!(
            "The objective is met while {name} is under {}, and {name} is at {}.",
            percent(risk.limit),
            percent(load)
        );
        let explained = risk.limit <= 1.0 && !(risk.breached && latency.high < slo.threshold);
        let cause = self.causes().driver(findings, risk.resource).map(|cause| format!("{cause}."));
        self.sentences([
            Some(warning),
            explained.then_some(limit),
            self.causes().other_work(findings, risk.resource).filter(|_| explained),
            cause.filter(|_| explained),
            self.causes().is_shared(name).filter(|_| explained),
        ])
    }

    pub fn burst(&self, findings: &Findings, resource: usize) -> Option<String> {
        let (name, ahead) = (&findings.now.calibration.resources[resource].name, &findings.loads[resource]);
        let burst = ahead.burst?;
        let warning = format!(
            "{name} averages {}, but about every {} a burst takes it to {} for about {}, and requests then wait about {}.",
            percent(ahead.load.value),
            span(1.0 / burst.frequency),
            percent(burst.load),
            span(burst.length),
            span(burst.backlog()),
        );
        let cure = format!("{} more capacity absorbs such a burst.", percent(burst.load - 1.0));
        Some(self.sentences([
            Some(warning),
            self.causes().driver(findings, resource).map(|cause| format!("{cause}.")),
            Some(cure),
        ]))
    }

    pub fn change(&self, findings: &Findings, change: &DemandChange) -> String {
        let DemandChange { class, resource, old, new, time, .. } = change;
        let news = format!(
            "{class} now {}, {} from {} about {} ago.",
            self.causes().cost(resource, *new),
            if new > old { "up" } else { "down" },
            seconds(*old),
            span((self.time - time).max(0.0)),
        );
        let limit =
            findings.now.calibration.class_of(class).and_then(|class| findings.now.class_limit(class));
        self.sentences([Some(news), limit.map(|limit| format!("Its limit is now {}.", rate(limit)))])
    }

    pub fn untrusted(&self, findings: &Findings) -> String {
        self.sentences([Some(sentences::untrusted(&findings.now))])
    }

    fn when(&self, crossing: &Crossing) -> When {
        let time = crossing.time;
        if time.value <= 0.0 {
            When::Now
        } else if time.value.is_finite() {
            let high = if time.high.is_finite() {
                format!("to {}", span(time.high))
            } else {
                "at the soonest".into()
            };
            let range = if time.low > 0.0 && span(time.low) != span(time.high) {
                format!(" ({} {high})", span(time.low))
            } else {
                String::new()
            };
            When::In(format!("{}{range}", span(time.value)))
        } else if crossing.probability() >= LEAST_CHANCE {
            let chance = percent(crossing.probability());
            When::Perhaps(format!("within {} (a {chance} chance)", span(self.settings.horizon)))
        } else {
            When::Unlikely
        }
    }
}

enum When {
    Now,
    In(String),
    Perhaps(String),
    Unlikely,
}
