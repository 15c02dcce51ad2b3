//! What a window holds of one resource.

use super::balance::{Balance, HotReplica};
use super::series::Series;
use super::{Name, Replica, ResourceKind, ResourceSample, Row, measured};
use crate::stats;

/// One resource over the rows of a window. Rows are addressed by [`super::Row::number`].
#[derive(Debug, Clone)]
pub struct ResourceHistory {
    name: Name,
    kind: ResourceKind,
    utilization: Series,
    steal: Series,
    waiting: Series,
    servers: Series,
    replicas: Series,
    operations: Series,
    /// 1 in the rows that do not show what served requests cost.
    spoiled: Series,
    balance: Balance,
}

impl ResourceHistory {
    pub(super) fn new(name: Name) -> Self {
        Self {
            name,
            kind: ResourceKind::Plain,
            utilization: Series::unknown(),
            steal: Series::zeros(),
            waiting: Series::unknown(),
            servers: Series::unknown(),
            replicas: Series::unknown(),
            operations: Series::unknown(),
            spoiled: Series::zeros(),
            balance: Balance::default(),
        }
    }

    pub fn name(&self) -> &Name {
        &self.name
    }

    /// As of the latest row.
    pub fn kind(&self) -> ResourceKind {
        self.kind
    }

    /// The part of the utilization that a hypervisor gave to others.
    pub fn steal(&self, row: u64) -> f64 {
        self.steal.get(row).unwrap_or(0.0)
    }

    /// Requests that wait for a slot of a pool.
    pub fn waiting(&self, row: u64) -> Option<f64> {
        self.waiting.get(row)
    }

    /// The share of all servers of all replicas that was not free: busy, or stolen. A starting or stuck replica counts
    /// for what its requests take on the others.
    pub fn measured(&self, row: u64) -> Option<f64> {
        self.utilization.get(row)
    }

    /// The same, in the rows that costs can be learned from: not while unusually many requests fail, or all replicas are
    /// starting.
    pub fn utilization(&self, row: u64) -> Option<f64> {
        self.measured(row).filter(|_| self.spoiled.get(row) == Some(0.0))
    }

    /// The servers of all replicas.
    pub fn capacity(&self, row: u64) -> Option<f64> {
        Some(self.servers(row)? * self.replicas(row)?)
    }

    /// The utilization that the mean work of some rows comes to on the latest row's capacity.
    pub fn mean_on_present_capacity(&self, rows: impl Iterator<Item = Row>) -> Option<f64> {
        let work = rows
            .filter_map(|row| Some((self.measured(row.number)? * self.capacity(row.number)?, row.duration)));
        Some(stats::weighted_mean(work)? / self.capacity(self.last_row()?)?)
    }

    /// Servers in each replica. Known wherever the utilization is.
    pub fn servers(&self, row: u64) -> Option<f64> {
        // Undoes the rounding of single precision, so that a limit of 0.3 cores reads as 0.3.
        self.servers.get(row).map(|servers| (servers * 1e5).round() / 1e5)
    }

    /// Known wherever the utilization is.
    pub fn replicas(&self, row: u64) -> Option<f64> {
        self.replicas.get(row)
    }

    pub fn operations(&self, row: u64) -> Option<f64> {
        self.operations.get(row)
    }

    /// The last row with a utilization.
    pub fn last_row(&self) -> Option<u64> {
        self.utilization.rows().next_back()
    }

    /// The hottest replica's load over the mean load, not counting a `background` share that all carry.
    pub fn imbalance(&self, background: f64) -> f64 {
        self.balance.imbalances(background)[0]
    }

    /// The same without the hottest replica.
    pub fn imbalance_of_rest(&self, background: f64) -> f64 {
        self.balance.imbalances(background)[1]
    }

    /// As of the latest row.
    pub fn hot_replica(&self) -> Option<&HotReplica> {
        self.balance.hot()
    }

    pub(super) fn record(
        &mut self,
        row: u64,
        sample: &ResourceSample,
        replicas: &[Replica],
        is_failing: bool,
    ) {
        let Some(utilization) = measured(sample.utilization) else { return };
        if !(1e-4..=1e6).contains(&sample.servers) {
            return;
        }
        let steal = measured(sample.steal).unwrap_or(0.0).min(1.0);
        self.kind = sample.kind;
        let (excess, are_all_starting) = self.balance.record(utilization, &sample.replicas, replicas);
        self.utilization.set(row, Some((utilization - excess).max(0.0) + steal));
        self.spoiled.set(row, Some(f64::from(is_failing || are_all_starting)));
        self.steal.set(row, Some(steal));
        self.waiting.set(row, measured(sample.waiting));
        self.servers.set(row, Some(sample.servers));
        self.replicas.set(row, Some(sample.replica_count() as f64));
        self.operations.set(row, measured(sample.operations));
    }

    pub(super) fn forget_before(&mut self, row: u64) {
        let Self { utilization, steal, waiting, servers, replicas, operations, spoiled, .. } = self;
        for series in [utilization, steal, waiting, servers, replicas, operations, spoiled] {
            series.forget_before(row);
        }
    }
}
