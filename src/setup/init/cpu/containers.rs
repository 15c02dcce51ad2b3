//! The CPU of a service's containers, and their limits.

use std::collections::BTreeMap;

use super::own::Own;
use super::{SET_SERVERS, Service, machines, named};
use crate::setup::catalog::values;
use crate::setup::init::draft::Draft;
use crate::setup::init::pods::{Pods, containers};
use crate::setup::init::site::Site;
use crate::software::kubernetes::{
    CONTAINER_CPU, LIMITS, QUOTA, QUOTA_PERIOD, REQUESTS, THROTTLED, is_sidecar, subject,
};
use crate::software::labels::Labels;
use crate::software::programs::Cpu;
use crate::software::runtimes::{MACHINE_CORES, one_core_runtime};
use crate::telemetry::query::Selector;
use crate::words::some_of;

/// A container that has used this many times the CPU time of its reporting process runs other processes too.
const OTHER_PROCESSES: f64 = 1.5;
/// cAdvisor's name for the cgroup of a whole pod.
const WHOLE_POD: &str = "";

/// The containers of a service's pods.
struct Containers<'a> {
    site: &'a Site,
    pods: &'a Pods,
    /// The conditions on pods of a `for_each` entry.
    fleet: Option<&'a Selector>,
    /// The one that serves the requests, and its CPU time so far.
    main: String,
    total: f64,
    others: Vec<String>,
}

impl<'a> Containers<'a> {
    /// `None` if the pods run nothing but what reports on the service.
    fn of(
        site: &'a Site,
        service: &Service<'_>,
        pods: &'a Pods,
        fleet: Option<&'a Selector>,
    ) -> Option<Self> {
        let mut used = BTreeMap::<String, f64>::new();
        for (metric, weight) in [(CONTAINER_CPU, 1.0), (LIMITS[0], 0.0), (REQUESTS[0], 0.0)] {
            // A container with a limit and no use has ended, or only prepared the pod.
            if used.is_empty() {
                for one in containers(site, metric, &pods.conditions(), &Selector::default()).all() {
                    *used.entry(subject(&one.labels, "container").into()).or_default() += weight * one.value;
                }
            }
        }
        used.retain(|name, _| ![WHOLE_POD, "POD"].contains(&name.as_str()));
        let is_scraped =
            |name: &str| service.requests.iter().any(|one| subject(&one.labels, "container") == name);
        let is_reporter = |name: &str| match service.choice.program.cpu {
            Cpu::Beside("the exporter") => is_scraped(name) || name == "metrics",
            _ => false,
        };
        let rank = |(name, total): &(&String, &f64)| (!is_sidecar(name), is_scraped(name), **total as u64);
        let serving = used.iter().filter(|(name, _)| !is_reporter(name) && !name.contains("exporter"));
        let (main, total) = serving.max_by_key(rank)?;
        let others = used.keys().filter(|name| *name != main).cloned().collect();
        Some(Self { site, pods, fleet, main: main.clone(), total: *total, others })
    }

    /// The selector of a metric for one container, if that has a series above zero or the metric is of its use.
    fn selector(&self, metric: &str, container: &str) -> Option<String> {
        let has_resources = !values(self.site.catalog.of(metric).iter().take(1), "resource").is_empty();
        let of_cpu =
            |selector: Selector| if has_resources { selector.with("resource", "cpu") } else { selector };
        let conditions = of_cpu(self.pods.conditions().with("container", container));
        let written = match self.fleet {
            None => conditions.clone(),
            // Each workload of a fleet has its own name for its main container.
            Some(pods) if container == self.main => {
                let others = [WHOLE_POD, "POD"].into_iter().chain(self.others.iter().map(String::as_str));
                let rest = format!("container!~\"{}\"", others.collect::<Vec<_>>().join("|"));
                of_cpu(pods.clone().and(&Selector::conditions_in(&rest).unwrap_or_default()))
            }
            Some(pods) => of_cpu(pods.clone().with("container", container)),
        };
        let scope = containers(self.site, metric, &conditions, &written);
        (scope.has(metric) && (metric == CONTAINER_CPU || scope.total(metric) > 0.0))
            .then(|| scope.selector(metric))
    }

    /// The query of a container's CPU limit: kube-state-metrics', or else cAdvisor's where that can be divided.
    fn limit(&self, container: &str) -> Option<String> {
        LIMITS.iter().find_map(|metric| self.selector(metric, container)).or_else(|| {
            let (quota, period) = (self.selector(QUOTA, container)?, self.selector(QUOTA_PERIOD, container)?);
            if !self.site.is_page() {
                return Some(format!("{quota} / {period}"));
            }
            let own = self.pods.conditions().with("container", container);
            let first = |metric| Some(containers(self.site, metric, &own, &own).all().next()?.value);
            Some((first(QUOTA)? / first(QUOTA_PERIOD)?).to_string())
        })
    }

    /// The CPU time of all the containers of each pod.
    fn of_whole_pods(&self) -> String {
        let own = self.pods.conditions();
        containers(self.site, CONTAINER_CPU, &own, self.fleet.unwrap_or(&own)).selector(CONTAINER_CPU)
    }

    /// Writes the cores of a main container that has neither a limit nor a request.
    fn write_unbounded(&self, service: &Service<'_>, whole: Option<&Own>, draft: &mut Draft) {
        if self.selector(THROTTLED, &self.main).is_some() {
            draft.comment("CHECK: the container is throttled, so it has a CPU limit that no metric gives. Write it under `servers`.");
        }
        if let Some(own) = whole {
            draft.append(&machines::servers(self.site, &service.scope, &service.requests, own));
            return;
        }
        let nodes = self.site.catalog.of(MACHINE_CORES).iter().map(|one| one.value);
        let node = nodes.filter(|cores| *cores >= 1.0).reduce(f64::min);
        let guess = if node.is_some() { ", and these are the cores of the smallest node" } else { "" };
        // With `servers`, cAdvisor's counter would be taken for one under a quota.
        draft.guess("max_servers", &format!("{SET_SERVERS} The container has no CPU limit{guess}."));
        draft.line(&format!("max_servers: {}", node.unwrap_or(1.0)));
    }
}

/// A resource for the service's container, which starts with `head`, and one for each sidecar that has a limit.
pub fn in_pods(
    site: &Site,
    service: &Service<'_>,
    pods: &Pods,
    own: Option<&Own>,
    fleet: Option<&Selector>,
    head: &Draft,
) -> Option<Vec<Draft>> {
    let all = Containers::of(site, service, pods, fleet)?;
    let limit = all.limit(&all.main);
    let of_pod = limit.is_none().then(|| all.limit(WHOLE_POD)).flatten();
    let is_whole = |own: &&Own| {
        own.total.map_or(all.total == 0.0, |seconds| all.total <= OTHER_PROCESSES * seconds + 10.0)
    };
    let whole = own.filter(is_whole).filter(|_| of_pod.is_none() || all.others.is_empty());
    let mut draft = head.clone();
    match (whole, &of_pod) {
        (Some(own), _) => draft.append(&own.draft),
        (None, Some(_)) => draft.set("busy_seconds", &all.of_whole_pods()),
        (None, None) => draft.set("busy_seconds", &all.selector(CONTAINER_CPU, &all.main)?),
    };
    let request = || REQUESTS.iter().find_map(|metric| all.selector(metric, &all.main));
    let bound = (limit.map(|limit| ("The container's CPU limit.", limit)))
        .or(of_pod.map(|limit| ("The CPU limit of the whole pod.", limit)))
        .or_else(|| {
            let comment = "CHECK: the container has no CPU limit, so this is its CPU request, which is all that it is \
                           promised. It can borrow more while its node has idle cores. To count on that, write those cores.";
            Some((comment, request()?))
        });
    match bound {
        Some((comment, amount)) => {
            draft.comment(comment).amount("servers", &amount);
            if let Some(cores) = whole.filter(|own| own.total.is_some()).and_then(|own| own.cores.as_ref()) {
                draft.comment(&cores.comment).amount("max_servers", &cores.amount);
            } else if let Some(runtime) = service.scope.names().find_map(one_core_runtime) {
                draft.comment(&format!("CHECK: each {runtime} process uses one core at most. If they are fewer than the limit, give their number as `max_servers`."));
            }
        }
        None => all.write_unbounded(service, whole, &mut draft),
    }
    let sidecars =
        all.others.iter().filter(|name| !name.contains("exporter") && *name != "metrics").filter_map(
            |name| {
                let mut draft = named(&format!("cpu-{name}"));
                draft
                    .comment("A limit binds each container alone.")
                    .set("busy_seconds", &all.selector(CONTAINER_CPU, name)?)
                    .amount("servers", &all.limit(name)?);
                Some(draft)
            },
        );
    Some([draft].into_iter().chain(sidecars).collect())
}

/// The CPU of the one container on a cAdvisor page that has `name` in its own, or else of the busiest.
pub fn by_name(site: &Site, name: &str) -> Option<Draft> {
    let all = site.catalog.of(CONTAINER_CPU);
    let label = ["container", "name"].into_iter().find(|label| !values(all, label).is_empty())?;
    let named = || all.iter().filter(|one| !one.labels.value(label).is_empty());
    let chosen = named()
        .max_by_key(|one| (one.labels.value(label).contains(name), one.value as u64))?
        .labels
        .get(label)?;
    let mut draft = Draft::default();
    let others = some_of(values(named(), label));
    draft.guess("busy_seconds", &format!("this must be the service's container. There are: {others}."));
    draft.set("busy_seconds", &Selector::named(CONTAINER_CPU).with(label, chosen).to_string());
    let gauge =
        |metric| Some(site.catalog.of(metric).iter().find(|one| one.labels.value(label) == **chosen)?.value);
    match gauge(QUOTA)
        .zip(gauge(QUOTA_PERIOD))
        .map(|(quota, period)| quota / period)
        .filter(|cores| cores.is_normal())
    {
        Some(cores) if cores > 0.0 => {
            draft.comment("The container's CPU limit.").line(&format!("servers: {cores}"))
        }
        _ => draft
            .guess(
                "max_servers",
                &format!("{SET_SERVERS} If a CPU limit sets it, write `servers` in its place."),
            )
            .line("max_servers: 1"),
    };
    Some(draft)
}
