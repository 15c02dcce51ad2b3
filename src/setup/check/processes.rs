//! Whether a resource's CPU is that of the process which serves the requests, and whether it can use those cores.

use std::collections::BTreeMap;

use crate::setup::catalog::{Catalog, Observed, Wanted};
use crate::software::kubernetes::CONTAINER_CPU;
use crate::software::programs::{PROGRAMS, marks_an_exporter};
use crate::software::runtimes::{CPU_COUNTERS, one_core_runtime};
use crate::telemetry::identity::{system_name, system_value};
use crate::telemetry::prometheus::api::Api;
use crate::telemetry::query::Selector;
use crate::telemetry::relabel::rewritten;
use crate::telemetry::{Feed, Measure, Origin, Role, SourceSpec};
use crate::window::{Name, Sample};
use crate::words::some_of;

/// One process of a runtime that uses one core reaches this many, with its helper threads.
const ONE_PROCESS: f64 = 1.2;

/// A warning for each feed of CPU time that is in doubt. `requests` are the series of the entry's first feed.
pub async fn doubts(
    name: &str,
    spec: &SourceSpec,
    requests: &[Observed],
    samples: &BTreeMap<String, Vec<Sample>>,
    now: f64,
) -> Vec<(Role, String)> {
    let is_own = |feed: &Feed| {
        feed.origin == 0 && feed.query.metric().is_some_and(|name| CPU_COUNTERS.contains(&name))
    };
    let cpus: Vec<&Feed> =
        spec.feeds.iter().filter(|feed| is_own(feed) || feed.query.metric() == Some(CONTAINER_CPU)).collect();
    let (Some(counted), Some(first), false) = (requests.first(), spec.feeds.first(), cpus.is_empty()) else {
        return Vec::new();
    };
    let markers = markers(spec, &counted.name, now).await;
    let mut by_target = BTreeMap::<_, Vec<&Observed>>::new();
    markers.iter().for_each(|one| by_target.entry(target(one)).or_default().push(one));
    let processes = requests.iter().filter_map(|one| {
        let labels = rewritten(&one.labels, &first.rewrites);
        let values: Vec<String> =
            spec.for_each.iter().map(|label| system_value(first, &labels, label)).collect();
        Some((system_name(&name.into(), &values), by_target.get(&target(one))?.as_slice()))
    });
    let processes: BTreeMap<Name, &[&Observed]> = processes.collect();
    let program = PROGRAMS.iter().find(|program| program.counts(&counted.name) && program.marker.is_none());
    let is_exporter =
        processes.values().copied().flatten().any(|one| marks_an_exporter(&one.name, &counted.name));
    let owner =
        program.and_then(|program| program.cpu.other_owner()).or(is_exporter.then_some("the exporter"));
    let doubts = cpus.into_iter().filter_map(|feed| {
        let Role::Resource(index, Measure::Busy) = feed.role else { return None };
        let is_beside = is_own(feed) && feed.query.selector().is_some_and(|selector| selector.matches_labels(&counted.labels));
        let message = match owner.filter(|_| is_beside) {
            Some(owner) => format!(
                "`{}` is the CPU of {owner}, not of the service\n`loadline init` finds the right metric, or asks for it.",
                feed.query
            ),
            None if spec.is_capped(index) => return None,
            None => {
                let resource = &spec.resources.get(index)?.name;
                let bound = processes.iter().filter_map(|(system, markers)| {
                    Some(format!("{system} ({})", bound_to_one_core(markers, samples.get(&**system)?, resource)?))
                });
                let bound = Some(some_of(bound)).filter(|systems| !systems.is_empty())?;
                format!(
                    "{resource} has several servers, but one process of {bound} uses one core at most\n\
                     Set `max_servers` to the number of worker processes in a replica."
                )
            }
        };
        Some((feed.role, message))
    });
    doubts.collect()
}

fn target(series: &Observed) -> (usize, [Option<&String>; 3]) {
    (series.page, ["job", "instance", "pod"].map(|label| series.labels.get(label)))
}

/// The runtime of a target with these markers, if it is one process that cannot use the resource's servers.
fn bound_to_one_core(markers: &[&Observed], samples: &[Sample], resource: &Name) -> Option<&'static str> {
    let runtime = markers.iter().find_map(|one| one_core_runtime(&one.name))?;
    let processes = markers.iter().filter(|one| CPU_COUNTERS.contains(&one.name.as_str())).count();
    let measured = || samples.iter().flat_map(|sample| &sample.resources).filter(|one| one.name == *resource);
    let stays_within_one = measured().all(|one| one.utilization.unwrap_or(0.0) * one.servers <= ONE_PROCESS);
    (processes <= 1 && stays_within_one && measured().any(|one| one.servers > ONE_PROCESS)).then_some(runtime)
}

/// The series that tell what kind of process each target is. Where they cannot be read there are none.
async fn markers(spec: &SourceSpec, counted: &str, now: f64) -> Vec<Observed> {
    let is_marker = |name: &str| {
        one_core_runtime(name).is_some() || CPU_COUNTERS.contains(&name) || marks_an_exporter(name, counted)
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
    catalog.all().cloned().collect()
}
