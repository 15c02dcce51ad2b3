//! The services whose series a site has. A page has one; a server has one for each job, or more.

use std::collections::{BTreeMap, BTreeSet};

use super::pods::{Pods, respelled, spelling_of};
use super::scope::Scope;
use super::site::Site;
use crate::setup::catalog::{Observed, values};
use crate::software::kubernetes::subject;
use crate::software::labels::Labels;
use crate::software::programs::marks_an_exporter;
use crate::software::{is_of_hosts, tags};
use crate::telemetry::query::Selector;

/// What tells services apart, the coarsest first.
const SPLITS: [Split<'static>; 11] = [
    Split::Target("job"),
    Split::Target("namespace"),
    Split::Target("kubernetes_namespace"),
    Split::Target("app_kubernetes_io_name"),
    Split::Target("app"),
    Split::Target("application"),
    Split::Workload,
    Split::Reported("exported_job", ""),
    Split::Reported("service_name", ""),
    Split::Reported("service", "traces_"),
    Split::Reported("destination_workload", ""),
];

#[derive(Clone, Copy, PartialEq)]
enum Split<'a> {
    /// A label that tells the site's clusters apart.
    Cluster(&'a str),
    /// A label with one value for each target. Where a target's series have several, it names what they pass on to.
    Target(&'static str),
    /// The workload of the pod.
    Workload,
    /// A label that names a service, in metrics that start with this, which a collector or a proxy reports for many.
    Reported(&'static str, &'static str),
}

/// By name. That of a page is empty.
pub fn of(site: &Site) -> BTreeMap<String, Scope<'_>> {
    let mut services = BTreeMap::new();
    if site.is_page() {
        services.insert(String::new(), site.scope());
    } else {
        // A series that only describes a process may name its pod where the others do not.
        let is_apart = |name: &str| {
            is_of_hosts(name) || tags::describes_a_process(name) && !marks_an_exporter(name, name)
        };
        let is_own = |one: &&Observed| !is_apart(&one.name) && one.labels.value("reporter") != "source";
        let all = Group {
            series: site.catalog.all().filter(is_own).collect(),
            conditions: Selector::default(),
            name: Vec::new(),
        };
        let clusters = site.clusters.keys().map(|label| Split::Cluster(label));
        for mut group in SPLITS.into_iter().chain(clusters).fold(vec![all], |groups, split| {
            groups.into_iter().flat_map(|group| group.split(site, split)).collect()
        }) {
            group.name.retain(|part| !part.is_empty());
            group.name.dedup();
            services.insert(group.name.join("-"), Scope::new(group.series, group.conditions));
        }
    }
    services
}

struct Group<'a> {
    series: Vec<&'a Observed>,
    conditions: Selector,
    name: Vec<String>,
}

impl<'a> Group<'a> {
    fn split(self, site: &Site, split: Split<'_>) -> Vec<Self> {
        let distinct = |label| values(self.series.iter().copied(), label).len();
        let applies = match split {
            Split::Target("job") => distinct("job") > 0,
            Split::Target(label) => {
                let with_label = self.series.iter().filter(|one| one.labels.contains_key(label));
                let pairs: BTreeSet<_> =
                    with_label.map(|one| (one.labels.value("instance"), one.labels.value(label))).collect();
                distinct(label) > 1 && (distinct("instance") == 0 || pairs.len() <= distinct("instance"))
            }
            Split::Cluster(label) => {
                let own = values(self.series.iter().copied(), label);
                own.len() > 1
                    && site.clusters.get(label).is_some_and(|all| own.iter().all(|one| all.contains(*one)))
            }
            Split::Workload => {
                let pods = self.series.iter().map(|one| subject(&one.labels, "pod"));
                pods.filter(|pod| !pod.is_empty()).collect::<BTreeSet<_>>().len() > 1
            }
            Split::Reported(label, start) => {
                values(self.series.iter().copied().filter(|one| one.name.starts_with(start)), label).len() > 1
            }
        };
        let key = |one: &Observed| match split {
            Split::Cluster(label) | Split::Target(label) | Split::Reported(label, _) => {
                one.labels.value(label).into_owned()
            }
            Split::Workload => {
                site.workload(&subject(&one.labels, "namespace"), &subject(&one.labels, "pod")).0
            }
        };
        let mut parts = BTreeMap::<String, Vec<&Observed>>::new();
        self.series.iter().filter(|_| applies).for_each(|one| parts.entry(key(one)).or_default().push(one));
        if !applies || split == Split::Workload && parts.len() == 1 {
            return vec![self];
        }
        let groups = parts.into_iter().map(|(value, series)| {
            let conditions = match split {
                Split::Cluster(label) | Split::Target(label) | Split::Reported(label, _) => {
                    self.conditions.clone().with(label, &value)
                }
                Split::Workload => match Pods::of_series(site, &series) {
                    Some(pods) => self
                        .conditions
                        .clone()
                        .and(&respelled(&pods.conditions(), spelling_of(series.iter().copied()))),
                    None => self.conditions.clone().with(spelling_of(self.series.iter().copied())[0], ""),
                },
            };
            Self { series, conditions, name: self.name.iter().cloned().chain([value]).collect() }
        });
        groups.collect()
    }
}
