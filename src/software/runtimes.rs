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

/// Those of [`CORES`] that may count a whole machine's, whatever the process's limit.
pub const CORES_OF_MACHINE: [&str; 2] = ["go_sched_gomaxprocs_threads", MACHINE_CORES];

/// Counters of a whole machine's CPU time, each with the conditions that select the idle time of each core.
pub const MACHINE_CPUS: [(&str, &str); 4] = [
    (super::conventions::NODE_CPU, r#"mode=~"idle|iowait""#),
    ("windows_cpu_time_total", r#"mode="idle""#),
    ("wmi_cpu_time_total", r#"mode="idle""#),
    ("system_cpu_time_seconds_total", r#"state=~"idle|wait""#),
];

/// Words of a counter of CPU time that is not a process's work.
const NOT_OF_WORK: [&str; 20] = [
    "idle",
    "iowait",
    "wait",
    "waiting",
    "steal",
    "throttled",
    "pressure",
    "gc",
    "guest",
    "nice",
    "children",
    "limit",
    "quota",
    "stalled",
    "exporter",
    "go",
    "container",
    "node",
    "host",
    "machine",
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

/// How the names start under which a sidecar or a collector gives its own CPU time. ingress-nginx gives only the system
/// time of its workers.
pub const BYSTANDERS: [&str; 5] =
    ["istio_agent_", "otelcol_", "alloy_resources_", "agent_resources_", "nginx_ingress_controller_"];

/// Whether, by its words, a metric counts the time that some process has worked.
pub fn is_cpu_time(name: &str) -> bool {
    let has = |words: &[&str]| name.split(['_', '.']).any(|word| words.contains(&word));
    has(&["cpu"])
        && has(&["seconds", "milliseconds", "ms", "microseconds", "nanoseconds", "ns"])
        && !["_bucket", "_count", "_sum", "_created"].iter().any(|ending| name.ends_with(ending))
        && !has(&NOT_OF_WORK)
        && !MACHINE_CPUS.iter().any(|(machine, _)| *machine == name)
        && !BYSTANDERS.iter().any(|start| name.starts_with(start))
}

/// Whether, by its words, a metric is a CPU limit in cores.
pub fn is_limit_in_cores(name: &str) -> bool {
    let has = |words: &[&str]| name.split(['_', '.']).any(|word| words.contains(&word));
    has(&["limit", "quota"]) && has(&["cores", "vcpus", "cpus"]) && !name.starts_with("kube_")
}

/// The runtime that a metric belongs to, under any prefix, if that runs on one core.
pub fn one_core_runtime(name: &str) -> Option<&'static str> {
    ONE_CORE.iter().find(|(marker, _)| name.ends_with(marker)).map(|(_, runtime)| *runtime)
}

pub fn is_known(name: &str) -> bool {
    CPU_COUNTERS.iter().chain(&CPU_GAUGES).chain(&CORES).any(|known| *known == name)
        || one_core_runtime(name).is_some()
        || is_cpu_time(name)
        || is_limit_in_cores(name)
        || CPU_ENDINGS.iter().copied().flatten().any(|ending| name.ends_with(ending))
            && !["go_", "container_", "node_"].iter().any(|start| name.starts_with(start))
}
