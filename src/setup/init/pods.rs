//! The pods of a service, as a pattern that outlasts a rollout.

use std::collections::BTreeSet;

use super::scope::Scope;
use super::site::Site;
use crate::setup::catalog::{Observed, values};
use crate::software::kubernetes::{CONTAINER_CPU, Naming, subject, workload_of};
use crate::software::labels::Labels;
use crate::telemetry::query::Selector;

/// Kubernetes cuts a longer name short in the names of its pods.
const LONGEST_KEPT_NAME: usize = 46;

#[derive(Clone)]
pub struct Pods {
    pub namespace: Option<String>,
    pub pattern: String,
    /// A pattern for the pods of other owners that fit `pattern` too.
    except: Option<String>,
    /// The one workload that they are of, if their names imply it, as `for_each` needs.
    pub workload: Option<String>,
}

fn literal(text: &str) -> String {
    text.replace('.', "[.]")
}

impl Pods {
    /// The pods of the same workloads as those that some series come from.
    pub fn of_series(site: &Site, series: &[&Observed]) -> Option<Self> {
        let pods = series.iter().filter(|one| one.labels.contains_key("pod"));
        Self::of(
            site,
            pods.map(|one| (one.labels.value("namespace").into(), one.labels.value("pod").into())).collect(),
        )
    }

    /// The pods of the workload of this name, if exactly one namespace has one.
    pub fn of_workload(site: &Site, name: &str) -> Option<Self> {
        let pods =
            running(site).into_iter().filter(|(namespace, pod)| site.workload(namespace, pod).0 == name);
        Self::of(site, pods.collect()).filter(|pods| pods.namespace.is_some())
    }

    fn of(site: &Site, own: BTreeSet<(String, String)>) -> Option<Self> {
        let workloads: BTreeSet<_> =
            own.iter().map(|(namespace, pod)| site.workload(namespace, pod)).collect();
        let namespaces: BTreeSet<&String> = own.iter().map(|(namespace, _)| namespace).collect();
        let namespace = namespaces
            .first()
            .filter(|name| namespaces.len() == 1 && !name.is_empty())
            .map(|name| name.to_string());
        let patterns = |suffix: fn(Naming) -> &'static str, kept: usize| {
            let each = workloads.iter().map(|(name, naming)| {
                literal(&name.chars().take(kept).collect::<String>()) + suffix(*naming)
            });
            each.collect::<Vec<_>>().join("|")
        };
        let fitting = |pattern: &str| Selector::default().matching("pod", pattern);
        let fits_all = |pattern: &String| {
            fitting(pattern).is_some_and(|fit| own.iter().all(|(_, pod)| fit.admits("pod", pod)))
        };
        let pattern = [patterns(Naming::suffix, usize::MAX), patterns(|_| ".+", LONGEST_KEPT_NAME)]
            .into_iter()
            .find(fits_all)?;
        let fit = fitting(&pattern).filter(|_| !own.is_empty())?;
        let near = site
            .catalog
            .of(CONTAINER_CPU)
            .iter()
            .filter(|one| namespaces.iter().any(|name| subject(&one.labels, "namespace") == **name));
        let others: BTreeSet<String> = near
            .filter(|one| fit.admits("pod", &subject(&one.labels, "pod")))
            .map(|one| site.workload(&subject(&one.labels, "namespace"), &subject(&one.labels, "pod")))
            .filter(|workload| !workloads.iter().any(|own| own.0 == workload.0))
            .map(|(name, _)| literal(&name) + "(-.+)?")
            .collect();
        let is_implied = |name: &String| {
            workloads.len() == 1 && others.is_empty() && own.iter().all(|(_, pod)| workload_of(pod).0 == name)
        };
        let workload = workloads.first().map(|(name, _)| name.clone()).filter(is_implied);
        Some(Self {
            namespace,
            pattern,
            except: (!others.is_empty()).then(|| Vec::from_iter(others).join("|")),
            workload,
        })
    }

    pub fn conditions(&self) -> Selector {
        let namespace = self.namespace.iter().map(|name| format!("namespace={name:?}"));
        let except = self.except.iter().map(|pattern| format!("pod!~{pattern:?}"));
        let all: Vec<String> = namespace.chain([format!("pod=~{:?}", self.pattern)]).chain(except).collect();
        Selector::conditions_in(&all.join(",")).unwrap_or_default()
    }
}

/// The namespace and the name of each pod that cAdvisor reports.
fn running(site: &Site) -> BTreeSet<(String, String)> {
    let pods = site.catalog.of(CONTAINER_CPU).iter();
    pods.map(|one| (subject(&one.labels, "namespace").into(), subject(&one.labels, "pod").into())).collect()
}

/// The series of a metric about containers that meet `conditions`, to be selected by `written`.
///
/// Both name the labels as the kubelet does, and are renamed where Prometheus has put `exported_` before them.
pub fn containers<'a>(site: &'a Site, metric: &str, conditions: &Selector, written: &Selector) -> Scope<'a> {
    let all = site.catalog.of(metric);
    let is_renamed = !values(all.iter().take(100), "exported_pod").is_empty();
    let rename = |selector: &Selector| {
        selector.clone().with_labels(|label| {
            Some(if is_renamed && label != "resource" { format!("exported_{label}") } else { label.into() })
        })
    };
    let conditions = rename(conditions);
    Scope::new(all.iter().filter(|one| conditions.matches_labels(&one.labels)), rename(written))
}
