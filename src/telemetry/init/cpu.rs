//! Choosing the metric of CPU time, and finding the number of cores.

use std::collections::BTreeSet;

use super::draft::Draft;
use super::{Scope, Site};
use crate::telemetry::catalog::{Observed, values};
use crate::telemetry::query::Selector;

const NODE: &str = "node_cpu_seconds_total";
const CONTAINER: &str = "container_cpu_usage_seconds_total";
const LIMITS: &str = "kube_pod_container_resource_limits";
const PROCESS_COUNTERS: [&str; 4] = [
    "process_cpu_seconds_total",
    "process_cpu_time_ns_total",
    "process_cpu_time_seconds_total",
    "jvm_cpu_time_seconds_total",
];
const PROCESS_GAUGES: [&str; 2] = ["process_cpu_usage", "jvm_cpu_recent_utilization_ratio"];
const CORES: [&str; 6] = [
    "go_sched_gomaxprocs_threads",
    "system_cpu_count",
    "jvm_cpu_count",
    "process_cpu_count",
    "process_cpu_cores_available",
    "machine_cpu_cores",
];
/// Runtimes whose requests share one thread's time.
const ONE_CORE: [(&str, &str); 2] = [("python_info", "Python"), ("nodejs_version_info", "Node.js")];

const SET_SERVERS: &str =
    "CHECK: set this to the cores that one replica may use. Every prediction scales with it.";

/// Whether this metric may be needed here.
pub fn is_known(name: &str) -> bool {
    let mut all =
        [NODE, CONTAINER, LIMITS].into_iter().chain(PROCESS_COUNTERS).chain(PROCESS_GAUGES).chain(CORES);
    all.any(|known| known == name) || ONE_CORE.iter().any(|(known, _)| *known == name)
}

/// The service's own CPU time, if it exports any.
pub fn of_process(scope: &Scope<'_>, site: &Site, requests: &[&Observed]) -> Option<Draft> {
    let present = |names: &[&'static str]| names.iter().copied().find(|name| !scope.series(name).is_empty());
    let mut draft = Draft::default();
    if let Some(name) = present(&PROCESS_COUNTERS) {
        draft.set("busy_seconds", &scope.selector(name).to_string());
    } else {
        let name = present(&PROCESS_GAUGES)?;
        draft.comment("A gauge is noisier than a counter of CPU time, such as the process_cpu_time_ns_total of a newer Micrometer.");
        draft.set("utilization", &scope.selector(name).to_string());
    }
    let runtime = ONE_CORE.iter().find(|(name, _)| !scope.series(name).is_empty());
    let machine = machines(site, requests)
        .map(|scope| values(scope.series(NODE), "cpu").len())
        .filter(|_| !site.is_page());
    let here = std::thread::available_parallelism().ok().filter(|_| site.is_on_this_machine(requests));
    if let Some(limits) = pods(site, requests).and_then(|pods| limits(&pods)) {
        draft.comment("The pods' CPU limits.").set("servers", &limits.to_string());
    } else if let Some((_, runtime)) = runtime {
        draft
            .comment(&format!("A {runtime} process runs its code on one core at a time."))
            .line("servers: 1");
    } else if let Some(name) = present(&CORES) {
        draft.comment("The cores that one replica sees. If it has a lower CPU limit, write that number.");
        draft.set("servers", &scope.selector(name).to_string());
    } else if let Some(cores) = machine.or(here.map(usize::from)) {
        draft.comment(
            "CHECK: these are the cores of its machine. If the service may use fewer, write that number.",
        );
        draft.line(&format!("servers: {cores}"));
    } else {
        draft.comment(SET_SERVERS).line("servers: 1");
    }
    Some(draft)
}

/// The CPU of the containers or machines that `requests` come from, as cAdvisor or node_exporter sees it.
pub fn of_host(site: &Site, requests: &[&Observed]) -> Option<Draft> {
    let mut draft = Draft::default();
    if let Some(containers) =
        pods(site, requests).filter(|pods| !containers_of(pods).series(CONTAINER).is_empty())
    {
        draft.set("busy_seconds", &containers_of(&containers).selector(CONTAINER).to_string());
        match limits(&containers) {
            Some(limits) => draft.comment("The pods' CPU limits.").set("servers", &limits.to_string()),
            None => draft.comment(SET_SERVERS).line("servers: 1"),
        };
    } else {
        let idle = machines(site, requests)?.narrowed("mode=~\"idle|iowait\"");
        draft.comment(
            "The whole machine. Its cores are counted, and its other work is learned as background.",
        );
        draft.set("idle_seconds", &idle.selector(NODE).to_string());
    }
    Some(draft)
}

/// The CPU of the one container on a cAdvisor page that has `name` in its own, or else of the busiest.
pub fn of_container(site: &Site, name: &str) -> Option<Draft> {
    let all = site.scope();
    let label =
        ["container", "name"].into_iter().find(|label| !values(all.series(CONTAINER), label).is_empty())?;
    let named = all.narrowed(&format!("{label}!=\"\"")).series(CONTAINER);
    let rank =
        |one: &Observed| (one.labels.get(label).is_some_and(|own| own.contains(name)), one.value as u64);
    let chosen = named.iter().max_by_key(|one| rank(one))?.labels.get(label)?;
    let mut draft = Draft::default();
    let others = crate::words::some_of(values(named.iter().copied(), label));
    draft.comment(&format!("CHECK: this must be the service's container. There are: {others}."));
    draft.set("busy_seconds", &Selector::named(CONTAINER).with(label, chosen).to_string());
    draft.comment(SET_SERVERS).line("servers: 1");
    Some(draft)
}

/// The pods of the same workloads as the requests', which keep a prefix of their names through a rollout.
fn pods<'a>(site: &'a Site, requests: &[&Observed]) -> Option<Scope<'a>> {
    let workloads: BTreeSet<String> =
        values(requests.iter().copied(), "pod").into_iter().map(pods_like).collect();
    let mut conditions = Selector::default();
    if let [namespace] = Vec::from_iter(values(requests.iter().copied(), "namespace"))[..] {
        conditions = conditions.with("namespace", namespace);
    }
    let conditions = conditions.matching("pod", &Vec::from_iter(workloads.iter().cloned()).join("|"))?;
    (!workloads.is_empty()).then_some(Scope { catalog: &site.catalog, conditions })
}

/// A pattern for the pods of a Deployment (`cart-7d9f8b6c5-x2k4q`), a StatefulSet (`db-0`) or a DaemonSet (`log-x2k4q`).
fn pods_like(pod: &str) -> String {
    let literal = |text: &str| text.replace('.', "[.]");
    let Some((owner, last)) = pod.rsplit_once('-') else { return literal(pod) };
    // Kubernetes leaves the vowels out of the names that it generates.
    let generated = |part: &str| !part.contains(['a', 'e', 'i', 'o', 'u']);
    match owner.rsplit_once('-') {
        _ if last.len() < 5 && last.chars().all(|c| c.is_ascii_digit()) => {
            format!("{}-[0-9]+", literal(owner))
        }
        Some((name, hash)) if hash.len() >= 6 && generated(hash) => {
            format!("{}-[a-z0-9]+-[a-z0-9]+", literal(name))
        }
        _ if last.len() == 5 && generated(last) => format!("{}-[a-z0-9]+", literal(owner)),
        _ => literal(pod),
    }
}

fn containers_of<'a>(pods: &Scope<'a>) -> Scope<'a> {
    pods.narrowed("container!=\"\",container!=\"POD\"")
}

/// The selector of the limits, if every container that uses CPU has one.
fn limits(pods: &Scope<'_>) -> Option<Selector> {
    let limited = pods.narrowed("resource=\"cpu\"");
    let with_limits = values(limited.series(LIMITS), "container");
    let running = values(containers_of(pods).series(CONTAINER), "container");
    (!with_limits.is_empty() && running.is_subset(&with_limits)).then(|| limited.selector(LIMITS))
}

/// The node_exporters on the requests' hosts. On a page, that is all of them.
fn machines<'a>(site: &'a Site, requests: &[&Observed]) -> Option<Scope<'a>> {
    let all = site.scope();
    let exporters = values(all.series(NODE), "instance");
    let hosts: BTreeSet<&str> = values(requests.iter().copied(), "instance").into_iter().map(host).collect();
    let nearby: Vec<&str> =
        exporters.iter().copied().filter(|instance| hosts.contains(host(instance))).collect();
    let conditions = match nearby[..] {
        _ if site.is_page() || hosts.is_empty() && exporters.len() == 1 => Selector::default(),
        [] => return None,
        [instance] => Selector::default().with("instance", instance),
        _ => Selector::default().matching(
            "instance",
            &nearby.iter().map(|one| regex::escape(one)).collect::<Vec<_>>().join("|"),
        )?,
    };
    Some(Scope { catalog: &site.catalog, conditions }).filter(|scope| !scope.series(NODE).is_empty())
}

/// The host of an `instance` label.
pub fn host(instance: &str) -> &str {
    match instance.rsplit_once(':').map_or(instance, |(host, _)| host) {
        "127.0.0.1" | "[::1]" => "localhost",
        host => host,
    }
}
