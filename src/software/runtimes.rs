//! How client libraries and runtimes report a process's CPU time and cores.

/// Counters of CPU time, the usual one first.
pub const CPU_COUNTERS: [&str; 10] = [
    "process_cpu_seconds_total",
    "process_cpu_time_ns_total",
    "process_cpu_time_seconds_total",
    "process_cpu_time",
    "jvm_cpu_time_seconds_total",
    "jvm_cpu_time",
    "dotnet_process_cpu_time_seconds_total",
    "dotnet_process_cpu_time",
    "process_runtime_cpython_cpu_time_seconds_total",
    RUBY_CPU,
];

/// GitLab declares this counter as a gauge.
pub const RUBY_CPU: &str = "ruby_process_cpu_seconds_total";

/// Gauges of the busy share of all the cores that the process sees.
pub const CPU_GAUGES: [&str; 3] =
    ["process_cpu_usage", "jvm_cpu_recent_utilization_ratio", "jvm_cpu_recent_utilization"];

/// cAdvisor's gauge of a node's cores.
pub const MACHINE_CORES: &str = "machine_cpu_cores";

/// Gauges of the cores that a process sees.
pub const CORES: [&str; 7] = [
    "go_sched_gomaxprocs_threads",
    "system_cpu_count",
    "jvm_cpu_count",
    "process_cpu_count",
    "dotnet_process_cpu_count",
    "process_cpu_cores_available",
    MACHINE_CORES,
];

/// A metric of each runtime whose process runs its code on one core at a time, and the runtime's name.
const ONE_CORE: [(&str, &str); 7] = [
    ("python_info", "Python"),
    ("python_gc_collections_total", "Python"),
    ("process_runtime_cpython_cpu_time_seconds_total", "Python"),
    ("nodejs_version_info", "Node.js"),
    ("nodejs_eventloop_lag_seconds", "Node.js"),
    ("nodejs_eventloop_utilization_ratio", "Node.js"),
    (RUBY_CPU, "Ruby"),
];

/// Labels that tell apart the series of one process's CPU time.
pub const MODE_LABELS: [&str; 5] = ["mode", "state", "type", "cpu_mode", "process_cpu_state"];

/// How the names end under which a program's exporter, or a client library with a prefix, gives its CPU time. The
/// metrics of one list are added, and the first list that is there is used.
pub const CPU_ENDINGS: [&[&str]; 6] = [
    &["_process_cpu_seconds_total"],
    &["_cpu_user_seconds_total", "_cpu_system_seconds_total"],
    &["_cpu_user_seconds_total", "_cpu_sys_seconds_total"],
    &["_user_cpu_seconds_total", "_system_cpu_seconds_total"],
    &["_cpu_seconds_total"],
    &["_cpu_time_ms_total"],
];

/// How the names start under which a sidecar or a collector gives its own CPU time.
pub const BYSTANDERS: [&str; 4] = ["istio_agent_", "otelcol_", "alloy_resources_", "agent_resources_"];

/// The runtime that a metric belongs to, under any prefix, if that runs on one core.
pub fn one_core_runtime(name: &str) -> Option<&'static str> {
    ONE_CORE.iter().find(|(marker, _)| name.ends_with(marker)).map(|(_, runtime)| *runtime)
}

pub fn is_known(name: &str) -> bool {
    CPU_COUNTERS.iter().chain(&CPU_GAUGES).chain(&CORES).any(|known| *known == name)
        || one_core_runtime(name).is_some()
        || CPU_ENDINGS.iter().copied().flatten().any(|ending| name.ends_with(ending))
            && !["go_", "container_", "node_"].iter().any(|start| name.starts_with(start))
}
