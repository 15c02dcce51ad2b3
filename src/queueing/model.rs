//! What a queueing network is made of.

use serde::{Deserialize, Serialize};

use super::{Mmpp, Routing};

/// A network of stations, and the classes of request that visit them.
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub struct Model {
    /// The stations. A [`Visit`] names one by its index here.
    pub stations: Vec<Station>,
    /// The classes.
    pub classes: Vec<Class>,
    /// The bursty stream that classes with a [`Load::Share`] divide among them.
    pub mmpp: Option<Mmpp>,
    /// The response-time percentiles to report, each between 0 and 1.
    pub percentiles: Vec<f64>,
    /// Threads, connections or locks that requests hold while they are at some of the stations.
    pub pools: Vec<Pool>,
}

impl Model {
    /// A model that reports the median, p95 and p99.
    pub fn new(stations: Vec<Station>, classes: Vec<Class>) -> Self {
        Self { stations, classes, mmpp: None, percentiles: vec![0.5, 0.95, 0.99], pools: Vec::new() }
    }

    /// The same model with these pools.
    #[must_use]
    pub fn with_pools(self, pools: Vec<Pool>) -> Self {
        Self { pools, ..self }
    }

    /// The same model with this bursty stream.
    #[must_use]
    pub fn with_mmpp(self, mmpp: Mmpp) -> Self {
        Self { mmpp: Some(mmpp), ..self }
    }

    /// The same model, reporting these percentiles.
    #[must_use]
    pub fn with_percentiles(self, percentiles: Vec<f64>) -> Self {
        Self { percentiles, ..self }
    }

    /// The mean arrival rate of an open class. `None` for a closed class, or an index out of range.
    pub fn arrival_rate(&self, class: usize) -> Option<f64> {
        match self.classes.get(class)?.load {
            Load::Open { rate } => Some(rate),
            Load::Share { share } => Some(share * self.mmpp.as_ref().map_or(0.0, Mmpp::mean_rate)),
            Load::Closed { .. } => None,
        }
    }

    /// The indexes of the pools, each before those that it lies within.
    pub(super) fn pools_inside_out(&self) -> Vec<usize> {
        let mut order: Vec<usize> = (0..self.pools.len()).rev().collect();
        order.sort_by_key(|&pool| self.pools[pool].stations.len());
        order
    }
}

/// The order in which a station serves its requests.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash, Default, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Discipline {
    /// Processor sharing: all requests progress at once, and none faster than one server. A CPU.
    #[default]
    Ps,
    /// First come, first served. A disk, a lock or a pool of workers.
    Fcfs,
    /// Last come, first served; an interrupted request later resumes.
    LcfsPr,
    /// No queue: every request is served at once. A network, or a service that never fills.
    Delay,
}

/// A resource that requests queue for.
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub struct Station {
    /// Its name, unique among the stations.
    pub name: String,
    /// The order of service.
    pub discipline: Discipline,
    /// The servers that share one queue. Under processor sharing it may be a fraction, like a CPU limit.
    pub servers: f64,
    /// Identical copies, each with its own queue and servers, behind a random balancer. At least 1.
    ///
    /// A fraction stands for uneven balancing: every visit meets a queue that gets `1 / replicas` of them all.
    pub replicas: f64,
    /// The share of each server that other work takes. It counts in utilization, and slows every request.
    pub background: f64,
    /// Under processor sharing, the longest that a request runs before the next gets its turn. 0 is ideal sharing.
    pub(crate) time_slice: f64,
    /// If not 0, a fraction of `servers` is a quota for each period of this length, and not a slower server.
    pub(crate) quota_period: f64,
}

impl Station {
    /// A station with one server.
    pub fn new(name: impl Into<String>, discipline: Discipline) -> Self {
        Self {
            name: name.into(),
            discipline,
            servers: 1.0,
            replicas: 1.0,
            background: 0.0,
            time_slice: 0.0,
            quota_period: 0.0,
        }
    }

    /// The same station with this many servers.
    #[must_use]
    pub fn with_servers(self, servers: f64) -> Self {
        Self { servers, ..self }
    }

    /// The same station with this many replicas.
    #[must_use]
    pub fn with_replicas(self, replicas: f64) -> Self {
        Self { replicas, ..self }
    }

    /// The same station with this background load.
    #[must_use]
    pub fn with_background(self, background: f64) -> Self {
        Self { background, ..self }
    }
}

/// A limit on how many requests are at some stations at once: threads, connections or a lock.
///
/// A request takes a slot before its first visit to one of these stations, waiting in line if none is free, and gives
/// it back after its last. So it holds the slot while it queues there, and holds it longer as they fill.
///
/// ```
/// use loadline::queueing::*;
///
/// let stations = vec![Station::new("cpu", Discipline::Ps), Station::new("backend", Discipline::Delay)];
/// let classes = vec![Class::open("quote", 10.0, vec![Visit::new(0, 0.002), Visit::new(1, 0.248)])];
/// let model = Model::new(stations, classes).with_pools(vec![Pool::new("threads", 8.0, vec![0, 1])]);
///
/// // The CPU could serve 500 requests a second, but eight threads that are each held for 250 ms serve 32.
/// assert!(saturation_rate(&model, Growth::Mix).is_some_and(|limit| (limit - 32.0).abs() < 0.1));
/// ```
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub struct Pool {
    /// Its name, unique among the stations and pools.
    pub name: String,
    /// The requests that each replica admits. A whole number.
    pub slots: f64,
    /// Identical copies, each with its own line and slots, behind a random balancer. At least 1.
    pub replicas: f64,
    /// The indexes of the stations. A class must visit them with no other station in between. Of two pools that a
    /// class holds at once, one must span all the stations of the other, and is taken first.
    pub stations: Vec<usize>,
    /// The indexes of the classes that need a slot; `None` for all.
    pub classes: Option<Vec<usize>>,
}

impl Pool {
    /// A pool that every class needs at these stations.
    pub fn new(name: impl Into<String>, slots: f64, stations: Vec<usize>) -> Self {
        Self { name: name.into(), slots, replicas: 1.0, stations, classes: None }
    }

    /// The same pool with this many replicas.
    #[must_use]
    pub fn with_replicas(self, replicas: f64) -> Self {
        Self { replicas, ..self }
    }

    /// The same pool, needed by these classes only.
    #[must_use]
    pub fn with_classes(self, classes: Vec<usize>) -> Self {
        Self { classes: Some(classes), ..self }
    }

    /// Whether a request of the class holds a slot while it is at the station.
    pub(super) fn holds(&self, class: usize, station: usize) -> bool {
        self.stations.contains(&station)
            && self.classes.as_ref().is_none_or(|classes| classes.contains(&class))
    }
}

/// How the requests of a class come about.
#[derive(Debug, Clone, Copy, PartialEq)]
#[non_exhaustive]
pub enum Load {
    /// They arrive as a Poisson stream, however slow the system is.
    Open {
        /// Requests a second.
        rate: f64,
    },
    /// They are a part of the model's bursty stream.
    Share {
        /// The probability that a request of the stream is of this class.
        share: f64,
    },
    /// A fixed number of users each wait for an answer, think, and ask again.
    Closed {
        /// The users. Only an approximate method takes a fraction.
        population: f64,
        /// The mean time from an answer to the next request.
        think_time: f64,
    },
}

/// Requests that are alike in what they need.
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub struct Class {
    /// Its name, unique among the classes.
    pub name: String,
    /// How its requests come about.
    pub load: Load,
    /// The stations that a request visits, in order.
    pub visits: Vec<Visit>,
    /// Set by [`Class::routed`]: the random route from which the counts in `visits` follow.
    pub routing: Option<Routing>,
}

impl Class {
    /// A class whose requests make these visits, in order.
    pub fn new(name: impl Into<String>, load: Load, visits: Vec<Visit>) -> Self {
        Self { name: name.into(), load, visits, routing: None }
    }

    /// A class of Poisson arrivals.
    pub fn open(name: impl Into<String>, rate: f64, visits: Vec<Visit>) -> Self {
        Self::new(name, Load::Open { rate }, visits)
    }

    /// A class that is a share of the model's bursty stream.
    pub fn share(name: impl Into<String>, share: f64, visits: Vec<Visit>) -> Self {
        Self::new(name, Load::Share { share }, visits)
    }

    /// A class of users who think between requests.
    pub fn closed(name: impl Into<String>, population: f64, think_time: f64, visits: Vec<Visit>) -> Self {
        Self::new(name, Load::Closed { population, think_time }, visits)
    }

    /// The service that one request needs from a station, over all its visits.
    pub fn demand(&self, station: usize) -> f64 {
        let visits = self.visits.iter().filter(|visit| visit.station == station);
        visits.fold(0.0, |sum, visit| sum + visit.count * visit.service_time)
    }
}

/// What a request needs from one station.
#[derive(Debug, Clone, Copy, PartialEq)]
#[non_exhaustive]
pub struct Visit {
    /// The station's index in the model.
    pub station: usize,
    /// The mean number of times that a request comes.
    ///
    /// A class's fractions are rounded together, so that the number of visits varies as little as it can:
    /// four counts of 0.25 are one visit, to one of four stations.
    pub count: f64,
    /// The mean service time of one visit, with a server to itself.
    pub service_time: f64,
    /// The variance of that time over its squared mean.
    ///
    /// 0 is a constant. Up to 1, the exponential, it is a gamma distribution; above, a mixture of two
    /// exponentials that carry half of the work each.
    pub scv: f64,
}

impl Visit {
    /// One visit with an exponential service time.
    pub fn new(station: usize, service_time: f64) -> Self {
        Self { station, count: 1.0, service_time, scv: 1.0 }
    }

    /// The same, this many times a request.
    #[must_use]
    pub fn with_count(self, count: f64) -> Self {
        Self { count, ..self }
    }

    /// The same, with this squared coefficient of variation.
    #[must_use]
    pub fn with_scv(self, scv: f64) -> Self {
        Self { scv, ..self }
    }
}
