//! Choosing the metric of CPU time, and finding the number of cores.

mod containers;
mod machines;
mod own;

use super::choice::Choice;
use super::draft::Draft;
use super::pods::Pods;
use super::scope::Scope;
use super::site::Site;
use crate::setup::catalog::Observed;
use crate::software::programs::Cpu;
use crate::telemetry::query::Selector;
use containers::in_pods;
use own::Own;
pub use own::busiest_counter;

const SET_SERVERS: &str = "set this to the cores that one replica may use. Every prediction scales with it.";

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

fn named(name: &str) -> Draft {
    let mut draft = Draft::default();
    draft.set("name", name);
    draft
}

/// The resources of a service's CPU, from its own site. `fleet` has the conditions on pods of a `for_each` entry.
pub fn of_service(site: &Site, service: &Service<'_>, fleet: Option<&Selector>) -> Option<Vec<Draft>> {
    let own = Own::of(&service.scope, &service.choice);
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
        Some(own) => {
            own.doubt(&service.scope, &service.choice).iter().for_each(|why| _ = draft.guess(own.key, why));
            draft.append(&own.draft).append(&machines::servers(site, &service.scope, &service.requests, &own))
        }
        None => draft.append(&machines::whole(site, &service.requests)?),
    };
    Some(vec![draft])
}

/// The resources of a service's CPU, from the site that `--cpu` names and that `source` reaches.
pub fn from_elsewhere(other: &Site, service: &Service<'_>, source: &Draft) -> Option<Vec<Draft>> {
    let mut draft = named("cpu");
    draft.append(source);
    let pods = Pods::of_series(other, &service.requests)
        .or_else(|| Pods::of_workload(other, &service.name, &service.requests));
    if let Some(mut found) = pods.and_then(|pods| in_pods(other, service, &pods, None, None, &draft)) {
        found.iter_mut().skip(1).for_each(|sidecar| _ = sidecar.append(source));
        return Some(found);
    }
    let of_process = || {
        let scope = other.scope();
        let own = Own::usual(&scope, Cpu::Process).filter(|_| other.is_page())?;
        Some(own.draft.clone().append(&machines::servers(other, &scope, &[], &own)).clone())
    };
    draft.append(
        &machines::whole(other, &service.requests)
            .or_else(|| containers::by_name(other, &service.name))
            .or_else(of_process)?,
    );
    Some(vec![draft])
}
