//! What a window holds of one resource.

use super::series::Series;
use super::{Name, ResourceKind, ResourceSample, measured};

/// Rows over which each replica's utilization is averaged.
const BALANCE_ROWS: f64 = 30.0;
/// A replica is left out of the balance until it has been seen this often: a new one is warming up.
const SETTLED_ROWS: f64 = 4.0;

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
    /// The replicas of the latest row, by ascending id.
    balance: Vec<Replica>,
}

/// Fading sums over the rows in which one replica was present.
#[derive(Debug, Clone, Copy, Default)]
struct Replica {
    id: u64,
    rows: f64,
    own: f64,
    mean_of_all: f64,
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
            balance: Vec::new(),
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

    /// The share of all servers of all replicas that was not free: busy, or stolen.
    pub fn utilization(&self, row: u64) -> Option<f64> {
        self.utilization.get(row)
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
        let ratios = self.balance.iter().filter(|replica| replica.rows >= SETTLED_ROWS).map(|replica| {
            // The floor keeps differences between idle replicas from passing for an uneven balancer.
            let load = (replica.mean_of_all / replica.rows - background).max(0.05);
            1.0 + (replica.own - replica.mean_of_all) / replica.rows / load
        });
        ratios.fold(1.0, f64::max).min(self.balance.len().max(1) as f64)
    }

    pub(super) fn record(&mut self, row: u64, sample: &ResourceSample) {
        let Some(utilization) = measured(sample.utilization) else { return };
        if !(1e-4..=1e6).contains(&sample.servers) {
            return;
        }
        let steal = measured(sample.steal).unwrap_or(0.0).min(1.0);
        self.kind = sample.kind;
        self.utilization.set(row, Some(utilization + steal));
        self.steal.set(row, Some(steal));
        self.waiting.set(row, measured(sample.waiting));
        self.servers.set(row, Some(sample.servers));
        self.replicas.set(row, Some(sample.replica_count() as f64));
        self.operations.set(row, measured(sample.operations));

        let keep = 1.0 - 1.0 / BALANCE_ROWS;
        let present = sample.replicas.iter().filter(|replica| measured(Some(replica.utilization)).is_some());
        let mut balance: Vec<Replica> = present
            .map(|replica| {
                let found = self.balance.binary_search_by_key(&replica.id, |known| known.id);
                let known = found.map(|index| self.balance[index]).unwrap_or_default();
                Replica {
                    id: replica.id,
                    rows: known.rows * keep + 1.0,
                    own: known.own * keep + replica.utilization,
                    mean_of_all: known.mean_of_all * keep + utilization,
                }
            })
            .collect();
        balance.sort_unstable_by_key(|replica| replica.id);
        self.balance = balance;
    }

    pub(super) fn forget_before(&mut self, row: u64) {
        let Self { utilization, steal, waiting, servers, replicas, operations, .. } = self;
        for series in [utilization, steal, waiting, servers, replicas, operations] {
            series.forget_before(row);
        }
    }
}
