//! A config for a service, written from what its page or its Prometheus holds now.
//!
//! Known software is recognised by its metrics' names, and anything else by their shape. Every guess that the
//! series cannot confirm is marked `CHECK` in the text.

mod cpu;
mod draft;
mod requests;
mod shape;
mod site;
mod software;
#[cfg(test)]
mod tests;

use std::collections::{BTreeMap, BTreeSet};
use std::path::PathBuf;

pub use software::CADDY_PASSES_ON;

use super::catalog::{Catalog, Observed};
use super::labels::Labels;
use super::query::Selector;
use super::{ClientSpec, SourceError, wall_clock};
use draft::Draft;
use requests::Requests;
use site::Site;
use software::WITHOUT_REQUESTS;

/// Labels that tell apart the services of one Prometheus job.
const SERVICE_LABELS: [&str; 6] =
    ["namespace", "app_kubernetes_io_name", "app", "application", "service_name", "destination_workload"];
const SERVER_INTERVAL: f64 = 15.0;
const MOST_SYSTEMS: usize = 50;

/// What to look at.
#[derive(Clone, Default)]
pub struct Request {
    /// A Prometheus, or the page of each replica.
    pub urls: Vec<String>,
    /// Where the CPU is measured, if not there.
    pub cpu: Vec<String>,
    /// The system's name, or the start of each if there are several.
    pub name: Option<String>,
    /// Conditions on the labels of the requests, in PromQL.
    pub select: Option<String>,
    pub headers: Vec<(String, String)>,
    pub token_file: Option<PathBuf>,
    pub ca_file: Option<PathBuf>,
    /// Write secrets that the URLs and headers hold into the text, which must then not be shown.
    pub keep_secrets: bool,
}

impl Request {
    /// A request for a config that is run at once and never shown.
    pub fn new(url: &str) -> Self {
        Self { urls: vec![url.into()], keep_secrets: true, ..Self::default() }
    }
}

/// The series of a catalog that meet some conditions.
#[derive(Clone)]
struct Scope<'a> {
    catalog: &'a Catalog,
    conditions: Selector,
}

impl<'a> Scope<'a> {
    fn series(&self, name: &str) -> Vec<&'a Observed> {
        self.catalog.of(name).iter().filter(|series| self.conditions.matches_labels(&series.labels)).collect()
    }

    fn selector(&self, name: &str) -> Selector {
        self.conditions.renamed(name)
    }
}

/// The text of a config. The error says what is missing, and how to turn it on.
pub async fn propose(request: &Request) -> Result<String, SourceError> {
    let now = wall_clock();
    let select =
        Selector::conditions_in(request.select.as_deref().unwrap_or_default()).map_err(SourceError)?;
    let site = Site::open(&request.urls, request.client(), &select, now).await?;
    let elsewhere = match request.cpu.is_empty() {
        true => None,
        false => Some(Site::open(&request.cpu, ClientSpec::default(), &Selector::default(), now).await?),
    };
    write(request, &select, &site, elsewhere.as_ref()).map_err(SourceError)
}

/// The comments of a proposed config that are marked `CHECK`, each with the line that it is about.
pub fn guesses(config: &str) -> Vec<String> {
    let guesses = config.split("# CHECK: ").skip(1).map(|rest| {
        let lines: Vec<&str> = rest.lines().map(str::trim).collect();
        let more = lines.iter().skip(1).take_while(|line| line.starts_with('#')).count();
        let comment: Vec<&str> =
            lines.iter().take(1 + more).map(|line| line.trim_start_matches("# ")).collect();
        match lines.get(1 + more).filter(|line| !line.is_empty()) {
            Some(line) => format!("`{line}`: {}", comment.join(" ")),
            None => comment.join(" "),
        }
    });
    guesses.collect()
}

fn write(
    request: &Request,
    select: &Selector,
    site: &Site,
    elsewhere: Option<&Site>,
) -> Result<String, String> {
    let services = services(site);
    let found: Vec<_> = (services.iter())
        .filter_map(|(name, scope)| {
            let selected = Scope { conditions: scope.conditions.clone().and(select), ..scope.clone() };
            Some((name, scope, Requests::find(&selected)?))
        })
        .collect();
    let (mut systems, mut written, mut faults) = (Draft::default(), 0, Vec::new());
    for (own, scope, requests) in found.iter().take(MOST_SYSTEMS) {
        let name = match &request.name {
            Some(name) if found.len() > 1 => format!("{name}-{own}"),
            Some(name) => name.clone(),
            None if own.is_empty() => name_for(requests),
            None => own.to_string(),
        };
        match resource(request, &name, scope, requests, site, elsewhere) {
            Ok(cpu) => {
                let mut source = site.draft(Some(request), request.keep_secrets);
                let jobs = super::catalog::values(requests.series.iter().copied(), "job");
                let pace =
                    jobs.into_iter().filter_map(|job| site.paces.get(job).copied()).fold(0.0, f64::max);
                if pace > SERVER_INTERVAL {
                    source.comment("Prometheus scrapes it this often.").line(&format!("interval: {pace}s"));
                }
                systems.item(&system(&name, &source, requests, &cpu));
                written += 1;
            }
            Err(fault) => faults.push(fault),
        }
    }
    if written == 0 {
        return Err(faults.into_iter().next().unwrap_or_else(|| no_requests(site)));
    }
    let mut file = Draft::default();
    file.comment(&format!("Written by `loadline init` from {}.", site.origin.describe()));
    file.comment(
        "Try it with `loadline check --config.file FILE`, then start `loadline run --config.file FILE`.",
    );
    for fault in &faults {
        file.comment(&format!("CHECK: left out: {}", fault.replace('\n', ". ")));
    }
    if found.len() > MOST_SYSTEMS {
        let advice = "Choose some with --select, or cover them all with one entry that has `for_each`.";
        file.comment(&format!("CHECK: these are {MOST_SYSTEMS} of {} services. {advice}", found.len()));
    }
    if site.is_page() {
        file.line("").comment("The time between samples. The first estimates come within 40 of them.");
        file.line("interval: 5s")
            .comment("The history that is used to learn what requests cost.")
            .line("window: 2h");
    } else {
        file.line("")
            .comment("The time between samples. Keep it no shorter than Prometheus's scrape interval.");
        file.line(&format!("interval: {SERVER_INTERVAL}s"));
    }
    file.comment("How far ahead to warn.").line("horizon: 1h").line("").section("systems", &systems);
    Ok(file.into_text())
}

/// The services of a site by name. A page has one, with no name; a server has one for each job, or more.
fn services(site: &Site) -> BTreeMap<String, Scope<'_>> {
    let mut services = BTreeMap::new();
    if site.is_page() {
        return BTreeMap::from([(String::new(), site.scope())]);
    }
    let mut jobs = BTreeMap::<String, Vec<&Observed>>::new();
    for series in site
        .catalog
        .all()
        .filter(|series| !cpu::is_known(&series.name) && series.labels.value("reporter") != "source")
    {
        jobs.entry(series.labels.value("job").into()).or_default().push(series);
    }
    for (job, series) in &jobs {
        let varies = |label: &&str| super::catalog::values(series.iter().copied(), label).len() > 1;
        let labels: Vec<&str> = SERVICE_LABELS.into_iter().filter(varies).collect();
        let keys: BTreeSet<Vec<_>> =
            series.iter().map(|one| labels.iter().map(|label| one.labels.value(label)).collect()).collect();
        for key in keys {
            let of_job = if job.is_empty() && jobs.len() == 1 {
                Selector::default()
            } else {
                Selector::default().with("job", job)
            };
            let conditions =
                labels.iter().zip(&key).fold(of_job, |selector, (label, value)| selector.with(label, value));
            let mut parts: Vec<&str> = [job.as_str()]
                .into_iter()
                .chain(key.iter().map(AsRef::as_ref))
                .filter(|part| !part.is_empty())
                .collect();
            parts.dedup();
            services.insert(parts.join("-"), Scope { catalog: &site.catalog, conditions });
        }
    }
    services
}

fn name_for(requests: &Requests<'_>) -> String {
    let labelled =
        ["application", "service_name"].iter().find_map(|label| requests.series.first()?.labels.get(*label));
    labelled
        .filter(|name| !name.trim().is_empty())
        .cloned()
        .unwrap_or_else(|| requests.software.title.to_lowercase().replace(' ', "-"))
}

/// The body of the `cpu` resource.
fn resource(
    request: &Request,
    name: &str,
    scope: &Scope<'_>,
    requests: &Requests<'_>,
    site: &Site,
    elsewhere: Option<&Site>,
) -> Result<Draft, String> {
    let (title, series) = (requests.software.title, requests.series.as_slice());
    let mut draft = Draft::default();
    draft.line("name: cpu");
    if let Some(other) = elsewhere {
        let found = cpu::of_host(other, series)
            .or_else(|| cpu::of_container(other, name))
            .or_else(|| other.is_page().then(|| cpu::of_process(&other.scope(), other, &[])).flatten());
        let missing = || {
            format!(
                "{} has no CPU time of this service\nGive --cpu the page of a node_exporter or cAdvisor on its machine.",
                other.origin.describe()
            )
        };
        draft.append(&other.draft(None, request.keep_secrets)).append(&found.ok_or_else(missing)?);
    } else if let Some(own) =
        cpu::of_process(scope, site, series).filter(|_| title != "Istio" || site.is_page())
    {
        if requests.software.is_proxy {
            draft.comment(&format!("This is the CPU of {title} itself. For the servers behind it, run init with --cpu and their node_exporter."));
        }
        draft.append(&own);
    } else {
        draft.append(&cpu::of_host(site, series).ok_or_else(|| no_cpu(name, requests, site))?);
    }
    Ok(draft)
}

fn system(name: &str, source: &Draft, requests: &Requests<'_>, cpu: &Draft) -> Draft {
    let mut draft = Draft::default();
    draft.set("name", name).append(source);
    match requests.software.title {
        title if title == software::UNKNOWN.title => draft.comment("Chosen by the shape of the metrics."),
        title => draft.comment(&format!("Recognised as {title}.")),
    };
    draft.section("requests", &requests.draft()).section("resources", Draft::default().item(cpu));
    draft.comment(
        "To be warned before a latency objective is missed, state it. Add `class:` to cover one class.",
    );
    draft.line("# slos:").line("#   - { percentile: 0.95, threshold: 500ms }");
    draft
}

fn no_requests(site: &Site) -> String {
    let origin = site.origin.describe();
    if !site.is_page() {
        return format!(
            "{origin} has no current series that look like requests\n\
             Have it scrape the service, and loosen --select if you gave it. To watch this server itself, give its /metrics page."
        );
    }
    if let Some(broken) = site.catalog.broken.values().next() {
        return format!("{origin}: {broken}");
    }
    // Until its metrics are turned on, Caddy exports none under its own name.
    let server = format!("{}_", site.catalog.server.to_lowercase());
    let names = || site.catalog.names.iter().chain([&server]);
    let advice = WITHOUT_REQUESTS.iter().find(|(start, _)| names().any(|name| name.starts_with(start)));
    format!("{origin} has no metric that counts requests\n{}", advice.map_or("", |(_, advice)| advice))
}

fn no_cpu(name: &str, requests: &Requests<'_>, site: &Site) -> String {
    let machine = if requests.software.is_proxy { "the machine that does the work" } else { "its machine" };
    let how = if site.is_page() {
        "give `loadline init` its page with `--cpu http://HOST:9100/metrics`"
    } else {
        "have Prometheus scrape it, or give `loadline init` its page with `--cpu http://HOST:9100/metrics`"
    };
    let own = if requests.software.is_proxy {
        ""
    } else {
        " Or turn on the process metrics of its client library."
    };
    format!(
        "{} has the requests of {name} (`{}`), but no CPU time\nRun node_exporter on {machine}, and {how}.{own}",
        site.origin.describe(),
        requests.metric()
    )
}
