//! Who calls whom, and how many replicas there may be: `graph`, `calls`, `min_replicas` and `max_replicas`.

use std::path::Path;

use super::file::{Graph, System};
use super::values::Number;
use super::yaml::Place;
use super::{Config, ConfigError, Fault, SystemConfig, origin, refuse};
use crate::application::{Bounds, Edge, find_system};
use crate::software::calls::is_store;
use crate::software::kubernetes::workload_of;
use crate::telemetry::{Autoscalers, GraphSpec, Origin, Query};

pub fn graph(graph: &Graph, directory: &Path) -> Result<GraphSpec, Fault> {
    let place = Place::root().key("graph");
    let Some(Origin::Prometheus(server)) = origin::of(None, Some(&graph.prometheus), &place, directory)?
    else {
        return refuse(place, "`graph` needs a `prometheus`");
    };
    let counter = match Query::parse(&graph.counter) {
        Ok(Query::Selector(selector)) => selector,
        Ok(Query::Expression(_)) => {
            return refuse(
                place.key("counter"),
                "`counter` takes a plain selector\nloadline adds up its series.",
            );
        }
        Err(message) => return refuse(place.key("counter"), message),
    };
    if graph.caller.is_empty() || graph.callee.is_empty() || graph.caller == graph.callee {
        return refuse(
            place.key("callee"),
            "`caller` and `callee` must name two labels, such as `client` and `server`",
        );
    }
    Ok(GraphSpec { server, counter, caller: graph.caller.clone(), callee: graph.callee.clone() })
}

pub fn bounds(system: &System, place: &Place) -> Result<Bounds, Fault> {
    let count = |key: &str, value: Option<Number>| match value {
        Some(Number(count)) if !(1.0..=1e5).contains(&count) || count.fract() != 0.0 => {
            refuse(place.key(key), format!("`{key}` must be a whole number from 1 to 100000"))
        }
        _ => Ok(value.map(|count| count.0 as usize)),
    };
    let (least, most) =
        (count("min_replicas", system.min_replicas)?, count("max_replicas", system.max_replicas)?);
    if least.zip(most).is_some_and(|(least, most)| least > most) {
        return refuse(place.key("min_replicas"), "`min_replicas` is over `max_replicas`");
    }
    // A service's timer may be named after its database, but only a database goes without one.
    let is_store = system.requests.as_ref().is_some_and(|requests| {
        requests.histogram.is_none()
            && requests
                .counter
                .iter()
                .any(|counter| is_store(counter.split('{').find(|part| !part.is_empty()).unwrap_or_default()))
    });
    Ok(Bounds { least, most, is_hpa: false, is_store })
}

impl SystemConfig {
    /// The bounds of one of its systems, which has `pod` among its replicas. The config's hold before an HPA's.
    pub fn bounds_of(
        &self,
        name: &str,
        pod: Option<&str>,
        labels: &[(String, String)],
        autoscalers: &Autoscalers,
    ) -> Bounds {
        let (own, is_untimed, name) =
            (self.bounds, !self.source.is_timed(), name.rsplit(':').next().unwrap_or(name));
        let mut workloads = pod.map(|pod| workload_of(pod).0).into_iter().chain([name]);
        let hpa = workloads.find_map(|workload| autoscalers.bounds(workload, &self.source, labels));
        Bounds {
            least: own.least.or(hpa.and_then(|(least, _)| least)),
            most: own.most.or(hpa.map(|(_, most)| most)),
            is_hpa: own.most.is_none() && hpa.is_some(),
            is_store: own.is_store || is_untimed && is_store(name),
        }
    }
}

impl Config {
    /// Whether it says anything of calls between systems.
    pub fn has_calls(&self) -> bool {
        self.graph.is_some() || self.systems.iter().any(|entry| !entry.calls.is_empty())
    }

    /// The `calls` of the systems that exist, each of which is given with its entry.
    pub fn stated_edges(&self, systems: &[(&str, &SystemConfig)]) -> Result<Vec<Edge>, ConfigError> {
        let scraped =
            self.systems.iter().filter(|entry| !entry.source.is_fleet() && !entry.source.has_history());
        let unread = scraped
            .map(|entry| entry.name.as_str())
            .filter(|name| systems.iter().all(|(own, _)| own != name));
        let (mut names, mut edges) = (Vec::from_iter(systems.iter().map(|&(name, _)| name)), Vec::new());
        if systems.iter().any(|(_, entry)| !entry.calls.is_empty()) {
            names.extend(unread);
        }
        for (caller, entry) in systems {
            for (place, callee) in entry.calls.iter().enumerate() {
                // The name of a workload in several namespaces is paired with each caller's own.
                let is_workload = names.iter().any(|name| name.rsplit(':').next() == Some(callee));
                let found = if is_workload {
                    Ok(callee.as_str())
                } else {
                    find_system(callee, names.iter().copied()).map(|index| names[index])
                };
                edges.push((
                    caller.to_string(),
                    found.map_err(|unknown| self.unknown_callee(entry, place, &unknown))?.into(),
                ));
            }
        }
        Ok(edges)
    }

    fn unknown_callee(&self, entry: &SystemConfig, place: usize, cause: &str) -> ConfigError {
        let index = self.systems.iter().position(|other| other.name == entry.name).unwrap_or(0);
        let place = Place::root().key("systems").index(index).key("calls").index(place);
        self.document.error(&place, format!("system {:?}: `calls`: {cause}", entry.name))
    }
}
