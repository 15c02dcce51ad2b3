//! A plan's tables as text cells, for the terminal and the page alike.

use crate::application::{ClassPlan, Limit, NoDays, Plan, SystemPlan};
use crate::calibrate::Estimate;
use crate::words::{number, percent, seconds};

/// The most classes that a terminal shows.
pub const MOST_CLASSES: usize = 15;

pub struct Sheet {
    pub title: String,
    pub headings: Vec<&'static str>,
    pub rows: Vec<Vec<String>>,
}

/// The systems, the traffic, and the settings.
pub fn of(plan: &Plan, most_classes: usize) -> impl Iterator<Item = Sheet> {
    let sheets = [systems(plan), traffic(plan, most_classes), settings(plan)];
    sheets.into_iter().filter(|sheet| !sheet.rows.is_empty()).map(Sheet::without_empty_columns)
}

impl Sheet {
    fn without_empty_columns(mut self) -> Self {
        for column in (0..self.headings.len()).rev() {
            if self.rows.iter().all(|row| row[column] == NONE) {
                self.headings.remove(column);
                self.rows.iter_mut().for_each(|row| drop(row.remove(column)));
            }
        }
        self
    }
}

const NONE: &str = "-";

fn or_none(text: Option<impl ToString>) -> String {
    text.map_or(NONE.into(), |text| text.to_string())
}

fn ranged(range: Estimate, write: impl Fn(f64) -> String) -> String {
    let [value, low, high] = [range.value, range.low, range.high].map(write);
    match range.high.is_finite() {
        true if low == high => value,
        true => format!("{value} ({low} to {high})"),
        false if range.value.is_finite() => format!("{value} ({low} or more)"),
        false => value,
    }
}

fn systems(plan: &Plan) -> Sheet {
    let row = |system: &SystemPlan| {
        let unknown = if system.replicas == Some(0) { "down" } else { "unknown" };
        let resource = system
            .resource
            .as_deref()
            .filter(|name| *name != "cpu")
            .map(|name| format!(" of {name}"))
            .unwrap_or_default();
        // As in the action, a machine's cores are whole and a share of one is in tenths.
        let step = if system.cores >= Some(1.0) { 1.0 } else { 10.0 };
        let cores = system
            .needed_cores
            .filter(|_| system.settings.is_none())
            .map(|cores| number((cores * step).ceil() / step));
        let cores = cores.map(|count| format!("{count} {}", if count == "1" { "core" } else { "cores" }));
        let bounds = system.max_replicas.map(|most| {
            system.min_replicas.map_or(format!("up to {most}"), |least| format!("{least} to {most}"))
        });
        let days = match (system.days_left, system.no_days_left) {
            (Some(days), _) => ranged(days, |days| format!("{days:.0}")),
            (None, Some(NoDays::Never)) => "over 2 years".into(),
            (None, _) => unknown.into(),
        };
        vec![
            system.short_name.to_string(),
            or_none(system.peak.as_ref()),
            system.load.map_or(unknown.into(), |load| ranged(load, percent) + &resource),
            or_none(system.replicas),
            or_none(system.needed_replicas.map(|count| count.to_string()).or(cores)),
            or_none(bounds),
            days,
            system.verdict.in_words().into(),
        ]
    };
    Sheet {
        title: format!(
            "What each system needs to stay within {}, and its days until full with the most replicas allowed:",
            percent(plan.target)
        ),
        headings: vec!["system", "peak", "load", "replicas", "needs", "allowed", "days left", "verdict"],
        rows: plan.systems.iter().map(row).collect(),
    }
}

fn limit_cells(plan: &Plan, limit: &Limit) -> [String; 2] {
    let at_most = limit
        .at_most
        .filter(|rate| rate.is_finite())
        .map(|rate| format!(", at most {}", number(rate)))
        .unwrap_or_default();
    [
        limit.saturation_rate.map_or(format!("unknown{at_most}"), |rate| ranged(rate, number)),
        or_none(limit.limited_by.as_ref().or(limit.unknown.first()).map(|name| plan.short_name(name))),
    ]
}

fn traffic(plan: &Plan, most: usize) -> Sheet {
    let is_changed = plan.classes.iter().any(|class| class.traffic.rate != class.traffic.base_rate);
    let scales = plan.systems.iter().any(|system| system.max_replicas > system.replicas);
    let row = |name: String, traffic: &crate::application::TrafficPlan, time: Option<Estimate>| {
        let [limit, by] = limit_cells(plan, if scales { &traffic.at_max_replicas } else { &traffic.limit });
        vec![
            name,
            or_none(is_changed.then(|| number(traffic.base_rate))),
            number(traffic.rate),
            limit,
            by,
            or_none(time.map(|time| seconds(time.value))),
        ]
    };
    // Those that were changed by name come first, and then those nearest to their limit.
    let factor = |class: &ClassPlan| class.traffic.rate / class.traffic.base_rate;
    let usual = crate::stats::median(plan.classes.iter().map(factor)).unwrap_or(1.0);
    let rank = |class: &ClassPlan| {
        let limit = class.traffic.at_max_replicas.saturation_rate.map_or(f64::INFINITY, |limit| limit.value);
        (f64::from((factor(class) - usual).abs() < 1e-6), limit / class.traffic.rate, -class.traffic.rate)
    };
    let mut classes = Vec::from_iter(&plan.classes);
    classes.sort_by(|a, b| {
        let (a, b) = (rank(a), rank(b));
        a.0.total_cmp(&b.0).then(a.1.total_cmp(&b.1)).then(a.2.total_cmp(&b.2))
    });
    let of_class = |class: &&ClassPlan| {
        let is_only_entry = matches!(plan.entries.as_slice(), [entry] if entry.name == class.system);
        let name = if is_only_entry {
            class.name.to_string()
        } else {
            format!("{}@{}", class.name, plan.short_name(&class.system))
        };
        row(name, &class.traffic, class.response_time_after_scaling)
    };
    let more = Some(classes.len().saturating_sub(most))
        .filter(|&more| more > 0)
        .map(|more| format!(" {more} more classes are in the JSON and the report."));
    Sheet {
        title: format!(
            "The traffic that was taken, in req/s. A limit is with the other classes unchanged{}, and a mean response time with what each system needs.{}",
            if scales { " and the most replicas allowed" } else { "" },
            more.unwrap_or_default()
        ),
        headings: vec!["class", "from", "rate", "limit", "set by", "mean time"],
        rows: [row("all traffic".into(), &plan.mix, None)]
            .into_iter()
            .chain(classes.iter().take(most).map(of_class))
            .collect(),
    }
}

fn settings(plan: &Plan) -> Sheet {
    let row = |system: &SystemPlan| {
        let settings = system.settings.as_ref()?;
        let target = settings.hpa_target.zip(system.cores);
        Some(vec![
            system.short_name.to_string(),
            settings.min_replicas.to_string(),
            settings.max_replicas.to_string(),
            or_none(target.map(|(share, cores)| {
                format!(
                    "{:.0}m ({} of {})",
                    (share * cores * 100.0).floor() * 10.0,
                    percent(share),
                    number(cores)
                )
            })),
            or_none(settings.unused_cores.map(|cores| number((cores * 10.0).floor() / 10.0))),
        ])
    };
    Sheet {
        title: "Settings to copy. Either minReplicas or the CPU target survives the loss of a zone. maxReplicas covers only this scenario:".into(),
        headings: vec!["workload", "minReplicas", "maxReplicas", "CPU averageValue", "cores never used"],
        rows: plan.systems.iter().filter_map(row).collect(),
    }
}
