//! Pods, containers and workloads, as metrics name them.

use std::borrow::Cow;
use std::collections::BTreeMap;

use crate::software::labels::{LabelMap, Labels};

/// cAdvisor's counter of a container's CPU time.
pub const CONTAINER_CPU: &str = "container_cpu_usage_seconds_total";
/// cAdvisor's gauges whose ratio is a cgroup's CPU limit, and its counter of the periods in which that was reached.
pub const QUOTA: &str = "container_spec_cpu_quota";
pub const QUOTA_PERIOD: &str = "container_spec_cpu_period";
pub const THROTTLED: &str = "container_cpu_cfs_throttled_periods_total";
/// kube-state-metrics' gauges of CPU limits: of containers, of native sidecars, and before its version 2.
pub const LIMITS: [&str; 3] = [
    "kube_pod_container_resource_limits",
    "kube_pod_init_container_resource_limits",
    "kube_pod_container_resource_limits_cpu_cores",
];
/// Its gauges of the CPU that a container is promised.
pub const REQUESTS: [&str; 2] =
    ["kube_pod_container_resource_requests", "kube_pod_container_resource_requests_cpu_cores"];
pub const POD_OWNER: &str = "kube_pod_owner";
pub const REPLICA_SET_OWNER: &str = "kube_replicaset_owner";
/// The label that loadline derives from a pod's name, for `for_each`.
pub const WORKLOAD_LABEL: &str = "workload";

/// The labels of a pod, its namespace and its container, in one convention.
pub type Spelling = [&'static str; 3];

pub const USUAL_SPELLING: Spelling = ["pod", "namespace", "container"];
/// The first whose pod a series has is used. Those before the usual one outrank it: where a series has both, `pod` is
/// the exporter's or the agent's own.
const SPELLINGS: [Spelling; 7] = [
    ["exported_pod", "exported_namespace", "exported_container"],
    ["k8s_pod_name", "k8s_namespace_name", "k8s_container_name"],
    ["k8s.pod.name", "k8s.namespace.name", "k8s.container.name"],
    USUAL_SPELLING,
    ["kubernetes_pod_name", "kubernetes_namespace", "kubernetes_container_name"],
    ["kubernetes_pod", "kubernetes_namespace", "kubernetes_container"],
    ["pod_name", "namespace", "container_name"],
];

/// Words of the labels that tell clusters apart in a store that holds several.
const CLUSTER_WORDS: [&str; 8] =
    ["cluster", "region", "datacenter", "dc", "env", "environment", "site", "tenant"];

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

/// Whether a gauge of servers is a container's CPU request, beyond which it may borrow.
pub fn is_request(metric: &str) -> bool {
    metric.contains("resource_requests") || metric.replace('.', "_").contains("cpu_request")
}

pub fn is_sidecar(container: &str) -> bool {
    SIDECARS.contains(&container) || container.contains("exporter")
}

pub fn may_name_a_cluster(label: &str) -> bool {
    label.split(['_', '.']).any(|word| CLUSTER_WORDS.contains(&word))
}

/// The convention in which a series names the pod that it is about, if it names one.
pub fn spelling(labels: &impl Labels) -> Option<Spelling> {
    SPELLINGS.into_iter().find(|[pod, ..]| !labels.value(pod).is_empty())
}

/// One of the usual labels, or any other, as a series in this convention has it.
pub fn spelled(spelling: Spelling, name: &str) -> &str {
    USUAL_SPELLING.iter().position(|usual| *usual == name).map_or(name, |place| spelling[place])
}

/// The `namespace`, `pod` or `container` that a series is about, in whichever convention it names them.
pub fn subject<'a>(labels: &'a impl Labels, name: &str) -> Cow<'a, str> {
    let spelling = spelling(labels).unwrap_or(USUAL_SPELLING);
    let is_renamed = spelling == SPELLINGS[0];
    let own = match is_renamed {
        true => labels.value(&format!("exported_{name}")),
        false => labels.value(spelled(spelling, name)),
    };
    // An exporter's or an agent's `container` label on a series of a whole pod is not the series' own.
    let pod = labels.value("pod");
    let is_reported = is_renamed || !pod.is_empty() && pod != labels.value(spelling[0]);
    if !own.is_empty() || is_reported && name == "container" { own } else { labels.value(name) }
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
