//! Where programs and platforms name a replica's release and its zone.

/// OpenTelemetry's series of a process's attributes, and how the name of a program's own series of its build ends.
pub const TARGET_INFO: &str = "target_info";
const BUILD_INFO: [&str; 3] = ["_build_info", "_version_info", "app_info"];
/// Those that give the version of a runtime or a library, which a release leaves as it is.
const OF_RUNTIMES: [&str; 7] = ["go_", "nodejs_", "python_", "jvm_", "dotnet_", "istio_", "jmx_"];

/// kube-state-metrics' series of a container's image, of a pod's node, and of a node's labels.
pub const CONTAINER_INFO: &str = "kube_pod_container_info";
pub const POD_INFO: &str = "kube_pod_info";
pub const NODE_LABELS: &str = "kube_node_labels";
pub const ENDPOINTS: &str = "kube_endpointslice_endpoints";

/// Labels of a release, the surest first. Names with underscores also fit their spelling with dots.
pub const RELEASE_LABELS: [&str; 10] = [
    "service_version",
    "app_version",
    "app_kubernetes_io_version",
    "version",
    "destination_canonical_revision",
    "rollouts_pod_template_hash",
    "pod_template_hash",
    "revision",
    "commit",
    "git_commit",
];
/// What stands in such a label when nobody has set it.
pub const NO_RELEASE: [&str; 6] = ["latest", "unknown", "none", "dev", "(devel)", "unspecified"];

pub const ZONE_LABELS: [&str; 7] = [
    "cloud_availability_zone",
    "topology_kubernetes_io_zone",
    "label_topology_kubernetes_io_zone",
    "label_failure_domain_beta_kubernetes_io_zone",
    "availability_zone",
    "zone",
    "az",
];

/// Whether a metric is a process's own series of its build or its attributes.
pub fn describes_a_process(name: &str) -> bool {
    let is_of_build = BUILD_INFO.iter().any(|ending| name.ends_with(ending)) || name == "build_info";
    name == TARGET_INFO || is_of_build && !OF_RUNTIMES.iter().any(|start| name.starts_with(start))
}
