//! Whether a resource's CPU is that of the process which serves the requests, and whether it can use those cores.

use std::collections::BTreeMap;

use crate::telemetry::catalog::{Catalog, Observed, Wanted, values};
use crate::telemetry::prometheus::api::Api;
use crate::telemetry::query::Selector;
use crate::telemetry::software::kubernetes::CONTAINER_CPU;
use crate::telemetry::software::programs::{PROGRAMS, marks_an_exporter};
use crate::telemetry::software::runtimes::{CPU_COUNTERS, ONE_CORE};
use crate::telemetry::{Feed, Measure, Origin, Role, SourceSpec};
use crate::window::Sample;
use crate::words::number;

/// One process of a runtime that uses one core reaches this many, with its helper threads.
const ONE_PROCESS: f64 = 1.2;

/// A warning for each feed of CPU time that is in doubt. `requests` are the series of the first feed.
pub async fn doubts(
    spec: &SourceSpec,
    requests: &[Observed],
    samples: &BTreeMap<String, Vec<Sample>>,
    now: f64,
) -> Vec<(Role, String)> {
    let is_own = |feed: &&Feed| {
        feed.origin == 0 && feed.query.metric().is_some_and(|name| CPU_COUNTERS.contains(&name))
    };
    let is_cpu = |feed: &&Feed| is_own(feed) || feed.query.metric() == Some(CONTAINER_CPU);
    let (Some(counted), true) = (requests.first(), spec.feeds.iter().any(|feed| is_cpu(&feed))) else {
        return Vec::new();
    };
    let markers = markers(spec, requests, &counted.name, now).await;
    let has = |name: &str| markers.iter().any(|marker| marker.name == name);
    let program = PROGRAMS.iter().find(|program| program.has(&counted.name) && program.marker.is_none());
    let is_exporter = markers.iter().any(|marker| marks_an_exporter(&marker.name, &counted.name));
    let owner =
        program.and_then(|program| program.cpu.other_owner()).or(is_exporter.then_some("the exporter"));
    let doubts = spec.feeds.iter().filter(is_cpu).filter_map(|feed| {
        let Role::Resource(index, Measure::Busy) = feed.role else { return None };
        let is_beside = is_own(&feed) && feed.query.selector().is_some_and(|selector| selector.matches_labels(&counted.labels));
        if let Some(owner) = owner.filter(|_| is_beside) {
            let message = format!("`{}` is the CPU of {owner}, not of the service\n`loadline init` finds the right metric, or asks for it.", feed.query);
            return Some((feed.role, message));
        }
        let (_, runtime) = ONE_CORE.iter().find(|(marker, _)| has(marker))?;
        let (resource, processes) = (spec.resources.get(index)?, markers.iter().filter(|one| CPU_COUNTERS.contains(&one.name.as_str())).count());
        let measured = || samples.values().flatten().flat_map(|sample| &sample.resources).filter(|one| one.name == resource.name);
        let servers = measured().map(|one| one.servers).fold(0.0, f64::max);
        let is_single = processes <= values(&markers, "instance").len().max(markers.iter().map(|one| one.page + 1).max()?)
            && measured().all(|one| one.utilization.unwrap_or(0.0) * one.servers <= ONE_PROCESS);
        (servers > ONE_PROCESS && is_single && !spec.is_capped(index)).then(|| {
            let message = format!(
                "{} has {} servers, but a {runtime} process uses one core at most\nSet `max_servers` to the number of worker processes in a replica.",
                resource.name,
                number(servers)
            );
            (feed.role, message)
        })
    });
    doubts.collect()
}

/// The series that tell what kind of process the requests come from. Where they cannot be read there are none.
async fn markers(spec: &SourceSpec, requests: &[Observed], counted: &str, now: f64) -> Vec<Observed> {
    let is_marker = |name: &str| {
        ONE_CORE.iter().any(|(marker, _)| *marker == name)
            || CPU_COUNTERS.contains(&name)
            || marks_an_exporter(name, counted)
    };
    let catalog = match spec.origins.first() {
        Some(Origin::Scrape(pages)) => Catalog::of_pages(pages, &is_marker).await.0,
        Some(Origin::Prometheus(server)) => {
            let want =
                |name: &str| is_marker(name).then(|| Wanted { urgency: 0, conditions: Selector::default() });
            Catalog::of_server(&mut Api::new(server), now, &want).await.unwrap_or_default()
        }
        None => Catalog::default(),
    };
    let targets = ["job", "instance"].map(|label| (label, values(requests, label)));
    let is_near = |one: &&Observed| {
        targets
            .iter()
            .all(|(label, own)| one.labels.get(*label).is_none_or(|value| own.contains(value.as_str())))
    };
    catalog.all().filter(is_near).cloned().collect()
}
