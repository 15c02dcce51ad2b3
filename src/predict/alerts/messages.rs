//! Alerts in words, for someone who knows no queueing theory.

use crate::calibrate::DemandChange;
use crate::predict::capacity::{sentences, with_one_more};
use crate::predict::risk::{Crossing, Findings, MeasuredUtilization, SloRisk};
use crate::predict::settings::Settings;
use crate::words::{number, percent, percentile, rate, seconds, span};

/// Writes about one system at one time. An explanation is `None` when the danger has passed.
pub struct Messages<'a> {
    pub system: &'a str,
    pub settings: &'a Settings,
    pub time: f64,
}

impl Messages<'_> {
    fn sentences(&self, sentences: impl IntoIterator<Item = Option<String>>) -> String {
        format!("{}: {}", self.system, sentences::joined(sentences))
    }

    pub fn saturated(&self, usage: &MeasuredUtilization, model: Option<(&Findings, usize)>) -> String {
        let offered =
            model.map(|(findings, resource)| findings.loads[resource].load.value).filter(|&load| load > 1.02);
        let detail = match (offered, usage.slowdown.filter(|_| usage.is_queueing())) {
            (Some(load), _) => format!(", and is offered {} of what it can do", percent(load)),
            (None, Some(slowdown)) => format!(", and queueing makes requests {slowdown:.0} times as slow"),
            (None, None) => String::new(),
        };
        let busy = percent(usage.utilization.min(1.0));
        let state = format!("{} is saturated: it is {busy} busy{detail}.", usage.resource);
        self.sentences([
            Some(state),
            model.and_then(|(findings, resource)| cause_and_cure(findings, resource)),
        ])
    }

    pub fn saturation(&self, findings: &Findings, resource: usize) -> Option<String> {
        let (name, ahead) = (&findings.now.calibration.resources[resource].name, &findings.loads[resource]);
        let load = percent(ahead.load.value);
        let warning = match self.when(&ahead.saturation) {
            When::Now => format!("{name} is at its limit, with a load of {load}."),
            When::In(time) => format!("{name} saturates in about {time}."),
            When::Perhaps(chance) => format!("{name} is at {load} and may saturate {chance}."),
            When::Unlikely => return None,
        };
        Some(self.sentences([Some(warning), cause_and_cure(findings, resource)]))
    }

    pub fn objective(&self, findings: &Findings, risk: &SloRisk) -> Option<String> {
        let SloRisk { slo, latency, .. } = risk;
        let subject = format!(
            "the {} of {}",
            percentile(slo.percentile),
            slo.class.as_deref().unwrap_or("all requests")
        );
        let objective = format!("its objective of {}", seconds(slo.threshold));
        let predicted = if latency.value.is_finite() { seconds(latency.value) } else { "no bound".into() };
        let measured = risk.observed.map(|time| format!(", measured {}", seconds(time))).unwrap_or_default();
        let warning = match self.when(&risk.breach) {
            When::Now => format!("{subject} is over {objective}: predicted {predicted}{measured}."),
            When::In(time) => format!("{subject} passes {objective} in about {time}; it is {predicted} now."),
            When::Perhaps(chance) => format!("{subject} is {predicted} and may pass {objective} {chance}."),
            When::Unlikely => return None,
        };
        let name = &findings.now.calibration.resources[risk.resource].name;
        if risk.limit <= 0.0 {
            let cause =
                "It would be too slow with no queueing at all, so more replicas or cores will not help.";
            return Some(self.sentences([Some(warning), Some(cause.into())]));
        }
        let load = findings.loads[risk.resource].load.value;
        let limit = format!(
            "It holds while {name} is under {}, and {name} is at {}.",
            percent(risk.limit),
            percent(load)
        );
        let explained = risk.limit <= 1.0 && !(risk.breached && latency.high < slo.threshold);
        let cause = driver(findings, risk.resource).map(|cause| format!("{cause}."));
        Some(self.sentences([Some(warning), explained.then_some(limit), cause.filter(|_| explained)]))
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
            driver(findings, resource).map(|cause| format!("{cause}.")),
            Some(cure),
        ]))
    }

    pub fn change(&self, findings: &Findings, change: &DemandChange) -> String {
        let DemandChange { class, resource, old, new, time, .. } = change;
        let news = format!(
            "{class} now costs {} of {resource} a request, {} from {} about {} ago.",
            seconds(*new),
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
        if crossing.expected && time.value <= 0.0 {
            When::Now
        } else if crossing.expected && time.value <= self.settings.horizon {
            let high = if time.high.is_finite() {
                format!("to {}", span(time.high))
            } else {
                "at the soonest".into()
            };
            let range = if time.low > 0.0 { format!(" ({} {high})", span(time.low)) } else { String::new() };
            When::In(format!("{}{range}", span(time.value)))
        } else if time.value.is_finite() {
            let chance = percent(crossing.probability().max(0.01));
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

/// "/download grew from 2 to 3.9 req/s and costs 160 ms of cpu a request".
fn driver(findings: &Findings, resource: usize) -> Option<String> {
    let (now, ahead) = (&findings.now, &findings.loads[resource]);
    let (class, fit) = (ahead.driver?, &now.calibration.resources[resource]);
    let (earlier, present) = (findings.forecast.earlier[class], now.rates[class]);
    let peak = findings.forecast.classes[class].values[ahead.peak];
    let traffic = match ahead.growing {
        true if present - earlier >= 0.2 * (peak - earlier) => {
            format!("grew from {} to {}", number(earlier), rate(present))
        }
        true => format!("is expected to rise from {} to {}", number(present), rate(peak)),
        false => format!("does the most work, at {},", rate(present)),
    };
    let name = &now.calibration.classes[class].name;
    let doubt = now.calibration.inseparable.iter().find(|group| group.contains(name)).map(|group| {
        let others: Vec<&str> =
            group.iter().filter(|other| *other != name).map(|other| &**other).take(3).collect();
        format!(" (a rough figure: its work cannot be told from that of {})", others.join(", "))
    });
    let cost = seconds(fit.demands[class].value);
    Some(format!("{name} {traffic} and costs {cost} of {} a request{}", fit.name, doubt.unwrap_or_default()))
}

/// The driver, its limit, and what one more core or replica does to that.
fn cause_and_cure(findings: &Findings, resource: usize) -> Option<String> {
    let (cause, class, now) = (driver(findings, resource)?, findings.loads[resource].driver?, &findings.now);
    let fit = &now.calibration.resources[resource];
    let larger = with_one_more(now, resource);
    let more = match fit.replicas > 1 {
        true => "replica",
        false if fit.name.to_lowercase().contains("cpu") => "core",
        false => "server",
    };
    let (present, raised) = (now.class_limit(class), larger.class_limit(class));
    let cure = raised.filter(|&raised| raised > 1.01 * present.unwrap_or(0.0));
    let cure =
        cure.map(|raised| format!(" One more {more} holds it to {}.", rate(raised))).unwrap_or_default();
    let present = present.map(|limit| format!("; the limit is {}", rate(limit))).unwrap_or_default();
    Some(format!("{cause}{present}.{cure}"))
}
