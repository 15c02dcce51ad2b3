//! What one system did during one interval.

use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::{Histogram, Replica};

/// The name of a class or resource. It is the user's text, and may hold any character.
pub type Name = Arc<str>;

/// One interval of one system. Classes and resources cover all its replicas: those that could not be read are taken to
/// be like the rest.
#[derive(Debug, Clone, Default, PartialEq)]
pub struct Sample {
    /// The end of the interval, in Unix seconds.
    pub time: f64,
    /// The length of the interval, in seconds.
    pub duration: f64,
    /// `None` when the requests could not be read. Otherwise a class that is not listed had no requests.
    pub classes: Option<Vec<ClassSample>>,
    /// A resource that is not listed could not be read.
    pub resources: Vec<ResourceSample>,
    /// How the latest scrape of the service's own page went, where that is known.
    pub scrape: Option<Scrape>,
    /// The replicas that count the requests. `None` where the source does not tell them apart, and empty if there are none.
    pub replicas: Option<Vec<Replica>>,
}

/// A scrape waits in the same queue as the requests, so its duration is a probe of that queue.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
pub enum Scrape {
    /// After this many seconds, by the slowest replica.
    Answered(f64),
    /// By every replica. A refused connection or an error page is no time-out.
    TimedOut,
}

/// How a request ended.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub enum Outcome {
    /// It got its answer. So did every request whose outcome is not known.
    #[default]
    Served,
    /// The server took it on, and gave an error or ran out of time.
    Failed,
    /// The server turned it away, as with 429 or 503.
    Refused,
}

/// One class during one interval.
#[derive(Debug, Clone, Default, PartialEq)]
pub struct ClassSample {
    pub name: Name,
    /// Requests served a second.
    pub throughput: Option<f64>,
    /// Requests started a second, whatever their outcome, where a counter of arrivals is configured.
    pub arrivals: Option<f64>,
    /// Requests in progress at the end of the interval, where a gauge of them is configured.
    pub in_flight: Option<f64>,
    /// The number of users or workers behind a closed class.
    pub population: Option<f64>,
    /// Mean response time of the served requests, in seconds.
    pub latency: Option<f64>,
    /// Response times of the served requests.
    pub histogram: Option<Histogram>,
    pub failed: Unserved,
    pub refused: Unserved,
}

/// A class's requests that failed, or those that were refused.
#[derive(Debug, Clone, Copy, Default, PartialEq, Serialize)]
pub struct Unserved {
    /// A second.
    pub rate: f64,
    /// Their mean response time, in seconds.
    pub latency: Option<f64>,
}

impl ClassSample {
    /// Requests completed a second, with any outcome.
    pub fn completed(&self) -> Option<f64> {
        Some(self.throughput? + self.failed.rate + self.refused.rate)
    }
}

/// One resource during one interval. It is stored, so a field added to it needs a default.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct ResourceSample {
    pub name: Name,
    /// The busy share, 0 to 1, across all servers of all replicas. Noise can take it a little past 1.
    pub utilization: Option<f64>,
    /// Servers in each replica: cores, or a CPU limit, which may be a fraction.
    pub servers: f64,
    /// Each replica's own utilization, or the mean for one that could not be read. Empty where the source does not tell
    /// replicas apart, which counts as one.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub replicas: Vec<ReplicaSample>,
    /// Operations that the resource completed a second (queries, I/Os), where a counter of them is configured.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub operations: Option<f64>,
    #[serde(skip_serializing_if = "ResourceKind::is_plain")]
    pub kind: ResourceKind,
    /// Requests that wait for a slot of a pool, over all replicas, where a gauge of them is configured.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub waiting: Option<f64>,
    /// The share of a CPU's time that a hypervisor gave to others. `utilization` does not include it.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub steal: Option<f64>,
    /// Whether it was measured on the replicas that count the requests, where that is known.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub is_local: Option<bool>,
}

/// How a resource serves requests. The `servers` of a pool are its slots, and its `utilization` the share in use.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum ResourceKind {
    /// Cores or a disk.
    #[default]
    Plain,
    /// CPU under a container's limit: requests run at full speed until the period's quota is spent.
    Quota,
    /// A pool whose slot is held for the whole response time, such as threads. Its use is Σ throughput × latency.
    RequestPool,
    /// A pool whose slot is held for a part of the response time, such as connections. Its use is measured.
    MeasuredPool,
    /// A limit that is inferred from response times, such as a lock. No sample has this kind.
    Unseen,
}

impl ResourceKind {
    fn is_plain(&self) -> bool {
        *self == Self::Plain
    }

    /// Whether its servers are slots, which a request holds while it waits for something else.
    pub fn has_slots(self) -> bool {
        self.is_pool() || self == Self::Unseen
    }

    pub fn is_pool(self) -> bool {
        matches!(self, Self::RequestPool | Self::MeasuredPool)
    }
}

/// One replica of a resource during one interval.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
pub struct ReplicaSample {
    /// A hash of the replica's address or labels, the same from one sample to the next.
    pub id: u64,
    /// The busy share, 0 to 1, across this replica's servers.
    pub utilization: f64,
}

impl Default for ResourceSample {
    fn default() -> Self {
        Self {
            name: Name::default(),
            utilization: None,
            servers: 1.0,
            replicas: Vec::new(),
            operations: None,
            kind: ResourceKind::Plain,
            waiting: None,
            steal: None,
            is_local: None,
        }
    }
}

impl ResourceSample {
    /// The number of separate queues that share the work.
    pub fn replica_count(&self) -> usize {
        self.replicas.len().max(1)
    }

    /// Seconds of work done a second, over all servers and replicas.
    #[cfg(any(test, feature = "internals"))]
    pub fn work(&self) -> Option<f64> {
        self.utilization.map(|share| share * self.servers * self.replica_count() as f64)
    }
}
