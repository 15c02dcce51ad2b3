//! Why a selector matches nothing, and why what it matches may mislead.

use crate::setup::catalog::{Catalog, Observed, label_names, values};
use crate::software::labels::Labels;
use crate::software::programs::CADDY_ANSWERS;
use crate::telemetry::query::{Selector, condition};
use crate::telemetry::{Feed, Measure, Role};
use crate::words::{closest, some_of};

/// Labels that Prometheus attaches to a target's series.
const TARGET_LABELS: [&str; 4] = ["job", "instance", "namespace", "pod"];

/// One sentence or two on why `selector` finds nothing in a catalog that has its metric's series.
pub fn nothing_matches(selector: &Selector, role: Role, catalog: &Catalog, is_page: bool) -> String {
    let holder = if is_page { "The page" } else { "The server" };
    let Some(name) = selector.name() else {
        return format!("{holder} has no series whose name and labels fit.");
    };
    let series =
        if role == Role::Histogram { catalog.of(&format!("{name}_count")) } else { catalog.of(name) };
    if series.is_empty() {
        return no_such_metric(name, role, catalog, holder);
    }
    let culprit = selector
        .conditions()
        .find(|matcher| !series.iter().any(|one| matcher.is_match(&one.labels.value(&matcher.name))));
    let Some(matcher) = culprit else {
        return format!(
            "{holder} has `{name}`, and each condition fits some of its series, but none fits them all."
        );
    };
    let (label, found) = (&matcher.name, values(series, &matcher.name));
    if !found.is_empty() {
        return format!(
            "`{}` fits none of the values that `{label}` has: {}.",
            condition(matcher),
            some_of(found)
        );
    }
    if is_page && TARGET_LABELS.contains(&label.as_str()) {
        let article = if label == "instance" { "an" } else { "a" };
        return format!(
            "The page has `{name}` without {article} `{label}` label: Prometheus adds that label, the service does not."
        );
    }
    format!("{holder} has `{name}` without the label `{label}`. {}", other_labels(label, series))
}

/// The label that was probably meant, or else the choices.
pub fn other_labels<'a>(label: &str, series: impl IntoIterator<Item = &'a Observed>) -> String {
    let names = label_names(series);
    match closest(label, names.iter().copied()) {
        Some(meant) => format!("Did you mean `{meant}`?"),
        None if names.is_empty() => "It has no labels.".into(),
        None => format!("Its labels are: {}.", some_of(names)),
    }
}

fn no_such_metric(name: &str, role: Role, catalog: &Catalog, holder: &str) -> String {
    let has = |suffix: &str| catalog.names.contains(&format!("{name}{suffix}"));
    let is_histogram = role == Role::Histogram;
    if is_histogram && !catalog.of(name).is_empty() {
        return format!(
            "`{name}` is not a histogram: it has no `_count`. If it counts requests, put it under `counter`."
        );
    }
    if has(if is_histogram { "_count" } else { "" }) {
        return format!(
            "{holder} knows `{name}`, but has no sample of it from the last minutes. Is its target up? If samples reach the \
             server late, set `delay` under `prometheus` to their lag."
        );
    }
    if has("_count") {
        return format!(
            "`{name}` is a histogram or summary. Put it under `histogram`, or select `{name}_count`."
        );
    }
    let names = catalog
        .names
        .iter()
        .filter_map(|name| if is_histogram { name.strip_suffix("_count") } else { Some(name) });
    let later = if matches!(role, Role::Resource(..)) {
        ""
    } else {
        " Many services export it only after their first request."
    };
    match closest(name, names) {
        Some(meant) => format!("{holder} has no `{name}`. Did you mean `{meant}`?"),
        None => format!("{holder} has no `{name}`.{later} `loadline init URL` shows what can be used."),
    }
}

/// A known way in which these series count something twice, or count the wrong thing.
pub fn pitfall(feed: &Feed, series: &[Observed]) -> Option<String> {
    let name = series.first()?.name.as_str();
    let modes = values(series, "mode");
    let sides = |label: &str, own: &str| {
        values(series, label).iter().any(|side| side.contains(own)) && values(series, label).len() > 1
    };
    let message = match feed.role {
        Role::Counter | Role::Histogram if sides("direction", "outbound") => {
            "counts the calls that the service makes as its requests\nAdd {direction=\"inbound\"}."
        }
        Role::Counter | Role::Histogram if sides("span_kind", "CLIENT") || sides("span_kind", "INTERNAL") => {
            "counts every span as a request\nAdd {span_kind=\"SPAN_KIND_SERVER\"}."
        }
        Role::Resource(_, Measure::Idle)
            if modes.iter().any(|mode| !["idle", "iowait", "steal"].contains(mode)) =>
        {
            "counts busy modes as idle\nAdd {mode=~\"idle|iowait\"}."
        }
        Role::Resource(_, Measure::Busy) if modes.contains("idle") => {
            "counts idle time as work\nUse `idle_seconds` with {mode=~\"idle|iowait\"}."
        }
        Role::Resource(_, Measure::ServerCount) if modes.len() > 1 => {
            "counts each core once for each mode\nAdd {mode=\"idle\"}."
        }
        Role::Resource(_, Measure::Servers) if values(series, "resource").len() > 1 => {
            "adds other limits to the CPU's\nAdd {resource=\"cpu\"}."
        }
        Role::Resource(_, Measure::Utilization | Measure::InUse | Measure::Waiting)
        | Role::Rate
        | Role::InFlight
            if name.ends_with("_total") && feed.query.selector().is_some() =>
        {
            "looks like a counter, and this key takes a gauge\nA counter goes under `busy_seconds`, `idle_seconds` or `counter`."
        }
        Role::Counter | Role::Histogram if values(series, "reporter").len() > 1 => {
            "counts each request twice, once at each end\nAdd {reporter=\"destination\"}."
        }
        Role::Counter | Role::Histogram
            if name.starts_with("caddy_http") && counts_handlers_twice(series) =>
        {
            "counts a request once for each of Caddy's handlers\nLeave out those that pass it on, as in {handler!~\"encode|headers\"}."
        }
        _ => return None,
    };
    Some(format!("`{}` {message}", feed.query))
}

/// Whether Caddy's series have handlers that pass a request on, and others that answered all of those requests.
fn counts_handlers_twice(series: &[Observed]) -> bool {
    let Ok(answers) = Selector::conditions_in(CADDY_ANSWERS) else { return false };
    let count = |handler: &str| {
        let own = series
            .iter()
            .filter(|one| one.name.ends_with("_count") && one.labels.value("handler") == handler);
        own.map(|one| one.value).sum::<f64>()
    };
    let (answering, passing): (Vec<&str>, Vec<&str>) =
        values(series, "handler").into_iter().partition(|handler| answers.admits("handler", handler));
    let answered: f64 = answering.into_iter().map(count).sum();
    !passing.is_empty() && passing.into_iter().all(|handler| count(handler) <= 1.05 * answered)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::telemetry::Query;

    #[test]
    fn each_way_to_match_nothing_has_its_own_explanation() {
        let catalog = Catalog::of_text(
            "hits_total{code='200',route='/a'} 1;hits_total{code='500',route='/b'} 1;wait_seconds_count 1",
        );
        let cases = [
            ("hits_total{job='shop'}", Role::Counter, "Prometheus adds that label"),
            ("hits_total{rout='/a'}", Role::Counter, "Did you mean `route`?"),
            ("hits_total{code='2xx'}", Role::Counter, "that `code` has: 200, 500."),
            ("hits_total{code='200',route='/b'}", Role::Counter, "none fits them all"),
            ("hits", Role::Counter, "no `hits`"),
            ("hit_total", Role::Counter, "Did you mean `hits_total`?"),
            ("hits_total", Role::Histogram, "put it under `counter`"),
            ("wait_seconds", Role::Counter, "Put it under `histogram`"),
            ("wait_second", Role::Histogram, "Did you mean `wait_seconds`?"),
        ];
        for (text, role, expected) in cases {
            let why = nothing_matches(Query::parse(text).unwrap().selector().unwrap(), role, &catalog, true);
            assert!(why.contains(expected), "{text}: {why}");
        }
    }

    #[test]
    fn series_that_count_twice_are_pointed_out() {
        let cases = [
            (Role::Resource(0, Measure::Idle), "n{mode='idle'} 1;n{mode='user'} 1", "busy modes"),
            (Role::Counter, "i{reporter='source'} 1;i{reporter='destination'} 1", "twice"),
            (
                Role::Histogram,
                "caddy_http_count{handler='encode'} 1;caddy_http_count{handler='file_server'} 1",
                "handlers",
            ),
        ];
        for (role, page, expected) in cases {
            let feed =
                Feed { role, query: Query::parse("a").unwrap(), rewrites: Vec::new(), origin: 0, scale: 1.0 };
            let series: Vec<Observed> = Catalog::of_text(page).all().cloned().collect();
            assert!(pitfall(&feed, &series).unwrap().contains(expected), "{page}");
            assert_eq!(pitfall(&feed, &series[..1]), None, "{page}");
        }
    }
}
