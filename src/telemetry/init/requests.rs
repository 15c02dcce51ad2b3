//! Choosing the metrics of requests, and their classes.

use std::collections::BTreeSet;

use super::draft::{Draft, scalar};
use super::software::{Buckets, CADDY_PASSES_ON, KNOWN, Software, UNKNOWN};
use super::{Scope, shape};
use crate::telemetry::catalog::{Observed, values};
use crate::telemetry::query::Selector;
use crate::telemetry::{Pattern, scale_in_name};

/// Patterns for the paths of probes, written whether or not one has been seen yet.
const PROBE_PATHS: [&str; 2] = ["/metrics", "/(health|ready|live)z?"];
/// A mean above this is far likelier to be milliseconds than seconds.
const LONGEST_MEAN_SECONDS: f64 = 5.0;
const MOST_ROUTES: usize = 50;

/// The metrics that count and time one system's requests.
pub struct Requests<'a> {
    pub software: Software,
    histogram: Option<String>,
    counter: Option<String>,
    /// The series that count the requests.
    pub series: Vec<&'a Observed>,
    scope: Scope<'a>,
}

/// Whether this metric belongs to known software.
pub fn is_known(name: &str) -> bool {
    let base = name.strip_suffix("_count").unwrap_or(name);
    KNOWN.iter().any(|one| {
        one.histogram == Some(base)
            || [one.marker, one.counter, one.arrivals, one.in_flight].contains(&Some(name))
    })
}

impl<'a> Requests<'a> {
    /// Known software if there is any, or else the metric that looks most like requests.
    pub fn find(scope: &Scope<'a>) -> Option<Self> {
        let known = KNOWN.iter().filter_map(|software| Self::of_software(scope, software));
        let mut known: Vec<Self> = known.collect();
        // A service may export the metrics of a server that it does not use.
        let busy = known.iter().position(|found| found.series.iter().any(|series| series.value > 0.0));
        match busy {
            Some(index) => Some(known.swap_remove(index)),
            None => known.into_iter().next().or_else(|| Self::by_shape(scope)),
        }
    }

    fn of_software(scope: &Scope<'a>, software: &Software) -> Option<Self> {
        if software.marker.is_some_and(|marker| scope.series(marker).is_empty()) {
            return None;
        }
        let mut scope = scope.narrowed(software.conditions);
        if software.title == "Caddy" {
            scope = answering_handlers(scope, software.histogram?);
        }
        let histogram = software.histogram.filter(|name| !scope.series(&format!("{name}_count")).is_empty());
        let counter = software.counter.filter(|name| !scope.series(name).is_empty());
        Self::of(scope, *software, histogram.map(Into::into), counter.map(Into::into))
    }

    fn by_shape(scope: &Scope<'a>) -> Option<Self> {
        let candidates =
            scope.catalog.names.iter().filter(|name| shape::may_count_requests(name)).filter_map(|name| {
                let series = scope.series(name);
                let timed = name.strip_suffix("_count").filter(|base| {
                    series.iter().any(|one| one.native)
                        || scope.catalog.names.contains(&format!("{base}_sum"))
                });
                let is_counter =
                    ["_total", "_count", "_requests"].iter().any(|suffix| name.ends_with(suffix))
                        && !shape::is_of_time(name);
                let usable = !series.is_empty() && timed.map_or(is_counter, shape::is_of_time);
                Some((shape::likeness(name, &series, timed.is_some()).filter(|_| usable)?, name, timed))
            });
        let (_, name, timed) = candidates.rev().max_by_key(|(likeness, ..)| *likeness)?;
        Self::of(scope.clone(), UNKNOWN, timed.map(Into::into), timed.is_none().then(|| name.clone()))
    }

    fn of(
        scope: Scope<'a>,
        software: Software,
        histogram: Option<String>,
        counter: Option<String>,
    ) -> Option<Self> {
        let series =
            scope.series(&counter.clone().or_else(|| Some(format!("{}_count", histogram.as_ref()?)))?);
        Some(Self { software, histogram, counter, series, scope })
    }

    /// The metric's name.
    pub fn metric(&self) -> &str {
        self.histogram.as_ref().or(self.counter.as_ref()).map_or("", String::as_str)
    }

    fn class_labels(&self) -> Vec<String> {
        let count = |label: &str| values(self.series.iter().copied(), label).len();
        let mut labels: Vec<String> = self
            .software
            .class_labels
            .iter()
            .filter(|label| count(label) > 0)
            .map(|&label| label.into())
            .collect();
        if self.software.title == "Caddy" && count("handler") > 1 {
            labels.push("handler".into());
        }
        if labels.is_empty() { shape::class_labels(&self.series) } else { labels }
    }

    /// The `requests` section.
    pub fn draft(&self) -> Draft {
        let mut draft = Draft::default();
        if self.software.title == "Caddy" {
            draft.comment("Caddy counts a request once for each handler, so only the handlers that answer are selected.");
        }
        for (key, name) in [("counter", &self.counter), ("histogram", &self.histogram)] {
            if let Some(name) = name {
                draft.set(key, &self.scope.selector(name).to_string());
            }
        }
        self.write_latency(&mut draft);
        for (key, name) in [("arrivals", self.software.arrivals), ("in_flight", self.software.in_flight)] {
            if let Some(name) = name.filter(|name| !self.scope.series(name).is_empty()) {
                draft.set(key, &self.scope.selector(name).to_string());
            }
        }
        self.write_classes(&mut draft);
        draft
    }

    fn write_latency(&self, draft: &mut Draft) {
        let (optional, coarse) = match self.software.buckets {
            Some(Buckets::Optional(how)) => (how, None),
            Some(Buckets::Coarse(how)) => ("", Some(how)),
            None => ("", None),
        };
        let Some(name) = &self.histogram else {
            draft.comment(&format!(
                "No histogram times these requests, so latency is predicted but never checked. {optional}"
            ));
            return;
        };
        let total = |suffix: &str| {
            self.scope.series(&format!("{name}{suffix}")).iter().map(|one| one.value).sum::<f64>()
        };
        if let Some(unit) = self.software.unit {
            draft.set("unit", unit);
        } else if scale_in_name(name, false).is_none() {
            draft.comment("CHECK: the name states no unit, so this is a guess from the mean. It may be s, ms, us or ns.");
            draft
                .set("unit", if total("_sum") / total("_count") > LONGEST_MEAN_SECONDS { "ms" } else { "s" });
        }
        if !self.scope.catalog.names.contains(&format!("{name}_bucket"))
            && !self.series.iter().any(|one| one.native)
        {
            draft.comment(&format!(
                "It has no buckets, so percentiles are predicted but only means are checked. {optional}"
            ));
        } else if let Some(how) = coarse {
            draft
                .comment(&format!("Its default buckets are few, and more make the percentiles surer. {how}"));
        }
    }

    fn write_classes(&self, draft: &mut Draft) {
        let labels = self.class_labels();
        let Some(route) = labels.last() else {
            draft.comment("No label tells kinds of request apart, so all are one class. Add one for the route, and name it under `class_labels`.");
            return;
        };
        draft.comment(
            "Each combination of these labels' values is a class of requests with a cost of its own.",
        );
        draft.list("class_labels", &labels);
        let seen = values(self.series.iter().copied(), route);
        let mut classes = Draft::default();
        let routes = shape::routes_of_paths(seen.iter().copied());
        for (name, pattern) in routes.iter().take(MOST_ROUTES) {
            let [name, label, pattern] = [name, route, pattern].map(|text| scalar(text, true));
            classes.line(&format!("- {{ name: {name}, match: {{ {label}: {pattern} }} }}"));
        }
        if !routes.is_empty() {
            draft.comment("These paths hold IDs, so they are grouped.").section("classes", &classes);
        }
        let ignore = self.probes(&seen);
        if !ignore.is_empty() {
            draft
                .comment("Health checks and scrapes. Their work counts as background.")
                .list("ignore", ignore);
        }
    }

    fn probes(&self, seen: &BTreeSet<&str>) -> Vec<String> {
        let mut patterns: Vec<String> = self.software.ignore.iter().map(|&text| text.into()).collect();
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
}

/// Leaves out Caddy's handlers that count a request a second time, and its scrapes unless there is nothing else yet.
fn answering_handlers<'a>(scope: Scope<'a>, histogram: &str) -> Scope<'a> {
    let without = |handlers: &str| scope.narrowed(&format!("handler!~\"{handlers}\""));
    let answering = without(&format!("{CADDY_PASSES_ON}|metrics"));
    if answering.series(&format!("{histogram}_count")).is_empty() {
        without(CADDY_PASSES_ON)
    } else {
        answering
    }
}

impl<'a> Scope<'a> {
    /// This scope with more conditions, written in PromQL.
    pub fn narrowed(&self, conditions: &str) -> Self {
        let more = Selector::conditions_in(conditions).unwrap_or_default();
        Self { catalog: self.catalog, conditions: self.conditions.clone().and(&more) }
    }
}
