//! A plan in words: each system's verdict and action, the answer, and what was assumed.

use std::collections::BTreeMap;

use super::member::{Application, Member};
use super::moment::Moment;
use super::plan::{Plan, SystemPlan, Verdict};
use super::scenario::{At, Loss, Scenario};
use super::sizing::{self, Remedy};
use super::usage::SLOT;
use crate::predict::OperatingPoint;
use crate::stats;
use crate::words::{date, number, percent, some_of, span};

pub const ZONE_SETTING: &str = "Set `zone` in the config to the label that has it. On Kubernetes, first start kube-state-metrics \
    with --metric-labels-allowlist=nodes=[topology.kubernetes.io/zone], and run `loadline init` again.";
/// The most surges that are named, and the least share of a class from outside that is.
const MOST_SURGES: usize = 3;
const NOTABLE: f64 = 0.02;

/// What a verdict rests on.
pub struct Sizing<'a> {
    pub point: &'a OperatingPoint,
    pub remedy: &'a Remedy,
    /// The high end of its load, with the most replicas.
    pub highest: f64,
    /// The time of a daily job, and the load then.
    pub job: Option<(String, f64)>,
}

/// Sets a system's verdict and action.
pub fn judge(plan: &mut SystemPlan, member: &Member, sizing: Option<Sizing>) {
    let (name, replicas) = (plan.short_name.clone(), plan.replicas.unwrap_or(1));
    let mut say = |verdict: Verdict, action: Option<String>| (plan.verdict, plan.action) = (verdict, action);
    if replicas == 0 {
        return say(Verdict::DoesNotFit, Some(format!("{name} is down: it has no replica left")));
    }
    let Some(Sizing { point, remedy, highest, job }) = sizing else {
        return say(
            Verdict::Unknown,
            plan.unknown.as_ref().map(|reason| format!("{name} is unknown: {reason}")),
        );
    };
    let mut faults = Vec::from_iter(
        remedy.servers.iter().map(|&(resource, servers)| enlargement(point, resource, servers)),
    );
    let allower = if member.bounds.is_hpa { "its HPA allows" } else { "`max_replicas` is" };
    let short = remedy.replicas.filter(|&needed| needed > replicas);
    match (short, member.bounds.most) {
        (Some(needed), Some(most)) if needed > most => {
            faults.insert(0, format!("needs {needed} replicas, and {allower} {most}"))
        }
        (Some(needed), None) => faults.insert(0, format!("needs {needed} replicas, and has {replicas}")),
        _ if remedy.replicas.is_none() && member.scales_out() => faults
            .push("is over the target with any number of replicas, from work that is not requests".into()),
        _ => {}
    }
    faults.extend((!remedy.meets_slos).then(|| "misses its SLO with any capacity".into()));
    faults.extend(
        job.filter(|(_, load)| *load >= 1.0)
            .map(|(time, load)| format!("reaches {} at {time}, when a daily job runs", percent(load))),
    );
    if !faults.is_empty() {
        return say(Verdict::DoesNotFit, Some(format!("{name} {}", faults.join("; it also "))));
    }
    if highest >= 1.0 {
        let reason = format!("its load may be as high as {}", percent(highest));
        say(Verdict::Unknown, Some(format!("{name} is unknown: {reason}")));
        return plan.unknown = Some(reason);
    }
    match short {
        Some(needed) => say(
            Verdict::FitsAfterScaling,
            Some(format!("{name} must scale from {replicas} to {needed} replicas, within its bounds")),
        ),
        None => say(Verdict::Fits, None),
    }
}

fn enlargement(point: &OperatingPoint, resource: usize, servers: f64) -> String {
    let fit = &point.calibration.resources[resource];
    let what = match fit.kind.has_slots() {
        true => format!("slots of {}", fit.name),
        false if sizing::cpu(point) == Some(resource) => "cores".into(),
        false => format!("servers of {}", fit.name),
    };
    let each = if fit.replicas > 1 { " in each replica" } else { "" };
    format!("needs {} {what}{each}, and has {}", number(servers), number(fit.servers))
}

fn gravest_first(systems: &[SystemPlan]) -> Vec<&SystemPlan> {
    let mut ranked: Vec<&SystemPlan> = systems.iter().collect();
    ranked.sort_by_key(|system| std::cmp::Reverse((system.replicas == Some(0), system.verdict)));
    ranked
}

pub fn actions(systems: &[SystemPlan]) -> Vec<String> {
    gravest_first(systems).into_iter().filter_map(|system| system.action.clone()).collect()
}

/// `systems` are soonest full first.
pub fn answer(verdict: Verdict, systems: &[SystemPlan]) -> String {
    let gravest = actions(systems).into_iter().next().unwrap_or_default();
    let others = gravest_first(systems).into_iter().filter(|system| system.verdict == verdict).skip(1);
    let more = match Vec::from_iter(others.map(|system| &*system.short_name)).as_slice() {
        [] => String::new(),
        few @ ([_] | [_, _] | [_, _, _]) => format!(" See also {}.", few.join(", ")),
        many => format!(" See also {} other systems.", many.len()),
    };
    match verdict {
        Verdict::DoesNotFit => format!("It does not fit: {gravest}.{more}"),
        Verdict::Unknown => {
            format!("It is not known whether it fits: {}.{more}", gravest.trim_end_matches('.'))
        }
        Verdict::FitsAfterScaling => format!("It fits after scaling: {gravest}.{more}"),
        Verdict::Fits => {
            match systems.first().map(|first| (&first.short_name, first.days_left, first.load)) {
                Some((name, Some(days), _)) => {
                    format!("It fits. The first to fill is {name}, in about {}.", span(days.value * 86_400.0))
                }
                Some((name, _, Some(load))) => {
                    format!("It fits. The fullest is {name}, at {}.", percent(load.value))
                }
                _ => "It fits.".into(),
            }
        }
    }
}

pub fn question(scenario: &Scenario, zone: Option<&str>) -> String {
    let start = match scenario.at {
        At::Peak => "The usual peak".into(),
        At::Now => "The latest traffic".into(),
        At::Time(time) => format!("The traffic of {} UTC", date(time)),
    };
    let lose = zone.map(|zone| Loss::Zone(Some(zone.into()))).or(scenario.lose.clone());
    let is_worst = scenario.lose == Some(Loss::Zone(None));
    match (Scenario { lose, ..scenario.clone() }).changes().as_slice() {
        [] => start,
        changes => {
            format!("{start}, with {}{}", changes.join(", "), if is_worst { " (the worst)" } else { "" })
        }
    }
}

/// The start of a slot on a system's clock: `19:15 CET`.
pub fn time_of_day(member: &Member, slot: i64) -> String {
    let (clock, time) = (&member.settings.clock, slot * SLOT as i64);
    let minutes = clock.time_of_day(time) / 60;
    format!("{:02}:{:02} {}", minutes / 60, minutes % 60, clock.abbreviation(time))
}

pub fn job_note(plan: &SystemPlan, time: &str, load: f64) -> String {
    format!(
        "{} also reaches {} each day at {time}, from work that does not follow the traffic.",
        plan.short_name,
        percent(load)
    )
}

/// `moments` are by system, and their peaks count slots from `first_slot`.
pub fn notes(
    application: &Application,
    scenario: &Scenario,
    systems: &[SystemPlan],
    moments: &[Option<Moment>],
    first_slot: i64,
) -> Vec<String> {
    let mut notes = of_peaks(application, systems, moments, first_slot);
    let growths = || systems.iter().filter_map(|system| Some(system.monthly_growth?.value));
    notes.push(match (scenario.growth, stats::quantile(growths(), 0.0).zip(stats::quantile(growths(), 1.0))) {
        (Some(daily), _) => format!("Growth is taken to be {} a month, compounded.", percent((1.0 + daily).powi(30) - 1.0)),
        (None, Some((least, most))) => {
            let range = if percent(least) == percent(most) { percent(most) } else { format!("{} to {}", percent(least), percent(most)) };
            format!("Each system's load is taken to grow in a straight line, as it did from week to week: by {range} a month.")
        }
        (None, None) => "Growth is not known from under 8 days of history. Give it with --growth, such as 5%/month.".into(),
    });
    let single = Vec::from_iter(
        systems.iter().filter(|system| system.single_point_of_failure).map(|system| &system.short_name),
    );
    if scenario.lose.is_some() && !single.is_empty() {
        notes.push(format!("Single points of failure, with one replica: {}.", some_of(single)));
    }
    notes.extend(of_calls(application));
    if systems.iter().any(|system| system.settings.as_ref().is_some_and(|settings| settings.zones.is_none()))
    {
        notes.push(format!("Where no zone is exported, three are assumed. {ZONE_SETTING}"));
    }
    notes
}

fn of_peaks(
    application: &Application,
    systems: &[SystemPlan],
    moments: &[Option<Moment>],
    first_slot: i64,
) -> Vec<String> {
    let peaks =
        || systems.iter().filter_map(|system| Some((system, moments[system.index].as_ref()?.peak.as_ref()?)));
    let Some((first, peak)) = peaks().next() else { return Vec::new() };
    let (name, time, history) = (
        &first.short_name,
        first.peak.as_deref().unwrap_or_default(),
        span(application.to - application.from),
    );
    let mut notes = vec![match peak.is_repeated {
        true => format!(
            "The usual peak of {name} is the quarter of an hour from {time}, as on {} of the last {history}. Each system is taken at its own peak.",
            peak.slots.len()
        ),
        false => format!(
            "With under two days of history, the peak is the busiest quarter of an hour that was seen: from {time} for {name}."
        ),
    }];
    // One surge shows in several systems, and is told of the one that felt it most.
    let mut by_day = BTreeMap::<i64, (f64, f64, &SystemPlan)>::new();
    for (system, &(place, ratio)) in
        peaks().flat_map(|(system, peak)| peak.surges.iter().map(move |surge| (system, surge)))
    {
        let time = (first_slot + place as i64) as f64 * SLOT;
        let known = by_day.entry((time / 86_400.0) as i64).or_insert((ratio, time, system));
        *known = if ratio > known.0 { (ratio, time, system) } else { *known };
    }
    let mut surges = Vec::from_iter(by_day.into_values());
    surges.sort_by(|a, b| b.0.total_cmp(&a.0));
    notes.extend(surges.iter().take(MOST_SURGES).map(|(ratio, time, system)| {
        format!(
            "Left out, as it came only once: {} UTC, when {} had {} times the work of its usual peak.",
            date(*time),
            system.short_name,
            number((ratio * 10.0).round() / 10.0)
        )
    }));
    notes
}

fn of_calls(application: &Application) -> Vec<String> {
    let network = &application.network;
    let (mut notes, name) = (Vec::new(), |system: usize| &network.systems[system].short_name);
    let systems = 0..network.systems.len();
    if systems.len() > 1
        && systems.clone().all(|system| network.is_entry(system) && network.graph.cut[system].is_empty())
    {
        notes.push("No calls between the systems are known, so each was scaled alone. `graph` or `calls` in the config gives them.".into());
    }
    if !network.graph.unwatched.is_empty() {
        notes.push(format!(
            "Called, but not watched, and so taken to keep up: {}.",
            some_of(&network.graph.unwatched)
        ));
    }
    for system in systems {
        for &caller in &network.graph.cut[system] {
            notes.push(format!(
                "{} calls {} in a cycle. Those requests are counted as coming from outside.",
                name(caller),
                name(system)
            ));
        }
        let flows = &network.flows[network.systems[system].flows.clone()];
        let outside = Vec::from_iter(
            flows
                .iter()
                .filter(|flow| flow.outside > NOTABLE && !flow.is_job)
                .map(|flow| format!("{} of {}", percent(flow.outside), flow.class)),
        );
        if network.systems[system].is_unlearned {
            notes.push(format!("{} has too few samples in common with its callers to learn their calls, and was scaled alone.", name(system)));
        } else if !network.is_entry(system) && !outside.is_empty() {
            notes.push(format!(
                "At {}, {} does not follow the callers: it comes from outside, or through a cache or a queue. It grows with all traffic, and not with one class.",
                name(system),
                some_of(outside)
            ));
        }
    }
    notes
}

impl Plan {
    /// The name by which a system is shown.
    pub fn short_name<'a>(&'a self, name: &'a str) -> &'a str {
        self.systems.iter().find(|system| *system.name == *name).map_or(name, |system| &system.short_name)
    }
}
