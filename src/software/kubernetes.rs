//! Pods, containers and workloads, as metrics name them.

use std::borrow::Cow;
use std::collections::BTreeMap;

use crate::software::labels::{LabelMap, Labels};

/// cAdvisor's counter of a container's CPU time.
pub const CONTAINER_CPU: &str = "container_cpu_usage_seconds_total";
/// kube-state-metrics' gauges of limits and of owners.
pub const LIMITS: &str = "kube_pod_container_resource_limits";
pub const POD_OWNER: &str = "kube_pod_owner";
pub const REPLICA_SET_OWNER: &str = "kube_replicaset_owner";
/// The label that loadline derives from a pod's name, for `for_each`.
pub const WORKLOAD_LABEL: &str = "workload";

/// Containers that a mesh or a platform puts beside the application's.
const SIDECARS: [&str; 10] = [
    "istio-proxy",
    "linkerd-proxy",
    "envoy",
    "envoy-sidecar",
    "consul-dataplane",
    "kuma-sidecar",
    "queue-proxy",
    "daprd",
    "vault-agent",
    "cloud-sql-proxy",
];
/// The characters of the generated parts of names.
const GENERATED: &str = "bcdfghjklmnpqrstvwxz2456789";

/// How a controller names its pods.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Naming {
    /// `cart-7d9f8b6c5-x2k4q`.
    Deployment,
    /// `db-0`.
    StatefulSet,
    /// `log-x2k4q`. A Job's pods look the same.
    DaemonSet,
    /// The pod has no controller.
    Bare,
}

impl Naming {
    /// A pattern for what follows the workload's name.
    pub fn suffix(self) -> &'static str {
        match self {
            Self::Deployment => "-[^aeiou013-]{6,10}-[^-]{5}",
            Self::StatefulSet => "-[0-9]+",
            Self::DaemonSet => "-[^aeiou013-]{5}",
            Self::Bare => "",
        }
    }
}

/// The workloads of pods as kube-state-metrics reports them, by namespace and pod.
#[derive(Debug, Default)]
pub struct Owners(BTreeMap<(String, String), (String, Naming)>);

impl Owners {
    /// From the labels of the series of [`POD_OWNER`] and of [`REPLICA_SET_OWNER`].
    pub fn new<'a>(
        pods: impl Iterator<Item = &'a LabelMap>,
        sets: impl Iterator<Item = &'a LabelMap>,
    ) -> Self {
        let of_set = |labels: &'a LabelMap| {
            let namespace = labels.get("exported_namespace").or(labels.get("namespace"))?;
            Some((
                (namespace.as_str(), labels.get("replicaset")?.as_str()),
                labels.get("owner_name").filter(|name| *name != "<none>")?,
            ))
        };
        let sets: BTreeMap<_, _> = sets.filter_map(of_set).collect();
        let of_pod = |labels: &LabelMap| {
            let (namespace, owner) =
                (subject(labels, "namespace").into_owned(), labels.get("owner_name")?.as_str());
            let (name, naming) = match labels.get("owner_kind")?.as_str() {
                "ReplicaSet" => match sets.get(&(namespace.as_str(), owner)) {
                    Some(deployment) => (deployment.as_str(), Naming::Deployment),
                    None => (owner.rsplit_once('-')?.0, Naming::Deployment),
                },
                "StatefulSet" => (owner, Naming::StatefulSet),
                "DaemonSet" | "Job" => (owner, Naming::DaemonSet),
                _ => return None,
            };
            let workload = (name.to_owned(), naming);
            Some(((namespace, subject(labels, "pod").into_owned()), workload))
        };
        Self(pods.filter_map(of_pod).collect())
    }

    /// A pod's workload by its owner, or else by its name.
    pub fn workload(&self, namespace: &str, pod: &str) -> (String, Naming) {
        let (name, naming) = workload_of(pod);
        self.0.get(&(namespace.into(), pod.into())).cloned().unwrap_or_else(|| (name.into(), naming))
    }
}

/// The name of the workload that a pod's name implies, and how that names its pods.
pub fn workload_of(pod: &str) -> (&str, Naming) {
    let is_generated = |part: &str| part.chars().all(|c| GENERATED.contains(c));
    let is_number = |part: &str| !part.is_empty() && part.bytes().all(|byte| byte.is_ascii_digit());
    let Some((owner, last)) = pod.rsplit_once('-') else { return (pod, Naming::Bare) };
    // A CronJob's pods have the minutes since 1970 in the place of the hash, which never starts with a 2.
    let is_hash = |part: &str| {
        (6..=10).contains(&part.len()) && is_generated(part) && !(is_number(part) && part.starts_with('2'))
    };
    match owner.rsplit_once('-') {
        _ if last.len() < 5 && is_number(last) => (owner, Naming::StatefulSet),
        Some((name, hash)) if last.len() == 5 && is_hash(hash) => (name, Naming::Deployment),
        _ if last.len() == 5 && is_generated(last) => (owner, Naming::DaemonSet),
        _ => (pod, Naming::Bare),
    }
}

/// Whether a metric is about a container, and comes from the kubelet or kube-state-metrics.
pub fn is_about_containers(metric: &str) -> bool {
    metric.starts_with("container_") || metric.starts_with("kube_pod_")
}

/// Whether a gauge of servers is a container's CPU limit.
pub fn is_limit(metric: &str) -> bool {
    metric.split(['_', '.', ':']).any(|word| ["limit", "limits", "quota"].contains(&word))
}

pub fn is_sidecar(container: &str) -> bool {
    SIDECARS.contains(&container) || container.contains("exporter")
}

/// The `namespace`, `pod` or `container` that a series is about.
///
/// Where an exporter's own pod took those labels, Prometheus has renamed the series' to `exported_NAME`.
pub fn subject<'a>(labels: &'a impl Labels, name: &str) -> Cow<'a, str> {
    let exported = labels.value(&format!("exported_{name}"));
    let is_renamed = !labels.value("exported_pod").is_empty();
    // An exporter's `container` label on a series of a whole pod is not the series' own.
    if is_renamed && (!exported.is_empty() || name == "container") { exported } else { labels.value(name) }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_subchart_or_a_job_is_another_workload() {
        let pods = [
            ("shop-7d9f8b6c5-x2k4q", "shop", Naming::Deployment),
            ("shop-postgresql-0", "shop-postgresql", Naming::StatefulSet),
            ("shop-migrate-x2k4q", "shop-migrate", Naming::DaemonSet),
            ("shop-29456789-x2k4q", "shop-29456789", Naming::DaemonSet),
            ("shop-redis-main", "shop-redis-main", Naming::Bare),
        ];
        for (pod, name, naming) in pods {
            assert_eq!(workload_of(pod), (name, naming));
        }
    }
}
