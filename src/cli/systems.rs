//! The histories of several systems of a config: for a backtest of them all, and for one that takes its callers' classes.

use std::collections::BTreeMap;

use indicatif::ProgressBar;

use super::{Failure, Outcome, runtime};
use crate::application::{Edge, Network, Traffic, find_system, with_callers_classes};
use crate::config::{Config, SystemConfig};
use crate::telemetry::{Reading, Resolution, Source};
use crate::window::Sample;

/// The intervals that are read to find a fleet's members.
const GLANCE: f64 = 8.0;

fn backfill(entry: &SystemConfig, (from, to): (f64, f64), sink: impl FnMut(Reading)) -> Outcome {
    let mut source = Source::new(&entry.name, &entry.source, entry.settings.interval)?;
    let read = runtime()?.block_on(source.backfill(from, to, Resolution::Full, sink));
    read.map_err(|error| Failure::Failed(format!("system {:?}: {error}", entry.name)))
}

/// The whole name of the system whose name ends in `name` at `time`. Any other name is returned as it is.
pub fn whole_name(config: &Config, name: &str, time: Option<f64>) -> Result<String, Failure> {
    let is_whole = |entry: &SystemConfig| {
        name.strip_prefix(&entry.name).is_some_and(|rest| rest.is_empty() || rest.starts_with(':'))
    };
    let mut names = Vec::new();
    for entry in config.systems.iter().filter(|_| !config.systems.iter().any(is_whole)) {
        match time.filter(|_| entry.source.is_fleet() && entry.source.has_history()) {
            Some(to) => backfill(entry, (to - GLANCE * entry.settings.interval, to), |reading| {
                names.push(reading.system)
            })?,
            None => names.push(entry.name.clone()),
        }
    }
    names.sort();
    names.dedup();
    match find_system(name, names.iter().map(String::as_str)) {
        Ok(index) => Ok(names.swap_remove(index)),
        Err(ambiguous) if names.iter().any(|own| own.ends_with(name)) => {
            Err(Failure::Usage(format!("--system: {ambiguous}")))
        }
        Err(_) => Ok(name.into()),
    }
}

/// Those that the config states, and those that its `graph` counted between two times.
pub fn edges(
    config: &Config,
    systems: &[(&str, &SystemConfig)],
    (from, to): (f64, f64),
) -> Result<Vec<Edge>, Failure> {
    let mut edges = config.stated_edges(systems).map_err(|error| Failure::Usage(error.to_string()))?;
    if let Some(graph) = &config.graph {
        let found = runtime()?
            .block_on(graph.edges(to, to - from))
            .map_err(|error| Failure::Failed(format!("`graph`: {error}")))?;
        if found.is_empty() {
            tracing::warn!(
                "`{}` counted no calls with the labels `{}` and `{}`",
                graph.counter,
                graph.caller,
                graph.callee
            );
        }
        edges.extend(found);
    }
    Ok(edges)
}

/// Passes each system's samples to `sink`, in time order within a system. `bar` has 1,000 steps.
pub fn replay(
    config: &Config,
    span: (f64, f64),
    bar: &ProgressBar,
    mut sink: impl FnMut(&str, &SystemConfig, &Sample),
) -> Outcome {
    let entries = Vec::from_iter(config.systems.iter().filter(|entry| entry.source.has_history()));
    let needs_callers = entries.iter().any(|entry| !entry.source.counts_requests);
    let mut systems = BTreeMap::<String, (&SystemConfig, Traffic, Vec<Sample>)>::new();
    for (done, &entry) in entries.iter().enumerate() {
        backfill(entry, span, |reading| {
            let (_, traffic, held) =
                systems.entry(reading.system.clone()).or_insert((entry, Traffic::default(), Vec::new()));
            for sample in reading.samples {
                bar.set_position(
                    (1000.0 * (done as f64 + (sample.time - span.0) / (span.1 - span.0))
                        / entries.len() as f64) as u64,
                );
                if needs_callers {
                    traffic.observe(&sample);
                }
                if entry.source.counts_requests {
                    sink(&reading.system, entry, &sample)
                } else {
                    held.push(sample)
                }
            }
        })?;
    }
    if needs_callers {
        let edges =
            edges(config, &Vec::from_iter(systems.iter().map(|(name, own)| (name.as_str(), own.0))), span)?;
        let traffic =
            systems.iter_mut().map(|(name, own)| (name.as_str().into(), std::mem::take(&mut own.1)));
        // Only the callers are needed, and not their visits.
        let network = Network::learn(traffic.collect(), &edges, f64::INFINITY);
        for (index, (name, (entry, _, held))) in systems.into_iter().enumerate() {
            held.into_iter()
                .for_each(|sample| sink(&name, entry, &with_callers_classes(&network, index, sample)));
        }
    }
    Ok(())
}
