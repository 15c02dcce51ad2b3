//! Choosing the metric of CPU time, and finding the number of cores.

use std::collections::{BTreeMap, BTreeSet};

use super::choice::Choice;
use super::draft::Draft;
use super::pods::{Pods, containers};
use super::scope::{Scope, undotted};
use super::site::{Site, host};
use crate::setup::catalog::{Observed, values};
use crate::software::conventions::NODE_CPU;
use crate::software::is_of_hosts;
use crate::software::kubernetes::{CONTAINER_CPU, LIMITS, is_sidecar, subject};
use crate::software::labels::Labels;
use crate::software::programs::Cpu;
use crate::software::runtimes::{
    BYSTANDERS, CORES, CPU_COUNTERS, CPU_ENDINGS, CPU_GAUGES, MACHINE_CORES, MODE_LABELS, RUBY_CPU,
    one_core_runtime,
};
use crate::telemetry::query::Selector;
use crate::telemetry::scale_in_name;
use crate::words::some_of;

const SET_SERVERS: &str =
    "CHECK: set this to the cores that one replica may use. Every prediction scales with it.";
/// A container that has used this many times the CPU time of its reporting process runs other processes too.
const OTHER_PROCESSES: f64 = 1.5;

/// One service, as far as its resources depend on it.
#[derive(Clone)]
pub struct Service<'a> {
    pub name: String,
    pub scope: Scope<'a>,
    pub choice: Choice,
    /// The series that count its requests.
    pub requests: Vec<&'a Observed>,
    pub pods: Option<Pods>,
}

/// The CPU time that a service reports itself.
struct Own {
    draft: Draft,
    /// The seconds so far, unless it is a gauge.
    total: Option<f64>,
    /// The comment on the most cores that it can use, and their number or metric.
    cores: Option<(String, String)>,
}

/// The containers of a service's pods.
struct Containers {
    /// The one that serves the requests, and its CPU time so far.
    main: String,
    total: f64,
    others: Vec<String>,
}

fn named(name: &str) -> Draft {
    let mut draft = Draft::default();
    draft.set("name", name);
    draft
}

/// The resources of a service's CPU, from its own site. `fleet` has the conditions on pods of a `for_each` entry.
pub fn of_service(site: &Site, service: &Service<'_>, fleet: Option<&Selector>) -> Option<Vec<Draft>> {
    let own = Own::under_prefix(&service.scope, &service.choice)
        .or_else(|| Own::find(&service.scope, service.choice.program.cpu));
    let mut draft = named("cpu");
    if service.choice.program.is_proxy && own.is_some() {
        let title = service.choice.program.title;
        draft.comment(&format!("This is the CPU of {title} itself. For the servers behind it, run init with --cpu and their node_exporter."));
    }
    if let Some(found) =
        service.pods.as_ref().and_then(|pods| in_pods(site, service, pods, own.as_ref(), fleet, &draft))
    {
        return Some(found);
    }
    match own {
        Some(own) => draft.append(&own.draft).append(&servers(site, &service.requests, Some(&own))),
        None => draft.append(&of_machines(site, &service.requests)?),
    };
    Some(vec![draft])
}

/// The resources of a service's CPU, from the site that `--cpu` names and that `source` reaches.
pub fn from_elsewhere(other: &Site, service: &Service<'_>, source: &Draft) -> Option<Vec<Draft>> {
    let mut draft = named("cpu");
    draft.append(source);
    let pods = Pods::of_series(other, &service.requests).or_else(|| Pods::of_workload(other, &service.name));
    if let Some(mut found) = pods.and_then(|pods| in_pods(other, service, &pods, None, None, &draft)) {
        found.iter_mut().skip(1).for_each(|sidecar| _ = sidecar.append(source));
        return Some(found);
    }
    let of_process = || {
        let own = Own::find(&other.scope(), Cpu::Process).filter(|_| other.is_page())?;
        Some(own.draft.clone().append(&servers(other, &[], Some(&own))).clone())
    };
    draft.append(
        &of_machines(other, &service.requests)
            .or_else(|| of_container(other, &service.name))
            .or_else(of_process)?,
    );
    Some(vec![draft])
}

impl Own {
    /// CPU time under the program's own prefix, where the usual metric is absent or another process's.
    fn under_prefix(scope: &Scope<'_>, choice: &Choice) -> Option<Self> {
        let has_usual = CPU_COUNTERS.iter().chain(&CPU_GAUGES).any(|name| scope.has(name));
        let program = format!("{}_", choice.metric().split('_').next()?);
        let is_own = |name: &str| match choice.program.cpu {
            Cpu::Process if !has_usual && name.ends_with(CPU_ENDINGS[0][0]) => {
                !BYSTANDERS.iter().any(|start| name.starts_with(start))
            }
            Cpu::Process | Cpu::Beside(_) => name.starts_with(&program),
            _ => false,
        };
        // Beside the usual metric of the program itself, only another whole process's is a rival.
        let lists = if has_usual && choice.program.cpu == Cpu::Process {
            &CPU_ENDINGS[..1]
        } else {
            &CPU_ENDINGS[..]
        };
        let candidates =
            || scope.names().filter(|name| is_own(name) && !name.contains("exporter") && !is_of_hosts(name));
        let named =
            |ending: &&str| candidates().find(|name| name.ends_with(ending) && !CPU_COUNTERS.contains(name));
        let names: Vec<&str> = lists.iter().find_map(|list| list.iter().map(named).collect())?;
        let mut draft = Draft::default();
        draft.comment("CHECK: by its name, this is the CPU time of the process that serves the requests.");
        draft.set("busy_seconds", &scope.selector_of_all(&names));
        let total =
            names.iter().map(|name| scope.total(name) * scale_in_name(name, false).unwrap_or(1.0)).sum();
        let runtime = scope.names().find_map(one_core_runtime).filter(|_| !has_usual);
        let cores = runtime
            .map(|runtime| (format!("A {runtime} process runs its code on one core at a time."), "1".into()));
        Some(Self { draft, total: Some(total), cores })
    }

    fn find(scope: &Scope<'_>, cpu: Cpu) -> Option<Self> {
        let present = |names: &[&'static str]| names.iter().copied().find(|name| scope.has(name));
        let mut draft = Draft::default();
        if let Cpu::Metrics { lists, is_one_thread } = cpu {
            let list = lists.iter().find(|list| list.iter().all(|name| scope.has(name)))?;
            draft
                .comment("process_cpu_seconds_total here is another process's.")
                .set("busy_seconds", &scope.selector_of_all(list));
            let cores = is_one_thread.then(|| ("It serves its requests on one thread.".into(), "1".into()));
            return Some(Self { draft, total: Some(list.iter().map(|name| scope.total(name)).sum()), cores });
        }
        let seen =
            present(&CORES).map(|name| ("The cores that one replica sees.".into(), scope.selector(name)));
        let Some(name) = present(&CPU_COUNTERS).filter(|_| cpu == Cpu::Process) else {
            let name = present(&CPU_GAUGES).filter(|_| cpu == Cpu::Process)?;
            draft.comment("A gauge is noisier than a counter of CPU time, such as the process_cpu_time_ns_total of a newer Micrometer.");
            draft.set("utilization", &scope.selector(name));
            return Some(Self { draft, total: None, cores: seen });
        };
        if name == RUBY_CPU {
            draft.comment(&format!("CHECK: {name} is declared as a gauge, and is read as a counter. Leave out any process that serves no requests."));
        }
        draft.set("busy_seconds", &scope.selector(name));
        let series = scope.series(name);
        let has_modes = series
            .iter()
            .flat_map(|one| one.labels.keys())
            .any(|label| MODE_LABELS.contains(&undotted(label).as_str()));
        let targets: BTreeSet<_> =
            series.iter().map(|one| (one.page, one.labels.value("instance"))).collect();
        let one_each = scope.names().find_map(one_core_runtime).map(|runtime| {
            let comment = format!("A {runtime} process runs its code on one core at a time");
            match series.len() > targets.len() && !has_modes {
                true => {
                    (format!("{comment}, so each counts as one."), format!("count({})", scope.selector(name)))
                }
                false => (
                    format!("{comment}. If this metric adds up several workers, write their number."),
                    "1".into(),
                ),
            }
        });
        let scale = scale_in_name(name, false).unwrap_or(1.0);
        Some(Self { draft, total: Some(scope.total(name) * scale), cores: one_each.or(seen) })
    }
}

/// The `servers` of a process that has no CPU limit.
fn servers(site: &Site, requests: &[&Observed], own: Option<&Own>) -> Draft {
    let mut draft = Draft::default();
    let machine = || {
        machines(site, requests)
            .map(|scope| values(scope.series(NODE_CPU), "cpu").len())
            .filter(|_| !site.is_page())
    };
    let here = || {
        std::thread::available_parallelism()
            .ok()
            .filter(|_| site.is_on_this_machine(requests))
            .map(usize::from)
    };
    if let Some((comment, cores)) = own.and_then(|own| own.cores.as_ref()) {
        draft
            .comment(&format!("{comment} If it has a lower CPU limit, write that."))
            .amount("servers", cores);
    } else if let Some(cores) = machine().or_else(here) {
        draft.comment(
            "CHECK: these are the cores of its machine. If the service may use fewer, write that number.",
        );
        draft.line(&format!("servers: {cores}"));
    } else {
        draft.comment(SET_SERVERS).line("servers: 1");
    }
    draft
}

impl Containers {
    /// `None` if the pods run nothing but what reports on the service.
    fn of(site: &Site, service: &Service<'_>, pods: &Pods) -> Option<Self> {
        let mut used = BTreeMap::<String, f64>::new();
        for (metric, weight) in [(CONTAINER_CPU, 1.0), (LIMITS, 0.0)] {
            // A container with a limit and no use has ended, or only prepared the pod.
            if used.is_empty() {
                for one in containers(site, metric, &pods.conditions(), &Selector::default()).all() {
                    *used.entry(subject(&one.labels, "container").into()).or_default() += weight * one.value;
                }
            }
        }
        used.retain(|name, _| !["", "POD"].contains(&name.as_str()));
        let scraped = values(service.requests.iter().copied(), "container");
        let is_reporter = |name: &str| match service.choice.program.cpu {
            Cpu::Beside("the exporter") => scraped.contains(name) || name == "metrics",
            _ => false,
        };
        let rank = |(name, total): &(&String, &f64)| {
            (!is_sidecar(name), scraped.contains(name.as_str()), **total as u64)
        };
        let serving = used.iter().filter(|(name, _)| !is_reporter(name) && !name.contains("exporter"));
        let (main, total) = serving.max_by_key(rank)?;
        Some(Self {
            main: main.clone(),
            total: *total,
            others: used.keys().filter(|name| *name != main).cloned().collect(),
        })
    }
}

/// A resource for the service's container, which starts with `head`, and one for each sidecar that has a limit.
fn in_pods(
    site: &Site,
    service: &Service<'_>,
    pods: &Pods,
    own: Option<&Own>,
    fleet: Option<&Selector>,
    head: &Draft,
) -> Option<Vec<Draft>> {
    let Containers { main, total, others } = Containers::of(site, service, pods)?;
    let selector = |metric: &str, container: &str| {
        let of_cpu =
            |selector: Selector| if metric == LIMITS { selector.with("resource", "cpu") } else { selector };
        let conditions = of_cpu(pods.conditions().with("container", container));
        let written = match fleet {
            None => conditions.clone(),
            // Each workload of a fleet has its own name for its main container.
            Some(pods) if container == main => {
                let rest = format!(
                    "container!~\"{}\"",
                    ["", "POD"]
                        .into_iter()
                        .chain(others.iter().map(String::as_str))
                        .collect::<Vec<_>>()
                        .join("|")
                );
                of_cpu(pods.clone().and(&Selector::conditions_in(&rest).unwrap_or_default()))
            }
            Some(pods) => of_cpu(pods.clone().with("container", container)),
        };
        Some(containers(site, metric, &conditions, &written))
            .filter(|scope| scope.has(metric))
            .map(|scope| scope.selector(metric))
    };
    let mut draft = head.clone();
    let is_whole =
        |own: &&Own| own.total.map_or(total == 0.0, |seconds| total <= OTHER_PROCESSES * seconds + 10.0);
    let whole = own.filter(is_whole);
    match whole {
        Some(own) => draft.append(&own.draft),
        None => draft.set("busy_seconds", &selector(CONTAINER_CPU, &main)?),
    };
    match selector(LIMITS, &main) {
        Some(limit) => {
            draft.comment("The container's CPU limit.").set("servers", &limit);
            if let Some((comment, cores)) =
                whole.filter(|own| own.total.is_some()).and_then(|own| own.cores.as_ref())
            {
                draft.comment(comment).amount("max_servers", cores);
            } else if let Some(runtime) = service.scope.names().find_map(one_core_runtime) {
                draft.comment(&format!("CHECK: each {runtime} process uses one core at most. If they are fewer than the limit, give their number as `max_servers`."));
            }
        }
        // With `servers`, cAdvisor's counter would be taken for one under a quota.
        None if whole.is_none() => {
            let node = site
                .catalog
                .of(MACHINE_CORES)
                .iter()
                .map(|one| one.value)
                .filter(|cores| *cores >= 1.0)
                .reduce(f64::min);
            let guess = if node.is_some() { ", and these are the cores of the smallest node" } else { "" };
            draft.comment(&format!("{SET_SERVERS} The container has no CPU limit{guess}."));
            draft.line(&format!("max_servers: {}", node.unwrap_or(1.0)));
        }
        None => _ = draft.append(&servers(site, &service.requests, whole)),
    }
    let sidecars =
        others.iter().filter(|name| !name.contains("exporter") && *name != "metrics").filter_map(|name| {
            let mut draft = named(&format!("cpu-{name}"));
            draft
                .comment("A limit binds each container alone.")
                .set("busy_seconds", &selector(CONTAINER_CPU, name)?)
                .set("servers", &selector(LIMITS, name)?);
            Some(draft)
        });
    Some([draft].into_iter().chain(sidecars).collect())
}

/// The CPU of the machines that `requests` come from, as node_exporter sees it.
fn of_machines(site: &Site, requests: &[&Observed]) -> Option<Draft> {
    let idle = machines(site, requests)?.narrowed_for(NODE_CPU, "mode=~\"idle|iowait\"");
    let mut draft = Draft::default();
    draft.comment("The whole machine. Its cores are counted, and its other work is learned as background.");
    draft.set("idle_seconds", &idle.selector(NODE_CPU));
    Some(draft)
}

/// The CPU of the one container on a cAdvisor page that has `name` in its own, or else of the busiest.
fn of_container(site: &Site, name: &str) -> Option<Draft> {
    let all = site.catalog.of(CONTAINER_CPU);
    let label = ["container", "name"].into_iter().find(|label| !values(all, label).is_empty())?;
    let named = || all.iter().filter(|one| !one.labels.value(label).is_empty());
    let chosen = named()
        .max_by_key(|one| (one.labels.value(label).contains(name), one.value as u64))?
        .labels
        .get(label)?;
    let mut draft = Draft::default();
    draft.comment(&format!(
        "CHECK: this must be the service's container. There are: {}.",
        some_of(values(named(), label))
    ));
    draft.set("busy_seconds", &Selector::named(CONTAINER_CPU).with(label, chosen).to_string());
    draft
        .comment(&format!("{SET_SERVERS} If a CPU limit sets it, write `servers` in its place."))
        .line("max_servers: 1");
    Some(draft)
}

/// The node_exporters on the requests' hosts. On a page, that is all of them.
fn machines<'a>(site: &'a Site, requests: &[&Observed]) -> Option<Scope<'a>> {
    let all = site.catalog.of(NODE_CPU);
    let exporters = values(all, "instance");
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
    Some(Scope::new(all, Selector::default()).narrowed(&conditions)).filter(|scope| scope.has(NODE_CPU))
}
