//! The `requests` section: its metrics, their unit, and the classes.

use std::collections::{BTreeMap, BTreeSet};

use super::choice::Choice;
use super::draft::{Draft, scalar};
use super::scope::Scope;
use super::shape;
use super::site::Site;
use crate::setup::catalog::{Observed, label_names, values};
use crate::software::labels::Labels;
use crate::software::outcomes;
use crate::software::programs::Buckets;
use crate::telemetry::assembler::long_polls;
use crate::telemetry::{Pattern, scale_in_name};
use crate::words::number;

/// Patterns for the paths of probes, written whether or not one has been seen yet.
const PROBE_PATHS: [&str; 2] = ["/metrics", "/(health|ready|live)z?"];
/// Under a name with no unit, a mean above this is likelier to be milliseconds than seconds.
const LONGEST_MEAN_SECONDS: f64 = 1.0;
const MOST_ROUTES: usize = 50;

pub fn draft(site: &Site, choice: &Choice, scope: &Scope<'_>) -> Draft {
    let (scope, mut draft) = (&choice.narrow(scope), Draft::default());
    if let Some(note) = choice.program.note {
        draft.comment(note);
    }
    let both =
        choice.second.as_deref().map(|second| (second, second.narrow(scope))).filter(|(second, both)| {
            // A native histogram has no series of its count that a selector could add to another.
            let has_count = |one: &Choice| one.series(both).iter().any(|series| !series.native);
            has_count(choice) && has_count(second)
        });
    match &both {
        Some((second, both)) => {
            let (own, other) = (scope.spelled(choice.metric()), scope.spelled(second.metric()));
            let text = format!(
                "the process serves both {own} and {other}, so both are counted, and the first is timed. If one only \
                 passes its requests on to the other, keep one."
            );
            draft
                .guess("counter", &text)
                .set("counter", &both.selector_of_all(&[choice.counted(), second.counted()]));
        }
        None => write_counter(site, choice, scope, &mut draft),
    }
    let scale = write_histogram(site, choice, scope, &mut draft);
    for (key, name) in [("arrivals", choice.program.arrivals), ("in_flight", choice.program.in_flight)] {
        if let Some(name) = name.filter(|name| scope.has(name) && both.is_none()) {
            draft.set(key, &scope.selector(name));
        }
    }
    let mut parts = vec![(choice, choice.series(scope))];
    parts.extend(both.iter().map(|(second, both)| (*second, second.series(both))));
    let labels = write_classes(&parts, scope, scale, &mut draft);
    let series: Vec<&Observed> = parts.into_iter().flat_map(|(_, series)| series).collect();
    write_outcome(&series, &labels, &mut draft);
    draft
}

/// Writes the counter if there is one, and what is in doubt about the choice.
fn write_counter(site: &Site, choice: &Choice, scope: &Scope<'_>, draft: &mut Draft) {
    let key = match (choice.is_rate, choice.counters.is_empty()) {
        (true, _) => "rate",
        (false, false) => "counter",
        (false, true) => "histogram",
    };
    if let Some((name, count)) = &choice.busier {
        let text = format!(
            "this has counted only probes so far, and {name} has counted {}. If that is the work, use it.",
            number(*count)
        );
        draft.guess(key, &text);
    }
    if choice.is_rate {
        draft.comment("Only a recording rule's rate is kept. It hides bursts, so the raw counter is better where it exists.");
    }
    if let Some(others) = choice.runners_up.as_ref().filter(|_| !choice.is_evident(scope)) {
        let others: Vec<String> =
            others.iter().map(|(name, count)| format!("{name} ({})", number(*count))).collect();
        let next = match others.is_empty() {
            true => "No other counter comes near.".into(),
            false => format!("The next are: {}.", others.join(", ")),
        };
        let (count, relayed) = (number(scope.total(&choice.counted())), relayed_traffic(site, choice, scope));
        let relayed = relayed.map(|gauge| {
            format!(
                " But the gauge {gauge} is larger. If an exporter passes that on, this counts the exporter's own \
                 calls: put the gauge under `rate`, in requests a second."
            )
        });
        let relayed = relayed.unwrap_or_default();
        draft.guess(
            key,
            &format!("this is a guess from its name, its labels and its value of {count}. {next}{relayed}"),
        );
    }
    if !choice.counters.is_empty() {
        draft.set(key, &scope.selector_of_all(&choice.counters));
    }
}

/// A gauge of another program's requests that is larger than the chosen count has grown in its whole life.
fn relayed_traffic(site: &Site, choice: &Choice, scope: &Scope<'_>) -> Option<String> {
    let program = choice.metric().split('_').next()?;
    let is_gauge = |name: &str| site.catalog.is_counter.get(name) == Some(&false);
    let mut gauges = scope.names().filter(|name| is_gauge(name) && shape::is_relayed_traffic(name));
    gauges
        .find(|name| !name.starts_with(program) && scope.total(name) > choice.traffic(scope))
        .map(Into::into)
}

/// Names the label that says how a request ended, where all the series have the same one.
fn write_outcome(series: &[&Observed], class_labels: &[String], draft: &mut Draft) {
    let usual: BTreeSet<_> = series.iter().filter_map(|one| outcomes::label_of(&one.labels)).collect();
    let tells_outcomes = |label: &&str| {
        let all = values(series.iter().copied(), label);
        let is_unserved =
            |value: &&str| outcomes::is_failure(label, value) || outcomes::is_refusal(label, value);
        all.iter().any(|value| shape::is_success(value))
            && all.iter().all(|value| shape::is_success(value) || is_unserved(value))
    };
    let label = match usual.len() {
        0 => label_names(series.iter().copied()).into_iter().find(tells_outcomes),
        1 => usual.first().copied(),
        _ => None,
    };
    if let Some(label) = label.filter(|label| !class_labels.iter().any(|own| own == label)) {
        draft.comment("This label tells served requests from failed and refused ones.").set("outcome", label);
    }
}

/// Returns the seconds in one unit of the histogram.
fn write_histogram(site: &Site, choice: &Choice, scope: &Scope<'_>, draft: &mut Draft) -> f64 {
    let (optional, coarse) = match choice.program.buckets {
        Some(Buckets::Optional(how)) => (how, None),
        Some(Buckets::Coarse(how)) => ("", Some(how)),
        None => ("", None),
    };
    let Some(name) = &choice.histogram else {
        draft.comment(&format!(
            "No histogram times these requests, so latency is predicted but never checked. {optional}"
        ));
        return 1.0;
    };
    draft.set("histogram", &scope.selector(name));
    let mut unit = choice.program.unit;
    if unit.is_none() && scale_in_name(name, false).is_none() {
        draft.guess(
            "unit",
            "the name states no unit, so this is a guess from the mean. It may be s, ms, us or ns.",
        );
        let mean = scope.total(&format!("{name}_sum")) / scope.total(&format!("{name}_count"));
        unit = Some(if mean > LONGEST_MEAN_SECONDS { "ms" } else { "s" });
    }
    if let Some(unit) = unit {
        draft.set("unit", unit);
    }
    let has_buckets = site.catalog.names.contains(&format!("{}_bucket", scope.spelled(name)));
    if !has_buckets && !scope.series(&format!("{name}_count")).iter().any(|one| one.native) {
        draft.comment(&format!(
            "It has no buckets, so percentiles are predicted but only means are checked. {optional}"
        ));
    } else if let Some(how) = coarse {
        draft.comment(&format!("Its default buckets are few, and more make the percentiles surer. {how}"));
    }
    scale_in_name(unit.unwrap_or(name), false).unwrap_or(1.0)
}

/// `parts` has the series of each protocol, the timed one first. Returns the class labels.
fn write_classes(
    parts: &[(&Choice, Vec<&Observed>)],
    scope: &Scope<'_>,
    scale: f64,
    draft: &mut Draft,
) -> Vec<String> {
    let mut labels: Vec<String> = Vec::new();
    for label in parts.iter().rev().flat_map(|(choice, series)| choice.class_labels(series)) {
        labels.retain(|known| *known != label);
        labels.push(label);
    }
    let (Some(route), Some((choice, series))) = (labels.last(), parts.first()) else {
        draft.comment("No label tells kinds of request apart, so all are one class. Add one for the route, and name it under `class_labels`.");
        return labels;
    };
    draft.comment("Each combination of these labels' values is a class of requests with a cost of its own.");
    draft.list("class_labels", &labels);
    let seen = values(series.iter().copied(), route);
    let mut classes = Draft::default();
    let routes = shape::routes_of_paths(seen.iter().copied());
    for (name, pattern) in routes.iter().take(MOST_ROUTES) {
        let [name, label, pattern] = [name, route, pattern].map(|text| scalar(text, true));
        classes.line(&format!("- {{ name: {name}, match: {{ {label}: {pattern} }} }}"));
    }
    if !routes.is_empty() {
        draft.comment("These paths hold IDs, so they are grouped.").section("classes", &classes);
    }
    let mut ignore = probes(choice, &seen);
    for (second, series) in parts.iter().skip(1) {
        let route = second.class_labels(series).pop().unwrap_or_default();
        let more = probes(second, &values(series.iter().copied(), &route));
        ignore.extend(more.into_iter().filter(|pattern| !ignore.contains(pattern)).collect::<Vec<_>>());
    }
    if !ignore.is_empty() {
        draft.comment("Health checks and scrapes. Their work counts as background.");
    }
    let polls = slow_routes(choice, scope, route, scale);
    if !polls.is_empty() {
        draft.comment(&format!(
            "CHECK: the requests of {} last so long that they look like long polls or streams.",
            polls.join(", ")
        ));
    }
    ignore.extend(polls);
    draft.list("ignore", ignore);
    labels
}

fn probes(choice: &Choice, seen: &BTreeSet<&str>) -> Vec<String> {
    let mut patterns: Vec<String> = choice.program.ignore.iter().map(|&text| text.into()).collect();
    if patterns.is_empty() && seen.iter().any(|value| value.starts_with('/')) {
        patterns.extend(PROBE_PATHS.map(Into::into));
    }
    let covering: Vec<Pattern> = patterns.iter().map(|text| Pattern::new(text)).collect();
    let rest = seen
        .iter()
        .filter(|value| shape::is_probe(value) && !covering.iter().any(|pattern| pattern.matches(value)));
    patterns.extend(rest.map(|&value| value.into()));
    patterns
}

/// The values of the label `route` whose requests look like long polls.
fn slow_routes(choice: &Choice, scope: &Scope<'_>, route: &str, scale: f64) -> Vec<String> {
    let Some(name) = &choice.histogram else { return Vec::new() };
    let mut totals = BTreeMap::<String, [f64; 2]>::new();
    for (index, part) in ["count", "sum"].into_iter().enumerate() {
        for one in scope.series(&format!("{name}_{part}")).into_iter().filter(|one| !shape::is_of_probes(one))
        {
            totals.entry(one.labels.value(route).into()).or_default()[index] += one.value;
        }
    }
    let routes: Vec<_> =
        totals.iter().map(|(route, [count, time])| (route.as_str(), *count, time * scale)).collect();
    long_polls(&routes).into_iter().filter(|route| !route.is_empty()).map(Into::into).collect()
}
