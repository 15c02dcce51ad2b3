//! What a release did, as JSON and as tables. `compare` and the daemon give the same JSON.

use serde_json::{Value, json};

use super::status::SystemStatus;
use super::table::Table;
use crate::calibrate::Estimate;
use crate::calibrate::releases::{Comparison, Judgement, MAX_LOSS, ResourceChange, Side, Verdict, is_named};
use crate::words::{date, number, percent, printable, seconds, span};

/// A terminal shows this many classes, and any others that changed or may have.
const ALWAYS_LISTED: usize = 8;

/// The loss that fails, from `5%` or `0.05`.
pub fn max_loss(text: &str) -> Result<f64, String> {
    let (digits, whole) = text.trim().strip_suffix('%').map_or((text, 1.0), |digits| (digits, 100.0));
    let share = digits.trim().parse::<f64>().ok().map(|number| number / whole);
    share
        .filter(|share| (0.0..1.0).contains(share))
        .ok_or_else(|| "write a share below 1, such as 5% or 0.05".into())
}

/// Without a comparison, the judgement says why there is none.
pub fn answer(system: &str, comparison: Option<&Comparison>, judgement: &Judgement, max_loss: f64) -> Value {
    let first = comparison.and_then(|comparison| comparison.resources.first());
    json!({
        "system": system,
        "verdict": judgement.verdict,
        "summary": judgement.summary,
        "wait_seconds": judgement.wait_seconds,
        "max_loss": max_loss,
        "time": comparison.map(|comparison| comparison.time),
        "before": comparison.map(|comparison| &comparison.before),
        "after": comparison.map(|comparison| &comparison.after),
        "running": comparison.is_some_and(|comparison| !comparison.has_ended),
        "side_by_side": comparison.is_some_and(|comparison| comparison.side_by_side),
        "capacity": comparison.and_then(|comparison| comparison.capacity),
        "resource": first.map(|resource| &resource.name),
        "classes": first.map_or(&[][..], |resource| &resource.classes),
        "changed": first.map_or(&[][..], |resource| &resource.changed),
        "suspects": first.map_or(&[][..], |resource| &resource.suspects),
        "resources": comparison.map_or(&[][..], |comparison| &comparison.resources),
    })
}

/// Which of a running system's releases is asked about.
#[derive(Debug, Clone, Default)]
pub struct Wanted {
    /// `None` for the latest.
    pub name: Option<String>,
    /// Whether it must run now, and whether beside its baseline. A gate must not act on an earlier rollout.
    pub is_running: bool,
    pub is_canary: bool,
}

fn comparisons(status: &SystemStatus) -> impl Iterator<Item = &Comparison> {
    let releases =
        status.findings().into_iter().flat_map(|findings| findings.now.calibration.releases.iter());
    releases.rev().map(|release| &release.comparison)
}

/// A running system's releases, the latest first.
pub fn list(status: &SystemStatus) -> Value {
    comparisons(status).map(|one| answer(&status.name, Some(one), &one.judge(MAX_LOSS), MAX_LOSS)).collect()
}

pub fn of_status(status: &SystemStatus, wanted: &Wanted, max_loss: f64) -> (Verdict, Value) {
    let is_meant = |one: &&Comparison| {
        let own = one.after.release.as_deref().unwrap_or_default();
        wanted.name.as_ref().is_none_or(|name| is_named(own, name))
    };
    let is_current =
        |one: &&Comparison| !(wanted.is_running && one.has_ended) && (one.is_canary || !wanted.is_canary);
    let comparison = comparisons(status).find(is_meant).filter(is_current);
    let judgement = match (comparison, &wanted.name) {
        (Some(comparison), _) => comparison.judge(max_loss),
        _ if status.findings().is_none() => Judgement::unknown(status.summary()),
        (None, Some(name)) => Judgement::unknown(format!(
            "No rollout of {} {}. The config's `release` must name it, and it must have served a request.",
            printable(name),
            if wanted.is_running { "is under way" } else { "has been seen" },
        )),
        (None, None) if wanted.is_canary => Judgement::unknown("No release runs beside an older one.".into()),
        (None, None) => {
            Judgement::unknown("No change of release has been seen. Is `release` set in the config?".into())
        }
    };
    (judgement.verdict, answer(&status.name, comparison, &judgement, max_loss))
}

pub fn text(system: &str, comparison: Option<&Comparison>, judgement: &Judgement) -> String {
    let mut parts =
        vec![format!("{}: {}\n{}\n", printable(system), judgement.verdict.name(), judgement.summary)];
    if let Some((comparison, first)) = comparison.and_then(|all| Some((all, all.resources.first()?))) {
        parts.push(classes(first));
        parts.extend((comparison.resources.len() > 1).then(|| resources(&comparison.resources)));
        parts.push(sides(comparison));
    }
    parts.join("\n")
}

fn times(Estimate { value, low, high }: Estimate) -> String {
    format!("{value:.2} ({low:.2} to {high:.2})")
}

fn classes(resource: &ResourceChange) -> String {
    let cost = format!("{} before", resource.name);
    let mut table = Table::new(["class", "share of work", &cost, "cost, after/before", ""]);
    let mut hidden = 0;
    for (rank, class) in resource.classes.iter().enumerate() {
        let remark = match (resource.changed.contains(&class.name), resource.suspects.contains(&class.name)) {
            (true, _) => "changed".into(),
            (_, true) => format!("suspect ({} likely)", percent(class.probability)),
            _ => String::new(),
        };
        if rank >= ALWAYS_LISTED && remark.is_empty() {
            hidden += 1;
            continue;
        }
        let write = if resource.is_callee { number } else { seconds };
        table.row([
            &*class.name,
            &percent(class.share),
            &write(class.before.value),
            &times(class.ratio),
            &remark,
        ]);
    }
    let rest =
        if hidden > 0 { format!("and {hidden} lighter, which --format json lists\n") } else { String::new() };
    format!("{table}{rest}")
}

fn resources(resources: &[ResourceChange]) -> String {
    let mut table = Table::new(["resource", "capacity, after/before"]);
    resources.iter().for_each(|resource| table.row([&*resource.name, &times(resource.capacity)]));
    table.to_string()
}

fn sides(comparison: &Comparison) -> String {
    let mut table = Table::new(["", "replicas seen", "requests", "not served", "warm-up"]);
    let mut row = |side: &Side, unnamed: &str| {
        let warm_up = match side.warm_up {
            None => "not seen".into(),
            Some(warm_up) if warm_up.seconds == 0.0 => "none".into(),
            Some(warm_up) => format!("{}, {} extra", span(warm_up.seconds), span(warm_up.extra_work)),
        };
        let replicas = if side.replicas > 0 { side.replicas.to_string() } else { "-".into() };
        let name = side.release.as_deref().unwrap_or(unnamed);
        table.row([name, &replicas, &format!("{:.0}", side.requests), &percent(side.unserved), &warm_up]);
    };
    row(&comparison.before, "before");
    row(&comparison.after, "after");
    format!(
        "{table}\nIt began at {}, and was compared {} over {} of warm traffic. Ranges are 95%.",
        date(comparison.time),
        if comparison.side_by_side { "side by side" } else { "with the time before" },
        span(comparison.seconds),
    )
}
