//! Why no config can be written, and what to do about it.

use super::cpu::Service;
use super::shape;
use super::site::Site;
use crate::software::advice::WITHOUT_REQUESTS;
use crate::software::pools;
use crate::software::runtimes::{CPU_COUNTERS, CPU_GAUGES};
use crate::words::some_of;

const NEAREST: usize = 6;

pub fn requests(site: &Site) -> String {
    let origin = site.origin.describe();
    let mut names: Vec<&String> = site
        .catalog
        .names
        .iter()
        .filter(|name| !name.ends_with("_bucket") && !name.ends_with("_sum"))
        .collect();
    names.sort_by_cached_key(|name| std::cmp::Reverse(shape::promise(name)));
    let nearest = match some_of(names.into_iter().take(NEAREST)) {
        none if none.is_empty() => none,
        names => format!("\nThe nearest metrics are: {names}."),
    };
    if !site.is_page() {
        return format!(
            "{origin} has no current series that look like requests\n\
             Have it scrape the service, and loosen --select if you gave it. To watch this server itself, give its /metrics page.{nearest}"
        );
    }
    if let Some(broken) = site.catalog.broken.values().next() {
        return format!("{origin}: {broken}");
    }
    // Until its metrics are turned on, Caddy exports none under its own name.
    let server = format!("{}_", site.catalog.server.to_lowercase());
    let names = || site.catalog.names.iter().chain([&server]);
    let advice = WITHOUT_REQUESTS.iter().find(|(start, _)| names().any(|name| name.starts_with(start)));
    let is_probed =
        site.catalog.all().any(|one| shape::may_count_requests(&one.name) && shape::is_of_probes(one));
    let but = if is_probed { ", other than scrapes and health checks" } else { "" };
    format!(
        "{origin} has no metric that counts requests{but}\n{}{nearest}",
        advice.map_or("", |(_, advice)| advice)
    )
}

pub fn cpu(site: &Site, service: &Service<'_>) -> String {
    let (origin, program) = (site.origin.describe(), service.choice.program);
    let usual = || CPU_COUNTERS.iter().chain(&CPU_GAUGES);
    if let Some(broken) = usual().find_map(|name| site.catalog.broken.get(*name)) {
        return format!("{origin}: {broken}");
    }
    let whose = match (usual().find(|name| service.scope.has(name)), program.cpu.other_owner()) {
        (Some(name), Some(owner)) => format!(": `{name}` is that of {owner}"),
        _ => String::new(),
    };
    let machine = if program.is_proxy { "the machine that does the work" } else { "its machine" };
    let scrape = if site.is_page() { "" } else { "have Prometheus scrape it, or " };
    let own = match program.is_proxy || program.cpu.other_owner().is_some() {
        true => "",
        false => {
            " Or turn on the process metrics of its client library, which Python's has only with a single process."
        }
    };
    let pools = if service.choice.histogram.is_some() || service.scope.names().any(pools::is_known) {
        " To watch only its threads or connections, give `--cpu none`."
    } else {
        ""
    };
    format!(
        "{origin} has the requests of {} (`{}`), but not its CPU time{whose}\n\
         Run node_exporter on {machine}, and {scrape}give `loadline init` its page with `--cpu http://HOST:9100/metrics`.{own}{pools}",
        service.name,
        service.scope.spelled(service.choice.metric())
    )
}
