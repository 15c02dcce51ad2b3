//! A resource's series, as the utilization of each replica.

use std::collections::{BTreeMap, BTreeSet};

use super::Stores;
use super::counters::ENOUGH_REPLICAS;
use super::levels::Stretch;
use crate::telemetry::{Measure, ResourceSpec, Role};
use crate::window::{ReplicaSample, ResourceSample};

/// Utilization above this, after allowing for the counter's ticks, cannot be noise.
const IMPOSSIBLE: f64 = 1.25;
/// Two of the 10 ms ticks in which CPU time is counted.
const TICKS: f64 = 0.02;
/// Replicas that vanish while the requests' do not are taken to be unread, and not gone, for this many samples.
const DOUBTED_SAMPLES: u32 = 4;

/// Reads one resource, and remembers what it needs to doubt a reading.
#[derive(Debug, Default)]
pub struct ResourceReader {
    replicas: usize,
    targets: usize,
    doubted: u32,
    /// Samples in a row with an impossible utilization.
    impossible: u32,
}

/// The series of one replica, added up.
#[derive(Default)]
struct Replica {
    amount: f64,
    series: f64,
    cores: BTreeSet<u64>,
    restarted: bool,
}

struct Load {
    id: u64,
    servers: f64,
    utilization: Option<f64>,
}

impl ResourceReader {
    /// Whether the resource keeps doing more work than its servers could.
    pub fn is_overfull(&self) -> bool {
        self.impossible >= 3
    }

    /// The resource during one interval, if it is known.
    pub fn read(
        &mut self,
        index: usize,
        spec: &ResourceSpec,
        stores: &Stores,
        stretch: &Stretch,
    ) -> Option<ResourceSample> {
        let loads = loads(index, spec, stores, stretch)?;
        if loads.len() < self.replicas
            && stretch.by_target.len() >= self.targets
            && self.doubted < DOUBTED_SAMPLES
        {
            self.doubted += 1;
            return None;
        }
        (self.replicas, self.targets, self.doubted) = (loads.len(), stretch.by_target.len(), 0);

        let known = || loads.iter().filter_map(|load| Some((load.utilization?, load.servers)));
        let utilization = known().map(|(share, servers)| share * servers).sum::<f64>()
            / known().map(|load| load.1).sum::<f64>();
        if !utilization.is_finite() || (known().count() as f64) < ENOUGH_REPLICAS * loads.len() as f64 {
            return None;
        }
        let servers = loads.iter().map(|load| load.servers).sum::<f64>() / loads.len() as f64;
        if utilization > IMPOSSIBLE + TICKS / (servers * stretch.mean.length()) {
            self.impossible = self.impossible.saturating_add(1);
            return None;
        }
        self.impossible = 0;
        let each = loads
            .iter()
            .map(|load| ReplicaSample { id: load.id, utilization: load.utilization.unwrap_or(utilization) });
        let operations = stores.levels(Role::Resource(index, Measure::Operations)).and_then(|levels| {
            levels.rates(stretch).map(|series| series.value).reduce(|sum, rate| Some(sum? + rate?)).flatten()
        });
        Some(ResourceSample {
            name: spec.name.clone(),
            utilization: Some(utilization),
            servers,
            replicas: if loads.len() > 1 { each.collect() } else { Vec::new() },
            operations: operations.filter(|rate| rate.is_finite()),
            ..ResourceSample::default()
        })
    }
}

fn loads(index: usize, spec: &ResourceSpec, stores: &Stores, stretch: &Stretch) -> Option<Vec<Load>> {
    let (measure, levels) = [Measure::Busy, Measure::Idle, Measure::Utilization]
        .into_iter()
        .find_map(|measure| Some((measure, stores.levels(Role::Resource(index, measure))?)))?;
    let measured: Vec<_> = if measure == Measure::Utilization {
        levels.means(stretch).collect()
    } else {
        levels.rates(stretch).collect()
    };
    let mut replicas = BTreeMap::<u64, Replica>::new();
    for series in measured {
        let replica = replicas.entry(series.identity.replica).or_default();
        replica.amount += series.value.unwrap_or(0.0);
        replica.series += 1.0;
        replica.cores.extend(series.identity.core);
        replica.restarted |= series.value.is_none();
    }
    let exported = exported_servers(index, stores, stretch);
    let loads = replicas.into_iter().map(|(id, replica)| {
        let cores = (!replica.cores.is_empty()).then_some(replica.cores.len() as f64);
        let servers = match &exported {
            // A gauge that does not name this replica, such as one for a whole deployment, holds for each.
            Some(all) => all.get(&id).copied().unwrap_or(all.values().sum::<f64>() / all.len() as f64),
            None => {
                spec.servers.or(cores).unwrap_or(if measure == Measure::Idle { replica.series } else { 1.0 })
            }
        };
        let utilization = match measure {
            Measure::Idle => (cores.unwrap_or(servers) - replica.amount) / servers,
            Measure::Utilization => replica.amount / replica.series,
            _ => replica.amount / servers,
        };
        // More idle time than servers means that `servers` is wrong, which must not pass for no load.
        let utilization = if utilization < -0.5 { f64::MAX.sqrt() } else { utilization.max(0.0) };
        (servers > 0.0).then_some(Load {
            id,
            servers,
            utilization: (!replica.restarted).then_some(utilization),
        })
    });
    loads.collect::<Option<Vec<_>>>().filter(|loads| !loads.is_empty())
}

/// The servers of each replica, where a metric gives them.
fn exported_servers(index: usize, stores: &Stores, stretch: &Stretch) -> Option<BTreeMap<u64, f64>> {
    let gauge = stores.levels(Role::Resource(index, Measure::Servers));
    let levels = gauge.or(stores.levels(Role::Resource(index, Measure::ServerCount)))?;
    let mut servers = BTreeMap::new();
    for (identity, value) in levels.latest(stretch).filter(|(_, value)| gauge.is_none() || *value > 0.0) {
        *servers.entry(identity.replica).or_default() += if gauge.is_some() { value } else { 1.0 };
    }
    Some(servers)
}
