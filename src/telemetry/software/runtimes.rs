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

/// Gauges of the cores that a process sees.
pub const CORES: [&str; 7] = [
    "go_sched_gomaxprocs_threads",
    "system_cpu_count",
    "jvm_cpu_count",
    "process_cpu_count",
    "dotnet_process_cpu_count",
    "process_cpu_cores_available",
    "machine_cpu_cores",
];

/// A metric of each runtime whose process runs its code on one core at a time, and the runtime's name.
pub const ONE_CORE: [(&str, &str); 7] = [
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

pub fn is_known(name: &str) -> bool {
    CPU_COUNTERS
        .iter()
        .chain(&CPU_GAUGES)
        .chain(&CORES)
        .chain(ONE_CORE.iter().map(|(marker, _)| marker))
        .any(|known| *known == name)
}
