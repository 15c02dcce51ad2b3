//! The machines that a service runs on: their cores, their CPU time, and limits that are reported beside the service.

use std::collections::BTreeSet;

use super::SET_SERVERS;
use super::own::Own;
use crate::setup::catalog::{Observed, values};
use crate::setup::init::draft::Draft;
use crate::setup::init::scope::Scope;
use crate::setup::init::site::{Site, host};
use crate::software::runtimes::{MACHINE_CPUS, is_limit_in_cores};
use crate::telemetry::query::Selector;

const LOWER_LIMIT: &str = "If it has a lower CPU limit, write that.";

/// The `servers` of a process that is in no container with a known limit.
pub fn servers(site: &Site, scope: &Scope<'_>, requests: &[&Observed], own: &Own) -> Draft {
    let mut draft = Draft::default();
    let machine = || {
        let (name, idle) = exporters(site, requests).filter(|_| !site.is_page())?;
        ["cpu", "core"].iter().map(|label| values(idle.series(name), label).len()).find(|cores| *cores > 0)
    };
    let here = || std::thread::available_parallelism().ok().filter(|_| site.is_on_this_machine(requests));
    if let Some((comment, limit)) = limit(site, scope, requests).filter(|_| own.total.is_some()) {
        draft.comment(&comment).amount("servers", &limit);
        if let Some(cores) = &own.cores {
            draft.comment(&cores.comment).amount("max_servers", &cores.amount);
        }
    } else if let Some(cores) = &own.cores {
        let text = format!("{} {LOWER_LIMIT}", cores.comment);
        if cores.are_the_machine_s {
            draft.guess("servers", &text)
        } else {
            draft.comment(&text)
        };
        draft.amount("servers", &cores.amount);
    } else if let Some(cores) = machine().or_else(|| here().map(usize::from)) {
        draft.guess(
            "servers",
            "these are the cores of its machine. If the service may use fewer, write that number.",
        );
        draft.line(&format!("servers: {cores}"));
    } else {
        draft.guess("servers", SET_SERVERS).line("servers: 1");
    }
    draft
}

/// A comment and the amount of a CPU limit that the service reports itself, or that an agent on its hosts does, as
/// one does in each task of ECS.
fn limit(site: &Site, scope: &Scope<'_>, requests: &[&Observed]) -> Option<(String, String)> {
    if let Some(name) = scope.names().find(|name| is_limit_in_cores(name) && scope.total(name) > 0.0) {
        return Some(("Its CPU limit.".into(), scope.selector(name)));
    }
    let hosts = hosts(requests);
    let beside = site.catalog.all().filter(|one| {
        let is_near = || one.labels.get("instance").is_some_and(|instance| hosts.contains(host(instance)));
        is_limit_in_cores(&one.name) && one.value > 0.0 && is_near()
    });
    let beside: Vec<&Observed> = beside.collect();
    let first = beside.first().filter(|first| beside.iter().all(|one| one.value == first.value))?;
    let comment =
        format!("The limit that {} gives at its addresses. Change it here when that changes.", first.name);
    Some((comment, first.value.to_string()))
}

/// The CPU of the machines that `requests` come from.
pub fn whole(site: &Site, requests: &[&Observed]) -> Option<Draft> {
    let (name, idle) = exporters(site, requests)?;
    let mut draft = Draft::default();
    draft.comment("The whole machine. Its cores are counted, and its other work is learned as background.");
    draft.set("idle_seconds", &idle.selector(name));
    Some(draft)
}

fn hosts<'a>(requests: &[&'a Observed]) -> BTreeSet<&'a str> {
    values(requests.iter().copied(), "instance").into_iter().map(host).collect()
}

/// The metric and the series of idle time on the requests' hosts. On a page, that is all of them.
fn exporters<'a>(site: &'a Site, requests: &[&Observed]) -> Option<(&'static str, Scope<'a>)> {
    let hosts = hosts(requests);
    MACHINE_CPUS.into_iter().find_map(|(name, idle)| {
        let all = site.catalog.of(name);
        let exporters = values(all, "instance");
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
        let scope = Scope::new(all, Selector::default()).narrowed(&conditions).narrowed_for(name, idle);
        scope.has(name).then_some((name, scope))
    })
}
