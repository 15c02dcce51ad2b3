//! Alerts and states in words, for someone who knows no queueing theory.

use super::crossing::Crossing;
use super::pressure::Pressure;
use super::what_if::resize;
use super::{Findings, Settings, SloOutlook};
use crate::calibrate::{DemandChange, Learning};
use crate::queueing::Growth;
use crate::words::{number, percent, percentile, rate, seconds, span};

/// A limit whose range is wider than this factor is too rough to put in a headline.
const ROUGH: f64 = 2.0;

/// Writes about one system at one time. An explanation is `None` when the danger has passed.
pub struct Words<'a> {
    pub system: &'a str,
    pub settings: &'a Settings,
    pub time: f64,
}

impl Words<'_> {
    fn sentences(&self, sentences: impl IntoIterator<Item = Option<String>>) -> String {
        format!("{}: {}", self.system, sentences.into_iter().flatten().collect::<Vec<_>>().join(" "))
    }

    pub fn saturated(&self, pressure: &Pressure, model: Option<(&Findings, usize)>) -> String {
        let offered = model
            .map(|(findings, resource)| findings.outlooks[resource].load.value)
            .filter(|&load| load > 1.02);
        let detail = match (offered, pressure.slowdown.filter(|_| pressure.is_queueing())) {
            (Some(load), _) => format!(", and is offered {} of what it can do", percent(load)),
            (None, Some(slowdown)) => format!(", and queueing makes requests {slowdown:.0} times as slow"),
            (None, None) => String::new(),
        };
        let busy = percent(pressure.utilization.min(1.0));
        let state = format!("{} is saturated: it is {busy} busy{detail}.", pressure.resource);
        self.sentences([
            Some(state),
            model.and_then(|(findings, resource)| cause_and_cure(findings, resource)),
        ])
    }

    pub fn saturation(&self, findings: &Findings, resource: usize) -> Option<String> {
        let (name, outlook) =
            (&findings.now.calibration.resources[resource].name, &findings.outlooks[resource]);
        let load = percent(outlook.load.value);
        let warning = match self.when(&outlook.saturation) {
            When::Now => format!("{name} is at its limit, with a load of {load}."),
            When::In(time) => format!("{name} saturates in about {time}."),
            When::Perhaps(chance) => format!("{name} is at {load} and may saturate {chance}."),
            When::Unlikely => return None,
        };
        Some(self.sentences([Some(warning), cause_and_cure(findings, resource)]))
    }

    pub fn objective(&self, findings: &Findings, outlook: &SloOutlook) -> Option<String> {
        let SloOutlook { slo, latency, .. } = outlook;
        let subject = format!(
            "the {} of {}",
            percentile(slo.percentile),
            slo.class.as_deref().unwrap_or("all requests")
        );
        let objective = format!("its objective of {}", seconds(slo.threshold));
        let predicted = if latency.value.is_finite() { seconds(latency.value) } else { "no bound".into() };
        let measured =
            outlook.observed.map(|time| format!(", measured {}", seconds(time))).unwrap_or_default();
        let warning = match self.when(&outlook.breach) {
            When::Now => format!("{subject} is over {objective}: predicted {predicted}{measured}."),
            When::In(time) => format!("{subject} passes {objective} in about {time}; it is {predicted} now."),
            When::Perhaps(chance) => format!("{subject} is {predicted} and may pass {objective} {chance}."),
            When::Unlikely => return None,
        };
        let name = &findings.now.calibration.resources[outlook.resource].name;
        if outlook.limit <= 0.0 {
            let cause =
                "It would be too slow with no queueing at all, so more replicas or cores will not help.";
            return Some(self.sentences([Some(warning), Some(cause.into())]));
        }
        let load = findings.outlooks[outlook.resource].load.value;
        let limit = format!(
            "It holds while {name} is under {}, and {name} is at {}.",
            percent(outlook.limit),
            percent(load)
        );
        let explained = outlook.limit <= 1.0 && !(outlook.breached && latency.high < slo.threshold);
        let cause = driver(findings, outlook.resource).map(|cause| format!("{cause}."));
        Some(self.sentences([Some(warning), explained.then_some(limit), cause.filter(|_| explained)]))
    }

    pub fn burst(&self, findings: &Findings, resource: usize) -> Option<String> {
        let (name, outlook) =
            (&findings.now.calibration.resources[resource].name, &findings.outlooks[resource]);
        let burst = outlook.burst?;
        let warning = format!(
            "{name} averages {}, but about every {} a burst takes it to {} for about {}, and requests then wait about {}.",
            percent(outlook.load.value),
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
        let limit = findings.now.calibration.class_of(class).and_then(|class| limit(&findings.now, class));
        self.sentences([Some(news), limit.map(|limit| format!("Its limit is now {}.", rate(limit)))])
    }

    pub fn untrusted(&self, findings: &Findings) -> String {
        let trust = &findings.now.calibration.trust;
        let state = "the model is not trusted, so predictive alerts are held back.";
        self.sentences([
            Some(state.into()),
            trust.reason.as_deref().map(sentence),
            trust.advice.as_deref().map(sentence),
        ])
    }

    pub fn learning(&self, learning: &Learning) -> String {
        self.sentences([Some("still learning.".into()), Some(sentence(&learning.reason))])
    }

    /// How much more the system can take, and of what.
    pub fn headroom(&self, findings: &Findings) -> String {
        let now = &findings.now;
        let Some(resource) = now.bottleneck() else {
            return self.sentences([Some("no resource is measured.".into())]);
        };
        let (name, load) = (&now.calibration.resources[resource].name, now.load(resource).value);
        let state = match findings.headroom() {
            Some(room) if room.value <= 0.0 => {
                format!("{name} is at {}, with no room for more traffic.", percent(load))
            }
            Some(room) if room.value < 9.0 => {
                format!(
                    "{name} is at {}, with room for {} more traffic of today's mix.",
                    percent(load),
                    percent(room.value)
                )
            }
            Some(_) => {
                format!("{name} is at {}, with room for over ten times today's traffic.", percent(load))
            }
            None => format!("{name} is at {}.", percent(load)),
        };
        let heaviest = (now.rates.len() > 1 && load >= 0.05).then(|| heaviest(now, resource)).flatten();
        self.sentences([Some(state), heaviest, now.calibration.trust.reason.as_deref().map(sentence)])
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

fn sentence(text: &str) -> String {
    let mut letters = text.trim_end_matches('.').chars();
    letters.next().into_iter().flat_map(char::to_uppercase).chain(letters).chain(['.']).collect()
}

fn limit(now: &super::Situation, class: usize) -> Option<f64> {
    Some(now.saturation_rate(Growth::Class(class))?.value).filter(|limit| limit.is_finite() && *limit > 0.0)
}

/// The named class that does the most work, and how far it can grow, where the data show that.
fn heaviest(now: &super::Situation, resource: usize) -> Option<String> {
    let classes = &now.calibration.classes;
    let loads = now.class_loads(resource).into_iter().zip(classes);
    let class =
        super::situation::highest(loads.map(|(load, fit)| if fit.members.is_empty() { load } else { 0.0 }))?;
    let (name, present) = (&classes[class].name, number(now.rates[class]));
    let limit = now.saturation_rate(Growth::Class(class)).filter(|limit| limit.value > 0.0)?;
    Some(if limit.high <= ROUGH * limit.low {
        format!("{name} does the most work, and can go from {present} to {}.", rate(limit.value))
    } else {
        "The data do not yet show how that work divides among the classes.".into()
    })
}

/// "/download grew from 2 to 3.9 req/s and costs 160 ms of cpu a request".
fn driver(findings: &Findings, resource: usize) -> Option<String> {
    let (now, outlook) = (&findings.now, &findings.outlooks[resource]);
    let (class, fit) = (outlook.driver?, &now.calibration.resources[resource]);
    let (earlier, present) = (findings.forecast.earlier[class], now.rates[class]);
    let peak = findings.forecast.classes[class].values[outlook.peak];
    let traffic = match outlook.growing {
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
    let (cause, class, now) =
        (driver(findings, resource)?, findings.outlooks[resource].driver?, &findings.now);
    let fit = &now.calibration.resources[resource];
    let larger = now.edited(|calibration| match &mut calibration.resources[resource] {
        fit if fit.replicas > 1 => fit.replicas += 1,
        fit => resize(fit, fit.servers + 1.0),
    });
    let more = match fit.replicas > 1 {
        true => "replica",
        false if fit.name.to_lowercase().contains("cpu") => "core",
        false => "server",
    };
    let (present, raised) = (limit(now, class), limit(&larger, class));
    let cure = raised.filter(|&raised| raised > 1.01 * present.unwrap_or(0.0));
    let cure =
        cure.map(|raised| format!(" One more {more} holds it to {}.", rate(raised))).unwrap_or_default();
    let present = present.map(|limit| format!("; the limit is {}", rate(limit))).unwrap_or_default();
    Some(format!("{cause}{present}.{cure}"))
}
