//! The result of `analyze`, as JSON and as tables.

use serde_json::{Map, Value, json};

use super::json as api;
use super::names::shortened;
use super::table::{Table, terminal_width};
use crate::calibrate::Estimate;
use crate::predict::{Action, Assessment, CapacityReport, Findings, OperatingPoint, Room};
use crate::queueing::Solution;
use crate::window::ResourceKind;
use crate::words::date;
use crate::words::{number, percent, percentile, printable, seconds, span};

/// A terminal shows this many classes, and any others that cause this share of a resource's load.
const ALWAYS_LISTED: usize = 8;
const MINOR_SHARE: f64 = 0.02;

/// A recording's model, and what it predicts.
pub struct Analysis<'a> {
    pub assessment: &'a Assessment,
    pub findings: &'a Findings,
    pub before: &'a CapacityReport,
    /// With the changes that were asked about, if any were.
    pub after: Option<&'a CapacityReport>,
}

impl Analysis<'_> {
    /// `prediction` is the solved model with those changes.
    pub fn json(&self, prediction: &Solution) -> Value {
        let calibration = &self.findings.now.calibration;
        let by_resource = |value: &dyn Fn(&crate::calibrate::ResourceFit) -> Value| {
            calibration.resources.iter().map(|fit| (fit.name.to_string(), value(fit))).collect::<Map<_, _>>()
        };
        let by_class = |demands: &[Estimate]| {
            let classes = calibration.classes.iter().zip(demands);
            classes.map(|(class, demand)| (class.name.to_string(), json!(demand))).collect()
        };
        json!({
            "summary": self.assessment.summary(),
            "action": Action::of(self.assessment),
            "room": Room::of(self.findings).filter(|_| self.findings.is_trusted()),
            "trusted": self.findings.is_trusted(),
            "demands": by_resource(&|fit| Value::Object(by_class(&fit.demands))),
            "background": by_resource(&|fit| json!(fit.background)),
            "arrivals": api::arrivals(self.findings),
            "prediction": prediction,
            "model": api::model(self.findings),
            "condition": self.assessment.condition,
            "outlook": self.findings.has_outlook().then(|| api::outlook(self.findings)),
            "before": self.before,
            "after": self.after,
        })
    }

    pub fn text(&self) -> String {
        let (now, action) = (&self.findings.now, Action::of(self.assessment).map(|action| action.sentence));
        let classes = Classes::of(now);
        let opening = [self.assessment.summary()]
            .into_iter()
            .chain(action)
            .map(|line| printable(&line).into_owned() + "\n");
        let mut parts = vec![opening.collect()];
        parts.extend(now.resources().map(|resource| costs(now, resource, &classes)));
        if let minor @ 1.. = classes.names.len() - classes.order.len() {
            parts.push(format!(
                "Minor classes are left out ({minor}). Pipe the output, or use --format json, to see all.\n"
            ));
        }
        parts.push(self.notes());
        if !self.findings.is_trusted() {
            parts.push("The model is not trusted, so the figures below may be far off.\n".into());
        }
        parts.push(report(
            if self.after.is_some() { "Before" } else { "At the end of the recording" },
            self.before,
            now,
            &classes,
        ));
        parts.extend(self.after.map(|after| report("After", after, now, &classes)));
        parts.push(upgrades(self.after.unwrap_or(self.before), now, &classes));
        parts.retain(|part| !part.is_empty());
        parts.join("\n")
    }

    fn notes(&self) -> String {
        let Findings { now, loads, capacity, .. } = self.findings;
        let calibration = &now.calibration;
        let mut lines = Vec::new();
        if let Some(room) = Room::of(self.findings).filter(|_| self.findings.is_trusted()) {
            let text = |room: Estimate| if room.value > 0.0 { ranged(room, percent) } else { "none".into() };
            let limit = if room.limited_by_slo { "within the SLOs" } else { "until it saturates" };
            let peak = room
                .daily_peak
                .map(|room| format!(", and {} at the daily peak", text(room)))
                .unwrap_or_default();
            lines.push(format!("Room to grow {limit}: {}{peak}.", text(room.now)));
        }
        lines.extend(self.before.unproven.clone().filter(|why| !self.assessment.summary().contains(why)));
        let states = crate::predict::arrival_states(now);
        lines.push(match states.last().filter(|_| states.len() > 1) {
            Some(top) => format!(
                "Arrivals come in {} states. The busiest has {} req/s, {} of the time, for about {} at once.",
                states.len(),
                number(top.rate),
                percent(top.probability),
                span(top.mean_stay)
            ),
            None => format!(
                "Arrivals show no bursts, at a resolution of {}.",
                span(calibration.arrivals.resolution)
            ),
        });
        lines.extend(
            calibration
                .inseparable
                .iter()
                .map(|group| format!("The data cannot tell apart the costs of {}.", group.join(", "))),
        );
        lines.extend(calibration.changes.iter().map(|change| {
            let (old, new, when) = (seconds(change.old), seconds(change.new), date(change.time));
            format!("{} went from {old} to {new} of {} at {when}.", change.class, change.resource)
        }));
        for (index, fit) in calibration.resources.iter().enumerate().filter(|_| self.findings.has_outlook()) {
            let (saturation, horizon) = (&loads[index].saturation, span(self.assessment.settings.horizon));
            lines.push(match saturation.time.value {
                0.0 => format!("{} is saturated.", fit.name),
                time if time.is_finite() => {
                    format!("On the forecast, {} saturates in about {}.", fit.name, span(time))
                }
                _ => format!(
                    "The chance that {} saturates within {horizon} is {}.",
                    fit.name,
                    percent(saturation.probability())
                ),
            });
            if let Some(days) = capacity.resources.get(index).and_then(|it| it.days_until_saturation) {
                lines.push(match days.value {
                    0.0 => format!("The daily peak already saturates {}.", fit.name),
                    f64::INFINITY => {
                        format!("The daily peak is not on course to saturate {} within a year.", fit.name)
                    }
                    _ => format!(
                        "The daily peak saturates {} in {} days.",
                        fit.name,
                        ranged(days, |days| number(days.round()))
                    ),
                });
            }
        }
        lines.iter().map(|line| format!("{}\n", printable(line))).collect()
    }
}

/// How the tables list the classes.
struct Classes {
    /// In a terminal, without their shared prefix. Elsewhere whole, so that they can be searched for.
    names: Vec<String>,
    /// The class with the highest load on any resource first. In a terminal, without the minor ones.
    order: Vec<usize>,
}

impl Classes {
    fn of(now: &OperatingPoint) -> Self {
        let whole: Vec<&str> = now.calibration.classes.iter().map(|class| &*class.name).collect();
        let loads: Vec<Vec<f64>> = now.resources().map(|resource| now.class_loads(resource)).collect();
        let work = |class: usize| loads.iter().map(|loads| loads[class]).fold(0.0, f64::max);
        let mut order: Vec<usize> = (0..whole.len()).collect();
        order.sort_by(|&a, &b| work(b).total_cmp(&work(a)));
        let is_major =
            |class: usize| loads.iter().any(|loads| loads[class] > MINOR_SHARE * loads.iter().sum::<f64>());
        let is_listed = |&(place, class): &(usize, usize)| place < ALWAYS_LISTED || is_major(class);
        if terminal_width().is_some() {
            order = order.into_iter().enumerate().filter(is_listed).map(|(_, class)| class).collect();
        }
        let names = terminal_width()
            .map_or_else(|| whole.iter().map(|&name| name.into()).collect(), |_| shortened(&whole));
        Self { names, order }
    }
}

/// "160 ms (150 ms to 171 ms)".
fn ranged(estimate: Estimate, write: impl Fn(f64) -> String) -> String {
    match estimate {
        Estimate { value, .. } if value.is_nan() => "-".into(),
        Estimate { value, .. } if value.is_infinite() => write(value),
        Estimate { value, low, high } if high.is_infinite() => {
            format!("{} ({} or more)", write(value), write(low))
        }
        Estimate { value, low, high } if write(low) == write(high) => write(value),
        Estimate { value, low, high } => format!("{} ({} to {})", write(value), write(low), write(high)),
    }
}

fn costs(now: &OperatingPoint, resource: usize, classes: &Classes) -> String {
    let (fit, loads) = (&now.calibration.resources[resource], now.class_loads(resource));
    let mut table =
        Table::new(["class", "req/s", "cost", "95% range", "of requests", "of work", "waits elsewhere"]);
    let share = |part: f64, whole: f64| percent(if whole > 0.0 { part / whole } else { 0.0 });
    let mut order = classes.order.clone();
    order.sort_by(|&a, &b| loads[b].total_cmp(&loads[a]));
    for index in order {
        let (class, demand) = (&now.calibration.classes[index], fit.demands[index]);
        let folded = if class.members.is_empty() {
            String::new()
        } else {
            format!(" ({} classes)", class.members.len())
        };
        table.row([
            format!("{}{folded}", classes.names[index]),
            number(now.rates[index]),
            seconds(demand.value),
            if demand.high > 0.0 {
                format!("{} to {}", seconds(demand.low), seconds(demand.high))
            } else {
                "-".into()
            },
            share(now.rates[index], now.rate_of(None)),
            share(loads[index], loads.iter().sum()),
            if class.delay > 0.0 { seconds(class.delay) } else { "-".into() },
        ]);
    }
    let (name, evidence) = (printable(&fit.name), printable(fit.evidence.trim_end_matches('.')));
    let title = match fit.kind {
        ResourceKind::Unseen => "How long a request holds a limit that no metric shows (unseen)".into(),
        kind if kind.is_pool() => format!("How long a request holds a slot of {name}"),
        _ => format!("What a request costs of {name}"),
    };
    format!(
        "{title}\n{table}Other work takes {}. Evidence: {evidence}.\n",
        percent(fit.other_load().max(0.0))
    )
}

fn report(title: &str, report: &CapacityReport, now: &OperatingPoint, listed: &Classes) -> String {
    let mut resources = Table::new(["resource", "load", "servers", "replicas", "replicas needed"]);
    for (resource, fit) in report.resources.iter().zip(&now.calibration.resources) {
        let needed =
            resource.recommended_replicas.map_or("no number helps".into(), |count| count.to_string());
        resources.row([
            resource.name.to_string(),
            ranged(resource.load, percent),
            number(resource.servers) + if fit.kind.is_pool() { " slots" } else { "" },
            resource.replicas.to_string(),
            if fit.kind == ResourceKind::Unseen { "-".into() } else { needed },
        ]);
    }
    let headings = ["class", "req/s", "mean", "p95", "slows from", "saturates at", "SLOs met up to"];
    let columns = headings.len() - usize::from(report.slos.is_empty());
    let mut classes = Table::new(&headings[..columns]);
    let named = listed.order.iter().map(|&class| (&*listed.names[class], &report.classes[class].traffic));
    for (name, traffic) in named.chain([("(today's mix)", &report.mix)]) {
        let capacity = &traffic.capacity;
        let rate = |rate: Option<Estimate>| rate.map_or("-".into(), |rate| ranged(rate, number));
        let cells = [
            name.into(),
            number(traffic.rate),
            seconds(traffic.response_time.value),
            traffic.percentiles.get(0.95).map_or("-".into(), |time| ranged(time, seconds)),
            capacity.knee_rate.map_or("-".into(), |rate| number(rate.value)),
            rate(capacity.saturation_rate),
            rate(capacity.usable_rate),
        ];
        classes.row(&cells[..columns]);
    }
    let verdict = match &report.bottleneck {
        Some(name) if !report.stable => {
            format!(": {} is overloaded, and its queue grows without bound", printable(name))
        }
        _ => String::new(),
    };
    let mut text = format!("{title}{verdict}\n{resources}\n{classes}");
    for judged in &report.slos {
        let slo = &judged.slo;
        text += &format!(
            "{} {} within {}: {}, at {}; {} of requests are late.\n",
            printable(slo.class.as_deref().unwrap_or("all requests")),
            percentile(slo.percentile),
            seconds(slo.threshold),
            if judged.met { "met" } else { "MISSED" },
            ranged(judged.latency, seconds),
            percent(judged.violation_probability),
        );
    }
    if let Some(money) = &report.money {
        text += &format!("Late requests cost {} an hour.", number(money.present.penalty));
        if let Some(best) = money.cheapest {
            let (total, now) = (number(best.total), number(money.present.total));
            text += &format!(
                " With replicas at {}, cost and penalty are lowest: {total} an hour, against {now}.",
                best.replicas
            );
        }
        text += "\n";
    }
    text
}

fn upgrades(report: &CapacityReport, now: &OperatingPoint, listed: &Classes) -> String {
    let Some(first) = report.upgrades.first() else { return String::new() };
    let kind = now.calibration.resources.iter().find(|fit| fit.name == first.resource).map(|fit| fit.kind);
    // What the unseen limit is, and so how to get more of it, is not known.
    let Some(kind) = kind.filter(|&kind| kind != ResourceKind::Unseen) else { return String::new() };
    let class = now.calibration.class_of(&first.class).map_or(&*first.class, |class| &listed.names[class]);
    let p95 = format!("p95 of {class}");
    let headings = ["change", "load", &p95, "SLOs"];
    let columns = headings.len() - usize::from(first.meets_slos.is_none());
    let mut table = Table::new(&headings[..columns]);
    for upgrade in &report.upgrades {
        let change = match upgrade.more {
            "replicas" => format!("{} replicas", upgrade.replicas),
            "servers" if kind.is_pool() => format!("{} slots in each replica", number(upgrade.servers)),
            "speed" if kind.is_pool() => format!("slots held 1/{} as long", number(upgrade.speed)),
            "servers" => format!("{} servers in each replica", number(upgrade.servers)),
            "speed" => format!("servers {} times as fast", number(upgrade.speed)),
            _ => "none".into(),
        };
        let slos = if upgrade.meets_slos == Some(true) { "met" } else { "missed" };
        table.row(
            &[change, percent(upgrade.load.value), ranged(upgrade.p95, seconds), slos.into()][..columns],
        );
    }
    format!("Ways to add {} capacity\n{table}", printable(&first.resource))
}
