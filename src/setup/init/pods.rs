//! The pods of a service, as a pattern that outlasts a rollout.

use std::collections::BTreeSet;

use super::scope::Scope;
use super::site::Site;
use crate::setup::catalog::{Observed, values};
use crate::software::kubernetes::{
    CONTAINER_CPU, Naming, Spelling, USUAL_SPELLING, spelled, spelling, subject, workload_of,
};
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
    /// Where the site holds several clusters: the labels that tell them apart, with the values of these pods' own.
    pub cluster: Vec<(String, String)>,
}

fn literal(text: &str) -> String {
    text.replace('.', "[.]")
}

impl Pods {
    /// The pods of the same workloads as those that some series come from.
    pub fn of_series(site: &Site, series: &[&Observed]) -> Option<Self> {
        let pods = series.iter().filter(|one| spelling(&one.labels).is_some());
        let pods = Self::of(site, pods.copied().map(name_of).collect())?;
        Some(Self { cluster: cluster_of(site, series), ..pods })
    }

    /// The pods of the workload of this name, if exactly one namespace has one.
    pub fn of_workload(site: &Site, name: &str, requests: &[&Observed]) -> Option<Self> {
        let pods =
            running(site).into_iter().filter(|(namespace, pod)| site.workload(namespace, pod).0 == name);
        let pods = Self::of(site, pods.collect()).filter(|pods| pods.namespace.is_some())?;
        Some(Self { cluster: cluster_of(site, requests), ..pods })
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
            cluster: Vec::new(),
        })
    }

    pub fn conditions(&self) -> Selector {
        let namespace = self.namespace.iter().map(|name| format!("namespace={name:?}"));
        let except = self.except.iter().map(|pattern| format!("pod!~{pattern:?}"));
        let all: Vec<String> = namespace.chain([format!("pod=~{:?}", self.pattern)]).chain(except).collect();
        let own = Selector::conditions_in(&all.join(",")).unwrap_or_default();
        self.cluster.iter().fold(own, |own, (label, value)| own.with(label, value))
    }
}

/// The namespace and the name of the pod that a series is about.
fn name_of(series: &Observed) -> (String, String) {
    (subject(&series.labels, "namespace").into(), subject(&series.labels, "pod").into())
}

/// The pods that cAdvisor reports.
fn running(site: &Site) -> BTreeSet<(String, String)> {
    site.catalog.of(CONTAINER_CPU).iter().map(name_of).collect()
}

fn cluster_of(site: &Site, series: &[&Observed]) -> Vec<(String, String)> {
    let own = site.clusters.iter().filter_map(|(label, all)| {
        let own = values(series.iter().copied(), label);
        let value = own.first().filter(|value| own.len() == 1 && all.contains(**value))?;
        Some((label.clone(), (*value).to_owned()))
    });
    own.collect()
}

/// The convention in which some series name their pods.
pub fn spelling_of<'a>(series: impl IntoIterator<Item = &'a Observed>) -> Spelling {
    series.into_iter().find_map(|one| spelling(&one.labels)).unwrap_or(USUAL_SPELLING)
}

/// Conditions on the usual labels of pods, in another convention.
pub fn respelled(conditions: &Selector, spelling: Spelling) -> Selector {
    conditions.clone().with_labels(|label| Some(spelled(spelling, label).into()))
}

/// The series of a metric about containers that meet `conditions`, to be selected by `written`.
///
/// Both have the usual labels, which are renamed to those of the metric.
pub fn containers<'a>(site: &'a Site, metric: &str, conditions: &Selector, written: &Selector) -> Scope<'a> {
    let all = site.catalog.of(metric);
    // Where an exporter's own pod took the usual labels, only its series about pods have the renamed ones.
    let spellings = all.iter().take(100).filter_map(|one| spelling(&one.labels));
    let spelling = spellings.max_by_key(|spelling| *spelling != USUAL_SPELLING).unwrap_or(USUAL_SPELLING);
    let conditions = respelled(conditions, spelling);
    Scope::new(all.iter().filter(|one| conditions.matches_labels(&one.labels)), respelled(written, spelling))
}
