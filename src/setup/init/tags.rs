//! The keys `release` and `zone`: where a service's replicas name them.

use std::collections::{BTreeMap, BTreeSet};

use super::cpu::Service;
use super::draft::Draft;
use super::pods::containers;
use super::scope::{Scope, undotted};
use super::site::Site;
use crate::setup::catalog::{Observed, label_names, values};
use crate::software::kubernetes::{POD_OWNER, is_sidecar, spelling, subject};
use crate::software::labels::Labels;
use crate::software::programs::{Cpu, marks_an_exporter};
use crate::software::tags::{
    CONTAINER_INFO, ENDPOINTS, NO_RELEASE, NODE_LABELS, POD_INFO, RELEASE_LABELS, TARGET_INFO, ZONE_LABELS,
    describes_a_process,
};
use crate::telemetry::query::Selector;

/// A label, and the query of its series unless they are the requests.
type Tag = (String, Option<String>);

/// The services of one entry.
struct Finder<'a> {
    site: &'a Site,
    group: &'a [&'a Service<'a>],
    /// The conditions of a `for_each` entry.
    fleet: Option<&'a Selector>,
    requests: Vec<&'a Observed>,
}

pub fn draft(site: &Site, group: &[&Service<'_>], fleet: Option<&Selector>) -> Draft {
    let requests = group.iter().flat_map(|service| service.requests.iter().copied()).collect();
    let (finder, mut draft) = (Finder { site, group, fleet, requests }, Draft::default());
    let release = finder.own(&RELEASE_LABELS).or_else(|| finder.replica_set()).or_else(|| finder.image());
    let zone =
        finder.own(&ZONE_LABELS).or_else(|| finder.zone_of_node()).or_else(|| finder.zone_of_endpoint());
    for (key, tag) in [("release", release), ("zone", zone)] {
        let Some((label, metric)) = tag else { continue };
        draft.comment(&format!("Where each replica's {key} is named."));
        match metric {
            Some(metric) => draft.section(key, Draft::default().set("metric", &metric).set("label", &label)),
            None => draft.set(key, &label),
        };
    }
    draft
}

/// What tells one replica's series from another's.
fn replica(series: &Observed) -> (usize, String) {
    let labels = &series.labels;
    let names = [subject(labels, "pod"), labels.value("exported_instance"), labels.value("instance")];
    (series.page, names.into_iter().find(|name| !name.is_empty()).unwrap_or_default().into())
}

/// The first of some labels that has one real value in each replica. One with several is about the requests, such as
/// the version of an API.
fn label_among(series: &[&Observed], wanted: &[&str]) -> Option<String> {
    let names = label_names(series.iter().copied());
    let mut present = wanted.iter().filter_map(|label| names.iter().find(|own| undotted(own) == *label));
    let found = present.find(|label| {
        let mut by_replica = BTreeMap::<_, BTreeSet<_>>::new();
        series
            .iter()
            .for_each(|one| _ = by_replica.entry(replica(one)).or_default().insert(one.labels.value(label)));
        let is_real = |value: &&str| !NO_RELEASE.contains(value) && !value.starts_with("HTTP/");
        by_replica.values().all(|own| own.len() == 1)
            && values(series.iter().copied(), label).iter().any(is_real)
    });
    found.map(|label| (*label).into())
}

impl Finder<'_> {
    /// A label of the requests, or of a series in which the serving process describes itself.
    fn own(&self, wanted: &[&str]) -> Option<Tag> {
        let first = self.group.first()?;
        let of_requests = label_among(&self.requests, wanted).map(|label| (label, None));
        let replicas: BTreeSet<_> = self.requests.iter().map(|one| replica(one)).collect();
        let is_own = |one: &&Observed| {
            describes_a_process(&one.name)
                && !marks_an_exporter(&one.name, &one.name)
                && (one.name == TARGET_INFO
                    || !matches!(first.choice.program.cpu, Cpu::Beside(_) | Cpu::Relayed))
                && replicas.contains(&replica(one))
        };
        let written = self.fleet.unwrap_or(&first.scope.written);
        let described =
            Scope::new(self.site.catalog.all().filter(is_own), Selector::default()).narrowed(written);
        let of_process = || {
            let mut names: Vec<&str> = described.names().collect();
            names.sort_by_key(|name| *name != TARGET_INFO);
            let tag = |name: &str| {
                Some((label_among(&described.series(name), wanted)?, Some(described.selector(name))))
            };
            // The workloads of a fleet each have a series of their build under their own name.
            names.into_iter().filter(|name| self.fleet.is_none() || *name == TARGET_INFO).find_map(tag)
        };
        of_requests.or_else(of_process)
    }

    /// The series of a metric about the pods that count the requests.
    fn of_pods(&self, metric: &str, more: &Selector) -> Option<Scope<'_>> {
        self.requests.iter().all(|one| spelling(&one.labels).is_some()).then_some(())?;
        let own = self.group.first()?.pods.as_ref()?.conditions();
        let written = self.fleet.unwrap_or(&own).clone().and(more);
        Some(containers(self.site, metric, &own.clone().and(more), &written))
            .filter(|scope| scope.has(metric))
    }

    /// A Deployment has a new ReplicaSet for each change, of its settings too.
    fn replica_set(&self) -> Option<Tag> {
        let owners = self.of_pods(POD_OWNER, &Selector::default().with("owner_kind", "ReplicaSet"))?;
        Some(("owner_name".into(), Some(owners.selector(POD_OWNER))))
    }

    /// An image's tag may be used again, and its ID is not.
    fn image(&self) -> Option<Tag> {
        let all = self.of_pods(CONTAINER_INFO, &Selector::default())?;
        let names: BTreeSet<_> = all.all().map(|one| subject(&one.labels, "container")).collect();
        let sidecars: Vec<&str> = names.iter().map(AsRef::as_ref).filter(|name| is_sidecar(name)).collect();
        let rest = (!sidecars.is_empty()).then(|| format!("container!~{:?}", sidecars.join("|")));
        let own = self.of_pods(CONTAINER_INFO, &Selector::conditions_in(&rest.unwrap_or_default()).ok()?)?;
        Some((label_among(&own.series(CONTAINER_INFO), &["image_id"])?, Some(own.selector(CONTAINER_INFO))))
    }

    fn zone_of_node(&self) -> Option<Tag> {
        let pods = self.of_pods(POD_INFO, &Selector::default()).filter(|_| !self.site.is_page())?;
        let names = label_names(self.site.catalog.of(NODE_LABELS));
        let zone = ZONE_LABELS.into_iter().find(|label| names.contains(label))?;
        let clusters = self.site.clusters.keys().map(String::as_str).filter(|label| names.contains(label));
        let node = clusters.chain(["node"]).collect::<Vec<_>>().join(", ");
        let query = format!(
            "{} * on ({node}) group_left ({zone}) topk by ({node}) (1, {NODE_LABELS})",
            pods.selector(POD_INFO)
        );
        Some((zone.into(), Some(query)))
    }

    fn zone_of_endpoint(&self) -> Option<Tag> {
        let pods: BTreeSet<_> = self.requests.iter().map(|one| subject(&one.labels, "pod")).collect();
        let is_own = |one: &Observed| {
            pods.contains(&one.labels.value("targetref_name"))
                && !one.labels.value("endpoint_zone").is_empty()
        };
        self.site.catalog.of(ENDPOINTS).iter().any(is_own).then_some(())?;
        let own = self.group.first()?.pods.as_ref()?.conditions();
        let conditions = self.fleet.unwrap_or(&own).clone();
        let conditions = conditions
            .with_labels(|label| Some(if label == "pod" { "targetref_name" } else { label }.into()));
        let query = format!(
            r#"label_replace({}, "pod", "$1", "targetref_name", "(.+)")"#,
            conditions.renamed(ENDPOINTS)
        );
        Some(("endpoint_zone".into(), Some(query)))
    }
}
