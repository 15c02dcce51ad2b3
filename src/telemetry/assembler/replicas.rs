//! A resource's series during one interval, as the work and the servers of each replica.

use std::collections::{BTreeMap, BTreeSet};

use super::levels::{Measured, Stretch};
use super::stores::Stores;
use crate::software::kubernetes::is_sidecar;
use crate::telemetry::{Measure, Role};
use crate::window::Name;

/// Stands for the container of series that name none.
const WHOLE: &str = "";

/// The series of one container or replica, added up.
#[derive(Debug, Default)]
pub struct Usage {
    pub amount: f64,
    pub series: f64,
    /// Hashes of the values of the `cpu` label.
    pub cores: BTreeSet<u64>,
    pub restarted: bool,
}

/// The usage of one replica.
#[derive(Debug, Default)]
pub struct Replica<'a> {
    pub containers: BTreeMap<&'a str, Usage>,
    /// The workload, if the replica is a pod.
    pub workload: Option<&'a Name>,
}

/// What a gauge or a count of series gives for each replica, and within it for each container.
#[derive(Debug)]
pub struct Amounts<'a>(BTreeMap<u64, BTreeMap<&'a str, f64>>);

impl Usage {
    pub fn add(&mut self, other: &Self) {
        self.amount += other.amount;
        self.series += other.series;
        self.cores.extend(&other.cores);
        self.restarted |= other.restarted;
    }
}

/// Sorts series by replica and container.
pub fn group(measured: Vec<Measured<'_>>) -> BTreeMap<u64, Replica<'_>> {
    let mut replicas = BTreeMap::<u64, Replica<'_>>::new();
    let mut reported = BTreeSet::new();
    for Measured { identity, value } in measured {
        let replica = replicas.entry(identity.replica).or_default();
        let pod = identity.pod.as_deref();
        replica.workload = pod.map(|pod| &pod.workload);
        let usage = replica.containers.entry(pod.map_or(WHOLE, |pod| &pod.container)).or_default();
        usage.amount += value.unwrap_or(0.0);
        usage.series += 1.0;
        usage.cores.extend(identity.core);
        usage.restarted |= value.is_none();
        reported.extend(pod.filter(|pod| pod.is_reported).map(|_| identity.replica));
    }
    // cAdvisor also reports each pod's total, and its idle `POD` container.
    for (_, replica) in replicas.iter_mut().filter(|(id, _)| reported.contains(id)) {
        let is_real = |name: &str| ![WHOLE, "POD"].contains(&name);
        if replica.containers.keys().any(|name| is_real(name)) {
            replica.containers.retain(|name, _| is_real(name));
        } else if replica.containers.len() > 1 {
            replica.containers.remove("POD");
        }
    }
    replicas
}

impl<'a> Amounts<'a> {
    /// The values of a resource's `gauge`, or else the number of its series under `count`. `None` if it has neither.
    pub fn read(
        stores: &'a Stores,
        resource: usize,
        (gauge, count): (Measure, Option<Measure>),
        stretch: &'a Stretch,
    ) -> Option<Self> {
        let levels = |measure| stores.levels(Role::Resource(resource, measure));
        let is_gauge = levels(gauge).is_some();
        let mut amounts = BTreeMap::<u64, BTreeMap<&str, f64>>::new();
        for (identity, value) in levels(gauge).or_else(|| levels(count?))?.latest(stretch) {
            let reported = identity.pod.as_deref().filter(|pod| pod.is_reported && is_gauge);
            let container = reported.map_or(WHOLE, |pod| &pod.container);
            if is_gauge || value > 0.0 {
                let amount = amounts.entry(identity.replica).or_default().entry(container).or_default();
                *amount = match (is_gauge, container) {
                    (false, _) => *amount + 1.0,
                    (true, WHOLE) => *amount + value,
                    // A pod that is made again under its old name has two series for a while.
                    (true, _) => amount.max(value),
                };
            }
        }
        Some(Self(amounts))
    }

    /// Whether the amounts are of single containers, as limits are.
    pub fn are_of_containers(&self) -> bool {
        self.0.values().any(|containers| !containers.contains_key(WHOLE))
    }

    pub fn replicas(&self) -> impl ExactSizeIterator<Item = u64> {
        self.0.keys().copied()
    }

    /// A replica's amount, without its sidecars'. One that is not named gets the mean of those that are.
    pub fn of_replica(&self, id: u64) -> Option<f64> {
        self.own_or_mean(id, |containers| {
            let own = containers.iter().filter(|(name, _)| !is_sidecar(name));
            own.map(|(_, amount)| *amount).reduce(|sum, amount| sum + amount)
        })
    }

    /// A container's amount. One that is not named gets the mean of its namesakes in the other replicas.
    pub fn of_container(&self, id: u64, name: &str) -> Option<f64> {
        if name == WHOLE {
            return self.of_replica(id);
        }
        self.own_or_mean(id, |containers| containers.get(name).copied())
    }

    fn own_or_mean(&self, id: u64, amount: impl Fn(&BTreeMap<&str, f64>) -> Option<f64>) -> Option<f64> {
        self.0.get(&id).and_then(&amount).or_else(|| {
            let (sum, count) = self
                .0
                .values()
                .filter_map(&amount)
                .fold((0.0, 0.0), |(sum, count), one| (sum + one, count + 1.0));
            (count > 0.0).then(|| sum / count)
        })
    }
}
