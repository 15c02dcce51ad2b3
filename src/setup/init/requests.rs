//! The `requests` section: its metrics, their unit, and the classes.

use std::collections::{BTreeMap, BTreeSet};

use super::choice::Choice;
use super::draft::{Draft, scalar};
use super::scope::Scope;
use super::shape;
use super::site::Site;
use crate::setup::catalog::values;
use crate::software::labels::Labels;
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
    if let Some(others) = &choice.runners_up {
        let others: Vec<String> =
            others.iter().map(|(name, count)| format!("{name} ({})", number(*count))).collect();
        let next = if others.is_empty() {
            "No other comes near.".into()
        } else {
            format!("The next are: {}.", others.join(", "))
        };
        let count = number(scope.total(&choice.counted()));
        draft.comment(&format!(
            "CHECK: this is a guess from its name, its labels and its count of {count}. {next}"
        ));
    }
    if !choice.counters.is_empty() {
        draft.set("counter", &scope.selector_of_all(&choice.counters));
    }
    let scale = write_histogram(site, choice, scope, &mut draft);
    for (key, name) in [("arrivals", choice.program.arrivals), ("in_flight", choice.program.in_flight)] {
        if let Some(name) = name.filter(|name| scope.has(name)) {
            draft.set(key, &scope.selector(name));
        }
    }
    write_classes(choice, scope, scale, &mut draft);
    draft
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
        draft.comment(
            "CHECK: the name states no unit, so this is a guess from the mean. It may be s, ms, us or ns.",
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

fn write_classes(choice: &Choice, scope: &Scope<'_>, scale: f64, draft: &mut Draft) {
    let series = choice.series(scope);
    let labels = choice.class_labels(&series);
    let Some(route) = labels.last() else {
        draft.comment("No label tells kinds of request apart, so all are one class. Add one for the route, and name it under `class_labels`.");
        return;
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
