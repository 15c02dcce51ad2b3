//! The services whose series a site has. A page has one; a server has one for each job, or more.

use std::collections::{BTreeMap, BTreeSet};

use super::pods::Pods;
use super::scope::Scope;
use super::site::Site;
use crate::setup::catalog::{Observed, values};
use crate::software::is_of_hosts;
use crate::software::labels::Labels;
use crate::telemetry::query::Selector;

/// What tells services apart, the coarsest first.
const SPLITS: [Split; 10] = [
    Split::Target("job"),
    Split::Target("namespace"),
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
enum Split {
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
        let is_own = |one: &&Observed| !is_of_hosts(&one.name) && one.labels.value("reporter") != "source";
        let all = Group {
            series: site.catalog.all().filter(is_own).collect(),
            conditions: Selector::default(),
            name: Vec::new(),
        };
        for mut group in SPLITS.iter().fold(vec![all], |groups, split| {
            groups.into_iter().flat_map(|group| group.split(site, *split)).collect()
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
    fn split(self, site: &Site, split: Split) -> Vec<Self> {
        let distinct = |label| values(self.series.iter().copied(), label).len();
        let applies = match split {
            Split::Target("job") => distinct("job") > 0,
            Split::Target(label) => {
                let with_label = self.series.iter().filter(|one| one.labels.contains_key(label));
                let pairs: BTreeSet<_> =
                    with_label.map(|one| (one.labels.value("instance"), one.labels.value(label))).collect();
                distinct(label) > 1 && (distinct("instance") == 0 || pairs.len() <= distinct("instance"))
            }
            Split::Workload => distinct("pod") > 1,
            Split::Reported(label, start) => {
                values(self.series.iter().copied().filter(|one| one.name.starts_with(start)), label).len() > 1
            }
        };
        let key = |one: &Observed| match split {
            Split::Target(label) | Split::Reported(label, _) => one.labels.value(label).into_owned(),
            Split::Workload => site.workload(&one.labels.value("namespace"), &one.labels.value("pod")).0,
        };
        let mut parts = BTreeMap::<String, Vec<&Observed>>::new();
        self.series.iter().filter(|_| applies).for_each(|one| parts.entry(key(one)).or_default().push(one));
        if !applies || split == Split::Workload && parts.len() == 1 {
            return vec![self];
        }
        let groups = parts.into_iter().map(|(value, series)| {
            let conditions = match split {
                Split::Target(label) | Split::Reported(label, _) => {
                    self.conditions.clone().with(label, &value)
                }
                Split::Workload => match Pods::of_series(site, &series) {
                    Some(pods) => self.conditions.clone().and(&pods.conditions()),
                    None => self.conditions.clone().with("pod", ""),
                },
            };
            Self { series, conditions, name: self.name.iter().cloned().chain([value]).collect() }
        });
        groups.collect()
    }
}
