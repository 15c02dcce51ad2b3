//! The config's text: an entry for each service, or one with `for_each` for workloads that are alike.

use std::collections::{BTreeMap, BTreeSet};

use super::choice::Choice;
use super::cpu::{self, Service};
use super::draft::Draft;
use super::pods::{Pods, spelling_of};
use super::request::Request;
use super::scope::Scope;
use super::site::Site;
use super::{missing, pools, requests, services, tags};
use crate::setup::catalog::{Observed, values};
use crate::software::kubernetes::{USUAL_SPELLING, WORKLOAD_LABEL};
use crate::software::programs::{Cpu, UNKNOWN};
use crate::telemetry::query::Selector;
use crate::words::some_of;

const SERVER_INTERVAL: f64 = 15.0;
const MOST_ENTRIES: usize = 50;

/// What every entry is written from.
struct Writer<'a> {
    request: &'a Request,
    select: &'a Selector,
    site: &'a Site,
    /// Where `--cpu` points.
    elsewhere: Option<&'a Site>,
}

pub fn write(
    request: &Request,
    select: &Selector,
    site: &Site,
    elsewhere: Option<&Site>,
) -> Result<String, String> {
    let writer = Writer { request, select, site, elsewhere };
    let new =
        services::of(site).into_iter().filter(|(_, scope)| !scope.all().any(|one| request.is_watched(one)));
    let services: Vec<_> = new.filter_map(|(name, scope)| writer.service(name, scope)).collect();
    let (mut groups, mut faults) = (BTreeMap::<String, Vec<&Service<'_>>>::new(), Vec::new());
    for service in &services {
        match writer.resources(service, None) {
            Ok(_) => groups
                .entry(writer.likeness(service).unwrap_or_else(|| service.name.clone()))
                .or_default()
                .push(service),
            Err(fault) => faults.push(fault),
        }
    }
    if groups.is_empty() && request.watched.as_ref().is_none_or(Vec::is_empty) {
        return Err(faults.into_iter().next().unwrap_or_else(|| missing::requests(site)));
    }
    let mut groups: Vec<_> = groups.into_values().collect();
    groups.sort_by_key(|group| (std::cmp::Reverse(group.len()), &group[0].name));
    let (mut systems, mut names) = (Draft::default(), BTreeSet::new());
    for group in groups.iter().take(MOST_ENTRIES) {
        let own =
            if writer.is_fleet(group) { slug(group[0].choice.program.title) } else { group[0].name.clone() };
        let name = match &request.name {
            Some(name) if groups.len() > 1 => format!("{name}-{own}"),
            Some(name) => name.clone(),
            None => own,
        };
        let mut spellings =
            (1..).map(|number| if number == 1 { name.clone() } else { format!("{name}-{number}") });
        systems.item(
            &writer.entry(&spellings.find(|name| names.insert(name.clone())).unwrap_or_default(), group)?,
        );
    }
    let mut file = Draft::default();
    file.comment(&format!("Written by `loadline init` from {}.", site.origin.describe()));
    file.comment(
        "Try it with `loadline check --config.file FILE`, then start `loadline run --config.file FILE`.",
    );
    for fault in faults.iter().take(MOST_ENTRIES) {
        file.comment(&format!("CHECK: left out: {}", fault.replace('\n', ". ")));
    }
    if groups.len() > MOST_ENTRIES {
        let advice = "Choose some with --select, or cover them all with one entry that has `for_each`.";
        file.comment(&format!("CHECK: these are {MOST_ENTRIES} of {} entries. {advice}", groups.len()));
    }
    if site.has_coarse_cpu && elsewhere.is_none() {
        file.line("")
            .comment("The time between samples. It is long, since the CPU time moves in whole seconds.");
        file.line("interval: 30s");
    } else if site.is_page() {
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

fn slug(title: &str) -> String {
    title.to_lowercase().replace(' ', "-").replace('.', "")
}

/// Whether a collector passes these requests on, so that their `pod` is the collector's.
fn are_relayed(choice: &Choice, requests: &[&Observed]) -> bool {
    choice.program.cpu == Cpu::Relayed || requests.iter().any(|one| one.labels.contains_key("exported_job"))
}

fn cluster_labels<'a>(service: &'a Service<'_>) -> impl Iterator<Item = &'a str> {
    service.pods.iter().flat_map(|pods| &pods.cluster).map(|(label, _)| label.as_str())
}

impl<'a> Writer<'a> {
    fn service(&self, name: String, scope: Scope<'a>) -> Option<Service<'a>> {
        let selected = scope.narrowed(self.select);
        let mut choice = Choice::find(&selected, &self.site.catalog)?;
        // A condition on a label of the requests hides the series that tell which program this is.
        if let Some(whole) =
            Choice::find(&scope, &self.site.catalog).filter(|whole| whole.metric() == choice.metric())
        {
            choice = whole;
        }
        let requests = choice.series(&choice.narrow(&selected));
        let labelled = |labels: &[&str]| {
            let each = labels.iter().map(|label| values(requests.iter().copied(), label));
            each.filter(|values| values.len() == 1)
                .flatten()
                .find(|name| !name.trim().is_empty())
                .map(str::to_owned)
        };
        let names_its_pods =
            !are_relayed(&choice, &requests) || spelling_of(requests.iter().copied()) != USUAL_SPELLING;
        let own = names_its_pods.then(|| Pods::of_series(self.site, &requests)).flatten();
        let pods = own.or_else(|| {
            let name = labelled(&["destination_workload", "service_name", "exported_job", "service"])?;
            Pods::of_workload(self.site, name.rsplit('/').next()?, &requests)
        });
        let name =
            Some(name).filter(|name| !name.is_empty()).or_else(|| labelled(&["application", "service_name"]));
        Some(Service {
            name: name.unwrap_or_else(|| slug(choice.program.title)),
            scope,
            choice,
            requests,
            pods,
        })
    }

    /// Text that is the same for services that one `for_each` entry can cover. `None` for one that it cannot.
    fn likeness(&self, service: &Service<'a>) -> Option<String> {
        let pods = service.pods.as_ref().filter(|pods| pods.workload.is_some() && pods.namespace.is_some());
        let is_own = |one: &&Observed| {
            pods.is_some_and(|pods| {
                one.labels.contains_key("pod")
                    && spelling_of([*one]) == USUAL_SPELLING
                    && one.labels.get("namespace") == pods.namespace.as_ref()
            })
        };
        if self.elsewhere.is_some()
            || are_relayed(&service.choice, &service.requests)
            || !service.requests.iter().all(is_own)
        {
            return None;
        }
        let route = service.choice.class_labels(&service.requests).pop().unwrap_or_default();
        let resources = self.resources(service, Some(&Selector::default())).ok()?;
        let second = service.choice.second.as_ref().map_or("", |second| second.metric());
        let clusters = cluster_labels(service).collect::<Vec<_>>().join(" ");
        Some(format!(
            "\n{} {route}\n{}{second} {clusters}",
            service.choice.metric(),
            resources.without_comments()
        ))
    }

    /// Whether the entry has `for_each`. In a config that grows, a lone workload's has too: the conditions of a plain
    /// entry tell it only from the services that exist now.
    fn is_fleet(&self, group: &[&Service<'a>]) -> bool {
        group.len() > 1 || self.request.watched.is_some() && self.likeness(group[0]).is_some()
    }

    /// The items of `resources`. `fleet` has the conditions of a `for_each` entry.
    fn resources(&self, service: &Service<'a>, fleet: Option<&Selector>) -> Result<Draft, String> {
        let scope = fleet
            .map_or_else(|| service.scope.clone(), |conditions| service.scope.written_as(conditions.clone()));
        let service = &Service { scope, ..service.clone() };
        let mut draft = Draft::default();
        let cpus = match (service.choice.program.cpu, self.elsewhere) {
            _ if self.request.without_cpu => Vec::new(),
            (_, Some(other)) => cpu::from_elsewhere(other, service, &other.draft(None, self.request.keep_secrets)).ok_or_else(|| {
                format!(
                    "{} has no CPU time of this service\nGive --cpu the page of a node_exporter or cAdvisor on its machine.",
                    other.origin.describe()
                )
            })?,
            (Cpu::NotTheLimit(why), None) => {
                draft.comment(&format!("CHECK: no CPU is watched. {why}")).line("");
                Vec::new()
            }
            (_, None) => cpu::of_service(self.site, service, fleet).ok_or_else(|| missing::cpu(self.site, service))?,
        };
        let pools = pools::of(&service.scope, self.request.slots, service.choice.histogram.is_some());
        if cpus.is_empty() && pools.resources.is_empty() {
            return Err(format!(
                "{} reports no pool of a known size, and without a CPU there is nothing to watch\nGive --slots the number of its threads or workers.",
                service.name
            ));
        }
        cpus.iter().chain(&pools.resources).for_each(|resource| _ = draft.item(resource));
        if !pools.questions.is_empty() {
            draft.append(&pools.questions).line("");
        }
        Ok(draft)
    }

    /// The conditions of a `for_each` entry: none, so that new workloads join it, unless others have its metric too.
    fn fleet_conditions(&self, group: &[&Service<'a>]) -> Selector {
        let choice = &group[0].choice;
        let all = self.site.catalog.of(&group[0].scope.spelled(&choice.counted()));
        let selected =
            choice.series(&choice.narrow(&Scope::new(all, Selector::default()).narrowed(self.select)));
        let mut by_suffix = BTreeMap::<&str, BTreeSet<&str>>::new();
        for pods in group.iter().filter_map(|service| service.pods.as_ref()) {
            let (name, suffix) = pods.pattern.split_at(pods.pattern.find("-[").unwrap_or(pods.pattern.len()));
            by_suffix.entry(suffix).or_default().insert(name);
        }
        let patterns = by_suffix
            .into_iter()
            .map(|(suffix, names)| format!("({}){suffix}", Vec::from_iter(names).join("|")));
        let is_alone = selected.len() <= group.iter().map(|service| service.requests.len()).sum();
        let by_pod = || Selector::default().matching("pod", &Vec::from_iter(patterns).join("|"));
        (!is_alone || self.request.watched.is_some()).then(by_pod).flatten().unwrap_or_default()
    }

    fn entry(&self, name: &str, group: &[&Service<'a>]) -> Result<Draft, String> {
        let (first, mut draft) = (group[0], Draft::default());
        draft.set("name", name).append(&self.site.draft(Some(self.request), self.request.keep_secrets));
        let jobs = values(group.iter().flat_map(|service| service.requests.iter().copied()), "job");
        let jobs = if jobs.is_empty() { BTreeSet::from([""]) } else { jobs };
        let pace = jobs.into_iter().filter_map(|job| self.site.paces.get(job).copied()).fold(0.0, f64::max);
        if pace > SERVER_INTERVAL {
            draft.comment("Its samples come this often.").line(&format!("interval: {pace}s"));
        }
        let fleet = self.is_fleet(group).then(|| self.fleet_conditions(group));
        let scope = match &fleet {
            Some(conditions) => {
                let workloads = group.iter().filter_map(|service| service.pods.as_ref()?.workload.as_ref());
                draft.comment(&format!(
                    "A system for each workload, which follows from its pods' names. Now: {}.",
                    some_of(workloads.collect::<BTreeSet<_>>())
                ));
                if *conditions != Selector::default() {
                    draft.comment("Other workloads have this metric and need other resources, so a new one joins only through the patterns for `pod`.");
                }
                draft.list("for_each", cluster_labels(first).chain(["namespace", WORKLOAD_LABEL]));
                Scope::new(group.iter().flat_map(|service| service.scope.all()), conditions.clone())
            }
            None => first.scope.clone(),
        };
        if first.choice.program.title != UNKNOWN.title {
            draft.comment(&format!("Recognised as {}.", first.choice.program.title));
        }
        draft.section("requests", &requests::draft(self.site, &first.choice, &scope.narrowed(self.select)));
        draft.section("resources", &self.resources(first, fleet.as_ref())?);
        draft.append(&tags::draft(self.site, group, fleet.as_ref()));
        draft.comment(
            "To be warned before a latency objective is missed, state it. Add `class:` to cover one class.",
        );
        draft.line("# slos:").line("#   - { percentile: 0.95, threshold: 500ms }");
        Ok(draft)
    }
}
